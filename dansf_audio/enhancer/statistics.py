"""Running covariances of a node's inputs, each frame weighted bin by bin."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.compiled import kernel
from dansf_audio.enhancer.hermitian import blend_outer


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
