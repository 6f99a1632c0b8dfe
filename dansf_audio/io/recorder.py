"""A WAV writer whose file is valid after every write, so that a crash leaves it readable."""

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_RIFF_LIMIT = 0xFFFF_FFFF
_IEEE_FLOAT = 3
_SAMPLE_BYTES = 4
_HEADER_BYTES = 94


class WavRecorder:
    """Appends 32-bit float samples to a new file, and then brings its header up to date.

    libsndfile writes the length only on closing. Past 4 GB the file becomes RF64 in place.
    `write` touches the disk, so it is not for an audio callback.
    """

    def __init__(self, path: Path, sample_rate: int, n_channels: int) -> None:
        self.path = path
        self.n_samples = 0
        self._sample_rate = sample_rate
        self._n_channels = n_channels
        self._file = path.open("xb", buffering=0)
        self._put(0, self._header())

    def write(self, block: NDArray[np.floating]) -> None:
        """Append (samples, channels), or (samples,) to a mono file."""
        samples = np.asarray(block, "<f4").reshape(len(block), self._n_channels)
        self._put(_HEADER_BYTES + self._data_bytes, samples.tobytes())
        self.n_samples += len(samples)
        self._put(0, self._header())

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self._file.truncate(_HEADER_BYTES + self._data_bytes)  # what a failed write left

    @property
    def frames(self) -> int:  # OLD NAME
        return self.n_samples

    @property
    def _data_bytes(self) -> int:
        return self.n_samples * self._n_channels * _SAMPLE_BYTES

    def _put(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _header(self) -> bytes:
        sizes = (_HEADER_BYTES - 8 + self._data_bytes, self._data_bytes, self.n_samples)
        large = sizes[0] >= _RIFF_LIMIT
        riff_size, data_size, n_samples = (_RIFF_LIMIT,) * 3 if large else sizes
        row, rate = self._n_channels * _SAMPLE_BYTES, self._sample_rate
        form = (_IEEE_FLOAT, self._n_channels, rate, rate * row, row, 8 * _SAMPLE_BYTES, 0)
        return b"".join(
            [
                struct.pack("<4sI4s", b"RF64" if large else b"RIFF", riff_size, b"WAVE"),
                struct.pack("<4sI3QI", b"ds64" if large else b"JUNK", 28, *sizes, 0),
                struct.pack("<4sI2H2I3H", b"fmt ", 18, *form),
                struct.pack("<4s2I", b"fact", 4, n_samples),
                struct.pack("<4sI", b"data", data_size),
            ]
        )
