"""The recent past of some signals, indexed by the input's sample count."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.simd import MAX_LANES

OVERREAD = 8 * MAX_LANES  # a FIR filter reads up to this many samples past those that it needs


class History:
    """A ring of rows, whose start is repeated after its end so that a stretch is contiguous.

    Samples before the first write are zero. One thread may read while another writes.
    longest: the most samples that are read in one piece
    """

    def __init__(self, n_rows: int, capacity: int, longest: int) -> None:
        self.capacity = capacity
        self.data = np.zeros((n_rows, capacity + min(longest, capacity) + OVERREAD), np.float32)

    def write(self, first_row: int, start: int, samples: NDArray[np.float32]) -> None:
        """samples: (rows, n), contiguous, for the instants from `start` on; n <= capacity."""
        write_rows(self.data, self.capacity, first_row, start, samples)

    def read(self, start: int, n: int) -> NDArray[np.float32]:
        """A view of shape (rows, n)."""
        offset = start % self.capacity
        return self.data[:, offset : offset + n]


@audio_kernel
def write_rows(
    data: np.ndarray, capacity: int, first_row: int | np.intp, start: int, samples: np.ndarray
) -> None:
    """`History.write`, for kernels."""
    width = data.shape[1] - OVERREAD
    for index in range(len(samples)):
        row = np.uintp(first_row + index)
        for offset in range(start % capacity - capacity, width, capacity):
            for i in range(max(-offset, 0), min(samples.shape[1], width - offset)):
                data[row, np.uintp(offset + i)] = samples[index, np.uintp(i)]
