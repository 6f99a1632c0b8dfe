import json
import re
from pathlib import Path

import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import ARRAYS, find_array, recognise_array
from dansf_audio.io.channels import choose_layout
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
    np.testing.assert_allclose(
        [grid[n][:2] for n in (1, 2, 8, 9, 16)],
        np.array([(-63, -21), (-63, -63), (63, -63), (63, 63), (-63, 21)]) / 1000,
    )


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


PAIR = "positions = [[0, 0.05, 0], [0, -0.05, 0]]\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **how):
        (tmp_path / "my array.TOML").write_text(text, **how)
        return find_array(str(tmp_path / "my array.TOML"))

    return read


def test_the_examples_in_the_docs_are_arrays(read):
    page = (Path(__file__).parents[2] / "docs/arrays.md").read_text("utf-8")
    ring, eye = map(read, re.findall(r"```toml\n(.*?)```", page, re.S))
    assert ring.layout().nodes == ((1, 2), (3, 0))
    assert ring.layout().positions[1] == (0, 0.04, 0)
    np.testing.assert_allclose(eye.positions, np.multiply(ARRAYS["ps3eye"].positions, [1, -1, 1]))


@pytest.mark.parametrize("count", [2, 5, 9, 64])
def test_a_file_with_no_nodes_is_split_as_a_recording_is(read, count):
    array = read(f"positions = {[[0, k / 50] for k in range(count)]}")
    layout = choose_layout(count, "take.wav", array=array)
    assert layout.nodes == choose_layout(count, "take.wav").nodes
    assert (layout.positions[1], array.warnings) == ((0, 0.02, 0), ())


def test_a_file_saved_on_windows_is_the_same_array(read):
    assert read(f"format = 1\n{PAIR}", encoding="utf-16", newline="\r\n") == read(PAIR)


def test_nodes_leave_channels_out_and_the_users_own_nodes_win(read):
    array = read("positions = [[0, 0, 0], [0, 0, 0], [0, 0.1, 0]]\nnodes = [[3], [2]]")
    assert array.layout().nodes == ((2,), (1,))
    assert array.layout(Layout([[0], [2]])).nodes == ((0,), (2,))


@pytest.mark.parametrize("count", [1, 3])
def test_a_file_needs_one_position_per_channel(read, count):
    with pytest.raises(UserError, match=f"has {count} input .* needs 2: give one position per"):
        read(PAIR).check_channels(count, "take.wav")


@pytest.mark.parametrize(("half", "warned"), [(32, True), (3.2, True), (0.7, False)])
def test_millimetres_and_centimetres_get_a_warning(read, half, warned):
    warnings = []
    read(PAIR.replace("0.05", str(half))).layout(None, warnings.append)
    assert ["millimetres" in line for line in warnings] == [True] * warned


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "positions is missing"),
        ("positions = []", "0 positions"),
        ("positions = [[0, 0, 0]]", "has 1 position:"),
        (f"positions = {[[k, 0] for k in range(65)]}", "2 to 64"),
        ("positions = [0.1, 0.2]", "positions[1]"),
        ("positions = [[0, 0, 0], [0,5, 0, 0]]", "positions[2]: a position is [x, y, z]"),
        ("positions = [[0, 0, 0], [nan, 0, 0]]", "finite"),
        ("positions = [[0, 0, 0], [true, 0, 0]]", "positions"),
        ("positions = [[0, 0, 0], [1e300, 0, 0]]", "past the limit"),
        ("positions = [[0, 0, 0], [0, 0.1, 0], [0, 0, 0]]", "channels 1 and 3 in one place"),
        (PAIR.replace("positions", "position"), "did you mean positions"),
        (PAIR + "nodes = [[0], [1]]", "channels count from 1"),
        (PAIR + "nodes = [[1], [3]]", "channel 3 has no position"),
        (PAIR + "nodes = [[1], [1, 2]]", "used twice"),
        (PAIR + "nodes = []", "no channels"),
        (PAIR + "nodes = [1, 2]", "nodes[1]"),
        (PAIR + "format = 2", "upgrade"),
    ],
)
def test_a_wrong_file_is_refused_by_name(read, text, message):
    with pytest.raises(UserError, match=r"my array\.TOML") as refusal:
        read(text)
    assert message in str(refusal.value)


def test_a_missing_file_is_not_called_a_preset():
    with pytest.raises(UserError, match="there is no file"):
        find_array("missing.toml")


def test_a_report_records_the_geometry_and_a_rerun_notices_a_change(cli, noise_file):
    command = ("enhance", noise_file("take.wav", 2, 0.2), "--mask", "classic", "--array")
    Path("a.toml").write_text(PAIR)
    Path("renamed.toml").write_text(f"# the same\n{PAIR}")
    assert cli(*command, "a.toml", "--direction", 30).status == 0
    report = Path("out/take/report.json").read_text()
    assert json.loads(report)["array"] == {"positions": [[0, 0.05, 0], [0, -0.05, 0]]}
    assert cli(*command, "renamed.toml", "--direction", 30).status == 0
    assert Path("out/take/report.json").read_text() == report
    Path("a.toml").write_text(PAIR.replace("0.05", "0.06"))
    assert "(array)" in cli(*command, "a.toml", "--direction", 30).refusal
