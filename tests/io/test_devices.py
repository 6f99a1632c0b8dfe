import pytest

from dansf_audio.errors import UserError
from dansf_audio.io.devices import Device, default_device, find_device, shortest_query

LINUX = [
    Device(0, "HDA Intel PCH: ALC897 Analog (hw:0,0)", "ALSA", 2, 2, 44_100),
    Device(1, "HDA Intel PCH: HDMI 0 (hw:0,3)", "ALSA", 0, 8, 44_100),
    Device(2, "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)", "ALSA", 6, 2, 16_000),
    Device(3, "micArray RAW SPK: USB Audio (hw:2,0)", "ALSA", 0, 2, 48_000),
    Device(4, "sysdefault", "ALSA", 128, 128, 48_000),
    Device(5, "default", "ALSA", 32, 32, 44_100, ("input", "output")),
]
WINDOWS = [
    Device(0, "Microphone Array (Kinect USB Au", "MME", 4, 0, 44_100),
    Device(1, "Microphone Array (Kinect USB Audio)", "Windows DirectSound", 4, 0, 44_100),
    Device(2, "Microphone Array (Kinect USB Audio)", "Windows WASAPI", 4, 0, 16_000),
]


@pytest.mark.parametrize(
    ("query", "index"), [("respeaker", 2), (" 2 ", 2), (0, 0), ("default", 5), ("intel", 0)]
)
def test_an_input_is_found_by_index_name_or_part(query, index):
    assert find_device(query, "input", LINUX).index == index


def test_of_one_device_under_several_host_apis_the_fastest_is_taken():
    assert find_device("kinect", "input", WINDOWS).index == 2


@pytest.mark.parametrize(
    ("query", "direction", "message"),
    [
        ("nothing", "input", "no input device matches 'nothing'"),
        ("", "input", "no input device"),
        ("17", "output", "no output device"),
        ("intel", "output", "matches 0 .*, 1 .*give more"),
        ("hdmi", "input", "0 input channels"),
        ("micarray", "input", "0 input channels, .* needs 8: another program"),
    ],
)
def test_a_query_that_does_not_name_one_usable_device_is_refused(query, direction, message):
    with pytest.raises(UserError, match=message):
        find_device(query, direction, LINUX)


def test_a_known_array_is_the_default_input():
    assert default_device("input", LINUX).index == 2
    assert default_device("output", LINUX).index == 5
    assert default_device("output", WINDOWS) is None


def test_suggested_queries_lead_back_to_their_device():
    assert shortest_query(LINUX[2], "input", LINUX) == "ReSpeaker 4 Mic Array (UAC1.0)"
    for devices, direction in [(LINUX, "output"), (WINDOWS, "input")]:
        for device in devices:
            query = shortest_query(device, direction, devices)
            assert find_device(query, direction, devices) == device


def test_only_one_card_counts_as_one_clock():
    assert LINUX[2].shares_clock(LINUX[2])
    assert not LINUX[2].shares_clock(LINUX[0])
    assert not LINUX[5].shares_clock(LINUX[5])
