"""Who is heard in each bin of a segment, given roughly when each person speaks.

This is a mixture of complex angular central Gaussians (Ito, Araki and Nakatani, 2016), guided by
the people's activity as in guided source separation (Boeddeker and others, 2018). There is one
class per person and one for the noise. Each learns how its sound really reaches the inputs in this
segment, reflections included. All bins of a frame share the classes' weights.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dansf_audio.dsp.hermitian import TINY, Complex, Real

_ITERATIONS, _GUIDED_ITERATIONS = 8, 2  # after the guided ones, the weights are learnt too
_LOADING = 1e-4
_LEAST_NOISE, _LEAST_WEIGHT = 0.1, 1e-4  # of a frame's weights
_SMOOTHED_FRAMES = 3
# The survey misses the start and the end of a turn under another voice, so a person may be heard
# this many frames from their activity. Further off, their weight is multiplied by a small share.
_REACH_FRAMES, _FAR_SHARE = 40, 0.05


def fit_mixture(spectra: Complex, activity: Real) -> Real:
    """Each class's probability in each bin, (bins, people + 1, frames). The noise comes last.

    spectra: (frames, inputs, bins); activity: (frames, people) from 0 to 1
    """
    n_inputs, products = spectra.shape[1], _outer_products(spectra)
    noise = np.maximum(1 - activity.sum(axis=1), _LEAST_NOISE)
    guess = np.vstack([activity.T, noise]).astype(np.float32)
    allowed = np.maximum(maximum_filter1d(guess, 2 * _REACH_FRAMES + 1) ** 0.5, _FAR_SHARE)
    allowed[-1] = 1
    guess /= guess.sum(axis=0)
    shares = np.broadcast_to(guess**2, (len(products), *guess.shape))
    quadratic_forms = np.ones((1, 1, 1), np.float32)
    for iteration in range(_ITERATIONS):
        inverses, log_determinants = _fit_classes(products, shares / quadratic_forms, n_inputs)
        quadratic_forms = np.maximum(inverses @ products, 1e-6)
        if iteration < _GUIDED_ITERATIONS:
            weights = guess + _LEAST_NOISE * allowed**2
        else:
            weights = uniform_filter1d(shares.mean(axis=0), _SMOOTHED_FRAMES) * allowed
        scores = -n_inputs * np.log(quadratic_forms) - log_determinants[:, :, None]
        scores += np.log(weights + _LEAST_WEIGHT)
        scores -= scores.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(scores, -30))  # lower ones would become slow denormals
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _outer_products(spectra: Complex) -> Real:
    """(bins, inputs x inputs, frames) the real numbers of each unit vector's outer product.

    Real parts take the diagonal and the upper triangle, and imaginary parts the lower one.
    """
    vectors, n_inputs = np.ascontiguousarray(spectra.T), spectra.shape[1]
    vectors /= np.sqrt((vectors.real**2 + vectors.imag**2).mean(axis=(0, 2), keepdims=True) + TINY)
    vectors /= np.sqrt((vectors.real**2 + vectors.imag**2).sum(axis=1, keepdims=True) + TINY)
    products = np.empty((len(vectors), n_inputs, n_inputs, len(spectra)), np.float32)
    for row in range(n_inputs):
        product = vectors[:, row : row + 1] * vectors[:, row:].conj()
        products[:, row:, row], products[:, row, row:] = product.imag, product.real
    return products.reshape(len(vectors), n_inputs**2, -1)


def _fit_classes(products: Real, weights: Real, n_inputs: int) -> tuple[Real, Real]:
    """Each class's inverse matrix, as factors for `products`, and its log determinant.

    weights: (bins, classes, frames)
    """
    sums = (weights @ products.mT).reshape(*weights.shape[:2], n_inputs, n_inputs).astype(float)
    above = np.triu(sums, 1) + 1j * np.tril(sums, -1).mT
    matrices = above + above.conj().mT + sums * np.eye(n_inputs)
    matrices /= np.trace(sums, axis1=2, axis2=3)[..., None, None] + TINY
    matrices += _LOADING / n_inputs * np.eye(n_inputs)
    inverses = np.linalg.inv(matrices)
    factors = np.triu(inverses.real) + np.triu(inverses.real, 1) - 2 * np.tril(inverses.imag, -1)
    log_determinants = np.linalg.slogdet(matrices)[1].astype(np.float32)
    return factors.reshape(*weights.shape[:2], -1).astype(np.float32), log_determinants
