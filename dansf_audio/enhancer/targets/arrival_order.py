"""Which of two microphones hears a sound first, by GCC-PHAT (Knapp and Carter, 1976).

A channel may be late by itself. That shifts all talkers' time differences alike, so each is also
ranked among those heard so far. And it tells who is speaking, so values are remembered under it.
"""

from functools import cache

import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.enhancer.targets.channel_levels import ramp
from dansf_audio.enhancer.targets.cue import rate_per_hop

_BINS = slice(8, 104)  # 250 to 3250 Hz
_N_CELLS, _LAGS_PER_CELL, _LAG_STEP_S = 48, 4, 1.25e-4  # cells of 0.5 ms, to 12 ms on each side
_SMOOTHING_S, _HISTORY_S, _MEMORY_S = 0.08, 8.0, 1.0
_PEAK = (0.15, 0.4)  # heights of the correlation from which it counts, and counts fully
_CELLS_MS = (np.arange(_N_CELLS) - (_N_CELLS - 1) / 2) * _LAGS_PER_CELL * _LAG_STEP_S * 1000
_ZONE_EDGES_MS = np.array([-12, -6, -1, 0, 1, 6, 12])
_ZONES = np.eye(6, dtype=np.float32)[_ZONE_EDGES_MS.searchsorted(_CELLS_MS) - 1]
_APART_MS = _CELLS_MS - _CELLS_MS[:, None]
_BEFORE, _AFTER = (_APART_MS < -0.7).astype(np.float32), (_APART_MS > 0.7).astype(np.float32)


class ArrivalOrder:
    """n_values: how many values are remembered for each talker"""

    def __init__(self, n_pairs: int, framing: Framing, n_values: int) -> None:
        self._hop_s = framing.hop / framing.sample_rate
        self._rate, self._framing = rate_per_hop(framing, _SMOOTHING_S), framing
        self._pairs = np.arange(n_pairs)
        self._cross = np.zeros((n_pairs, _BINS.stop - _BINS.start), np.complex64)
        self._history, self._weights_s = np.zeros((2, n_pairs, _N_CELLS), np.float32)
        self._values = np.zeros((n_values, n_pairs, _N_CELLS), np.float32)

    def step(self, spectra: Complex, active: Real, values: Real) -> tuple[Real, Real, Real]:
        """Take spectra, (2, pairs, bins), and `values`, (values, pairs), to remember.

        returns: features of the order, (features, pairs); the present talker's mean values; and
            how well that talker is known, (pairs,), from 0 to 1
        """
        phases = spectra[:, :, _BINS] / (np.abs(spectra[:, :, _BINS]) + TINY)
        self._cross += self._rate * (phases[0] * phases[1].conj() - self._cross)
        correlation = self._cross.view(np.float32) @ _steering(self._framing)
        correlation = correlation.reshape(-1, _LAGS_PER_CELL, _N_CELLS).max(axis=1)
        peaks = ramp(correlation, *_PEAK) ** 2
        at = self._pairs, correlation.argmax(axis=1)
        peak = peaks[at]

        step_s = self._hop_s * active
        self._history += (step_s / _HISTORY_S)[:, None] * peaks
        self._history /= np.maximum(self._history.sum(axis=1, keepdims=True), 1)
        shares = self._history / (self._history.sum(axis=1, keepdims=True) + 0.02)
        ranks = [np.sqrt(np.vecdot(shares, side[at[1]])) * peak for side in (_BEFORE, _AFTER)]
        features = [*(peaks @ _ZONES).T, *np.sqrt(shares @ _ZONES).T, *ranks, 3 * correlation[at]]

        weight_s = self._weights_s[at] + step_s * peak
        usual = self._values[:, *at]
        usual += step_s * peak / (weight_s + TINY) * (values - usual)
        self._values[:, *at], self._weights_s[at] = usual, np.minimum(weight_s, _MEMORY_S)
        return np.array(features), usual, peak * weight_s / (weight_s + 0.2)


@cache
def _steering(framing: Framing) -> Real:
    """From a cross-spectrum's real and imaginary parts to its correlation at each lag."""
    steps = np.arange(_N_CELLS * _LAGS_PER_CELL).reshape(_N_CELLS, -1).T.ravel()
    phases = 2 * np.pi * np.outer(framing.frequencies[_BINS], (steps - steps.mean()) * _LAG_STEP_S)
    parts = np.stack([np.cos(phases), -np.sin(phases)], axis=1) / len(phases)
    return parts.reshape(-1, len(steps)).astype(np.float32)
