"""The last stage before an ear: a peak limiter that adds no delay."""

import math

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel

# Longer than a period of the lowest voice, so that the gain stays flat between pitch pulses.
HOLD_S = 0.02
RELEASE_S = 0.08


@audio_kernel
def _limit(
    block: NDArray[np.float32],
    limited: NDArray[np.float32],
    state: NDArray[np.float64],
    ceiling: float,
    hold: int,
    release: float,
) -> None:
    gain, held = state[0], state[1]
    for sample in range(block.shape[0]):
        peak = 0.0
        for channel in range(block.shape[1]):
            value = block[sample, channel]
            limited[sample, channel] = value if math.isfinite(value) else 0.0
            peak = max(peak, abs(limited[sample, channel]))
        if held > 0:
            held -= 1
        else:
            gain += release * (1.0 - gain)
        if peak * gain > ceiling:
            gain = ceiling / peak
        if peak * gain > 0.98 * ceiling:
            held = hold
        for channel in range(block.shape[1]):
            limited[sample, channel] = min(max(gain * limited[sample, channel], -ceiling), ceiling)
    state[0], state[1] = gain, held


class Limiter:
    """Instant attack, a hold, then a smooth release. Sound under the ceiling passes unchanged.

    All channels share one gain, which keeps the level difference between two ears.
    NaN and infinity become silence. `ceiling` is an amplitude, where full scale is 1.
    """

    def __init__(self, sample_rate: int, n_channels: int, ceiling: float) -> None:
        if not 0 < ceiling < math.inf:
            raise ValueError(f"the ceiling must be a positive amplitude, not {ceiling}")
        rounded = np.float32(ceiling)
        if float(rounded) > ceiling:
            rounded = np.nextafter(rounded, np.float32(0))
        self.n_channels = n_channels
        self.ceiling = float(rounded)
        self._hold = round(HOLD_S * sample_rate)
        self._release = 1 - math.exp(-1 / (RELEASE_S * sample_rate))
        self.reset()

    @property
    def gain(self) -> float:
        """The gain on the newest sample: 1 unless it is limiting."""
        return float(self._state[0])

    def reset(self) -> None:
        self._state = np.array([1.0, 0.0])

    def process(self, block: NDArray[np.floating]) -> NDArray[np.float32]:
        """(samples, channels) -> a new array of the same shape."""
        if block.ndim != 2 or block.shape[1] != self.n_channels:
            raise ValueError(f"expected (samples, {self.n_channels}), not {block.shape}")
        block = np.ascontiguousarray(block, np.float32)
        limited = np.empty(block.shape, np.float32)
        _limit(block, limited, self._state, self.ceiling, self._hold, self._release)
        return limited
