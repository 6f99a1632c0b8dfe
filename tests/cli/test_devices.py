import pytest

from dansf_audio.cli import devices as command
from dansf_audio.io.devices import Device
from tests.fake_portaudio import MICROPHONE, windows
from tests.fake_portaudio import SPEAKERS as WINDOWS_SPEAKERS

SPEAKERS = Device(0, "HDA Intel: Analog (hw:0,0)", "ALSA", 1, 2, 48_000, ("input", "output"))
HEADPHONES = Device(1, "[b]USB Headphones: Audio (hw:1,0)", "ALSA", 0, 2, 48_000)


def respeaker(inputs):
    return Device(
        2, "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:2,0)", "ALSA", inputs, 2, 16_000
    )


@pytest.fixture
def listed(cli, monkeypatch):
    def run(*devices):
        monkeypatch.setattr(command, "list_devices", lambda: list(devices))
        return cli("devices")

    return run


def test_a_known_array_is_marked_and_paired_with_headphones(listed):
    out = listed(SPEAKERS, HEADPHONES, respeaker(6)).out
    assert "ReSpeaker USB v2 (--array respeaker-usb)" in out
    assert out.endswith("--input 'ReSpeaker 4 Mic Array (UAC1.0)' --output '[b]USB Headphones'\n")


@pytest.mark.parametrize(("inputs", "cause"), [(1, "firmware"), (0, "holds it")])
def test_an_unfit_array_gets_its_cause_and_a_room_is_offered(listed, inputs, cause):
    done = listed(SPEAKERS, HEADPHONES, respeaker(inputs))
    assert f"has {inputs} input channel" in done.err
    assert "needs 6" in done.err
    assert cause in done.err
    assert "--input cafe" in done.out


def test_no_devices_is_no_error(listed):
    done = listed()
    assert done.status == 0
    assert "no sound devices" in done.out


def test_on_windows_the_command_names_the_system_s_cards(cli, monkeypatch):
    windows(monkeypatch)
    assert f"--input '{MICROPHONE}' --output '{WINDOWS_SPEAKERS}' " in cli("devices").out.replace(
        '"', "'"
    )
