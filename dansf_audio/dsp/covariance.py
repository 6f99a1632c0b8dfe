"""A running covariance per frequency bin."""

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import Complex, Real, Tiled, zero_matrices
from dansf_audio.dsp.simd import LANES, aligned_zeros, conj, load, maximum, splat, store

LEAST_WEIGHT = 1e-6  # keeps a mean's total weight, and so each frame's share, well defined
MAX_FRAMES = 32  # in one call of `add`


class RunningCovariance:
    """A weighted mean of outer products.

    n_columns: if given, only that many first columns are kept
    matrix: tiled, as in `dsp.hermitian`
    weight: (bins,) how many frames' worth the mean rests on
    """

    def __init__(self, n_channels: int, n_bins: int, n_columns: int | None = None) -> None:
        self.matrix = zero_matrices(n_channels, n_columns or n_channels, n_bins)
        self.weight = np.zeros(n_bins, np.float32)
        self._weighted = aligned_zeros((n_channels, MAX_FRAMES, 2, LANES), np.float32)
        self._plain = aligned_zeros((n_channels, MAX_FRAMES, 2, LANES), np.float32)

    def add(self, frames: Complex, weights: Real, keep: float) -> None:
        """Take in some frames, after multiplying the past's weight by `keep`.

        frames: (frames, channels, bins); weights: (frames, bins)
        Several frames at once cost less, as the matrix is then read and written once for all.
        """
        if len(weights) > MAX_FRAMES:
            raise ValueError(f"{len(weights)} frames are too many for one call")
        _add(self.matrix, self.weight, frames, weights, keep, self._weighted, self._plain)

    def scarcity(self, n_channels: int) -> Real:
        """(bins,) large while the mean rests on so few frames that it is nearly singular."""
        return np.square(n_channels / (self.weight + 0.5))

    def drop(self, rows: range | np.ndarray) -> None:
        """Make it as if these channels had always been silent."""
        columns = [row for row in rows if row < self.matrix.shape[2]]
        self.matrix[:, rows] = self.matrix[:, :, columns] = 0


@kernel
def _add(
    matrix: Tiled,
    total: Real,
    frames: Complex,
    weights: Real,
    keep: float,
    weighted: Tiled,
    plain: Tiled,
) -> None:
    n_frames, size = len(weights), matrix.shape[1]
    for tile in range(len(matrix)):
        f = tile * LANES
        past = whole = load(total, (f,)) * keep
        for t in range(n_frames):
            whole += maximum(load(weights, (t, f)), LEAST_WEIGHT)
        store(total, (f,), whole)
        past = past / whole
        for t in range(n_frames):
            share = maximum(load(weights, (t, f)), LEAST_WEIGHT) / whole
            for i in range(size):
                value = load(frames, (t, i, f))
                store(weighted, (i, t), value * share)
                store(plain, (i, t), conj(value))
        for i in range(size):
            for k in range(min(i + 1, matrix.shape[2])):
                entry = splat(0j)
                for t in range(n_frames):
                    entry += load(weighted, (i, t)) * load(plain, (k, t))
                store(matrix, (tile, i, k), load(matrix, (tile, i, k)) * past + entry)
