"""A lock-free ring buffer, which passes audio between threads and serves as a jitter buffer."""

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
        # NumPy releases the GIL for a large copy, and the audio thread would have to wait to get it
        # back. A memoryview keeps it.
        self._bytes = self.samples.data.cast("B")
        self._row = self.samples.strides[0]

    def write(self, block: NDArray[np.floating]) -> None:
        """Append `block`, (samples, channels)."""
        self.write_at(self.written, block)

    def write_at(self, start: int, block: NDArray[np.floating]) -> None:
        """Store `block`, (samples, channels), in any order. Skipped samples become silence."""
        written = max(self.written, start + len(block))
        oldest = written - self.capacity
        if (gap := start - max(self.written, oldest)) > 0:
            self.samples[np.arange(start - gap, start) % self.capacity] = 0
        kept = np.ascontiguousarray(block[max(oldest - start, 0) :], np.float32)
        if len(kept):
            source = kept.data.cast("B")
            for inside, outside in self._spans(max(start, oldest), len(kept)):
                self._bytes[inside] = source[outside]
        self.written = written

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """A copy, (stop - start, channels), with silence for samples that it does not hold."""
        written = self.written
        first, last = max(start, written - self.capacity), min(stop, written)
        # np.zeros releases the GIL too, so it is used only where there is silence to add.
        allocate = np.empty if (first, last) == (start, stop) else np.zeros
        block = allocate((stop - start, self.n_channels), np.float32)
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
