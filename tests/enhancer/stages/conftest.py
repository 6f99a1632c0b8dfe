"""Voices in a room, made in another way than the scenes that the detectors have learnt from."""

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from dansf_audio.bundled import bundled_folder

RATE = 16_000


@pytest.fixture(scope="session")
def voice():
    def read(number, start_s, stop_s, seconds):
        """A recording at a level of one, from `start_s` to `stop_s` in silence."""
        samples = soundfile.read(bundled_folder("recordings") / f"voice-{number}.flac")[0]
        samples = samples[np.argmax(np.abs(samples) > 0.1 * np.abs(samples).max()) :]
        first, stop = round(start_s * RATE), round(stop_s * RATE)
        spoken = samples[: stop - first]
        return np.pad(spoken / spoken.std(), (first, round(seconds * RATE) - stop))

    return read


@pytest.fixture(scope="session")
def in_room():
    def hear(sound, direct_db, delays=(0, 0, 0, 0), seed=0):
        """(samples, microphones). direct_db: the direct sound over the reverberation"""
        decay = np.exp(-np.arange(4000) / 900)[:, None] * (np.arange(4000) > 50)[:, None]
        responses = np.random.default_rng(seed).standard_normal((4000, len(delays))) * decay
        responses *= 10 ** (-direct_db / 20) / np.linalg.norm(responses, axis=0)
        responses[delays, np.arange(len(delays))] += 1
        responses /= np.linalg.norm(responses, axis=0)
        return fftconvolve(sound[:, None], responses, axes=0)[: len(sound)]

    return hear


@pytest.fixture(scope="session")
def level_db():
    """The level of the part of `heard` that is `wanted`."""
    return lambda heard, wanted: 20 * np.log10(abs(heard @ wanted) / (wanted @ wanted))
