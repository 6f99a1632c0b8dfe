"""The speech subspace: the leading generalised eigenvectors of the mixture and the noise.

This is the compiled form of `fusion.gevd.speech_subspace`. Shapes are those of `dsp.hermitian`, and
an output is filter^H inputs.
"""

from functools import cache

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import (
    TINY,
    Complex,
    Real,
    Tiled,
    cholesky,
    inner,
    multiply,
    unwhiten,
    whiten,
    zero_matrices,
)
from dansf_audio.dsp.simd import (
    LANES,
    conj,
    load,
    maximum,
    minimum,
    power,
    real,
    splat,
    sqrt,
    store,
)
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics

LOADING = 1e-4
_EARLY_LOADING = 0.01
_ITERATIONS = 2  # per update; each starts where the last one ended
_HALF_NULL_SPACE_SHARE = 0.02


class SpeechSubspace:
    """The generalised eigenvalue decomposition of an output's two covariances, kept up to date.

    All attributes are those of the last `update`.
    mixture, noise: the covariances
    loading: (bins,) the share by which the noise's diagonal is raised
    factor: the Cholesky factor of the loaded noise, zero before the first update
    used: (inputs,) those that share sound with the reference; the others get no weight
    vectors: (components, inputs, bins) the leading generalised eigenvectors
    values: (components, bins) their ratios of mixture to noise
    images: (components, inputs, bins) the mixture's covariance times each vector
    null_space_share: (bins,) the share of the reference's noise outside the first component
    """

    def __init__(self, statistics: SpeechStatistics, n_components: int) -> None:
        self.statistics = statistics
        self.mixture, self.noise = statistics.mixture.matrix, statistics.noise.matrix
        n_inputs, n_bins = self.noise.shape[1], len(statistics.noise.weight)
        self.loading = np.zeros(n_bins, np.float32)
        self.factor = zero_matrices(n_inputs, n_inputs, n_bins)
        self.used, self.n_used = np.arange(n_inputs) == 0, 1
        self.vectors = np.zeros((n_components, n_inputs, n_bins), np.complex64)
        self.values = np.zeros((n_components, n_bins), np.float32)
        self.images = np.zeros_like(self.vectors)
        self.null_space_share = np.zeros(n_bins, np.float32)
        self._whitened = zero_matrices(n_inputs, 1, n_bins)[:, :, 0].copy()

    def update(self, reference: int) -> None:
        """Follow the statistics. reference: the row of the reference microphone"""
        statistics = self.statistics
        statistics.coherence.reference = reference
        self.mixture, self.noise = statistics.matrices()
        self.used = statistics.coherence.related.copy()
        self.n_used = int(np.count_nonzero(self.used))
        self.loading = LOADING + _EARLY_LOADING * statistics.noise.scarcity(self.n_used)
        cholesky(self.noise, self.loading, self.used, self.factor)
        self.values, self.vectors, self.images = track_subspace(
            self.mixture, self.factor, self.vectors, _ITERATIONS
        )
        _null_space_share(self.values, self.images, self.noise, reference, self.null_space_share)

    def describe(self, spectra: Complex, weights: Complex) -> tuple[Complex, Real, Real]:
        """A frame's `fused` spectrum through `weights`, its `null_space_power` and `steadiness`.

        `masks.interface.Observation` explains the three.
        """
        return _describe_frame(
            spectra,
            weights,
            self.factor,
            self.vectors,
            self.null_space_share,
            self.n_used,
            self._whitened,
        )


def track_subspace(
    mixture: Tiled, factor: Tiled, vectors: Complex, iterations: int
) -> tuple[Real, Complex, Complex]:
    """Move `vectors` towards the leading generalised eigenvectors, by orthogonal iteration.

    factor: the noise covariance's Cholesky factor
    vectors: (rank, channels, bins)
    returns: each vector's mixture power (rank, bins); the new vectors, which have unit noise
        power; and the mixture's covariance times each
    """
    # A small push, so that no vector stays at zero after silence.
    vectors = vectors + unwhiten(factor, _push(*vectors.shape))
    for _ in range(iterations):
        white = whiten(factor, multiply(mixture, vectors))
        _orthonormalise(white)
        vectors = unwhiten(factor, white)
    images = multiply(mixture, vectors)
    return inner(vectors, images).real.copy(), vectors, images


