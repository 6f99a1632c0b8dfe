"""The jitter buffer: a peer's streams by its own sample index, in whatever order they came."""

import numpy as np
from numpy.typing import NDArray


class JitterBuffer:
    """The newest `capacity` samples. `written` is the index after the newest."""

    def __init__(self, capacity: int, width: int) -> None:
        self.written = 0
        self._capacity = capacity
        # The last column is 1 where a sample has come.
        self._ring = np.zeros((capacity, width + 1), np.float32)

    def put(self, start: int, streams: NDArray[np.float32]) -> None:
        """streams: (streams, samples)"""
        stop = start + streams.shape[1]
        if start > self.written:
            self._ring[self._places(max(self.written, start - self._capacity), start)] = 0
        self.written = max(self.written, stop)
        if start >= self.written - self._capacity:
            places = self._places(start, stop)
            self._ring[places, :-1], self._ring[places, -1] = streams.T, 1

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """(samples, streams + 1), all zero where nothing has come."""
        out = np.zeros((stop - start, self._ring.shape[1]), np.float32)
        first, last = max(start, self.written - self._capacity), min(stop, self.written)
        if first < last:
            out[first - start : last - start] = self._ring[self._places(first, last)]
        return out

    def _places(self, start: int, stop: int) -> slice | NDArray[np.intp]:
        first = start % self._capacity
        if first + stop - start <= self._capacity:
            return slice(first, first + stop - start)
        return np.arange(start, stop) % self._capacity
