from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.mixing.balance import Balance

RATE = 16_000
RECORDINGS = Path(__file__).parents[2] / "recordings"


@pytest.fixture(scope="session")
def say():
    """`say(voice, start_s, seconds, gain_db)` gives 12 s in which a built-in voice speaks once."""
    voices = [soundfile.read(RECORDINGS / f"voice-{k}.flac")[0] for k in (1, 2)]

    def speak(voice, start_s, seconds, gain_db=0):
        start, count = round(start_s * RATE), round(seconds * RATE)
        turn = voices[voice][start : start + count]
        out = np.zeros(12 * RATE)
        out[start : start + count] = turn / turn.std() * 0.05 * 10 ** (gain_db / 20)
        return out

    return speak


@pytest.fixture
def balance(tmp_path):
    """`balance(a=samples, b=samples)` writes those tracks, and gives their Balance."""

    def make(report=(), rate=RATE, **tracks):
        for name, samples in tracks.items():
            soundfile.write(tmp_path / f"{name}.wav", samples, rate, "FLOAT")
        paths = [tmp_path / f"{name}.wav" for name in tracks]
        return Balance(paths, {"sample_rate": rate, **dict(report)})

    return make
