"""Following another device's clock as its sound comes in."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dansf_audio.clocks.drift import DriftMeter
from dansf_audio.clocks.offset import OffsetFinder

MAX_OFFSET_S = 2.0
WINDOW_S = 2 * MAX_OFFSET_S
TRACK_S = 2 * WINDOW_S  # how much of its past a track must hold
SEARCH_EVERY_S, CHECK_EVERY_S = 0.5, 2.0
# Sound takes this long to cross a room, so a smaller disagreement is no sign of a wrong offset.
GUESS_TOLERANCE_S, TOLERANCE_S = 0.015, 0.025
MEMORY_S = 30.0
_SIGNIFICANT = 3.0  # standard errors
_MAX_ERROR = 30e-6


class Track(Protocol):
    """A signal that is `written` samples long so far. Only its first column is used."""

    written: int

    def read(self, start: int, stop: int) -> NDArray[np.float32]: ...


class ClockTracker:
    """Maps this device's sample indexes to a peer's.

    guess: the peer's index less ours, if anything is known; it is kept if the sound agrees
    found: whether the sound has confirmed the offset
    drift: by how much the peer's clock is faster, as a fraction
    """

    def __init__(self, sample_rate: int, guess: float | None, memory_s: float = MEMORY_S) -> None:
        self.found = False
        self.drift = 0.0
        self._rate, self._guessed = sample_rate, guess is not None
        self._anchor, self._offset = 0.0, guess or 0.0
        self._finder, self._meter = OffsetFinder(sample_rate), DriftMeter(sample_rate, memory_s)
        self._search_at = self._cursor = self._segments = 0
        self._doubted = self._measured = False

    @property
    def known(self) -> bool:
        return self.found or self._guessed

    def place(self, index: float) -> float:
        """Where the peer has the sound that this device has at `index`."""
        return index + self._offset + self.drift * (index - self._anchor)

    def update(self, own: Track, peer: Track) -> bool:
        """Call it several times a second. True if the mapping has jumped."""
        jumped = own.written >= self._search_at and self._search(own, peer)
        if self.found:
            self._measure(own, peer)
        return jumped

    def _search(self, own: Track, peer: Track) -> bool:
        window = round(WINDOW_S * self._rate)
        ours, theirs = max(own.written - window, 0), max(peer.written - window, 0)
        place = self._finder.find(
            own.read(ours, own.written)[:, 0],
            peer.read(theirs, peer.written)[:, 0],
            self.drift,
            sure=self._measured,
        )
        jumped = False
        if place is not None:
            middle = (ours + own.written) / 2
            tolerance_s = TOLERANCE_S if self.found else GUESS_TOLERANCE_S
            wrong = abs(theirs + place - self.place(middle)) > tolerance_s * self._rate
            # An offset that has been confirmed gives way only to two searches in a row.
            jumped = not self.known or (wrong and (self._doubted or not self.found))
            if jumped:
                self._anchor, self._offset = middle, round(theirs + place - middle)
            if jumped or not self.found:
                self._cursor = (ours + own.written) // 2 if self.found else ours
                self._meter.interrupt()
            self.found, self._doubted = True, wrong and not jumped
        wait_s = CHECK_EVERY_S if self.found and not self._doubted else SEARCH_EVERY_S
        self._search_at = own.written + round(wait_s * self._rate)
        return jumped

    def _measure(self, own: Track, peer: Track) -> None:
        meter, before = self._meter, self._segments
        if own.written - self._cursor > (TRACK_S - 1) * self._rate:
            self._cursor = own.written - meter.length
            meter.interrupt()
        while (start := self._cursor) + meter.length <= own.written:
            theirs = round(self.place(start))
            if theirs + meter.length > peer.written:
                break
            meter.add(
                own.read(start, start + meter.length)[:, 0],
                peer.read(theirs, theirs + meter.length)[:, 0],
                theirs - start,
            )
            self._cursor += meter.stride
            self._segments += 1
        if self._segments // 2 == before // 2:
            return
        drift = meter.estimate()
        if drift and drift.error < _MAX_ERROR:
            self._measured = True
            self._anchor, self._offset = own.written, self.place(own.written) - own.written
            # Devices on one clock are left exactly in step.
            self.drift = drift.value if abs(drift.value) > _SIGNIFICANT * drift.error else 0.0
