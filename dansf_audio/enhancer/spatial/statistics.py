"""Running covariances of a node's inputs, each frame weighted bin by bin."""

import math

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, scaled

_NOISE_FLOOR = 1e-4  # of the mixture's covariance, so that clean speech has a noise to divide by
_HALF_TRUSTED = 0.3  # frames of speech
_HALF_HEARD = 0.1  # frames of noise
# Masks and compressors change most at first, so the memory starts short and grows with the age.
_FIRST_MEMORY_S, _MEMORY_PER_AGE = 0.3, 1 / 3


class SpeechStatistics:
    """The covariance where there is speech, which holds noise too, and where there is none."""

    def __init__(self, n_channels: int, framing: Framing, memory_s: float) -> None:
        self.mixture = RunningCovariance(n_channels, framing.n_bins)
        self.noise = RunningCovariance(n_channels, framing.n_bins)
        self._frame_s, self._memory_s = framing.length / 2 / framing.sample_rate, memory_s
        self._age_s = 0.0
        self._floor = np.full(framing.n_bins, _NOISE_FLOOR, np.float32)

    def add(self, spectra: NDArray[np.complex64], presence: NDArray[np.float32]) -> None:
        """A frame that overlaps the last by half. presence: (bins,)"""
        self._age_s += self._frame_s
        memory_s = min(self._memory_s, _FIRST_MEMORY_S + _MEMORY_PER_AGE * self._age_s)
        keep = math.exp(-self._frame_s / memory_s)
        self.mixture.add(spectra, presence, keep)
        self.noise.add(spectra, _absence(presence), keep)

    def matrices(self) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
        """The mixture's, and the noise's with a floor under it.

        A mean that rests on next to no frames without speech is one of speech, and would have the
        filter cancel it. So it counts only as far as its weight goes.
        """
        heard = self.noise.weight / (self.noise.weight + _HALF_HEARD)
        return self.mixture.matrix, _sum(self.noise.matrix, heard, self.mixture.matrix, self._floor)

    def total(self) -> NDArray[np.complex64]:
        """The covariance of all that is heard."""
        share = self.mixture.weight / (self.mixture.weight + self.noise.weight + TINY)
        return _sum(self.noise.matrix, 1 - share, self.mixture.matrix, share)

    def trust(self) -> NDArray[np.float32]:
        """(bins,) rises from 0 to 1 as speech is heard."""
        return self.mixture.weight / (self.mixture.weight + _HALF_TRUSTED)

    def relearn(self) -> None:
        """Let new frames outweigh the old ones at once, because the inputs have changed."""
        self._age_s = 0.0
        for covariance in (self.mixture, self.noise):
            np.minimum(covariance.weight, 1, out=covariance.weight)

    def drop(self, rows: range | NDArray[np.intp]) -> None:
        """As if these channels had always been silent."""
        for covariance in (self.mixture, self.noise):
            covariance.matrix[rows] = covariance.matrix[:, rows] = 0


@kernel
def _absence(presence: np.ndarray) -> np.ndarray:
    """With a lower power, speech would leak into the noise, and the filter would cancel it."""
    return np.square(np.square(np.float32(1) - presence))


@kernel
def _sum(first: np.ndarray, left: np.ndarray, second: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The lower triangle of first * left + second * right. The factors: (bins,)."""
    out = np.zeros_like(first)
    for i in range(len(out)):
        for k in range(i + 1):
            entry, a, b = out[i, k], first[i, k], second[i, k]
            for f in range(len(entry)):
                entry[f] = scaled(a[f], left[f]) + scaled(b[f], right[f])
    return out
