"""A ring buffer with which an audio thread hands sound to others without waiting for them."""

import numpy as np
from numpy.typing import NDArray


class Ring:
    """The newest `capacity` samples of an endless signal, addressed from the signal's start.

    One thread writes and any number read, with no lock: `written` moves only once the samples are
    in place. The writer never waits, so a reader that is a whole ring behind has lost samples.
    """

    def __init__(self, capacity: int, n_channels: int) -> None:
        self.capacity = capacity
        self.n_channels = n_channels
        self.written = 0
        # Filled now, so that the audio thread is never the first to touch a page.
        self.samples = np.full((capacity, n_channels), 0, np.float32)
        # NumPy gives up the interpreter for a large copy, and the audio thread would have to wait
        # to get it back. A memoryview does not.
        self._bytes = self.samples.data.cast("B")
        self._row = self.samples.strides[0]

    def write(self, block: NDArray[np.floating]) -> None:
        """Append (samples, channels)."""
        kept = np.ascontiguousarray(block[-self.capacity :], np.float32)
        if len(kept):
            source = kept.data.cast("B")
            for inside, outside in self._spans(self.written + len(block) - len(kept), len(kept)):
                self._bytes[inside] = source[outside]
        self.written += len(block)

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """A copy of these samples, with silence for any that are gone or have yet to come."""
        block = np.zeros((stop - start, self.n_channels), np.float32)
        written = self.written
        first, last = max(start, written - self.capacity, 0), min(stop, written)
        if first < last:
            target = block[first - start :].data.cast("B")
            for inside, outside in self._spans(first, last - first):
                target[outside] = self._bytes[inside]
        return block

    def newest(self, count: int) -> NDArray[np.float32]:
        written = self.written
        return self.read(written - count, written)

    def _spans(self, start: int, count: int) -> tuple[tuple[slice, slice], ...]:
        """Pairs of byte ranges, in the ring and in a block: before the wrap, and after it."""
        offset, size = start % self.capacity * self._row, count * self._row
        head = min(size, len(self._bytes) - offset)
        return (slice(offset, offset + head), slice(head)), (slice(size - head), slice(head, size))
