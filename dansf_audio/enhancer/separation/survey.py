"""The survey of a take: how many people there are, and roughly when each of them speaks.

The first node does it, on its own microphones and the streams that it is sent. It keeps one stretch
of sound at a time, a limited number of places, and a few numbers for each window.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.locating.presence import SpeechPresence
from dansf_audio.enhancer.separation.clustering import find_groups
from dansf_audio.enhancer.separation.correlation import WINDOW_HOPS, analyse, correlate, pairs
from dansf_audio.enhancer.separation.directions import find_azimuths
from dansf_audio.enhancer.separation.gathering import Gatherer, compared_rows
from dansf_audio.enhancer.separation.places import (
    Place,
    combined,
    find_people,
    merge_places,
    peak_weights,
)
from dansf_audio.enhancer.streaming import LinkTraffic, checked_block
from dansf_audio.errors import UserError
from dansf_audio.layout import Layout
from dansf_audio.settings import MAX_TALKERS, Settings

_STRETCH_WINDOWS = 120  # about 30 s; the last stretch is up to half as long again
_MASK_MICROPHONES = 2
_LEAST_SCORE, _SURE_SCORE = 1.5, 3.0  # standard deviations of chance
# Until a playback has been above this level for this long, its echo is still there to be a place.
_PLAYING_LEVEL, _SETTLING_S = 1e-3, 2.5
_STRONG, _SOON_WINDOWS = 0.5, 4
_LEAST_SPEECH = 1.0  # in a window, as `Correlations.speech` counts it


class People(NamedTuple):
    """What a survey found. People are in the order in which they first speak.

    activity: (windows, people) from 0 to 1, which it is for the strongest person in a window
    azimuths_deg: None where the positions do not tell
    n_found: how many people were heard. `activity` may have fewer, or silent ones beyond them
    traffic: what the survey sent
    """

    activity: NDArray[np.float16]
    azimuths_deg: list[float | None]
    n_found: int
    traffic: list[LinkTraffic]


def whole_take_settings(settings: Settings) -> Settings:
    """The settings with no limit on the look-ahead, since the take is read in advance anyway."""
    return settings.model_copy(update={"lookahead_ms": Settings().lookahead_ms}).for_whole_take()


def check_inputs(sample_rate: int, layout: Layout, settings: Settings) -> Gatherer:
    """The links of a survey, or a UserError if they cannot give the first node two microphones."""
    gatherer = Gatherer(sample_rate, layout, whole_take_settings(settings))
    if len(gatherer.columns) > 1:
        return gatherer
    cure = "record with two or more, or leave that target out"
    if len(layout.nodes) > 1:
        cure = f'give {layout.names[0]} a second one, or set mode = "dansf"'
    raise UserError(
        f"the target each tells people apart by their places, which one microphone cannot: {cure}"
    )


class Survey:
    """`add` the whole take, block by block, and then `finish`."""

    def __init__(self, sample_rate: int, layout: Layout, settings: Settings) -> None:
        self._layout, self._count = layout, settings.talkers
        self._gatherer = check_inputs(sample_rate, layout, settings)
        self._rows = compared_rows(len(self._gatherer.columns))
        self._presence = SpeechPresence(sample_rate, range(_MASK_MICROPHONES), "neural")
        self._window = WINDOW_HOPS * self._presence.framing.hop
        self._blocks: list[Real] = []
        self._n_waiting = self._n_windows = self._n_groups = 0
        self._unsettled: set[int] = set()  # the windows in which the echo canceller is new
        self._n_to_settle = round(_SETTLING_S * sample_rate)
        self._places: list[Place] = []
        self._closeness = np.zeros(len(pairs(len(self._rows))[0]), np.float32)
        # For each stretch: a group of each place that was known, and its scores (windows, places).
        self._scores: list[tuple[list[int], NDArray[np.float16]]] = []

    def add(self, block: ArrayLike) -> None:
        """Take (samples, channels)."""
        samples = checked_block(block, self._layout.n_channels)
        playing = (np.abs(samples[:, list(self._layout.playback)]) > _PLAYING_LEVEL).any(axis=1)
        early = self._gatherer.n_played + np.flatnonzero(playing)[: self._n_to_settle]
        self._unsettled.update(np.unique(early // self._window).tolist())
        self._n_to_settle -= len(early)
        self._blocks.append(self._gatherer.gather(samples)[:, self._rows])
        self._n_waiting += len(self._blocks[-1])
        length = _STRETCH_WINDOWS * self._window
        while self._n_waiting >= 1.5 * length:
            samples = np.concatenate(self._blocks) if len(self._blocks) > 1 else self._blocks[0]
            self._blocks, self._n_waiting = [samples[length:]], self._n_waiting - length
            self._add_stretch(samples[:length])

    def finish(self) -> People:
        samples = np.concatenate([*self._blocks, self._gatherer.rest()[:, self._rows]])
        self._add_stretch(
            np.pad(samples, [(0, self._window - len(samples) % self._window), (0, 0)])
        )
        people = find_people(self._places, self._closeness, self._count)
        n_found, people = len(people), people[: self._count or MAX_TALKERS]
        activity = self._activity(people)
        order = np.argsort(_first_windows(activity), kind="stable")
        columns = [self._gatherer.columns[row] for row in self._rows]
        correlations = [combined(people[k]).correlation for k in order]
        azimuths = find_azimuths(correlations, self._layout, columns, self._presence.framing)
        n_missing = max((self._count or 1) - len(people), 0)
        activity = np.pad(activity[:, order], [(0, 0), (0, n_missing)])
        if not people:  # whatever speech there is goes to the first track
            activity[:, 0] = 1
        return People(activity, azimuths + [None] * n_missing, n_found, self._gatherer.traffic())

    def _add_stretch(self, samples: Real) -> None:
        framing = self._presence.framing
        hops = samples[:, [0, -1]].reshape(-1, framing.hop, _MASK_MICROPHONES)
        presence = np.array([self._presence.step(hop) for hop in hops])
        found = correlate(analyse(samples, framing), presence, framing)
        settled = ~np.isin(self._n_windows + np.arange(len(found.speech)), list(self._unsettled))
        if groups := find_groups(found._replace(speech=found.speech * settled)):
            n_heard, n_new = sum(place.n_windows for place in self._places), sum(map(len, groups))
            self._closeness += n_new / (n_heard + n_new) * (found.closeness - self._closeness)
        for group in groups:
            correlation = found.values[group].mean(axis=0)
            self._places.append(Place(correlation, self._n_windows + group, [self._n_groups]))
            self._n_groups += 1
        scores = np.zeros((len(found.speech), len(self._places)), np.float16)
        if self._places:
            scores[:] = found.values.reshape(len(scores), -1) @ peak_weights(self._places).T
            scores[found.speech < _LEAST_SPEECH] = 0
        self._scores.append(([place.numbers[0] for place in self._places], scores))
        self._n_windows += len(scores)
        if groups:
            self._places = merge_places(self._places, self._closeness)

    def _activity(self, people: list[list[Place]]) -> NDArray[np.float16]:
        numbers = [combined(places).numbers for places in people]
        parts = []
        for known, scores in self._scores:
            best = np.zeros((len(scores), len(people)), np.float32)
            for person, own in enumerate(numbers):
                best[:, person] = scores[:, np.isin(known, own)].max(axis=1, initial=0)
            shares = best / best.max(axis=1, keepdims=True, initial=_LEAST_SCORE)
            sure = np.interp(best, (_LEAST_SCORE, _SURE_SCORE), (0, 1))
            parts.append((sure * shares**2).astype(np.float16))
        return np.concatenate(parts)


def _first_windows(activity: NDArray[np.float16]) -> NDArray[np.intp]:
    """For each person, the first window in which they are strong, and soon are again."""
    strong = activity > _STRONG
    padded = np.pad(strong, [(0, _SOON_WINDOWS), (0, 0)])
    later = [padded[step:][: len(strong)] for step in range(1, _SOON_WINDOWS + 1)]
    repeated = strong & np.any(later, axis=0)
    return np.where(repeated.any(axis=0), repeated.argmax(axis=0), strong.argmax(axis=0))
