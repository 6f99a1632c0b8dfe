"""What the network sees of a frame. Training and inference both use this code.

Every feature is a ratio, so none depends on the level or on the number of microphones.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS, Framing, band_centres
from dansf_audio.dsp.simd import (
    LANES,
    MAX_LANES,
    aligned_zeros,
    conj,
    fma,
    imag,
    load,
    power,
    real,
    splat,
    store,
)
from dansf_audio.enhancer.masks.interface import Observation

N_FEATURES = 21  # in each band
N_CONDITIONS = 8  # for the whole frame
FEATURE_LIMIT = 3.96

_MEMORY_S = 1.5
_LOG_SCALE = 0.35  # a feature's unit is 12.4 dB
_RANGE = 1e-8  # powers stop this far below the frame's mean
_SILENT, _OVERFLOWING = 1e-22, 1e30
_N_LEVEL_BANDS = 64  # up to 3.4 kHz, which every sample rate has
_N_PITCH_BANDS = 48
_PITCHES_HZ = np.geomspace(70, 400, 96)
# Multiplying a frame by a raised cosine, cubed, is this convolution of its spectrum.
_FOCUS = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_REACH = len(_FOCUS) // 2
_N_PRODUCTS = 18
_ODDS, _EVIDENCE = 18, slice(19, 21)  # the features of a selection
_ODDS_UNIT = 3.0
# Pitch and phase are read from the fused signal with this much of the reference in it, so that a
# talker whom the filter has not learnt yet, or has learnt as noise, is still seen.
_LEAK = 0.15

Values = NDArray[np.float32]


class Features:
    """Turns each hop's observations into the network's input.

    idle: the nodes whose last frame told nothing, being digital silence
    """

    def __init__(self, framing: Framing, n_outputs: int) -> None:
        n_bins = framing.n_speech_bins
        self._pooling = framing.pooling[:n_bins]
        blocks = self._pooling.reshape(n_bins, -1, LANES).any(axis=2)
        self._spans = np.array([blocks.argmax(axis=0), blocks.argmax(axis=0) + blocks.sum(axis=0)])
        advance = np.exp(-2j * np.pi * np.arange(n_bins) * framing.hop / framing.length)
        instant = 7 / 8 if framing.low_delay else 1 / 2
        focus = _FOCUS * np.exp(2j * np.pi * instant * np.arange(-_REACH, _REACH + 1))
        self._phases = advance.astype(np.complex64), focus.astype(np.complex64)
        centres = band_centres()[:_N_PITCH_BANDS]
        combs = np.cos(2 * np.pi * centres / _PITCHES_HZ[:, None])
        combs = np.where(centres > _PITCHES_HZ[:, None] / 2, combs, 0)
        combs = (combs - combs.mean(axis=1, keepdims=True)).astype(np.float32)
        self._combs = combs, combs.T.copy()
        self._hop_s, self._low_delay = framing.hop / framing.sample_rate, framing.low_delay
        self._nothing = np.zeros(framing.n_bins, np.complex64)
        self._mixed = np.zeros(n_bins + 2 * MAX_LANES, np.complex64)
        self._products = aligned_zeros((_N_PRODUCTS, n_bins), np.float32)
        self._pooled = np.zeros((_N_PRODUCTS, N_BANDS), np.float32)
        self._work = np.zeros((2, len(combs)), np.float32)
        self._previous = np.zeros((n_outputs, n_bins), np.complex64)
        self._means = np.zeros((n_outputs, 2, N_BANDS), np.float32)
        self._ages_s = [0.0] * n_outputs
        self.idle: list[int] = []

    def step(self, observations: Sequence[Observation]) -> tuple[Values, Values]:
        """The features, (nodes, bands, features), and the conditions, (nodes, conditions)."""
        features = np.zeros((len(observations), N_BANDS, N_FEATURES), np.float32)
        conditions = np.zeros((len(observations), N_CONDITIONS), np.float32)
        self.idle = []
        for row, seen in enumerate(observations):
            out, age_s = features[row], self._ages_s[row] + self._hop_s
            _multiply(
                *(seen.reference, seen.fused, self._nothing if seen.late is None else seen.late),
                *(
                    seen.noise_power,
                    seen.null_space_power,
                    seen.steadiness,
                    seen.null_space_share,
                    *self._phases,
                ),
                *(self._mixed, self._previous[row], self._products),
            )
            _pool(self._products, self._pooling, self._spans, self._pooled)
            if seen.selection:
                out[:, _ODDS] = seen.selection.odds / _ODDS_UNIT
                out[:, _EVIDENCE] = seen.selection.evidence.T
                conditions[row, 3:] = np.clip(seen.selection.frame, -FEATURE_LIMIT, FEATURE_LIMIT)
            share = self._hop_s / min(age_s, _MEMORY_S)
            if _describe(self._pooled, share, self._means[row], *self._combs, self._work, out):
                self._ages_s[row] = age_s
            else:
                self._previous[row] = out[:] = 0
                self.idle.append(row)
            conditions[row, :3] = (
                self._low_delay,
                seen.late is not None,
                2 ** (-age_s / _MEMORY_S * 2),
            )
        return features, conditions


@kernel
def _multiply(
    reference: np.ndarray,
    fused: np.ndarray,
    late: np.ndarray,
    noise_power: np.ndarray,
    null_space_power: np.ndarray,
    steadiness: np.ndarray,
    null_space_share: np.ndarray,
    advance: np.ndarray,
    focus: np.ndarray,
    mixed: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write everything that is averaged within a band, (products, bins). Updates `previous`."""
    for f in range(0, len(previous), LANES):
        heard, kept = load(reference, (f,)), load(fused, (f,))
        removed = heard - kept
        cross = kept * conj(removed)
        store(mixed, (MAX_LANES + f,), kept + removed * _LEAK)
        store(out, (0, f), power(heard))
        store(out, (1, f), power(kept))
        store(out, (2, f), real(cross))
        store(out, (3, f), power(removed))
        store(out, (4, f), load(noise_power, (f,)))
        store(out, (5, f), load(null_space_power, (f,)))
        store(out, (14, f), power(load(late, (f,))))
        store(out, (15, f), load(steadiness, (f,)))
        store(out, (16, f), load(null_space_share, (f,)))
        store(out, (17, f), imag(cross))
    for f in range(0, len(previous), LANES):
        at, last = MAX_LANES + f, load(previous, (f,))
        below, here, above = load(mixed, (at - 1,)), load(mixed, (at,)), load(mixed, (at + 1,))
        turn = here * conj(last) * load(advance, (f,))  # tells the frequency within the bin
        twist = above * conj(here) + here * conj(below)  # and the time in the frame
        focused = splat(0j)
        for k in range(len(focus)):
            focused += load(mixed, (at + k - _REACH,)) * focus[k]
        store(out, (6, f), power(last))
        store(out, (7, f), real(turn))
        store(out, (8, f), imag(turn))
        store(out, (9, f), real(twist))
        store(out, (10, f), imag(twist))
        store(out, (11, f), power(here) + (power(below) + power(above)) * 0.5)
        store(out, (12, f), power(focused))
        store(out, (13, f), power(here))
        store(previous, (f,), here)


