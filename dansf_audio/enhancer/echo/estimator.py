"""The control half of an echo canceller: whether there is an echo, and which estimate to trust.

Nothing is subtracted until the delay finder has found an echo and a filter has proved that it
predicts it. When the echo changes at a stroke, a rival estimate learns from the stored past, and
takes over if it predicts the last blocks better.
"""

import math

from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.echo.delay_finder import DelayFinder
from dansf_audio.enhancer.echo.delay_line import REACH
from dansf_audio.enhancer.echo.path import N_SCORES, EchoPath, Recording
from dansf_audio.enhancer.echo.subtraction import EchoFilter

# Lengths are in blocks, which are about 16 ms long.
_HISTORY = 128
_MOST_BEHIND = 16  # further behind than this, the estimator skips to the present
_LEAD = 0.375  # by which the filter starts before the first arrival
_REPLAYED, _COMPARED = 24, 6  # the past that a new path learns from, and that it is judged by
_SEARCH_EVERY, _CHECK_EVERY = 2, 8  # how often the delay finder is asked without a path, and with
_SHIFT_EVERY, _SHIFT_FOR = 3, 30  # how often a jump of the delay is looked for after a surprise
_PATIENCE = 160  # of playback with no sign of an echo, after which the path is given up
# Scores, as `EchoPath` gives them.
_USEFUL, _WORKING, _WORTH_KEEPING, _EXCELLENT = 0.02, 0.05, 0.1, 0.5


def new_history(n_rows: int, block: int) -> History:
    """A history as long as `EchoEstimator` and `EchoSubtractor` need it."""
    return History(n_rows, _HISTORY * block, _HISTORY * block)


class EchoEstimator:
    """Learns the echo of `playback` in `microphones`.

    path, filter: None while no echo is heard
    """

    def __init__(self, block: int, microphones: History, playback: History) -> None:
        self._block, self._end = block, 0
        self._recording = Recording(microphones, playback, Fourier(2 * block))
        self._finder = DelayFinder(block, self._recording.longest, playback)
        self.path: EchoPath | None = None
        self.filter: EchoFilter | None = None
        self._good: EchoFilter | None = None  # the last filter that worked well
        self._good_score = 0.0
        self._shift_until = self._next_start = self._n_failed_starts = self._n_unheard = 0

    def advance(self, end: int, row: int) -> None:
        """Learn from all whole blocks before `end`. row: a microphone that works"""
        if end - self._end > _MOST_BEHIND * self._block:
            self._end = (end // self._block - 1) * self._block
            if self.path:
                self.path.skip_to(self._end)
        while self._end + self._block <= end:
            self._end += self._block
            self._step(self._end // self._block, row)
            if self.path and not math.isfinite(self.path.kalman.head[row, 0, 0]):
                self._give_up()  # absurd levels have overflowed
            self.filter = self.path.filter() if self.path else None

    def _step(self, index: int, row: int) -> None:
        if self.path:
            self.path.learn(row)
            self._follow_jumps(self.path, index, row)
        if self.path and self.path.score(_CHECK_EVERY) > _EXCELLENT and self.path.delay > REACH:
            self._n_unheard = 0
            return  # there is no better delay to find
        self._finder.add(self._recording.microphones, row, self._end)
        if index % (_CHECK_EVERY if self.path else _SEARCH_EVERY) == 0:
            found = self._finder.find()
            if found is None:
                self._n_failed_starts = 0
                self._count_unheard()
            else:
                self._n_unheard = 0
                if index >= self._next_start and not self._covers(found):
                    self._start(found, index, row)

    def _follow_jumps(self, path: EchoPath, index: int, row: int) -> None:
        """Keep the last good filter, and after a surprise try it at other delays."""
        self._good_score *= 0.995
        if path.tracker.surprise > 0.3 and self._good:
            self._shift_until = index + _SHIFT_FOR
        if index >= self._shift_until:
            score = path.score(_COMPARED)
            if score > max(0.7 * self._good_score, _WORTH_KEEPING):
                self._good, self._good_score = self.filter, max(score, self._good_score)
        elif self._good and index % _SHIFT_EVERY == 0:
            rival = path.shifted(self._good, self._end - _COMPARED * self._block, row)
            if rival and self._challenge(rival, row, margin=0.08):
                self._shift_until = index

    def _covers(self, found: float) -> bool:
        """Whether the present path works, starts just before that delay, and can follow drift."""
        path = self.path
        if path is None or (path.delay <= REACH and found > 3 * REACH):
            return False
        return 0 <= found - path.delay < 2 * self._block and path.score(N_SCORES) > _WORKING

    def _start(self, found: float, index: int, row: int) -> None:
        # A short delay is shared between the filter's lead and room for the delay to drift.
        lead = min(_LEAD * self._block, (found - REACH) / 2)
        delay = float(round(found - lead)) if found > 2 * REACH else 0.0
        start = self._end - _REPLAYED * self._block
        rival = EchoPath(self._recording, delay, start, self._end, row)
        # Attempts are costly, so they become rarer while they fail.
        wait = _REPLAYED if self.path else _SEARCH_EVERY
        self._next_start = index + wait * min(1 + self._n_failed_starts, 12)
        self._n_failed_starts += 1
        if self._challenge(rival, row, margin=_WORKING if self.path else _USEFUL):
            self._good, self._good_score = None, 0.0
            self._next_start, self._n_failed_starts = index + _REPLAYED, 0

    def _challenge(self, rival: EchoPath, row: int, margin: float) -> bool:
        while rival.end < self._end:
            rival.learn(row)
        to_beat = max(self.path.score(_COMPARED), 0) if self.path else 0.0
        wins = rival.score(_COMPARED) > to_beat + margin
        if wins:
            self.path = rival
        return wins

    def _count_unheard(self) -> None:
        if self.path is None or self.path.score(N_SCORES) > _USEFUL:
            self._n_unheard = 0
        elif self.path.is_playing:
            self._n_unheard += _CHECK_EVERY
            if self._n_unheard > _PATIENCE:
                self._give_up()

    def _give_up(self) -> None:
        self.path = self._good = None
