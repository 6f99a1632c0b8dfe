"""The recent past of some signals, indexed by the input's sample count."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel


class History:
    """A ring of rows, each stored twice in a row so that any stretch is contiguous.

    Samples before the first write are zero. One thread may read while another writes.
    """

    def __init__(self, n_rows: int, capacity: int) -> None:
        self.capacity = capacity
        self.data = np.zeros((n_rows, 2 * capacity), np.float32)

    def write(self, first_row: int, start: int, samples: NDArray[np.float32]) -> None:
        """samples: (rows, n), contiguous, for the instants from `start` on; n <= capacity."""
        _write(self.data, first_row, start % self.capacity, samples)

    def read(self, start: int, n: int) -> NDArray[np.float32]:
        """A view of shape (rows, n)."""
        offset = start % self.capacity
        return self.data[:, offset : offset + n]


@audio_kernel
def _write(data: np.ndarray, first_row: int, offset: int, samples: np.ndarray) -> None:
    capacity = data.shape[1] // 2
    for row in range(samples.shape[0]):
        ring, before_the_end = data[first_row + row], samples[row, : capacity - offset]
        _copy(ring[offset:], samples[row])
        _copy(ring[offset + capacity :], before_the_end)
        _copy(ring, samples[row, len(before_the_end) :])


@audio_kernel
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
