"""The places that speech has come from, and which of them are one person's.

A place is known by the mean cross-correlations of its windows. Two places are compared by the peaks
of those alone, which are the delays of the direct sound, and a peak may be a little off. So a
person who shifts in their seat stays the same, although all their reflections change.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from dansf_audio.dsp.hermitian import TINY, Real
from dansf_audio.enhancer.separation.clustering import explained_share
from dansf_audio.enhancer.separation.correlation import N_LAGS
from dansf_audio.settings import MAX_TALKERS

_MOST_PLACES = 40
_SAME_PLACE, _SAME_PERSON = 0.9, 0.64  # similarities
_MIX_SHARE = 0.5  # two people explain this much of a place where both were speaking
# A place is one to which a person moved for a moment, if it has under this share of their windows,
# is at most this much less similar to their usual one than joining takes, and is this many times as
# similar to it as to anyone else's.
_MOVED_SHARE, _MOVED_MARGIN, _MOVED_LEAD = 0.07, 0.29, 1.3
_LEAST_SHARE = 0.001  # of all windows with speech: whoever has fewer is not counted
# How far a peak may be off: a share of the pair's largest delay, and 0.6 ms between far inputs.
_SHIFT_SHARE, _MOST_SHIFT_LAGS = 0.1, 20
_FAR_CLOSENESS, _NEAR_CLOSENESS = 0.15, 0.35
# One voice's vowels and fricatives may give unlike peaks, but they come in the same turns. So this
# much is added to the similarity of two places if one is only ever heard close to the other.
_SAME_TURNS_BONUS, _CLOSE_WINDOWS, _USUAL_CLOSE_SHARE = 0.15, 3, 0.6

Floats = NDArray[np.float64]


@dataclass
class Place:
    """correlation: (pairs, lags) the mean over its windows

    windows: their indexes in the take
    numbers: those of the groups of windows that it is made of
    """

    correlation: Real
    windows: NDArray[np.intp]
    numbers: list[int]

    @property
    def n_windows(self) -> int:
        return len(self.windows)

    def merged(self, other: "Place") -> "Place":
        windows = np.concatenate([self.windows, other.windows])
        change = other.n_windows / len(windows) * (other.correlation - self.correlation)
        return Place(self.correlation + change, windows, self.numbers + other.numbers)


def peak_weights(places: Sequence[Place]) -> Real:
    """(places, pairs x lags) weights that lie on each place's peaks, and sum to one.

    A pair counts as the square of its highest peak.
    """
    positive = np.maximum([place.correlation for place in places], np.float32(0))
    weights = np.square(np.square(positive))
    weights /= weights.sum(axis=2, keepdims=True) + TINY
    weights *= positive.max(axis=2, keepdims=True) ** 2
    weights = weights.reshape(len(places), -1)
    return weights / (weights.sum(axis=1, keepdims=True) + TINY)


def compare(places: Sequence[Place], closeness: Real) -> Floats:
    """(places, places) 1 where the peaks agree, and about 0 where none does.

    closeness: (pairs,) as in `Correlations`
    """
    correlations = np.array([place.correlation for place in places])
    delays = np.abs(np.fft.fftfreq(N_LAGS, 1 / N_LAGS))[correlations.argmax(axis=2)]
    by_delay = _SHIFT_SHARE * np.quantile(delays, 0.8, axis=0)
    by_distance = np.interp(closeness, (_FAR_CLOSENESS, _NEAR_CLOSENESS), (_MOST_SHIFT_LAGS, 0))
    shifts = np.minimum(np.maximum(by_delay, by_distance), _MOST_SHIFT_LAGS).round().astype(int)
    for pair, shift in enumerate(shifts):
        correlations[:, pair] = maximum_filter1d(correlations[:, pair], 2 * shift + 1, mode="wrap")
    correlations -= correlations.mean(axis=2, keepdims=True)  # what the widening gives by chance
    heights = peak_weights(places) @ correlations.reshape(len(places), -1).T
    shares = heights.astype(float) / (heights.diagonal() + TINY)
    return (shares + shares.T) / 2


def merge_places(places: Sequence[Place], closeness: Real) -> list[Place]:
    """Merge places that are the same, and as many more as keep their number within the limit."""
    similarity, counts = compare(places, closeness), [place.n_windows for place in places]
    groups, _ = _link(similarity, counts, _SAME_PLACE, _MOST_PLACES)
    return [combined([places[k] for k in group]) for group in groups]


def combined(places: Sequence[Place]) -> Place:
    return places[0] if len(places) == 1 else places[0].merged(combined(places[1:]))


def find_people(places: Sequence[Place], closeness: Real, count: int | None) -> list[list[Place]]:
    """Each person's places. Whoever speaks most comes first, and there may be too many or too few.

    count: how many people there are, if that is known
    """
    if not places:
        return []
    similarity, counts = compare(places, closeness), [place.n_windows for place in places]
    bonus = np.interp(_close_shares(places), (_USUAL_CLOSE_SHARE, 1), (0, _SAME_TURNS_BONUS))
    people: list[list[int]] = []
    # If more people are known to be there, places that are more alike have to be told apart.
    for least in np.linspace(_SAME_PERSON, _SAME_PLACE, 7) if count else [_SAME_PERSON]:
        groups, between = _link(similarity + bonus, counts, least, len(places))
        sizes = np.array([sum(counts[k] for k in group) for group in groups])
        chosen = _choose_people(between, sizes, least)
        if len(chosen) > len(people):
            people = [[k for index in person for k in groups[index]] for person in chosen]
        if len(people) >= (count or MAX_TALKERS):
            break
    return [[places[k] for k in person] for person in people]


def _choose_people(similarity: Floats, sizes: NDArray[np.intp], least: float) -> list[list[int]]:
    """Each person's groups of places. A group is a person, a move of one, a mix of two, or chance.

    sizes: (groups,) their windows; least: the similarity from which places were joined
    """
    largest, *others = np.argsort(-sizes, kind="stable").tolist()
    people = {largest: [largest]}
    for index in others:
        known = list(people)
        row = similarity[index, known]
        nearest, (second, first) = known[int(row.argmax())], np.sort(np.append(row, 0))[-2:]
        is_like_one = first > max(least - _MOVED_MARGIN, _MOVED_LEAD * second)
        if is_like_one and sizes[index] < _MOVED_SHARE * sizes[nearest]:
            people[nearest].append(index)
            continue
        is_mix = explained_share(row, similarity[np.ix_(known, known)]) > max(_MIX_SHARE, least**2)
        if not is_mix and sizes[index] >= _LEAST_SHARE * sizes.sum():
            people[index] = [index]
    return list(people.values())


def _close_shares(places: Sequence[Place]) -> Floats:
    """(places, places) the share of one's windows that are close to the other's; the larger way."""
    steps = np.arange(-_CLOSE_WINDOWS, _CLOSE_WINDOWS + 1)
    around = [(place.windows[:, None] + steps).ravel() for place in places]
    shares = np.array([[np.isin(one.windows, near).mean() for near in around] for one in places])
    return np.maximum(shares, shares.T)


def _link(
    similarity: Floats, counts: Sequence[int], least: float, most_groups: int
) -> tuple[list[list[int]], Floats]:
    """Average linkage, weighted by `counts`. Returns the groups, and their mean similarities.

    Beyond what `least` joins, small groups are joined first.
    """
    groups, sizes = [[k] for k in range(len(counts))], np.array(counts, float)
    similarity = similarity.copy()
    while len(groups) > 1:
        np.fill_diagonal(similarity, -np.inf)
        merits = similarity
        if similarity.max() < least:
            if len(groups) <= most_groups:
                break
            merits = (similarity - 1) * np.minimum.outer(sizes, sizes)
        first, second = sorted(divmod(int(merits.argmax()), len(groups)))
        row = np.average(similarity[[first, second]], axis=0, weights=sizes[[first, second]])
        similarity[first] = similarity[:, first] = row
        sizes[first] += sizes[second]
        groups[first] += groups.pop(second)
        similarity = np.delete(np.delete(similarity, second, 0), second, 1)
        sizes = np.delete(sizes, second)
    np.fill_diagonal(similarity, 1)
    return groups, similarity
