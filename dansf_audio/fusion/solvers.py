"""Closed-form filters as plain functions. Batch axes come first, and broadcast."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Singular values below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-11


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose of the last two axes."""
    swapped = matrix.swapaxes(-1, -2)
    return swapped.conj() if matrix.dtype.kind == "c" else swapped


def inner(left: Array, right: Array) -> Array:
    """Re trace(left^H right), one value per batch entry."""
    return (left.conj() * right).real.sum(axis=(-2, -1))


def mmse(covariance: Array, cross_covariance: Array) -> Array:
    """Least mean squared error between ``filter^H y`` and a wanted signal d.

    covariance: (..., channels, channels), E[y y^H]
    cross_covariance: (..., channels, outputs), E[y d^H]
    returns: (..., channels, outputs)
    """
    return np.linalg.solve(covariance, cross_covariance)


def lcmv(covariance: Array, steering: Array, response: Array) -> Array:
    """Least output power, subject to ``filter^H steering = response``.

    Constraints may repeat or outnumber the channels; those that conflict are met in least squares.

    covariance: (..., channels, channels)
    steering: (..., channels, constraints)
    response: (..., outputs, constraints)
    returns: (..., channels, outputs)
    """
    root = np.linalg.cholesky(covariance)
    whitened = np.linalg.solve(root, steering)
    least_norm = adjoint(response @ np.linalg.pinv(whitened, rcond=_RANK_TOLERANCE))
    return np.linalg.solve(adjoint(root), least_norm)


def min_trace(covariance: Array, matrix: Array) -> Array:
    """Least Re trace(filter^H matrix), subject to an output power of at most one.

    covariance: (..., channels, channels)
    matrix: (..., channels, outputs)
    returns: (..., channels, outputs)
    """
    direction = np.linalg.solve(covariance, matrix)
    power = inner(matrix, direction)
    return -direction / np.sqrt(np.where(power > 0, power, 1))[..., None, None]


def nearest_mix(source: Array, target: Array, covariance: Array) -> Array:
    """The mix for which the filter ``source @ mix`` has the output nearest to that of `target`.

    source, target: (..., channels, outputs)
    covariance: (..., channels, channels)
    returns: (..., source's outputs, target's outputs)
    """
    weighted = adjoint(source) @ covariance
    gram = weighted @ source
    # The outputs may be dependent, or silent.
    ridge = 1e-14 * gram.diagonal(0, -2, -1).real.sum(axis=-1)[..., None, None] + 1e-150
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), weighted @ target)