@cache
def _push(rank: int, channels: int, bins: int) -> Complex:
    phases = np.outer(np.arange(1, rank + 1), np.arange(channels) ** 2)
    return np.repeat(1e-3 * np.exp(1j * phases)[..., None], bins, 2).astype(np.complex64)


@kernel
def _orthonormalise(vectors: Complex) -> None:
    rank, channels, bins = vectors.shape
    for f in range(0, bins, LANES):
        for n in range(rank):
            size = splat(TINY)
            for i in range(channels):
                # What is left of a dependent vector is rounding error, and is let fade.
                size += power(load(vectors, (n, i, f)) * 1e-5)
            for earlier in range(n):
                overlap = splat(0j)
                for i in range(channels):
                    overlap += conj(load(vectors, (earlier, i, f))) * load(vectors, (n, i, f))
                for i in range(channels):
                    rest = load(vectors, (n, i, f)) - load(vectors, (earlier, i, f)) * overlap
                    store(vectors, (n, i, f), rest)
            for i in range(channels):
                size += power(load(vectors, (n, i, f)))
            for i in range(channels):
                store(vectors, (n, i, f), load(vectors, (n, i, f)) * (1 / sqrt(size)))


@kernel
def _null_space_share(
    values: Real, images: Complex, noise: Tiled, reference: int, out: Real
) -> None:
    for tile in range(len(noise)):
        f = tile * LANES
        noise_power = real(load(noise, (tile, reference, reference)))
        within = power(load(images, (0, reference, f)) / (load(values, (0, f)) + TINY))
        store(out, (f,), minimum(maximum((noise_power - within) / (noise_power + TINY), 0), 1))


def project(values: Real, vectors: Complex, images: Complex, rows: np.ndarray) -> Complex:
    """For each of `rows`, the filter that passes all components as that input hears them."""
    weights = images[:, rows].conj() / (values[:, None] + TINY)
    return (vectors[:, None] * weights[:, :, None]).sum(axis=0)


@kernel
def _describe_frame(
    spectra: Complex,
    weights: Complex,
    factor: Tiled,
    vectors: Complex,
    null_space_share: Real,
    n_used: int,
    whitened: Real,
) -> tuple[Complex, Real, Real]:
    """whitened: (tiles, channels, 2, LANES) the last frame after whitening, which is replaced"""
    fused = np.empty(len(null_space_share), np.complex64)
    null_space_power, steadiness = (
        np.empty(len(fused), np.float32),
        np.empty(len(fused), np.float32),
    )
    for tile in range(len(factor)):
        f = tile * LANES
        output = along = overlap = splat(0j)
        now = before = splat(0.0)
        for i in range(weights.shape[1]):
            value = load(spectra, (i, f))
            output += conj(load(weights, (0, i, f))) * value
            along += conj(load(vectors, (0, i, f))) * value
            for k in range(i):
                value -= load(factor, (tile, i, k)) * load(whitened, (tile, k))
            value *= real(load(factor, (tile, i, i)))
            last = load(whitened, (tile, i))
            store(whitened, (tile, i), value)
            overlap += value * conj(last)
            now, before = now + power(value), before + power(last)
        store(fused, (f,), output)
        # Where the inputs are copies of each other, they tell as little as one input does.
        share = load(null_space_share, (f,)) * np.float32(n_used > 1)
        share = share / (share + _HALF_NULL_SPACE_SHARE)
        others = max(n_used - 1, 1)
        excess = minimum(maximum((now - power(along)) / others, 1e-4), 1e6)
        store(null_space_power, (f,), 1 + share * (excess - 1))
        cosine = minimum(power(overlap / (sqrt(now) * sqrt(before) + TINY)), 1)
        store(steadiness, (f,), share * (cosine * n_used - 1) / others)
    return fused, null_space_power, steadiness
