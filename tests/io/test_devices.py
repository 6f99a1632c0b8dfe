import pytest

from dansf_audio.errors import UserError
from dansf_audio.io.devices import Device, default_device, find_device, list_devices, shortest_query
from tests.fake_portaudio import ARRAY, MICROPHONE, SPEAKERS, FakeSounddevice, windows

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


def test_on_windows_the_defaults_are_the_system_s_cards_under_wasapi(monkeypatch):
    windows(monkeypatch)
    for direction, name in ("input", MICROPHONE), ("output", SPEAKERS):
        device = default_device(direction, list_devices())
        assert (device.name, device.host) == (name, "Windows WASAPI")


@pytest.mark.parametrize(
    ("query", "direction", "name", "host"),
    [
        ("Speakers", "output", SPEAKERS, "WASAPI"),
        ("Microphone", "input", MICROPHONE, "WASAPI"),
        ("Speakers 2", "output", "Speakers 2 (Realtek HD Audio output)", "WDM-KS"),
        ("xvf3800", "input", ARRAY, "WASAPI"),
        (ARRAY[:31], "input", ARRAY, "WASAPI"),
    ],
)
def test_one_card_under_four_host_apis_is_one_match(monkeypatch, query, direction, name, host):
    windows(monkeypatch, array_channels=6)
    device = find_device(query, direction)
    assert (device.name, device.host) == (name, f"Windows {host}")


def test_two_cards_on_windows_are_still_ambiguous(monkeypatch):
    windows(monkeypatch)
    with pytest.raises(UserError, match="give more of the name"):
        find_device("audio", "output")


def test_an_array_is_known_though_mme_cuts_its_name(monkeypatch):
    windows(monkeypatch, array_channels=6)
    hosts = [device.host for device in list_devices() if device.array]
    assert hosts == ["MME", "Windows DirectSound", "Windows WASAPI", "Windows WDM-KS"]


def test_an_array_that_windows_mixes_to_stereo_is_opened_under_wdm_ks(monkeypatch):
    windows(monkeypatch, array_channels=2)
    for device in find_device("xvf3800", "input"), default_device("input", list_devices()):
        assert (device.host, device.inputs) == ("Windows WDM-KS", 6)


def test_windows_aliases_are_known_in_any_language(monkeypatch):
    windows(monkeypatch)
    aliases = [device.name.split()[0] for device in list_devices() if device.is_alias]
    assert aliases == ["Microsoft", "Microsoft", "Primärer", "Primärer"]


def test_pulseaudio_s_defaults_are_aliases(monkeypatch):
    devices = [("Default Sink", 0, 32), ("Default Source", 32, 0), ("USB Headphones", 0, 2)]
    FakeSounddevice(monkeypatch, {"PulseAudio": devices})
    assert [device.is_alias for device in list_devices()] == [True, True, False]


def test_on_macos_the_system_s_choice_stands(monkeypatch):
    devices = [("MacBook Pro Microphone", 1, 0), ("MacBook Pro Speakers", 0, 2), ("Phones", 0, 2)]
    FakeSounddevice(monkeypatch, {"Core Audio": devices}, {"Core Audio": (None, "Phones")})
    device = default_device("output", list_devices())
    assert (device.name, device.is_alias, device.min_latency_s) == ("Phones", False, 0)
