"""A link within one process that carries its streams as a radio would: coded, in blocks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.links.coding import BlockCoder

Carrier = Callable[[NDArray[np.uint8]], NDArray[np.uint8]]


class CodedLink:
    """Samples come out one block after they went in.

    carry: takes each block's bytes to the receiver. If None, the samples are only delayed.
    """

    def __init__(self, coder: BlockCoder, carry: Carrier | None) -> None:
        self._coder, self._carry, self._filled = coder, carry, 0
        self._incoming, self._decoded = np.zeros((2, *coder.shape), np.float32)

    def send(self, streams: NDArray[np.float32]) -> NDArray[np.float32]:
        """(streams, samples) to as many."""
        out, done, length = np.empty_like(streams), 0, self._coder.shape[1]
        while done < streams.shape[1]:
            count = min(length - self._filled, streams.shape[1] - done)
            inside, outside = slice(self._filled, self._filled + count), slice(done, done + count)
            out[:, outside] = self._decoded[:, inside]
            self._incoming[:, inside] = streams[:, outside]
            done, self._filled = done + count, (self._filled + count) % length
            if self._filled:
                continue
            if self._carry:
                self._decoded = self._coder.decode(self._carry(self._coder.encode(self._incoming)))
            else:
                self._decoded = self._incoming.copy()
        return out
