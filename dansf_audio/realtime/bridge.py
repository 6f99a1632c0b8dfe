"""Asynchronous sample-rate conversion between two devices' clocks, at a steady delay."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring

# Spare delay against late callbacks. It grows by a step at each underrun.
MARGIN_STEP_S = 0.004
MAX_MARGIN_S = 0.064
# More excess delay than this would take too long to resample away, so the output skips ahead.
MAX_EXCESS_S = 0.04
# A pitch change of 3.5 cents: far more than two crystals differ, and too little to hear.
MAX_CORRECTION = 2e-3

_SMOOTHING_S = 0.5
_SETTLING_S, _STEADY_SETTLING_S = 4.0, 60.0
_FADE_S = 0.003
_CAPACITY_S = 4


class ClockBridge:
    """One thread writes at its rate, and another reads at its own. Neither waits.

    The number of samples in the ring jumps by a block as the two threads slide past each other,
    so the delay is measured in time, and a critically damped loop steers the resampler to hold it.
    `now` is any clock that both threads share, in seconds.
    steady: steer ever more slowly as the drift becomes known. A feedback canceller needs that,
        since to it each correction is a change of the acoustic path
    """

    def __init__(
        self, input_rate: int, output_rate: int, n_channels: int, *, steady: bool = False
    ) -> None:
        self.dropouts = 0
        self.drift = 0.0  # by how much the input's clock is faster, as a fraction
        self.delay_s = 0.0  # from a sample's capture until it is read
        self._input_rate, self._output_rate = input_rate, output_rate
        self._ring = Ring(_CAPACITY_S * input_rate, n_channels)
        self._resampler = Resampler(input_rate / output_rate)
        self._fade = np.linspace(0, 1, round(_FADE_S * output_rate), dtype=np.float32)[:, None]
        self._last_write = (0, 0.0)
        self._write_s = self._read_s = 0.0
        self._margin_s = MARGIN_STEP_S
        self._position = 0.0
        self._error_s = 0.0
        self._settling_s, self._steady = _SETTLING_S, steady
        self._playing = False
        self._last_sample = np.zeros(n_channels, np.float32)

    def write(self, block: NDArray[np.float32], now: float) -> None:
        """Append `block`, (samples, channels), whose last sample was captured at `now`."""
        self._ring.write(block)
        self._write_s = max(self._write_s, len(block) / self._input_rate)
        self._last_write = (self._ring.written, now)  # one store, so the pair is never torn

    def read(self, count: int, now: float) -> NDArray[np.float32]:
        """The next (count, channels), or silence while there is nothing to play."""
        rate, reach = self._input_rate, self._resampler.reach
        duration_s = count / self._output_rate
        self._read_s = max(self._read_s, duration_s)
        written, written_at = self._last_write
        target_s = self._write_s + self._read_s + reach / rate + self._margin_s
        ideal = written + (now - written_at - target_s) * rate
        error_s = (ideal - self._position) / rate

        skips = self._playing and error_s > MAX_EXCESS_S + self._margin_s
        starts = skips or not self._playing
        position = ideal if starts else self._position
        step = rate / self._output_rate * (1 + self._steer(error_s, duration_s, starts))
        needed = self._resampler.samples_needed(position + count * step)
        if needed > written or position < self._position:
            return self._underrun(count)

        block = self._resampler.read_ring(self._ring, position, step, count)
        if starts:
            self._splice(block)
        self.dropouts += skips
        self.delay_s = target_s + self._error_s
        self._position, self._playing = position + count * step, True
        self._last_sample = block[-1].copy()
        return block

    def _steer(self, error_s: float, duration_s: float, starts: bool) -> float:
        if starts:
            self._error_s = 0.0
        else:
            self._error_s += min(duration_s / _SMOOTHING_S, 1) * (error_s - self._error_s)
        if self._steady:
            self._settling_s = min(self._settling_s + duration_s / 4, _STEADY_SETTLING_S)
        correction = self.drift + 2 * self._error_s / self._settling_s
        if abs(correction) < MAX_CORRECTION:  # else the estimate would wind up
            self.drift += self._error_s * duration_s / self._settling_s**2
        return min(max(correction, -MAX_CORRECTION), MAX_CORRECTION)

    def _underrun(self, count: int) -> NDArray[np.float32]:
        block = np.zeros((count, self._ring.n_channels), np.float32)
        if self._playing:
            self._playing = False
            self.dropouts += 1
            self._margin_s = min(self._margin_s + MARGIN_STEP_S, MAX_MARGIN_S)
            self._splice(block)
            self._last_sample = block[-1].copy()
        return block

    def _splice(self, block: NDArray[np.float32]) -> None:
        """Cross-fade from the last sample played, since a step would click."""
        fade = self._fade[: len(block)]
        block[: len(fade)] = fade * block[: len(fade)] + (1 - fade) * self._last_sample
