"""Groups of windows in which one person speaks from one place.

Windows are compared by the cosine between their cross-correlations, reflections included. A window
is never compared with itself, so noise lowers the similarity within a group as it does between two.
One person often gives several groups, such as one of vowels and one of fricatives.
"""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import TINY, Real
from dansf_audio.enhancer.separation.correlation import Correlations

_LEAST_WINDOWS = 3  # in a group
# As `Correlations.speech` counts it. A mask finds a little speech in a machine's sound too.
_LEAST_SPEECH, _LEAST_GROUP_SPEECH = 2.5, 15.0
_LEAST_COHESION = 0.15  # the mean similarity within a group
_JOINING_SHARE = 0.65  # of the cohesion: a window that is this similar to a group joins it
_EXPLAINED_SHARE = 0.6  # a group is a mix of two others, if they explain this much of it
_SAME_SHARE = 0.85  # of that: if one of them explains so much, it takes the group's windows

Group = NDArray[np.intp]


def find_groups(correlations: Correlations) -> list[Group]:
    """Each group's windows. Those in which two people are equally strong belong to none."""
    vectors = correlations.values.reshape(len(correlations.speech), -1)
    products = vectors @ vectors.T
    norms = np.sqrt(products.diagonal()) + np.sqrt(TINY)
    similarity = products / norms / norms[:, None]
    np.fill_diagonal(similarity, 0)
    groups = _grow_groups(similarity, correlations.speech > _LEAST_SPEECH)
    groups = _without_mixes(similarity, groups)
    return [group for group in groups if correlations.speech[group].sum() >= _LEAST_GROUP_SPEECH]


def _mean_similarity(similarity: Real, first: Group, second: Group) -> float:
    n_pairs = len(first) * (len(second) - (first is second))
    return float(similarity[np.ix_(first, second)].sum()) / n_pairs


def _grow_groups(similarity: Real, free: NDArray[np.bool_]) -> list[Group]:
    """Start from the few free windows that are most alike, add those like them, and repeat."""
    groups: list[Group] = []
    while len(windows := np.flatnonzero(free)) >= _LEAST_WINDOWS:
        with_itself = similarity[np.ix_(windows, windows)] + 2 * np.eye(len(windows))
        seeds = windows[np.argsort(-with_itself, axis=1)[:, :_LEAST_WINDOWS]]
        group = seeds[similarity[seeds[:, :, None], seeds[:, None]].sum(axis=(1, 2)).argmax()]
        if _mean_similarity(similarity, group, group) < _LEAST_COHESION:
            break
        for _ in range(2):
            least = _JOINING_SHARE * _mean_similarity(similarity, group, group)
            joining = free & (similarity[:, group].mean(axis=1) > least)
            group = np.union1d(group, np.flatnonzero(joining))
        groups.append(group)
        free[group] = False
    return groups


def _without_mixes(similarity: Real, groups: list[Group]) -> list[Group]:
    """Remove the groups that one or two others explain, the weakest first."""
    while len(groups) > 1:
        means = np.array([[_mean_similarity(similarity, a, b) for a in groups] for b in groups])
        cohesions = np.maximum(means.diagonal(), 1e-3)
        cosines = means / np.sqrt(np.outer(cohesions, cohesions))
        np.fill_diagonal(cosines, 0)
        explained = np.array([explained_share(row, cosines) for row in cosines])
        if explained.max() < _EXPLAINED_SHARE:
            break
        strengths = cohesions * [len(group) for group in groups]
        index = int(np.where(explained >= _EXPLAINED_SHARE, strengths, np.inf).argmin())
        nearest = int(cosines[index].argmax())
        if cosines[index, nearest] ** 2 > max(_EXPLAINED_SHARE, _SAME_SHARE * explained[index]):
            groups[nearest] = np.union1d(groups[nearest], groups[index])
        del groups[index]
    return groups


def explained_share(to_others: NDArray[np.floating], between: NDArray[np.floating]) -> float:
    """The most of a unit vector's energy that a positive mix of one or two others explains.

    to_others: (others,) its cosine with each; between: (others, others) their cosines
    """
    first, cosine = np.maximum(to_others, 0)[:, None], np.clip(between, -0.98, 0.98)
    second = first.T
    by_two = (first**2 + second**2 - 2 * first * second * cosine) / (1 - cosine**2)
    positive = (first > cosine * second) & (second > cosine * first) & (first * second > 0)
    np.fill_diagonal(positive, False)
    return float(np.where(positive, by_two, first**2).max())
