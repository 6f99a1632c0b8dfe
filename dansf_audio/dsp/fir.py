"""FIR filters that cross-fade to each new set of coefficients."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.history import OVERREAD, History
from dansf_audio.dsp.simd import LANES, MAX_LANES, aligned_zeros, fma, load, splat, store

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
        self._work = aligned_zeros((2, OVERREAD), np.float32)

    def apply(self, taps: Taps, history: History, start: int, n: int) -> NDArray[np.float32]:
        """The outputs, (outputs, n), for the instants from `start` on."""
        if taps is not self._taps:
            self._old = self._current() if taps.rows is self._taps.rows else taps.values
            self._taps, self._faded = taps, 0
        offset = (start + taps.lookahead + 1 - taps.values.shape[2]) % history.capacity
        out = np.empty((len(taps.values), n), np.float32)
        sets = self._old, taps.values, self._faded, self._fade
        _apply(history.data, taps.rows, offset, *sets, self._work, out)
        self._faded = min(self._faded + n, self._fade)
        return out

    def _current(self) -> NDArray[np.float32]:
        if self._faded == self._fade:
            return self._taps.values
        return self._old + np.float32(self._faded / self._fade) * (self._taps.values - self._old)


@audio_kernel
def _apply(
    data: np.ndarray,
    rows: np.ndarray,
    offset: int,
    old: np.ndarray,
    new: np.ndarray,
    faded: int,
    fade: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Correlate the rows of `data` with the taps, eight vectors of output samples at a time.

    Taps that are one vector apart meet the same vectors of the signal, so each is loaded once.
    Every sample is summed in the same order, whatever its place in the block.
    """
    for output in range(len(out)):
        for first in range(0, out.shape[1], 8 * LANES):
            fading = max(fade - faded - first - 1, 0)
            for version in range(2 if fading else 1):
                taps = old if version else new
                a = b = c = d = e = f = g = h = splat(0.0)
                for index in range(len(rows)):
                    row = rows[index]
                    for phase in range(LANES):
                        at = offset + first + phase
                        x1, x2 = load(data, (row, at)), load(data, (row, at + LANES))
                        x3 = load(data, (row, at + 2 * LANES))
                        x4 = load(data, (row, at + 3 * LANES))
                        x5 = load(data, (row, at + 4 * LANES))
                        x6 = load(data, (row, at + 5 * LANES))
                        x7 = load(data, (row, at + 6 * LANES))
                        for step in range(taps.shape[2] // LANES):
                            tap = taps[output, index, np.uintp(step * LANES + phase)]
                            x0, x1, x2, x3, x4, x5, x6 = x1, x2, x3, x4, x5, x6, x7
                            x7 = load(data, (row, at + (step + 7) * LANES))
                            a, b, c = fma(tap, x0, a), fma(tap, x1, b), fma(tap, x2, c)
                            d, e, f = fma(tap, x3, d), fma(tap, x4, e), fma(tap, x5, f)
                            g, h = fma(tap, x6, g), fma(tap, x7, h)
                for at in range(0, 8 * LANES, LANES):
                    store(work, (version, at), a)
                    a, b, c, d, e, f, g = b, c, d, e, f, g, h
            for i in range(min(8 * LANES, out.shape[1] - first)):
                value = work[0, i]
                if i < fading:
                    value += np.float32(fading - i) / np.float32(fade) * (work[1, i] - value)
                out[output, np.uintp(first + i)] = value
