"""A running covariance per frequency bin."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import blend_outer

LEAST_WEIGHT = 1e-6  # keeps a mean's total weight, and so each frame's share, well defined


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

    def scarcity(self) -> NDArray[np.float32]:
        """(bins,) large while the mean rests on so few frames that it is nearly singular."""
        return np.square(len(self.matrix) / (self.weight + 0.5))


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
