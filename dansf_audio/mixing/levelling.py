"""The gain of each track over time: constant within a turn, and never raised in a pause."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from dansf_audio.mixing.activity import Activity, gated_mean
from dansf_audio.mixing.analysis import HOP_S, Mask, Real, count_frames

_SYLLABLE_S = 0.3
# What a change of gain costs, in seconds times the log-likelihood of the power, after a pause of
# that length.
_PAUSE_S, _CHANGE_COST = (0.0, 0.1, 0.4, 0.5), (0.4, 0.2, 0.1, 0.02)
# What a passage of that length costs besides, so that the gain does not follow single words.
_PASSAGE_S, _SHORTNESS_COST = (0.5, 2.0), (1.5, 0.0)
# A passage between pauses of that length may be a short reply, and pays a share of this instead.
_APART_S, _REPLY_SHARE = (0.25, 0.5), (0.0, 1.0)
_REPLY_S, _REPLY_COST = (0.4, 0.8), (0.25, 0.0)
_LONGEST_PAUSE_S = 1.5  # within one passage
_MOST_SYLLABLES = 200  # in one passage, which bounds the search
# Speech that is further under its track's usual level is taken to be in the background.
_UNDER_USUAL_DB, _LIFTED_SHARE = (20.0, 26.0), (1.0, 0.0)
_MOST_LIFT_DB = 30.0
_SURE_VOICING_S = 0.3  # a passage with less may be a noise, and is lifted less
_LOUD_QUANTILE = 0.9
_BRIDGED_S = 0.4  # the gain stays up through a shorter pause
_RAMP_S = 0.1


class Passage(NamedTuple):
    """A span of frames in which one track's speech has one level.

    lifted_share: how much of the way to the common level it is brought
    """

    start: int
    end: int
    level_db: float
    lifted_share: float


def level_tracks(
    power: Real, activities: Sequence[Activity], selected: Mask
) -> tuple[Real, float | None]:
    """The (frames, tracks) gains, and the level in dB to which they bring all speech.

    That is the level of the loud passages, so those and the pauses have a gain of 1.
    It is None if there is no speech.
    """
    passages = [
        find_passages(power[:, k], activity, selected[:, k])
        for k, activity in enumerate(activities)
    ]
    # One track fades out while its copy fades in.
    gains = uniform_filter1d(selected.astype(np.float32), 2, axis=0)
    every = [passage for own in passages for passage in own if passage.lifted_share]
    if not every:
        return gains, None
    common_db = float(
        np.quantile(
            [passage.level_db for passage in every],
            _LOUD_QUANTILE,
            weights=[(passage.end - passage.start) * passage.lifted_share for passage in every],
            method="inverted_cdf",
        )
    )
    for k, activity in enumerate(activities):
        gains[:, k] *= 10 ** (_gain_db(passages[k], activity.speech, common_db) / 20)
    return gains, common_db


def find_passages(power: Real, activity: Activity, selected: Mask) -> list[Passage]:
    """Divide the speech of one track, where it is selected. Each array is (frames,)."""
    starts, ends = _syllables(power, activity.speech & selected)
    passages = []
    for first, following in pairwise(_partition(power, starts, ends)):
        span = slice(starts[first], ends[following - 1])
        level_db = 10 * np.log10(gated_mean(power[span] * selected[span]))
        under_usual_db = 10 * np.log10(activity.usual_power) - level_db
        voicing_s = HOP_S * np.count_nonzero(activity.voiced[span] & selected[span])
        share = np.interp(under_usual_db, _UNDER_USUAL_DB, _LIFTED_SHARE)
        share *= min(voicing_s / _SURE_VOICING_S, 1)
        passages.append(Passage(span.start, span.stop, float(level_db), float(share)))
    return passages


def _syllables(power: Real, speech: Mask) -> tuple[np.ndarray, np.ndarray]:
    """The first frames and the ends of the runs of speech, which are also cut at each dip."""
    is_dip = power == minimum_filter1d(power, count_frames(_SYLLABLE_S))
    continues = speech & np.append(False, speech[:-1]) & ~is_dip
    starts = np.flatnonzero(speech & ~continues)
    ends = np.flatnonzero(speech & ~np.append(continues[1:], False)) + 1
    return starts, ends


def _partition(power: Real, starts: np.ndarray, ends: np.ndarray) -> list[int]:
    """The first syllable of each passage, and then the number of syllables.

    This is optimal partitioning for changes of variance, by dynamic programming.
    """
    energies = np.array([power[start:end].sum() for start, end in zip(starts, ends, strict=True)])
    lengths = ends - starts
    pauses_s = HOP_S * (np.append(starts, np.inf) - np.append(-np.inf, ends))  # before each
    change_costs = np.interp(pauses_s, _PAUSE_S, _CHANGE_COST)
    best = np.zeros(len(starts) + 1)  # the least cost of all syllables before each
    firsts, earliest = [], 0
    for last in range(len(starts)):
        earliest = last if pauses_s[last] > _LONGEST_PAUSE_S else earliest
        span = slice(max(earliest, last - _MOST_SYLLABLES), last + 1)
        energy = np.cumsum(energies[span][::-1], dtype=float)[::-1]
        length = np.cumsum(lengths[span][::-1])[::-1]
        costs = best[span] + change_costs[span] + HOP_S * length * np.log(energy / length)
        duration_s = HOP_S * (ends[last] - starts[span])
        reply = np.interp(np.minimum(pauses_s[span], pauses_s[last + 1]), _APART_S, _REPLY_SHARE)
        costs += (1 - reply) * np.interp(duration_s, _PASSAGE_S, _SHORTNESS_COST)
        costs += reply * np.interp(duration_s, _REPLY_S, _REPLY_COST)
        best[last + 1] = costs.min()
        firsts.append(span.start + int(costs.argmin()))
    edges = [len(starts)]
    while edges[-1]:
        edges.append(firsts[edges[-1] - 1])
    return edges[::-1]


def _gain_db(passages: Sequence[Passage], speech: Mask, common_db: float) -> Real:
    """(frames,): one track's gain, which moves in the pauses on either side of its speech."""
    gain_db = np.zeros(len(speech), np.float32)
    bridge = count_frames(_BRIDGED_S) | 1
    speaking = minimum_filter1d(maximum_filter1d(speech, bridge), bridge)
    ramp = count_frames(_RAMP_S) | 1
    for passage in passages:
        change_db = min(common_db - passage.level_db, _MOST_LIFT_DB)
        change_db *= passage.lifted_share if change_db > 0 else 1
        span = slice(passage.start, passage.end)
        gain_db[span] = change_db * speaking[span]
    # Each passage's gain reaches into the pauses, so that the ramps lie outside its speech.
    lifts = maximum_filter1d(np.maximum(gain_db, 0), ramp)
    cuts = minimum_filter1d(np.minimum(gain_db, 0), ramp)
    return uniform_filter1d(np.where(speaking, gain_db, lifts + cuts), ramp)
