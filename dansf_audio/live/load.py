"""How much of each block's time the audio callback takes, in constant memory."""

import numpy as np

_BINS = 1000  # per block's time
_MAX_BIN = 4 * _BINS


class LoadMeter:
    """A histogram of the load, where 1 is the whole of a block's time."""

    def __init__(self) -> None:
        self.busy_s = 0.0
        self.late = 0  # callbacks that took longer than their block lasts
        self._counts = [0] * (_MAX_BIN + 1)

    def add(self, elapsed_s: float, block_s: float) -> None:
        self.busy_s += elapsed_s
        self.late += elapsed_s > block_s
        self._counts[min(int(_BINS * elapsed_s / block_s), _MAX_BIN)] += 1

    def percentile(self, percent: float) -> float:
        """The load at that percentile, rounded up to a thousandth and capped at about 4."""
        totals = np.cumsum(self._counts)
        if not totals[-1]:
            return 0.0
        return (int(np.searchsorted(totals, totals[-1] * percent / 100)) + 1) / _BINS
