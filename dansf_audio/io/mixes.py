"""Which channels of a mixing desk's recording are its own mix of the others.

In a mix and its sources, each channel can be computed from the rest. The mix is the one that needs
the smallest weights, since it is a sum, while a source takes a difference.
"""

import numpy as np
from numpy.typing import NDArray

_UNEXPLAINED = 0.04  # of a mix's power, which allows for a compressor and for faders that move
_LOADING = 1e-3
_LEAST_SHARE = 0.01  # of a mix's power, for a channel to count as one of its sources
_LATER_FIRST = 1e-3  # of two equal channels, the later one counts as the copy

Matrices = NDArray[np.complex128]
Real = NDArray[np.float64]


def find_mixes(covariances: Matrices, apart: NDArray[np.bool_]) -> list[int]:
    """The rows that are a sum of channels with different talkers.

    covariances: (bins, channels, channels). A weight per bin allows for equalisers and latency.
    apart: (channels, channels), whether each of the two has a talker of its own
    """
    sizes = np.sqrt(np.einsum("fii->fi", covariances).real) + 1e-30
    coherences = covariances / (sizes[:, :, None] * sizes[:, None, :])
    coherences += _LOADING * np.eye(len(apart))
    sources, derived = list(range(len(apart))), []
    while len(sources) > 2:
        errors, shares = _regress(coherences, sources)
        if errors.min() > _UNEXPLAINED:
            break
        costs = shares.sum(axis=1) - _LATER_FIRST * np.arange(len(sources))
        derived.append(sources.pop(int(np.where(errors > _UNEXPLAINED, np.inf, costs).argmin())))

    mixes = []
    for row in sorted(derived):
        shares = _regress(coherences, [*sources, row])[1][-1, :-1]
        used = np.array(sources)[shares > _LEAST_SHARE]
        if apart[np.ix_(used, used)].any():
            mixes.append(row)
    return mixes


def _regress(coherences: Matrices, rows: list[int]) -> tuple[Real, Real]:
    """Predict each of `rows` from the others. Both results are medians over the bins.

    returns: the share of its power that is left, (rows,), and each other's squared weight in it,
        (rows, rows)
    """
    inverse = np.linalg.inv(coherences[:, rows][:, :, rows])
    errors = 1 / np.einsum("fii->fi", inverse).real
    shares = np.median(np.abs(inverse * errors[:, :, None]) ** 2, axis=0)
    np.fill_diagonal(shares, 0)
    return np.median(errors, axis=0), shares