@kernel
def _pool(products: np.ndarray, pooling: np.ndarray, spans: np.ndarray, out: np.ndarray) -> None:
    """Write products @ pooling. spans: (2, vectors) the bins that each vector of bands takes in."""
    for vector in range(spans.shape[1]):
        for row in range(0, _N_PRODUCTS, 3):
            a = b = c = splat(0.0)
            for f in range(spans[0, vector], spans[1, vector]):
                weights, at = load(pooling, (f, vector * LANES)), np.uintp(f)
                a, b = fma(products[row, at], weights, a), fma(products[row + 1, at], weights, b)
                c = fma(products[row + 2, at], weights, c)
            store(out, (row, vector * LANES), a)
            store(out, (row + 1, vector * LANES), b)
            store(out, (row + 2, vector * LANES), c)


@kernel
def _describe(
    pooled: np.ndarray,
    share: float,
    means: np.ndarray,
    combs: np.ndarray,
    by_band: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Fill `out`, (bands, features). False for a silent or broken frame, which is forgotten."""
    loudness = both = 0.0
    for band in range(N_BANDS):
        loudness, both = loudness + pooled[0, band] / N_BANDS, both + pooled[1, band] / N_BANDS
    if not (loudness > _SILENT and loudness + both < _OVERFLOWING):
        return False
    floor, scale, small = np.float32(_RANGE * loudness), np.float32(_LOG_SCALE), np.float32(1e-3)
    level = 0.0
    for band in range(N_BANDS):
        heard, kept, here = (
            pooled[0, band] + floor,
            pooled[1, band] + floor,
            pooled[13, band] + floor,
        )
        log_heard, log_kept = scale * np.log(heard), scale * np.log(kept)
        means[0, band] += share * (log_heard - means[0, band])
        means[1, band] += share * (log_kept - means[1, band])
        level += means[0, band] * (band < _N_LEVEL_BANDS) / _N_LEVEL_BANDS
        removed = pooled[3, band] + small * heard
        out[band, 0], out[band, 1] = log_kept - means[1, band], log_kept
        out[band, 2], out[band, 3] = log_heard - means[0, band], log_kept - log_heard
        size = np.sqrt(kept) * np.sqrt(removed)
        out[band, 4], out[band, 17] = pooled[2, band] / size, pooled[17, band] / size
        out[band, 5] = scale * np.log(removed / heard)
        out[band, 6] = log_kept - scale * np.log(pooled[4, band] + floor)
        out[band, 7] = scale * np.log(pooled[5, band] + small)
        size = np.sqrt(here) * np.sqrt(pooled[6, band] + floor)
        out[band, 8], out[band, 9] = pooled[7, band] / size, pooled[8, band] / size
        size = pooled[11, band] + floor
        out[band, 10], out[band, 11] = pooled[9, band] / size, pooled[10, band] / size
        out[band, 12] = scale * np.log((pooled[12, band] + floor) / here) + 0.5
        out[band, 14] = scale * np.log(pooled[14, band] / (small * heard) + np.float32(1))
        out[band, 15], out[band, 16] = 2 * pooled[15, band], 2 * np.sqrt(pooled[16, band])
    _mark_harmonics(pooled, floor, combs, by_band, work)
    for band in range(N_BANDS):
        out[band, 1] = 0.7 * (out[band, 1] - level) + 0.5
        out[band, 13] = work[0, band] if band < _N_PITCH_BANDS else 0
        for i in range(N_FEATURES):
            value = out[band, i] if out[band, i] > -FEATURE_LIMIT else -FEATURE_LIMIT  # NaN too
            out[band, i] = min(value, FEATURE_LIMIT)
    return True


@kernel
def _mark_harmonics(
    pooled: np.ndarray, floor: np.float32, combs: np.ndarray, by_band: np.ndarray, work: np.ndarray
) -> None:
    """Leave marks in `work[0]`: positive on the harmonics of fitting pitches, negative between."""
    total = weights = np.float32(0)
    for band in range(_N_PITCH_BANDS):
        work[0, band] = np.sqrt(np.sqrt(pooled[13, band] + floor))
        total += work[0, band]
    for pitch in range(0, len(combs), LANES):
        fit = splat(0.0)
        for band in range(_N_PITCH_BANDS):
            fit = fma(work[0, band], load(by_band, (band, pitch)), fit)
        store(work, (1, pitch), fit * (8 / total))
    for pitch in range(len(combs)):
        work[1, pitch] = max(work[1, pitch], np.float32(0)) ** 4
        weights += work[1, pitch]
    for band in range(0, _N_PITCH_BANDS, LANES):
        marks = splat(0.0)
        for pitch in range(len(combs)):
            marks = fma(work[1, pitch], load(combs, (pitch, band)), marks)
        store(work, (0, band), marks * (2 / (weights + 1)))
