"""Small Hermitian matrices, one per frequency bin, and compiled solves with them.

Vectors have shape (count, channels, bins), and the number of bins is a multiple of `LANES`.
Matrices are *tiled*: (bins // LANES, channels, channels, 2, LANES), real parts and imaginary parts.
Only the lower triangle is used. A tile lies in one piece of memory, which keeps a large solve
within the cache.
"""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.simd import (
    LANES,
    aligned_zeros,
    conj,
    load,
    maximum,
    power,
    real,
    splat,
    sqrt,
    store,
)

Complex = NDArray[np.complex64]
Real = NDArray[np.float32]
Tiled = NDArray[np.float32]

# Keeps a silent channel's pivot and every divisor positive, far below any real signal.
TINY = np.float32(1e-24)


def zero_matrices(n_rows: int, n_columns: int, n_bins: int) -> Tiled:
    return aligned_zeros((n_bins // LANES, n_rows, n_columns, 2, LANES), np.float32)


def batched(matrix: Tiled) -> Complex:
    """From the tiled form to whole matrices, (bins, channels, channels)."""
    size = matrix.shape[1]
    parts = matrix.transpose(0, 4, 1, 2, 3).astype(np.float32, "C")
    lower = parts.view(np.complex64).reshape(-1, size, size)
    return np.where(np.tri(size, dtype=bool), lower, lower.conj().swapaxes(1, 2))


def diagonal(matrix: Tiled, row: int) -> Real:
    """One channel's power, (bins,)."""
    return matrix[:, row, row, 0].flatten()


def submatrix(matrix: Tiled, rows: NDArray[np.intp]) -> Tiled:
    """The matrix of some channels, which must be in rising order."""
    return matrix.take(rows, 1).take(rows, 2)


@kernel
def cholesky(matrix: Tiled, loading: Real, used: NDArray[np.bool_], out: Tiled) -> None:
    """Write the lower factor L of `matrix`, with its diagonal raised by the share `loading`.

    loading: (bins,)
    used: (channels,) rows of `matrix` past these are ignored. The solves below give zero for a
        channel that is not used, as if it were not there
    out: its diagonal holds the reciprocals of the pivots
    """
    size = len(used)
    for tile in range(len(matrix)):
        for j in range(size):
            whole = pivot = real(load(matrix, (tile, j, j)))
            for k in range(j):
                pivot -= power(load(out, (tile, j, k)))
            pivot = maximum(pivot, 0) + load(loading, (tile * LANES,)) * whole
            inverse = np.float32(used[j]) / sqrt(pivot + TINY)
            store(out, (tile, j, j), inverse)
            for i in range(j + 1, size):
                entry = load(matrix, (tile, i, j))
                for k in range(j):
                    entry -= load(out, (tile, i, k)) * conj(load(out, (tile, j, k)))
                store(out, (tile, i, j), entry * inverse)


def factorise(matrix: Tiled, loading: float, used: NDArray[np.bool_] | None = None) -> Tiled:
    """The `cholesky` factor in a new array, of all channels unless `used` names some."""
    out, loadings = np.zeros_like(matrix), np.full(len(matrix) * LANES, loading, np.float32)
    cholesky(matrix, loadings, np.ones(matrix.shape[1], np.bool_) if used is None else used, out)
    return out


def whiten(factor: Tiled, vectors: Complex) -> Complex:
    """L^-1 times each vector."""
    return _substitute(factor, vectors, True, False)


def unwhiten(factor: Tiled, vectors: Complex) -> Complex:
    """L^-H times each vector: from a filter for whitened signals to the filter for the signals."""
    return _substitute(factor, vectors, False, True)


def solve(factor: Tiled, vectors: Complex) -> Complex:
    """The inverse of the factored matrix times each vector."""
    return _substitute(factor, vectors, True, True)


@kernel
def _substitute(factor: Tiled, vectors: Complex, forward: bool, backward: bool) -> Complex:
    size = vectors.shape[1]
    work, out = np.empty((size, 2, LANES), np.float32), np.empty(vectors.shape, np.complex64)
    for tile in range(len(factor)):
        for n in range(len(vectors)):
            for i in range(size):
                value = load(vectors, (n, i, tile * LANES))
                if forward:
                    for k in range(i):
                        value -= load(factor, (tile, i, k)) * load(work, (k,))
                    value *= real(load(factor, (tile, i, i)))
                store(work, (i,), value)
            for i in range(size - 1, -1, -1):
                value = load(work, (i,))
                if backward:
                    value *= real(load(factor, (tile, i, i)))
                    for k in range(i):
                        rest = load(work, (k,)) - conj(load(factor, (tile, i, k))) * value
                        store(work, (k,), rest)
                store(out, (n, i, tile * LANES), value)
    return out


@kernel
def multiply(matrix: Tiled, vectors: Complex) -> Complex:
    """The matrix times each vector."""
    size = vectors.shape[1]
    work, out = np.empty((size, 2, LANES), np.float32), np.empty(vectors.shape, np.complex64)
    for tile in range(len(matrix)):
        for n in range(len(vectors)):
            for i in range(size):
                store(work, (i,), load(vectors, (n, i, tile * LANES)))
            for i in range(size):
                value = splat(0j)
                for k in range(i + 1):
                    value += load(matrix, (tile, i, k)) * load(work, (k,))
                for k in range(i + 1, size):
                    value += conj(load(matrix, (tile, k, i))) * load(work, (k,))
                store(out, (n, i, tile * LANES), value)
    return out


@kernel
def inner(left: Complex, right: Complex) -> Complex:
    """left^H right for each pair of vectors, (count, bins)."""
    out = np.empty((len(left), left.shape[2]), np.complex64)
    for n in range(len(left)):
        for f in range(0, left.shape[2], LANES):
            value = splat(0j)
            for i in range(left.shape[1]):
                value += conj(load(left, (n, i, f))) * load(right, (n, i, f))
            store(out, (n, f), value)
    return out


def output_power(matrix: Tiled, filters: Complex) -> Real:
    """filter^H matrix filter for each filter, (count, bins)."""
    return np.maximum(inner(filters, multiply(matrix, filters)).real, 0)


@kernel
def weighted_sum(first: Tiled, left: Real, second: Tiled, right: Real, out: Tiled) -> None:
    """Write first * left + second * right. The two factors have shape (bins,)."""
    for tile in range(len(out)):
        a, b = load(left, (tile * LANES,)), load(right, (tile * LANES,))
        for i in range(out.shape[1]):
            for k in range(i + 1):
                index = tile, i, k
                store(out, index, load(first, index) * a + load(second, index) * b)
