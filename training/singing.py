"""Sung notes and screams, made by holding a talker's vowels at another pitch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from training.shaping import RATE, Signal, amplitude, coloured, log_uniform, unit, wander

_FRAME, _HOP = 512, 128
_WINDOW = np.hanning(_FRAME + 1)[:-1].astype(np.float32)
_VOWEL_FRAMES = 8
_ENVELOPE_COEFFICIENTS = 32
_CONSONANT = RATE // 8  # samples before a vowel


def sung(rng: Generator, speech: Signal, *, scream: bool = False) -> Signal:
    """A melody, or a series of screams, as long as `speech` and on its vowels."""
    spectra = _spectra(speech)
    vowels = _vowel_starts(spectra)
    key_hz = log_uniform(rng, 350, 1100) if scream else log_uniform(rng, 110, 560)
    longest_s = rng.uniform(0.6, 3.5)
    total, place = np.zeros(len(speech) + 5 * RATE, np.float32), _CONSONANT
    while place < len(speech):
        start = rng.choice(vowels)
        n = _HOP * round(rng.uniform(0.25, longest_s) * RATE / _HOP)
        pitch_hz = _pitch_contour(rng, key_hz * 2 ** (rng.integers(-5, 7) / 12), n, scream)
        note = _note(rng, spectra[start : start + _VOWEL_FRAMES], pitch_hz, scream)
        total[place : place + n] += amplitude(rng.normal(0, 2.5)) * note
        if start * _HOP >= _CONSONANT and rng.random() < 0.5:
            consonant = speech[start * _HOP - _CONSONANT :][: _CONSONANT + _FRAME]
            faded = 0.5 * consonant * np.hanning(len(consonant))
            total[place - _CONSONANT :][: len(faded)] += faded
        breathes = rng.random() < (0.8 if scream else 0.3)
        place += n + int(RATE * (rng.uniform(0.1, 0.6) if breathes else -0.03))
    return unit(total[: len(speech)])


def _spectra(signal: Signal) -> np.ndarray:
    return rfft(sliding_window_view(signal, _FRAME)[::_HOP] * _WINDOW)


def _vowel_starts(spectra: np.ndarray) -> np.ndarray:
    """The frames from which the speech stays loudest between 300 and 2500 Hz."""
    power = np.sum(np.abs(spectra[:, 10:80]) ** 2, axis=1)
    held = sliding_window_view(power, _VOWEL_FRAMES).min(axis=1)
    return np.flatnonzero(held >= np.quantile(held, 0.85))


def _pitch_contour(rng: Generator, pitch_hz: float, n: int, scream: bool) -> Signal:
    """A glide to the note, then vibrato, drift and jitter. A scream rises and falls."""
    time = np.arange(n) / RATE
    semitones = rng.normal(-0.5, 1.2) * np.exp(-time / rng.uniform(0.02, 0.1))
    depth = rng.choice([0, 1]) * rng.uniform(0.1, 0.9) * np.minimum(time / 0.4, 1)
    semitones += depth * np.sin(2 * np.pi * rng.uniform(4.5, 7) * time)
    if scream:
        semitones += rng.uniform(1, 6) * (np.sin(np.pi * time / time[-1]) ** 2 - 1)
    spread_db = rng.uniform(0.05, 0.3) if scream else rng.uniform(0.01, 0.06)
    jitter = wander(rng, n, 4, spread_db) * wander(rng, n, 60, spread_db / 2)
    return pitch_hz * 2 ** (semitones / 12) * jitter


def _note(rng: Generator, vowel: np.ndarray, pitch_hz: Signal, scream: bool) -> Signal:
    """Glottal pulses and breath, through the vowel's slowly changing spectral envelope."""
    n = len(pitch_hz)
    phase = (2 * np.pi * (np.cumsum(pitch_hz) / RATE % 1)).astype(np.float32)
    orders = np.arange(1, int(RATE / 2 / pitch_hz.max()) + 1, dtype=np.float32)
    pulses = unit(np.cos(orders[:, None] * phase).sum(axis=0))
    breath = unit(coloured(rng, rng.standard_normal(n, np.float32), 2, 3)) * (1 + np.cos(phase))
    source = pulses + amplitude(rng.uniform(-22, -6) if scream else rng.uniform(-32, -12)) * breath
    source *= wander(rng, n, 100, rng.uniform(0.5, 4) if scream else rng.uniform(0, 0.5))

    spectra = _spectra(np.pad(source, _FRAME))
    knots = np.linspace(0, len(vowel) - 1, len(spectra))
    shares = np.maximum(1 - np.abs(knots[:, None] - np.arange(len(vowel))), 0)
    frames = irfft(spectra * np.exp(shares @ _log_envelopes(vowel))) * _WINDOW
    note = np.zeros(n + 2 * _FRAME, np.float32)
    for index, frame in enumerate(frames):
        note[index * _HOP :][:_FRAME] += frame
    note = coloured(rng, note[_FRAME:-_FRAME], 1, rng.uniform(1, 5) if scream else rng.normal(0, 1))

    time = np.arange(n, dtype=np.float32) / RATE
    attack = np.minimum(time / rng.uniform(0.02, 0.12), 1)
    release = np.minimum(time[::-1] / rng.uniform(0.03, 0.2), 1)
    return unit(note * wander(rng, n, 3, 1.5)) * attack * release


def _log_envelopes(spectra: np.ndarray) -> np.ndarray:
    """The complex logarithm of a minimum-phase filter that follows each spectrum's peaks."""
    peaks = maximum_filter1d(np.log(np.abs(spectra) + 1e-6), 7, axis=1)
    cepstra = irfft(gaussian_filter1d(peaks, 1, axis=0))
    cepstra[:, 0] = cepstra[:, _ENVELOPE_COEFFICIENTS:] = 0
    return rfft(2 * cepstra)
