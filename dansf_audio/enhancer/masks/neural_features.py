"""What the network sees of a frame. Training and inference both use this code.

Every feature is a ratio, so none depends on the level or on the number of microphones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS, Framing, band_centres
from dansf_audio.dsp.hermitian import power, scaled
from dansf_audio.enhancer.masks.interface import Observation

N_FEATURES = 16
FEATURE_LIMIT = 3.96

_MEMORY_S = 1.5
# Until the first frames are full, and a device or a room has come up to its level, any noise looks
# like speech that starts in silence.
_SETTLING_S = 0.064
_LOG_SCALE = 0.35  # a feature's unit is 12.4 dB
_RANGE = 1e-8  # powers stop this far below the frame's mean
_SILENT, _OVERFLOWING = 1e-22, 1e30
_N_LEVEL_BANDS = 64  # up to 3.4 kHz, which every sample rate has
_N_PITCH_BANDS = 48
_PITCHES_HZ = np.geomspace(70, 400, 96)
# Multiplying a frame by a raised cosine, cubed, is this convolution of its spectrum.
_FOCUS = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_REACH = len(_FOCUS) // 2
_N_POOLED = 16  # 14 are used; the rest fills a vector register
# Pitch and phase are read from the fused signal with this much of the reference in it, so that a
# talker whom the filter has not learnt yet, or has learnt as noise, is still seen.
_LEAK = 0.15


class Features:
    """Turns each hop's observations into an array of shape (nodes, bands, features).

    idle: the nodes whose last frame told nothing, being digital silence or their first sound
    """

    def __init__(self, framing: Framing, n_nodes: int) -> None:
        n_bins = int(np.flatnonzero(framing.pooling.any(axis=1))[-1]) + 1
        pooling = np.ascontiguousarray(framing.pooling[:n_bins].T)
        first = (pooling > 0).argmax(axis=1)
        spans = np.stack([first, first + (pooling > 0).sum(axis=1)], axis=1)
        advance = np.exp(-2j * np.pi * np.arange(n_bins) * framing.hop / framing.length)
        instant = 7 / 8 if framing.low_delay else 1 / 2
        focus = _FOCUS * np.exp(2j * np.pi * instant * np.arange(-_REACH, _REACH + 1))
        centres = band_centres()[:_N_PITCH_BANDS]
        combs = np.cos(2 * np.pi * centres / _PITCHES_HZ[:, None])
        combs = np.where(centres > _PITCHES_HZ[:, None] / 2, combs, 0)
        self._constants: tuple[Any, ...] = (
            pooling,
            spans,
            advance.astype(np.complex64),
            focus.astype(np.complex64),
            (combs - combs.mean(axis=1, keepdims=True)).astype(np.float32),
            framing.hop / framing.sample_rate,
            float(framing.low_delay),
        )
        self._states = [
            (np.zeros(n_bins, np.complex64), np.zeros((2, N_BANDS), np.float32), np.zeros(1))
            for _ in range(n_nodes)
        ]
        self._settling = [round(_SETTLING_S * framing.sample_rate / framing.hop)] * n_nodes
        self.idle: list[int] = []

    def step(self, observations: Sequence[Observation]) -> NDArray[np.float32]:
        out = np.zeros((len(self._states), N_BANDS, N_FEATURES), np.float32)
        self.idle = []
        for row, (seen, state) in enumerate(zip(observations, self._states, strict=True)):
            sound = 0 < abs(complex(seen.reference[1])) < _OVERFLOWING**0.5
            if not sound or self._settling[row]:
                self._settling[row] -= sound
                self.idle.append(row)
                continue
            spectra = seen.reference, seen.fused, seen.noise_power, seen.outside
            _describe(*spectra, *state, out[row], *self._constants)
        return out


@kernel
def _describe(
    reference: np.ndarray,
    fused: np.ndarray,
    noise_power: np.ndarray,
    outside: np.ndarray,
    previous: np.ndarray,
    means: np.ndarray,
    age_s: np.ndarray,
    out: np.ndarray,
    pooling: np.ndarray,
    spans: np.ndarray,
    advance: np.ndarray,
    focus: np.ndarray,
    combs: np.ndarray,
    hop_s: float,
    low_delay: float,
) -> None:
    """Fill `out`, (bands, features). A silent or broken frame leaves it zero and is forgotten."""
    products = _products(reference, fused, noise_power, outside, previous, advance, focus)
    pooled = np.zeros((N_BANDS, _N_POOLED), np.float32)
    for band in range(N_BANDS):
        for f in range(spans[band, 0], spans[band, 1]):
            weight = pooling[band, f]
            for j in range(_N_POOLED):
                pooled[band, j] += weight * products[f, j]
    out[:, 15] = low_delay
    loudness = pooled[:, 0].mean()
    if not (loudness > _SILENT and loudness + pooled[:, 1].mean() < _OVERFLOWING):
        previous[:] = 0
        return
    age_s[0] += hop_s
    share = np.float32(hop_s / min(age_s[0], _MEMORY_S))
    floor, scale = np.float32(_RANGE * loudness), np.float32(_LOG_SCALE)
    for band in range(N_BANDS):
        sums, row = pooled[band], out[band]
        heard, kept = sums[0] + floor, sums[1] + floor
        log_heard, log_kept = scale * np.log(heard), scale * np.log(kept)
        means[0, band] += share * (log_heard - means[0, band])
        means[1, band] += share * (log_kept - means[1, band])
        row[0] = log_kept - means[1, band]
        row[1] = log_kept
        row[2] = log_heard - means[0, band]
        row[3] = log_kept - log_heard
        row[4] = sums[2] / (np.sqrt(heard) * np.sqrt(kept))
        row[5] = scale * np.log(sums[3] / heard + np.float32(1e-3))
        row[6] = log_kept - scale * np.log(sums[4] + floor)
        row[7] = scale * np.log(sums[5] + np.float32(1e-3))
        both = np.sqrt(sums[13] + floor) * np.sqrt(sums[6] + floor)
        row[8], row[9] = sums[7] / both, sums[8] / both
        row[10], row[11] = sums[9] / (sums[11] + floor), sums[10] / (sums[11] + floor)
        row[12] = scale * np.log((sums[12] + floor) / (sums[13] + floor)) + np.float32(0.5)
    level, youth = means[0, :_N_LEVEL_BANDS].mean(), np.exp(-age_s[0] / _MEMORY_S)
    for band in range(N_BANDS):
        out[band, 1] = np.float32(0.7) * (out[band, 1] - level) + np.float32(0.5)
        out[band, 14] = youth
    _mark_harmonics(pooled[:, 13] + floor, combs, out[:, 13])
    flat, limit = out.reshape(-1), np.float32(FEATURE_LIMIT)
    for i in range(len(flat)):
        value = flat[i] if flat[i] > -limit else -limit  # also if it is not a number
        flat[i] = min(value, limit)


@kernel
def _products(
    reference: np.ndarray,
    fused: np.ndarray,
    noise_power: np.ndarray,
    outside: np.ndarray,
    previous: np.ndarray,
    advance: np.ndarray,
    focus: np.ndarray,
) -> np.ndarray:
    """(bins, quantities): everything that is averaged within a band. Updates `previous`."""
    n_bins = len(previous)
    padded = np.zeros(n_bins + 2 * _REACH, np.complex64)
    for f in range(n_bins):
        padded[f + _REACH] = fused[f] + scaled(reference[f] - fused[f], np.float32(_LEAK))
    out = np.zeros((n_bins, _N_POOLED), np.float32)
    for f in range(n_bins):
        below, here, above = padded[f + _REACH - 1], padded[f + _REACH], padded[f + _REACH + 1]
        turn = here * previous[f].conjugate() * advance[f]  # tells the frequency within the bin
        twist = above * here.conjugate() + here * below.conjugate()  # and the time in the frame
        focused = np.complex64(0)
        for k in range(2 * _REACH + 1):
            focused += focus[k] * padded[f + k]
        out[f, 0], out[f, 1] = power(reference[f]), power(fused[f])
        out[f, 2] = (fused[f] * reference[f].conjugate()).real
        out[f, 3] = power(reference[f] - fused[f])
        out[f, 4], out[f, 5], out[f, 6] = noise_power[f], outside[f], power(previous[f])
        out[f, 7], out[f, 8] = turn.real, turn.imag
        out[f, 9], out[f, 10] = twist.real, twist.imag
        out[f, 11] = power(here) + np.float32(0.5) * (power(below) + power(above))
        out[f, 12], out[f, 13] = power(focused), power(here)
        previous[f] = here
    return out


@kernel
def _mark_harmonics(powers: np.ndarray, combs: np.ndarray, out: np.ndarray) -> None:
    """Positive on the harmonics of the pitches that fit the spectrum, negative between them."""
    peaks = np.sqrt(np.sqrt(powers[:_N_PITCH_BANDS]))
    peaks /= peaks.sum()
    marks, total = np.zeros(_N_PITCH_BANDS, np.float32), np.float32(0)
    for pitch in range(len(combs)):
        fit = np.float32(0)
        for band in range(_N_PITCH_BANDS):
            fit += combs[pitch, band] * peaks[band]
        weight = (np.float32(8) * max(fit, np.float32(0))) ** 4
        total += weight
        for band in range(_N_PITCH_BANDS):
            marks[band] += weight * combs[pitch, band]
    for band in range(_N_PITCH_BANDS):
        out[band] = np.float32(2) * marks[band] / (total + np.float32(1))
