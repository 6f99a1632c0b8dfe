"""By how long a microphone hears other signals' sound after they do.

This is GCC-PHAT (Knapp and Carter, 1976), with one cross-spectrum for each age of the other
signals' frames, so that it reaches far beyond a frame.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.dsp.simd import LANES, conj, load, store

_N_BINS, _LOWEST_BIN = 112, 6  # 190 Hz to 3.5 kHz
_N_LAGS = 256  # in a frame's length, so they are 0.125 ms apart
_EARLIEST_S, _LATEST_S = -0.064, 0.53
_MEMORY_S = 0.5


class LagFinder:
    """lags_s: (lags,) those that `scores` is for; positive where the microphone is the later"""

    def __init__(self, n_others: int, framing: Framing) -> None:
        step_s = framing.length / 2 / framing.sample_rate
        self._n_early, n_late = round(-_EARLIEST_S / step_s), round(_LATEST_S / step_s)
        self._keep = math.exp(-step_s / _MEMORY_S)
        self._phases = np.zeros((n_late + 1, n_others + 1, _N_BINS), np.complex64)
        self._sums = np.zeros((n_others, self._n_early + n_late + 1, _N_BINS), np.complex64)
        self._n_frames = 0
        within = np.arange(-_N_LAGS // 4, _N_LAGS // 4)
        self._within, ages = within, np.arange(-self._n_early, n_late + 1)
        self.lags_s: NDArray[np.float64] = (ages[:, None] + 2 * within / _N_LAGS).ravel() * step_s

    def add(self, spectra: Complex) -> None:
        """Take the next of half-overlapping frames, (1 + others, bins), the microphone's first."""
        known = spectra[:, _LOWEST_BIN:_N_BINS]
        newest = self._n_frames % len(self._phases)
        self._phases[newest, :, _LOWEST_BIN:] = known / (np.abs(known) + TINY)
        _accumulate(self._phases, newest, self._n_early, self._keep, self._sums)
        self._n_frames += 1

    def scores(self) -> Real:
        """(others, lags): the size of the correlation, in standard deviations of chance."""
        correlation = irfft(self._sums, _N_LAGS)[:, :, self._within].reshape(len(self._sums), -1)
        sizes = np.abs(correlation)
        # In silence the sums fade, and so must the scores.
        return sizes / (1.25 * sizes.mean(axis=1, keepdims=True) + 0.05)


@kernel
def _accumulate(phases: Complex, newest: int, n_early: int, keep: float, sums: Complex) -> None:
    for other in range(len(sums)):
        for index in range(sums.shape[1]):
            own_at = (newest - max(n_early - index, 0)) % len(phases)
            other_at = (newest - max(index - n_early, 0)) % len(phases)
            for f in range(0, _N_BINS, LANES):
                own, theirs = load(phases, (own_at, 0, f)), load(phases, (other_at, other + 1, f))
                total = load(sums, (other, index, f)) * keep + own * conj(theirs)
                store(sums, (other, index, f), total + 1e-12)  # which keeps it from underflowing
