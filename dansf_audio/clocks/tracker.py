"""Tracking the offset and drift of another device's clock as its audio comes in."""

from dansf_audio.clocks.drift import DriftMeter
from dansf_audio.clocks.offset import OffsetFinder
from dansf_audio.dsp.ring import Ring

MAX_OFFSET_S = 2.0
WINDOW_S = 2 * MAX_OFFSET_S
TRACK_S = 2 * WINDOW_S  # the capacity that the rings need
SEARCH_EVERY_S, CHECK_EVERY_S = 0.5, 2.0
# Sound takes this long to cross a room, so a smaller disagreement is no sign of a wrong offset.
GUESS_TOLERANCE_S, TOLERANCE_S = 0.015, 0.025
MEMORY_S = 30.0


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
        self._disputed = self._measured = False

    @property
    def known(self) -> bool:
        return self.found or self._guessed

    def peer_index(self, index: float) -> float:
        """The peer's sample index for the sound that this device has at `index`."""
        return index + self._offset + self.drift * (index - self._anchor)

    def update(self, own: Ring, peer: Ring) -> bool:
        """Returns True if the mapping has jumped. Call it several times a second.

        own, peer: the two devices' audio so far; only the first column is used
        """
        jumped = own.written >= self._search_at and self._search(own, peer)
        if self.found:
            self._measure(own, peer)
        return jumped

    def _search(self, own: Ring, peer: Ring) -> bool:
        window = round(WINDOW_S * self._rate)
        ours, theirs = max(own.written - window, 0), max(peer.written - window, 0)
        match = self._finder.find(
            own.read(ours, own.written)[:, 0],
            peer.read(theirs, peer.written)[:, 0],
            self.drift,
            drift_known=self._measured,
        )
        jumped = False
        if match is not None:
            middle = (ours + own.written) / 2
            tolerance_s = TOLERANCE_S if self.found else GUESS_TOLERANCE_S
            wrong = abs(theirs + match - self.peer_index(middle)) > tolerance_s * self._rate
            # An offset that has been confirmed gives way only to two searches in a row.
            jumped = not self.known or (wrong and (self._disputed or not self.found))
            if jumped:
                self._anchor, self._offset = middle, round(theirs + match - middle)
            if jumped or not self.found:
                self._cursor = (ours + own.written) // 2 if self.found else ours
                self._meter.interrupt()
            self.found, self._disputed = True, wrong and not jumped
        wait_s = CHECK_EVERY_S if self.found and not self._disputed else SEARCH_EVERY_S
        self._search_at = own.written + round(wait_s * self._rate)
        return jumped

    def _measure(self, own: Ring, peer: Ring) -> None:
        meter, before = self._meter, self._segments
        if own.written - self._cursor > (TRACK_S - 1) * self._rate:
            self._cursor = own.written - meter.length
            meter.interrupt()
        while (start := self._cursor) + meter.length <= own.written:
            theirs = round(self.peer_index(start))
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
        if drift and drift.is_precise:
            self._measured = True
            self._anchor, self._offset = own.written, self.peer_index(own.written) - own.written
            self.drift = drift.significant_value
