"""FIR filters that cross-fade to each new set of coefficients."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.history import OVERREAD, History
from dansf_audio.dsp.simd import LANES, MAX_LANES, fma, load, splat, store

TAP_STEP = MAX_LANES  # a filter's length is a multiple of this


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
        offset = (start + taps.lookahead + 1 - taps.values.shape[2]) % history.capacity
        old, new = np.empty((2, len(taps.values), n + -n % OVERREAD), np.float32)
        _apply(history.data, taps.rows, offset, taps.values, new)
        if self._faded + 1 < self._fade:
            _apply(history.data, taps.rows, offset, self._old, old)
        out = np.empty((len(taps.values), n), np.float32)
        _fade(old, new, self._faded, self._fade, out)
        self._faded = min(self._faded + n, self._fade)
        return out

    def _current(self) -> NDArray[np.float32]:
        if self._faded == self._fade:
            return self._taps.values
        return self._old + np.float32(self._faded / self._fade) * (self._taps.values - self._old)


@audio_kernel
def _apply(
    data: np.ndarray, rows: np.ndarray, offset: int, taps: np.ndarray, out: np.ndarray
) -> None:
    """Correlate the rows of `data` with the taps, eight vectors of output samples at a time.

    Taps that are one vector apart meet the same vectors of the signal, so each is loaded once.
    Every sample is summed in the same order, whatever its place in the block.
    """
    length = taps.shape[2]
    for output in range(len(out)):
        for first in range(0, out.shape[1], 8 * LANES):
            a = b = c = d = e = f = g = h = splat(0.0)
            for index in range(len(rows)):
                row = rows[index]
                for phase in range(LANES):
                    at = offset + first + phase
                    x1, x2 = load(data, (row, at)), load(data, (row, at + LANES))
                    x3, x4 = load(data, (row, at + 2 * LANES)), load(data, (row, at + 3 * LANES))
                    x5, x6 = load(data, (row, at + 4 * LANES)), load(data, (row, at + 5 * LANES))
                    x7 = load(data, (row, at + 6 * LANES))
                    for step in range(length // LANES):
                        tap = taps[output, index, np.uintp(step * LANES + phase)]
                        x0, x1, x2, x3, x4, x5, x6 = x1, x2, x3, x4, x5, x6, x7
                        x7 = load(data, (row, at + (step + 7) * LANES))
                        a, b, c, d = (
                            fma(tap, x0, a),
                            fma(tap, x1, b),
                            fma(tap, x2, c),
                            fma(tap, x3, d),
                        )
                        e, f, g, h = (
                            fma(tap, x4, e),
                            fma(tap, x5, f),
                            fma(tap, x6, g),
                            fma(tap, x7, h),
                        )
            for at in range(first, first + 8 * LANES, LANES):
                store(out, (output, at), a)
                a, b, c, d, e, f, g = b, c, d, e, f, g, h


@audio_kernel
def _fade(old: np.ndarray, new: np.ndarray, faded: int, fade: int, out: np.ndarray) -> None:
    for output in range(len(out)):
        for i in range(out.shape[1]):
            value = new[output, i]
            if faded + i + 1 < fade:
                rest = np.float32(fade - faded - i - 1) / np.float32(fade)
                value += rest * (old[output, i] - value)
            out[output, i] = value
