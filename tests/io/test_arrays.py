import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import ARRAYS, find_array, recognise_array
from dansf_audio.layout import Layout


@pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
def test_nodes_use_each_raw_microphone_once_and_the_first_is_on_the_left(array):
    layout = array.layout()
    assert sorted(column + 1 for node in layout.nodes for column in node) == [*array.microphones]
    assert len({*array.microphones, *array.other_channels}) == array.n_channels
    assert len(set(array.microphones.values())) == len(array.microphones)
    left, right = (layout.positions[node[0]] for node in layout.nodes[:2])
    assert left[1] > 0 > right[1]
    assert left[0] == right[0]


def test_positions_are_metres_with_a_bar_across_the_front():
    np.testing.assert_allclose(
        ARRAYS["kinect"].positions, [[0, y, 0] for y in (0.113, -0.036, -0.076, -0.113)]
    )
    grid = ARRAYS["uma16"].microphones
    assert [grid[n] for n in (1, 2, 8, 9, 16)] == [
        (21, -63),
        (63, -63),
        (63, 63),
        (-63, 63),
        (-21, -63),
    ]


@pytest.mark.parametrize(
    ("device", "preset"),
    [
        ("ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)", "respeaker-usb"),
        ("reSpeaker XVF3800 4-Mic Array: USB Audio (hw:2,0)", "xvf3800"),
        ("micArray RAW SPK: USB Audio (hw:1,0)", "uma8"),
        ("nanoSHARC micArray16 UAC2.0", "uma16"),
        ("USB Camera-B4.09.24.1: Audio (hw:1,0)", "ps3eye"),
        ("Microphone Array (Kinect USB Audio)", "kinect"),
        ("Microphone Array (Realtek Audio)", None),
    ],
)
def test_devices_are_recognised(device, preset):
    assert recognise_array(device) is ARRAYS.get(preset)


def test_a_misspelt_preset_gets_a_suggestion():
    assert find_array(" UMA8").name == "uma8"
    with pytest.raises(UserError, match="did you mean kinect"):
        find_array("kinnect")


def test_mono_firmware_is_named():
    with pytest.raises(UserError, match=r"has 1 input channel, .* needs 6: .*firmware"):
        ARRAYS["respeaker-usb"].check_channels(1, "the device")


def test_a_loopback_channel_is_named_and_left_out():
    warnings = []
    chosen = Layout([[1, 2], [5, 3, 4]], names=["a", "b"])
    layout = ARRAYS["respeaker-usb"].layout(chosen, warnings.append)
    assert (layout.nodes, layout.names) == (((1, 2), (3, 4)), ("a", "b"))
    assert len(warnings) == 1
    assert "channel 6" in warnings[0]


@pytest.mark.parametrize(
    ("nodes", "text"), [([[0], [1]], "no microphone"), ([[1, 6]], "channel 7")]
)
def test_nodes_outside_the_array_are_refused(nodes, text):
    with pytest.raises(UserError, match=text):
        ARRAYS["respeaker-usb"].layout(Layout(nodes))
