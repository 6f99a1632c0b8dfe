import numpy as np
import pytest
import soundfile

from dansf_audio.io.devices import Device
from dansf_audio.network import sources
from dansf_audio.network.sinks import Recording


def test_a_device_at_another_rate_is_read_only_once_its_samples_are_there(network, monkeypatch):
    monkeypatch.setattr(sources, "find_device", lambda *_: Device(0, "mics", "ALSA", 4, 0, 48_000))
    monkeypatch.setattr(sources, "choose_rate", lambda *_: 48_000)
    source = sources.DeviceSource(network(2, 2, source="device").members[0], 8000)
    tones = np.sin(np.outer(np.arange(9600), [0.01, 0.02])).astype(np.float32)
    blocks, position = [], 0
    for heard in np.split(tones, 20):
        source.stream._on_input(heard, len(heard), None, 0)
        while source.wait_s(position + 128, 0.0) == 0:
            blocks.append(source.read(position, 128))
            position += 128
    assert position == 1536
    assert np.allclose(np.concatenate(blocks)[20:], tones[::6][20:position], atol=2e-3)


@pytest.mark.parametrize("first", [-150, 250])
def test_a_recording_is_in_step_with_its_source_and_ends_with_it(tmp_path, first):
    recording = Recording(tmp_path / "a.wav", 8000, first)
    for start in range(first, 3000, 100):
        recording.add(np.arange(start, start + 100, dtype=np.float32), 2777)
    recording.close()
    places = np.arange(2777)
    assert np.array_equal(soundfile.read(tmp_path / "a.wav")[0], places * (places >= first))
