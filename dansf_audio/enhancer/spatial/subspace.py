"""The speech subspace of two covariances, and the filters built on it.

These are the compiled forms of `fusion.gevd`. Bins come last, and output = filter^H inputs.
"""

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import (
    TINY,
    add_multiple,
    inner,
    multiply,
    power,
    scaled,
    unwhiten,
    whiten,
)

_REST_FROM = 4.0


@kernel
def track_subspace(
    mixture: np.ndarray, factor: np.ndarray, vectors: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Move `vectors` towards the leading generalised eigenvectors, by orthogonal iteration.

    mixture: (channels, channels, bins); factor: the noise covariance's Cholesky factor
    vectors: (rank, channels, bins), changed in place; they end with unit noise power
    returns: each vector's mixture power (rank, bins), and mixture @ vectors
    """
    rank, channels, bins = vectors.shape
    for index in range(rank):
        for row in range(channels):
            # A small push, so that no vector stays at zero after silence.
            push = np.complex64(1e-3 * np.exp(1j * (index + 1) * row * row))
            for f in range(bins):
                vectors[index, row, f] += scaled(push, factor[row, row, f].real)
    white = np.empty_like(vectors)
    for _ in range(iterations):
        for index in range(rank):
            fresh = whiten(factor, multiply(mixture, vectors[index]))
            before = inner(fresh, fresh)
            for earlier in range(index):
                add_multiple(fresh, white[earlier], -inner(white[earlier], fresh))
            after = inner(fresh, fresh)
            for f in range(bins):
                # What is left of a dependent vector is rounding error, and is let fade.
                size = after[f].real + np.float32(1e-10) * before[f].real + TINY
                after[f] = np.float32(1) / np.sqrt(size)
            white[index] = 0
            add_multiple(white[index], fresh, after)
            vectors[index] = unwhiten(factor, white[index])
    images = np.empty_like(vectors)
    values = np.empty((rank, bins), np.float32)
    for index in range(rank):
        images[index] = multiply(mixture, vectors[index])
        values[index] = inner(vectors[index], images[index]).real
    return values, images


@kernel
def wiener_gains(
    values: np.ndarray,
    images: np.ndarray,
    reference: int,
    mixture: np.ndarray,
    noise: np.ndarray,
    weight: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's gain, (rank, bins), and one gain for the rest of the reference, (bins,).

    A filter of low rank drops the rest, reverberation above all, even where there is no noise.
    So the rest is kept where it is several times as strong with speech as without.
    mixture, noise: (bins,) the reference's powers
    """
    rank, bins = values.shape
    gains, rest = np.empty_like(values), np.empty(bins, np.float32)
    mu, least, zero = np.float32(weight), np.float32(_REST_FROM), np.float32(0)
    above, below = mixture.real.copy(), noise.real.copy()
    for index in range(rank):
        for f in range(bins):
            value = values[index, f] + TINY
            speech = max(value - np.float32(1), zero)
            gains[index, f] = speech / (speech + mu + TINY)
            heard = power(images[index, reference, f]) / value
            above[f] -= heard
            below[f] -= heard / value
    for f in range(bins):
        ratio = above[f] / (max(below[f], np.float32(1e-3) * noise[f].real) + TINY)
        excess = max(ratio - least, zero)
        rest[f] = min(excess / (excess + mu * least + TINY), gains[rank - 1, f])
    return gains, rest


@kernel
def project(
    vectors: np.ndarray, values: np.ndarray, images: np.ndarray, gains: np.ndarray, reference: int
) -> np.ndarray:
    """The filter that passes each component as `reference` hears it, times its gain.

    gains: (rank, bins); returns: (channels, bins)
    """
    out = np.zeros_like(vectors[0])
    weight = np.empty(out.shape[1], np.complex64)
    for index in range(len(gains)):
        for f in range(len(weight)):
            factor = gains[index, f] / (values[index, f] + TINY)
            weight[f] = scaled(images[index, reference, f].conjugate(), factor)
        add_multiple(out, vectors[index], weight)
    return out


@kernel
def outside_power(factor: np.ndarray, vector: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The whitened power of a frame outside the leading component, per live dimension."""
    white = whiten(factor, spectra)
    total, along = inner(white, white), inner(vector, spectra)
    live = 0
    for row in spectra:
        live += row[1] != 0
    out = np.ones(len(total), np.float32)
    if live > 1:
        for f in range(len(out)):
            rest = (total[f].real - power(along[f])) / np.float32(live - 1)
            out[f] = min(max(rest, np.float32(1e-4)), np.float32(1e6))
    return out
