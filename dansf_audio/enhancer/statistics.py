"""Running covariances of a node's inputs, each frame weighted bin by bin."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.compiled import kernel
from dansf_audio.enhancer.framing import Framing
from dansf_audio.enhancer.hermitian import blend_outer

K = dict(npow=4, spow=1, sm=1.0, nm=1.0, act=0.0, trust=0.3, leak=1e-4, norm=0.0, snorm=0.0)


class RunningCovariance:
    """A weighted mean of outer products.

    matrix: (channels, channels, bins), lower triangle
    weight: (bins,) how many frames' worth the mean rests on
    """

    def __init__(self, n_channels: int, n_bins: int) -> None:
        self.matrix = np.zeros((n_channels, n_channels, n_bins), np.complex64)
        self.weight = np.zeros(n_bins, np.float32)

    def add(self, spectra: NDArray[np.complex64], weight: NDArray[np.float32], keep: float) -> None:
        """spectra: (channels, bins). The past's weight is first multiplied by `keep`."""
        _add(self.matrix, self.weight, spectra, weight, keep)

    def drop(self, rows: range) -> None:
        """As if these channels had always been silent."""
        self.matrix[rows] = 0
        self.matrix[:, rows] = 0


class SpeechStatistics:
    """The covariance where there is speech, which holds noise too, and where there is none."""

    def __init__(self, n_channels: int, framing: Framing, memory_s: float) -> None:
        self.mixture = RunningCovariance(n_channels, framing.n_bins)
        self.noise = RunningCovariance(n_channels, framing.n_bins)
        self._rate = framing.length / 2 / framing.sample_rate / memory_s

    def add(self, spectra: NDArray[np.complex64], presence: NDArray[np.float32]) -> None:
        rate = self._rate
        activity = 1 - K["act"] + K["act"] * float(presence[:128].mean()) / 0.25
        speech, noise = presence ** K["spow"], (1 - presence) ** K["npow"]
        if K["norm"] or K["snorm"]:
            level = (np.abs(spectra) ** 2).mean(0) + 1e-20
            self.level = getattr(self, "level", level) * 0.99 + 0.01 * level
            ratio = self.level / (level + 0.1 * self.level)
            noise, speech = noise * ratio ** K["norm"], speech * ratio ** K["snorm"]
        self.mixture.add(spectra, speech, np.exp(-rate * activity / K["sm"]))
        self.noise.add(spectra, noise, np.exp(-rate / K["nm"]))

    def matrices(self) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
        return self.mixture.matrix, self.noise.matrix + np.float32(K["leak"]) * self.mixture.matrix

    def trust(self) -> NDArray[np.float32]:
        """(bins,) rises from 0 to 1 as speech is heard."""
        return self.mixture.weight / (self.mixture.weight + K["trust"])

    def total(self) -> NDArray[np.complex64]:
        """The covariance of all that is heard."""
        share = self.mixture.weight / (self.mixture.weight + self.noise.weight + 1e-24)
        return self.noise.matrix + share * (self.mixture.matrix - self.noise.matrix)

    def relearn(self) -> None:
        """Let new frames outweigh the old ones at once, because the inputs have changed."""
        for covariance in (self.mixture, self.noise):
            np.minimum(covariance.weight, 1, out=covariance.weight)

    def drop(self, rows: range) -> None:
        self.mixture.drop(rows)
        self.noise.drop(rows)


@kernel
def _add(
    matrix: np.ndarray, total: np.ndarray, spectra: np.ndarray, weight: np.ndarray, keep: float
) -> None:
    share = np.empty_like(total)
    for f in range(len(total)):
        # The floor keeps the total, and so the share, well defined.
        fresh = max(weight[f], np.float32(1e-6))
        total[f] = np.float32(keep) * total[f] + fresh
        share[f] = fresh / total[f]
    blend_outer(matrix, spectra, share)
