"""The speech subspace of two covariances, and the filters built on it.

These are the compiled forms of `fusion.gevd`. Shapes are those of `dsp.hermitian`, and an output is
filter^H inputs.
"""

from functools import cache

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import TINY, Complex, Real, Tiled, inner, multiply, unwhiten, whiten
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

_REST_FROM = 4.0
_HALF_SEPARABLE = 0.02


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
def speech_filter(
    values: Real,
    vectors: Complex,
    images: Complex,
    mixture: Tiled,
    noise: Tiled,
    reference: int,
    distortion_weights: Real,
    least_gain: float,
    trust: Real,
    out: Complex,
    separable: Real,
) -> None:
    """Write the filter that passes each component as `reference` hears it, times its gain.

    A filter of low rank drops the rest of the reference, reverberation above all, even where there
    is no noise. So the rest is kept where it is several times as strong with speech as without,
    or nearly as clean as the first component is.
    values, vectors, images: from `track_subspace`; as many components are used as `values` has
    distortion_weights: (components,) the speech distortion weight of each
    least_gain: the first component's Wiener gain is raised to this; 1 makes it distortionless
    trust: (bins,) at 0 the filter passes the reference as it is
    out: (channels, bins)
    separable: (bins,) gets the share of the reference's noise that lies outside the first component
    """
    for tile in range(len(mixture)):
        f = tile * LANES
        noise_power = below = real(load(noise, (tile, reference, reference)))
        above = real(load(mixture, (tile, reference, reference)))
        gain = splat(1.0)
        for n in range(len(values)):
            value = load(values, (n, f)) + TINY
            heard = power(load(images, (n, reference, f)) / value)
            above, below = above - heard * value, below - heard
            if n == 0:
                store(separable, (f,), minimum(maximum(below / (noise_power + TINY), 0), 1))
            speech = maximum(value - 1, 0)
            gain = speech / (speech + distortion_weights[n] + TINY)
        ratio = above / (maximum(below, noise_power * 1e-3) + TINY)
        excess = maximum(ratio - _REST_FROM, 0)
        rest = excess / (excess + distortion_weights[0] * _REST_FROM + TINY)
        alike = maximum(ratio - 1, 0) / maximum(load(values, (0, f)) - 1, 0.1)
        rest = minimum(maximum(rest, alike * alike), gain)
        trusted = load(trust, (f,))
        for i in range(len(out)):
            store(out, (i, f), (1 - trusted + trusted * rest) * np.float32(i == reference))
        for n in range(len(values)):
            value = load(values, (n, f)) + TINY
            speech = maximum(value - 1, 0)
            gain = speech / (speech + distortion_weights[n] + TINY)
            gain = maximum(gain, least_gain if n == 0 else 0.0)
            weight = conj(load(images, (n, reference, f))) * ((gain - rest) * trusted / value)
            for i in range(len(out)):
                store(out, (i, f), load(out, (i, f)) + load(vectors, (n, i, f)) * weight)


def project(values: Real, vectors: Complex, images: Complex, rows: np.ndarray) -> Complex:
    """For each of `rows`, the filter that passes all components as that input hears them."""
    weights = images[:, rows].conj() / (values[:, None] + TINY)
    return (vectors[:, None] * weights[:, :, None]).sum(axis=0)


@kernel
def describe_frame(
    spectra: Complex,
    weights: Complex,
    factor: Tiled,
    vectors: Complex,
    separable: Real,
    n_used: int,
    whitened: Real,
) -> tuple[Complex, Real, Real]:
    """A frame's `fused` spectrum, its `outside` and its `steadiness`.

    `masks.interface.Observation` explains the three.
    whitened: (tiles, channels, 2, LANES) the last frame after whitening, which this one replaces
    """
    fused = np.empty(len(separable), np.complex64)
    outside, steadiness = np.empty(len(fused), np.float32), np.empty(len(fused), np.float32)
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
        share = load(separable, (f,)) * np.float32(n_used > 1)
        share = share / (share + _HALF_SEPARABLE)
        others = max(n_used - 1, 1)
        excess = minimum(maximum((now - power(along)) / others, 1e-4), 1e6)
        store(outside, (f,), 1 + share * (excess - 1))
        cosine = minimum(power(overlap / (sqrt(now) * sqrt(before) + TINY)), 1)
        store(steadiness, (f,), share * (cosine * n_used - 1) / others)
    return fused, outside, steadiness
