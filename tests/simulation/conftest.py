import numpy as np
import pytest
import soundfile

from dansf_audio.simulation.schema import Room


@pytest.fixture
def make_room(tmp_path):
    """An anechoic room with a listener who faces a talker. Keys replace the defaults."""

    def make(**keys):
        defaults = {
            "size": [8, 6, 3],
            "rt60_s": None if "materials" in keys else 0,
            "duration_s": 1,
            "sensor_noise_db": -200,
            "listeners": [{"position": [4, 3, 1.5], "microphones": 1}],
            "talkers": [{"position": [5.5, 3, 1.5]}],
        }
        return Room(**defaults | keys).read_from(tmp_path / "room.toml")

    return make


@pytest.fixture
def hiss(tmp_path):
    """The name of two seconds of white noise beside the room file."""
    noise = 0.1 * np.random.default_rng(0).standard_normal(32_000)
    soundfile.write(tmp_path / "hiss.wav", noise, 16_000, "FLOAT")
    return "hiss.wav"
