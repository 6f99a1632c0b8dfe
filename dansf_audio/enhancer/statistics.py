"""Running covariances of a node's inputs, each frame weighted bin by bin."""

import math

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.compiled import kernel
from dansf_audio.enhancer.framing import Framing
from dansf_audio.enhancer.hermitian import TINY, blend_outer, scaled

K = dict(npow=4.0, spow=1.0, sm=1.0, nm=1.0, trust=0.3, leak=1e-4)
LEAST_WEIGHT = 1e-6  # keeps a mean's total weight, and so each frame's share, well defined


class RunningCovariance:
    """A weighted mean of outer products.

    matrix: (channels, channels, bins), lower triangle
    weight: (bins,) how many frames' worth the mean rests on
    keep: what is left of the past's weight after one frame
    """

    def __init__(self, n_channels: int, n_bins: int, keep: float) -> None:
        self.matrix = np.zeros((n_channels, n_channels, n_bins), np.complex64)
        self.weight = np.zeros(n_bins, np.float32)
        self.keep = keep

    def add(self, spectra: NDArray[np.complex64], weight: NDArray[np.float32]) -> None:
        """spectra: (channels, bins); weight: (bins,)"""
        _add(self.matrix, self.weight, spectra, weight, self.keep)


class SpeechStatistics:
    """The covariance where there is speech, which holds noise too, and where there is none."""

    def __init__(self, n_channels: int, framing: Framing, memory_s: float) -> None:
        rate = framing.length / 2 / framing.sample_rate / memory_s
        self.mixture = RunningCovariance(n_channels, framing.n_bins, math.exp(-rate / K["sm"]))
        self.noise = RunningCovariance(n_channels, framing.n_bins, math.exp(-rate / K["nm"]))

    def add(self, spectra: NDArray[np.complex64], presence: NDArray[np.float32]) -> None:
        # With a first power, speech would leak into the noise, and the filter would cancel it.
        self.noise.add(spectra, (1 - presence) ** K["npow"])
        self.mixture.add(spectra, presence ** K["spow"])

    def matrices(self) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
        """The mixture's, and the noise's with a floor under it."""
        share = np.full_like(self.noise.weight, K["leak"])
        return self.mixture.matrix, _between(self.noise.matrix, self.mixture.matrix, share)

    def total(self) -> NDArray[np.complex64]:
        """The covariance of all that is heard."""
        share = self.mixture.weight / (self.mixture.weight + self.noise.weight + TINY)
        return _between(self.noise.matrix, self.mixture.matrix, share)

    def trust(self) -> NDArray[np.float32]:
        """(bins,) rises from 0 to 1 as speech is heard."""
        return self.mixture.weight / (self.mixture.weight + K["trust"])

    def relearn(self) -> None:
        """Let new frames outweigh the old ones at once, because the inputs have changed."""
        for covariance in (self.mixture, self.noise):
            np.minimum(covariance.weight, 1, out=covariance.weight)

    def drop(self, rows: range | NDArray[np.intp]) -> None:
        """As if these channels had always been silent."""
        for covariance in (self.mixture, self.noise):
            covariance.matrix[rows] = covariance.matrix[:, rows] = 0


@kernel
def _add(
    matrix: np.ndarray, total: np.ndarray, spectra: np.ndarray, weight: np.ndarray, keep: float
) -> None:
    share = np.empty_like(total)
    for f in range(len(total)):
        fresh = max(weight[f], np.float32(LEAST_WEIGHT))
        total[f] = np.float32(keep) * total[f] + fresh
        share[f] = fresh / total[f]
    blend_outer(matrix, spectra, share)


@kernel
def _between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The lower triangle that lies the part `share` of the way from `first` to `second`."""
    out = np.zeros_like(first)
    for i in range(len(out)):
        for k in range(i + 1):
            entry, a, b = out[i, k], first[i, k], second[i, k]
            for f in range(len(share)):
                entry[f] = a[f] + scaled(b[f] - a[f], share[f])
    return out
