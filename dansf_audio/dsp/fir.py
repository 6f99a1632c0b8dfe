"""FIR filters that cross-fade to each new set of coefficients."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.history import History

UNROLL = 8  # a filter's length is a multiple of this


class Taps(NamedTuple):
    """A finished filter, never changed once it is handed to the audio path.

    rows: (inputs,) the rows of the history that it reads
    values: (outputs, inputs, length), oldest sample first
    lookahead: how many of those samples lie after the instant that is computed
    """

    rows: NDArray[np.intp]
    values: NDArray[np.float32]
    lookahead: int


class FadingFilter:
    """Applies whichever taps it is shown, moving to new ones over `fade` samples."""

    def __init__(self, taps: Taps, fade: int) -> None:
        self._taps, self._old, self._fade, self._faded = taps, taps.values, fade, fade

    def apply(self, taps: Taps, history: History, start: int, n: int) -> NDArray[np.float32]:
        """The outputs, (outputs, n), for the instants from `start` on."""
        if taps is not self._taps:
            self._old = self._current() if taps.rows is self._taps.rows else taps.values
            self._taps, self._faded = taps, 0
        out = np.empty((len(taps.values), n), np.float32)
        offset = (start + taps.lookahead + 1 - taps.values.shape[2]) % history.capacity
        _apply(
            history.data, taps.rows, offset, self._old, taps.values, self._faded, self._fade, out
        )
        self._faded = min(self._faded + n, self._fade)
        return out

    def _current(self) -> NDArray[np.float32]:
        if self._faded == self._fade:
            return self._taps.values
        return self._old + np.float32(self._faded / self._fade) * (self._taps.values - self._old)


@audio_kernel
def _correlate(signal: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for first in range(0, len(taps), UNROLL):
        a, b, c, d = taps[first], taps[first + 1], taps[first + 2], taps[first + 3]
        e, f, g, h = taps[first + 4], taps[first + 5], taps[first + 6], taps[first + 7]
        x = signal[first:]
        for i in range(len(out)):
            early = out[i] + a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]
            out[i] = early + e * x[i + 4] + f * x[i + 5] + g * x[i + 6] + h * x[i + 7]


@audio_kernel
def _correlate_two(
    signal: np.ndarray, taps: np.ndarray, out: np.ndarray, other: np.ndarray, second: np.ndarray
) -> None:
    """`_correlate` twice, to the bit, but with one load of the signal, which takes most time."""
    for first in range(0, len(taps), UNROLL // 2):
        a, b, c, d = taps[first], taps[first + 1], taps[first + 2], taps[first + 3]
        e, f, g, h = other[first], other[first + 1], other[first + 2], other[first + 3]
        x = signal[first:]
        for i in range(len(out)):
            p, q, r, s = x[i], x[i + 1], x[i + 2], x[i + 3]
            out[i] = out[i] + a * p + b * q + c * r + d * s
            second[i] = second[i] + e * p + f * q + g * r + h * s


@audio_kernel
def _is_zero(taps: np.ndarray) -> bool:
    count = 0
    for i in range(len(taps)):
        count += taps[i] != 0
    return count == 0


@audio_kernel
def _apply(
    data: np.ndarray,
    rows: np.ndarray,
    offset: int,
    old: np.ndarray,
    new: np.ndarray,
    faded: int,
    fade: int,
    out: np.ndarray,
) -> None:
    before = np.empty(min(out.shape[1], fade - faded), np.float32)
    for output in range(len(out)):
        out[output] = 0
        before[:] = 0
        for index in range(len(rows)):
            signal = data[rows[index], offset:]
            taps, earlier, n = new[output, index], old[output, index], len(before)
            if _is_zero(taps) and _is_zero(earlier):
                continue
            if n:
                _correlate_two(signal, taps, out[output, :n], earlier, before)
            if n < out.shape[1]:
                _correlate(signal[n:], taps, out[output, n:])
        for i in range(len(before)):
            rest = np.float32(fade - faded - i - 1) / np.float32(fade)
            out[output, i] += rest * (before[i] - out[output, i])
