"""The link between two ears' fittings: the louder ear sets the gain of both.

An ear sends its compressor's levels and its limiter's reduction. The other compares them with its
own of the same instant, and keeps the differences. Those change only when a sound moves, so they
may come late or one at a time, while each ear still follows the sound's own rise and fall at once.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.fitting.compression import BAND_CENTRES_HZ

_N_VALUES = len(BAND_CENTRES_HZ) + 1  # the last is the limiter's
_STEP_DB = 0.5
_LOWEST_DB = -50.0  # of a level, relative to conversation
_STALE_S = 0.3  # with no report for this long, an ear is on its own


def count_level_bytes(thin: bool) -> int:
    """A report is the first value's number, from 1, and then all values, or one on a thin link."""
    return 2 if thin else 1 + _N_VALUES


class EarLink:
    """One ear's end of the link.

    age: by how many hops the other ear's reports are older than this ear's newest
    """

    def __init__(self, n_bytes: int, age: int, hop_s: float) -> None:
        self._n_sent, self._first = n_bytes - 1, 0
        self._own: deque[NDArray[np.float64]] = deque(maxlen=age + 1)
        self._excess_db = np.zeros(_N_VALUES)
        self._n_missed, self._most_missed = 0, round(_STALE_S / hop_s)

    @property
    def excess_db(self) -> NDArray[np.float64]:
        """(bands,) by how much the other ear is louder, or 0."""
        return self._excess_db[:-1]

    @property
    def limiter_gain(self) -> float:
        """The gain that matches what the other ear's limiter takes beyond this ear's."""
        return 10 ** (-self._excess_db[-1] / 20)

    def report(self, levels_db: NDArray[np.float64], limiter_gain: float) -> NDArray[np.uint8]:
        """levels_db: (bands,) of those that the sample rate has, relative to conversation"""
        values = np.zeros(_N_VALUES)
        values[: len(levels_db)] = levels_db - _LOWEST_DB
        values[-1] = -20 * math.log10(max(limiter_gain, 1e-6))
        steps = np.rint(values / _STEP_DB).clip(0, 255)
        self._own.append(steps)
        first, self._first = self._first, (self._first + self._n_sent) % _N_VALUES
        return np.append(first + 1, steps[first : first + self._n_sent]).astype(np.uint8)

    def hear(self, report: NDArray[np.uint8] | None) -> None:
        """Take the other ear's report for this hop, or None if there is none."""
        if report is not None and 1 <= report[0] <= _N_VALUES + 1 - self._n_sent:
            sent = slice(int(report[0]) - 1, int(report[0]) - 1 + self._n_sent)
            self._excess_db[sent] = _STEP_DB * np.maximum(report[1:] - self._own[0][sent], 0)
            self._n_missed = 0
        else:
            self._n_missed += 1
            if self._n_missed > self._most_missed:
                self._excess_db *= 1 - 1 / self._most_missed
