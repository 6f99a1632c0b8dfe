"""The recent past of some signals, indexed by the input's sample count."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.simd import MAX_LANES

OVERREAD = 8 * MAX_LANES  # a FIR filter reads up to this many samples past those that it needs


class History:
    """A ring of rows, each stored twice in a row so that any stretch is contiguous.

    Samples before the first write are zero. One thread may read while another writes.
    """

    def __init__(self, n_rows: int, capacity: int) -> None:
        self.capacity = capacity
        self.data = np.zeros((n_rows, 2 * capacity + OVERREAD), np.float32)

    def write(self, first_row: int, start: int, samples: NDArray[np.float32]) -> None:
        """samples: (rows, n), contiguous, for the instants from `start` on; n <= capacity."""
        _write(self.data, first_row, start % self.capacity, samples)

    def read(self, start: int, n: int) -> NDArray[np.float32]:
        """A view of shape (rows, n)."""
        offset = start % self.capacity
        return self.data[:, offset : offset + n]


@audio_kernel
def _write(data: np.ndarray, first_row: int, offset: int, samples: np.ndarray) -> None:
    capacity = (data.shape[1] - OVERREAD) // 2
    n = samples.shape[1]
    before_wrap = min(n, capacity - offset)
    for index in range(len(samples)):
        row = np.uintp(first_row + index)
        for i in range(n):
            data[row, np.uintp(offset + i)] = samples[index, i]
        for i in range(before_wrap):
            data[row, np.uintp(offset + capacity + i)] = samples[index, i]
        for i in range(n - before_wrap):
            data[row, i] = samples[index, np.uintp(before_wrap + i)]
