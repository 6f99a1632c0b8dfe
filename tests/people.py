"""Small takes of people in a room, and music, made from the bundled voices."""

from functools import cache

import numpy as np
import soundfile
import soxr
from scipy.signal import fftconvolve

from dansf_audio.bundled import bundled_folder

RATE = 8000


@cache
def voice(number, speed=1.0):
    """A bundled voice with a deviation of 0.05. At another speed it passes for other words."""
    samples, rate = soundfile.read(bundled_folder("recordings") / f"voice-{number}.flac")
    return soxr.resample(0.05 * samples / samples.std(), rate * speed, RATE)


def conversation(seconds, n_people=2, reverberation_s=0.3, seed=0):
    """(samples, people): a close microphone each, for people who take turns of 3 s."""
    random, length = np.random.default_rng(seed), seconds * RATE
    speech = np.zeros((n_people, length + 3 * RATE))
    for turn, start in enumerate(range(0, length, 3 * RATE)):
        words = voice(turn % n_people + 1, random.uniform(0.8, 1.25))
        first = random.integers(len(words) - 3 * RATE)
        speech[turn % n_people, start : start + 3 * RATE] = words[first : first + 3 * RATE]
    decay = 10 ** (-3 * np.arange(RATE // 2) / RATE / max(reverberation_s, 1e-4))
    responses = 0.01 * decay * random.standard_normal((n_people, n_people, len(decay)))
    for person, microphone in np.ndindex(n_people, n_people):
        delay = 0 if person == microphone else random.integers(24, 48)
        responses[person, microphone, :delay] = 0
        responses[person, microphone, delay] = 0.15 if delay else 1
    heard = fftconvolve(speech[:, None], responses, axes=2).sum(axis=0)[:, :length].T
    return np.float32(heard + random.normal(0, 3e-4, heard.shape))


def music(seconds, seed=0):
    """(samples,): plucked chords under a melody, with a deviation of 0.05."""
    random, time = np.random.default_rng(seed), np.arange(RATE // 2) / RATE
    beats = []
    for _ in range(2 * seconds):
        pitches_hz = 110 * 2 ** (random.choice([0, 3, 5, 7, 10, 12, 15, 19], 3) / 12)
        partials = np.outer(pitches_hz, np.arange(1, 7))[..., None]
        notes = np.sin(2 * np.pi * partials * time) / np.arange(1, 7)[:, None]
        beats.append(notes.sum(axis=(0, 1)) * np.exp(-4 * time))
    samples = np.concatenate(beats)
    return np.float32(0.05 * samples / samples.std())
