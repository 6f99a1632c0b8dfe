"""From peaks of direction to numbered talkers, each followed by a Kalman filter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dansf_audio.enhancer.locating.array_model import wrapped
from dansf_audio.enhancer.locating.localisation import Peak

UPDATES_PER_S = 10
LONGEST_PAUSE_S = 0.5  # a talker still counts as speaking
_MOST_TALKERS = 9  # beyond this, the one that has been silent longest is forgotten

_LEAST_STRENGTH = 0.8
_ECHO_SHARE = 0.2  # of the strongest peak: what a reflection of it may reach
# A track's evidence is a fading count of its peaks, in which the weak ones count for less.
_FULL_STRENGTH, _FADING = 8.0, 0.97
_NEW_TALKER, _KNOWN_TALKER = 2.9, 0.85  # the evidence that earns a new number, or an old one
_ERROR_DEG, _WEAK_ERROR_DEG = 2.0, 15.0  # of a peak: at best, and more at a strength of 1
_SPEED_DEG_S, _SPEED_S = 12.0, 2.0  # how fast talkers move, and for how long they keep it up
_FOLLOWED_S = 0.8  # after this much silence, a single peak no longer moves a talker
_APART_DEG = 18.0  # closer than this, two directions are one talker
_WALKED_DEG = 26.0  # the same across a short pause, in which the talker may have set off


class Talker(NamedTuple):
    """Someone who has been heard.

    number: from 1, in order of appearance
    azimuth_deg: from -180 to 180, where 0 is +x and 90 is +y
    silent_s: the time since the talker was last heard
    """

    number: int
    azimuth_deg: float
    silent_s: float

    @property
    def speaking(self) -> bool:
        return self.silent_s < LONGEST_PAUSE_S


class _Track:
    """An azimuth and its speed. The number is 0 until there is enough evidence of a talker.

    azimuth_deg: as last heard; the filter's own state moves on during a pause
    """

    _keep = math.exp(-1 / UPDATES_PER_S / _SPEED_S)
    _step = np.array([[1, 1 / UPDATES_PER_S], [0, _keep]])

    def __init__(self, peak: Peak) -> None:
        self.number, self.azimuth_deg, self.evidence, self._n_missed = 0, peak.azimuth_deg, 0.0, 0
        self._state = np.array([peak.azimuth_deg, 0.0])
        self._covariance = np.diag([_variance(peak), _SPEED_DEG_S**2])

    @property
    def silent_s(self) -> float:
        return self._n_missed / UPDATES_PER_S

    def predict(self) -> None:
        self._n_missed += 1
        self.evidence *= _FADING
        if self.silent_s < _SPEED_S:
            self._state = self._step @ self._state
            self._covariance = self._step @ self._covariance @ self._step.T
            self._covariance[1, 1] += _SPEED_DEG_S**2 * (1 - self._keep**2)

    def correct(self, peak: Peak) -> None:
        gain = self._covariance[0] / (self._covariance[0, 0] + _variance(peak))
        self._state += gain * wrapped(peak.azimuth_deg - self._state[0])
        self._covariance -= np.outer(gain, self._covariance[0])
        self.azimuth_deg, self._n_missed = wrapped(float(self._state[0])), 0

    def distance_deg(self, azimuth_deg: float) -> float:
        """From where the talker fell silent, or from where they would have walked to."""
        return min(abs(wrapped(azimuth_deg - at)) for at in (self.azimuth_deg, self._state[0]))

    def reaches(self, peak: Peak) -> bool:
        return self.silent_s <= _FOLLOWED_S and self.distance_deg(peak.azimuth_deg) <= _APART_DEG


def _variance(peak: Peak) -> float:
    return _ERROR_DEG**2 + _WEAK_ERROR_DEG**2 / peak.strength


class Tracker:
    """Turns peaks into talkers.

    kept: the number of a talker who is never forgotten
    """

    def __init__(self) -> None:
        self.kept: int | None = None
        self._tracks: list[_Track] = []
        self._count = 0

    def update(self, peaks: Sequence[Peak]) -> tuple[Talker, ...]:
        """Take the peaks of the next tenth of a second, strongest first."""
        for track in self._tracks:
            track.predict()
        for rank, peak in enumerate(peaks):
            strength = peak.strength - bool(rank) * _ECHO_SHARE * max(peaks[0].strength, 0)
            if strength > _LEAST_STRENGTH:
                self._assign(peak._replace(strength=strength))
        self._tracks = [t for t in self._tracks if t.number or t.silent_s < _FOLLOWED_S]
        known = sorted((track for track in self._tracks if track.number), key=lambda t: t.number)
        if len(known) > _MOST_TALKERS:
            oldest = max(known, key=lambda track: track.silent_s * (track.number != self.kept))
            known.remove(oldest)
            self._tracks.remove(oldest)
        return tuple(Talker(track.number, track.azimuth_deg, track.silent_s) for track in known)

    def _assign(self, peak: Peak) -> None:
        track = min(
            (track for track in self._tracks if track.reaches(peak)),
            key=lambda track: (not track.number, track.distance_deg(peak.azimuth_deg)),
            default=None,
        )
        if track is None:
            self._tracks.append(track := _Track(peak))
        elif track.silent_s:
            track.correct(peak)
        else:  # the rest of a stronger peak
            return
        track.evidence += math.sqrt(min(peak.strength / _FULL_STRENGTH, 1))
        if not track.number:
            self._identify(track)

    def _identify(self, track: _Track) -> None:
        """Give a track the number of the silent talker at its place, or else a new one."""
        silent = (each for each in self._tracks if each.number and each.silent_s)
        known = min(silent, key=lambda each: each.distance_deg(track.azimuth_deg), default=None)
        paused = known and LONGEST_PAUSE_S < known.silent_s < _SPEED_S
        if known and known.distance_deg(track.azimuth_deg) <= (
            _WALKED_DEG if paused else _APART_DEG
        ):
            if track.evidence > _KNOWN_TALKER:
                track.number = known.number
                self._tracks.remove(known)
        elif track.evidence > _NEW_TALKER:
            track.number = self._count = self._count + 1
