import threading
from types import SimpleNamespace

import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.io import device_streams
from dansf_audio.io.device_streams import DeviceStream, Port, StreamStopped, Watchdog
from dansf_audio.io.devices import Device, choose_rate, find_device, list_devices
from tests.fake_portaudio import SPEAKERS, windows

HEADPHONES = Port(Device(0, "headphones (hw:0,0)", "ALSA", 0, 2, 16_000), 2)


@pytest.fixture
def driver(monkeypatch):
    """A stand-in for sounddevice. Its stream reports a nonsense latency, as JACK's can."""
    driver = SimpleNamespace(PortAudioError=OSError, latency=268435.44, start=lambda: None)

    def open_stream(callback, **options):
        driver.callback = callback
        return driver

    driver.OutputStream = open_stream
    monkeypatch.setattr(device_streams, "load_sounddevice", lambda: driver)
    monkeypatch.setattr(device_streams, "_stuck", threading.Event())
    return driver


def test_the_watchdog_expires_two_seconds_after_the_last_callback():
    watchdog = Watchdog()
    expired = [watchdog.expired(min(look, 40), look / 8) for look in range(80)]
    assert expired.index(True) == 40 + 16


def test_a_suspended_process_does_not_trip_the_watchdog():
    watchdog = Watchdog()
    assert not any(watchdog.expired(7, now) for now in (0, 0.1, 600, 600.1))


def test_a_failing_callback_plays_silence_and_reaches_the_main_thread(driver):
    stream = DeviceStream(lambda heard, played: 1 / 0, 16_000, sink=HEADPHONES)
    stream.start()
    played = np.ones((256, 2), np.float32)
    driver.callback(played, 256, None, "output underflow")
    assert not played.any()
    assert (stream.dropouts, stream.buffer_s) == (1, 0.016)
    with pytest.raises(StreamStopped, match="ZeroDivisionError"):
        stream.check()


def test_a_busy_device_is_the_users_to_cure(driver):
    def refuse():
        raise OSError("Device unavailable")

    driver.start = refuse
    with pytest.raises(UserError, match=r"headphones.*Device unavailable.*close other"):
        DeviceStream(print, 16_000, sink=HEADPHONES).start()


def test_a_stream_that_hangs_is_left_behind(driver, monkeypatch):
    release, statuses = threading.Event(), []
    driver.abort = driver.close = lambda ignore_errors: release.wait()
    monkeypatch.setattr(device_streams, "CLOSE_TIMEOUT_S", 0.01)
    monkeypatch.setattr(device_streams.os, "_exit", statuses.append)
    stream = DeviceStream(print, 16_000, sink=HEADPHONES)
    stream.start()
    device_streams.exit_if_stuck(0)
    stream.close()
    device_streams.exit_if_stuck(1)
    release.set()
    assert statuses == [1]


def test_wasapi_is_opened_with_all_channels_and_only_the_first_are_used(monkeypatch):
    driver, inputs = windows(monkeypatch, array_channels=6), []
    array, surround = find_device("xvf3800", "input"), find_device("Receiver", "output")
    assert choose_rate(array, "input", 4, 16_000) == choose_rate(surround, "output", 2, None)
    DeviceStream(lambda block, _: inputs.append(block), 48_000, source=Port(array, 4)).start()
    DeviceStream(lambda _, block: block.fill(0.5), 48_000, sink=Port(surround, 2)).start()
    source, sink = driver.streams
    source.run(np.tile(np.arange(source.channels, dtype=np.float32), (512, 1)))
    assert inputs[0].tolist() == [[0, 1, 2, 3]] * 512
    assert sink.run().tolist() == [[0.5, 0.5, 0, 0, 0, 0, 0, 0]] * 512


def test_mme_and_directsound_are_not_asked_for_less_latency_than_they_manage(monkeypatch):
    driver = windows(monkeypatch)
    for device in list_devices():
        if device.name == SPEAKERS:
            DeviceStream(print, 48_000, sink=Port(device, 2)).start()
    assert [stream.latency for stream in driver.streams] == [0.09, 0.12, 512 / 48_000]
