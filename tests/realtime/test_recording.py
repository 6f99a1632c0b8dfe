import numpy as np
import pytest
import soundfile

from dansf_audio.dsp.ring import Ring
from dansf_audio.realtime.recording import Recording, Track

RATE, DELAY, LENGTH = 1000, 150, 4777


@pytest.mark.parametrize(
    ("first", "capacity", "silent", "warnings"),
    [
        (0, 6000, 0, []),
        (3000, 2500, 3000 - DELAY, []),
        (0, 2500, 2500 - DELAY, ["the disk stalled: 2.4 s are silence"]),
    ],
    ids=["from the start", "joined late", "disk stalled"],
)
def test_a_file_is_in_step_with_its_input(tmp_path, first, capacity, silent, warnings):
    ring = Ring(capacity, 1)
    ring.write_at(first, np.arange(first - DELAY, 5000.0 - DELAY)[:, None])
    tracks = [Track(tmp_path / "a.wav", ring, [0], DELAY)]
    recording = Recording(tracks, RATE, lambda: LENGTH, first=first)
    recording.start()
    recording.close()
    recording.check()
    index = np.arange(LENGTH)
    np.testing.assert_array_equal(soundfile.read(tmp_path / "a.wav")[0], index * (index >= silent))
    assert recording.warnings == warnings


def test_an_earlier_recording_stays_until_there_is_audio(tmp_path):
    path = tmp_path / "a.wav"
    path.write_text("earlier")
    recording = Recording([Track(path, Ring(10, 1), [0])], RATE, lambda: 0, stale=[path])
    recording.start()
    recording.close()
    assert path.read_text() == "earlier"
