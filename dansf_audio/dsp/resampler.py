"""Fractional resampling of arrays and ring buffers, at a ratio that may change with every block."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.ring import Ring

_PHASES = 256
_KAISER_BETA = 7.0


@audio_kernel
def _interpolate(
    signal: NDArray[np.float32],
    table: NDArray[np.float32],
    position: float,
    step: float,
    output: NDArray[np.float32],
) -> None:
    n_taps = table.shape[1]
    for sample in range(output.shape[0]):
        place = position + sample * step
        whole = math.floor(place)
        fine = (place - whole) * _PHASES
        phase = min(int(fine), _PHASES - 1)
        first = (whole - n_taps // 2 + 1) % signal.shape[0]
        for channel in range(output.shape[1]):
            below, above, row = 0.0, 0.0, first
            for tap in range(n_taps):
                below += table[phase, tap] * signal[row, channel]
                above += table[phase + 1, tap] * signal[row, channel]
                row = row + 1 if row + 1 < signal.shape[0] else 0
            output[sample, channel] = below + (fine - phase) * (above - below)


class Resampler:
    """Windowed-sinc interpolation with no state, so the caller knows its delay to the sample.

    step: about how many input samples pass per output sample; above 1 it sets the low-pass
    half_taps: at the lower of the two rates. 16 is flat to 85% of Nyquist, with errors under -60 dB
    """

    def __init__(self, step: float = 1.0, half_taps: int = 16) -> None:
        stretch = max(step, 1.0)
        # Input samples that must be there on each side of a position.
        self.reach = math.ceil(half_taps * stretch)
        taps = np.arange(1 - self.reach, self.reach + 1)
        offsets = taps - np.linspace(0, 1, _PHASES + 1)[:, None]
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / self.reach) ** 2))
        table = np.sinc(offsets / stretch) * window
        self.table = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)

    def read(
        self, signal: NDArray[np.float32], position: float, step: float, count: int
    ) -> NDArray[np.float32]:
        """Interpolate `signal` at position, position + step, and so on.

        signal: (samples, channels), taken as periodic
        returns: (count, channels)
        """
        output = np.empty((count, signal.shape[1]), np.float32)
        _interpolate(signal, self.table, float(position), float(step), output)
        return output

    def read_ring(
        self,
        ring: Ring,
        position: float,
        step: float,
        count: int,
        columns: Sequence[int] | slice = slice(None),
    ) -> NDArray[np.float32]:
        """Like `read`, with silence for samples that the ring does not hold.

        Whole positions at a step of 1 are copied exactly.
        returns: (count, columns)
        """
        if step == 1 and position % 1 == 0:
            return ring.read(int(position), int(position) + count)[:, columns]
        first = math.floor(position) - self.reach - 1
        window = ring.read(first, self.samples_needed(position + step * count))[:, columns]
        return self.read(np.ascontiguousarray(window), position - first, step, count)

    def samples_needed(self, stop: float) -> int:
        """How many input samples must have been written to read all positions before `stop`."""
        return math.ceil(stop) + self.reach
