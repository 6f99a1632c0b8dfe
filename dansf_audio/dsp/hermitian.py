"""Small complex matrices, compiled. Bins come last here, so that loops vectorise across them."""

import numpy as np

from dansf_audio.dsp.compiled import kernel

# Keeps a silent channel's pivot and every divisor positive, far below any real signal.
TINY = np.float32(1e-24)


@kernel
def power(value: np.complex64) -> np.float32:
    return value.real * value.real + value.imag * value.imag


@kernel
def scaled(value: np.complex64, factor: np.float32) -> np.complex64:
    return np.complex64(complex(value.real * factor, value.imag * factor))


@kernel
def cholesky(matrix: np.ndarray, loading: np.ndarray) -> np.ndarray:
    """The lower factor of `matrix` with its diagonal raised by the share `loading`.

    matrix: (channels, channels, bins); loading: (bins,)
    The result's diagonal holds the reciprocals of the pivots, ready for the solves below.
    """
    size, _, bins = matrix.shape
    factor = np.zeros_like(matrix)
    inverse = np.empty(bins, np.float32)
    for j in range(size):
        for i in range(j, size):
            entry = matrix[i, j].copy()
            for k in range(j):
                left, right = factor[i, k], factor[j, k]
                for f in range(bins):
                    entry[f] -= left[f] * right[f].conjugate()
            target = factor[i, j]
            if i == j:
                for f in range(bins):
                    pivot = max(entry[f].real, np.float32(0)) + loading[f] * matrix[j, j, f].real
                    inverse[f] = np.float32(1) / np.sqrt(pivot + TINY)
                    target[f] = inverse[f]
            else:
                for f in range(bins):
                    target[f] = scaled(entry[f], inverse[f])
    return factor


@kernel
def whiten(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """L^-1 vector. vector: (channels, bins)."""
    out = vector.copy()
    for i in range(len(out)):
        row = out[i]
        for k in range(i):
            entry, known = factor[i, k], out[k]
            for f in range(len(row)):
                row[f] -= entry[f] * known[f]
        for f in range(len(row)):
            row[f] = scaled(row[f], factor[i, i, f].real)
    return out


@kernel
def unwhiten(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """L^-H vector: from a filter for whitened signals to the filter for the signals."""
    out = vector.copy()
    for i in range(len(out) - 1, -1, -1):
        row = out[i]
        for k in range(i + 1, len(out)):
            entry, known = factor[k, i], out[k]
            for f in range(len(row)):
                row[f] -= entry[f].conjugate() * known[f]
        for f in range(len(row)):
            row[f] = scaled(row[f], factor[i, i, f].real)
    return out


@kernel
def multiply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """matrix: (channels, channels, bins), Hermitian; only its lower triangle is read."""
    out = np.zeros_like(vector)
    for i in range(len(out)):
        row = out[i]
        for k in range(len(out)):
            known = vector[k]
            if k <= i:
                entry = matrix[i, k]
                for f in range(len(row)):
                    row[f] += entry[f] * known[f]
            else:
                entry = matrix[k, i]
                for f in range(len(row)):
                    row[f] += entry[f].conjugate() * known[f]
    return out


@kernel
def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left^H right in each bin. Both: (channels, bins)."""
    out = np.zeros(left.shape[1], np.complex64)
    for i in range(len(left)):
        a, b = left[i], right[i]
        for f in range(len(out)):
            out[f] += a[f].conjugate() * b[f]
    return out


@kernel
def output_power(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """weights^H matrix weights in each bin."""
    return np.maximum(inner(weights, multiply(matrix, weights)).real, np.float32(0))


@kernel
def add_multiple(target: np.ndarray, vector: np.ndarray, weight: np.ndarray) -> None:
    """target += vector * weight. weight: (bins,), complex."""
    for i in range(len(target)):
        row, known = target[i], vector[i]
        for f in range(len(row)):
            row[f] += known[f] * weight[f]


@kernel
def blend_outer(matrix: np.ndarray, vector: np.ndarray, share: np.ndarray) -> None:
    """Move the lower triangle of `matrix` the part `share` of the way to vector vector^H."""
    for i in range(len(vector)):
        for k in range(i + 1):
            entry, a, b = matrix[i, k], vector[i], vector[k]
            for f in range(len(share)):
                entry[f] += scaled(a[f] * b[f].conjugate() - entry[f], share[f])


def batched(matrix: np.ndarray) -> np.ndarray:
    """From a lower triangle with bins last to whole matrices, (bins, channels, channels)."""
    lower = matrix.transpose(2, 0, 1)
    return np.where(np.tri(len(matrix), dtype=bool), lower, lower.conj().swapaxes(1, 2))
