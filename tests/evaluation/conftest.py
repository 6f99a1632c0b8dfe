import numpy as np
import pytest
import soundfile

from dansf_audio.bundled import bundled_folder


@pytest.fixture(scope="session")
def speech():
    """Three seconds at 16 kHz."""
    return soundfile.read(bundled_folder("recordings") / "voice-1.flac", 48_000, dtype="float32")[0]


@pytest.fixture(scope="session")
def noise(speech):
    """Four channels, each as loud as the speech."""
    return speech.std() * np.random.default_rng(0).standard_normal((len(speech), 4), np.float32)
