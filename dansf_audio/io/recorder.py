"""A WAV writer whose file is valid after every write, so that a crash leaves it readable."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dansf_audio.io.formats.metadata import Metadata, metadata_chunks
from dansf_audio.io.formats.wav import EXTENSIBLE, UNKNOWN_LENGTH

_RIFF_LIMIT = 0xFFFF_FFFF
_INTEGER, _IEEE_FLOAT = 1, 3
_SUBFORMAT_END = bytes.fromhex("00001000800000aa00389b71")  # a GUID, after its format tag
# Without a channel mask, FFmpeg takes the third of three or six channels for a subwoofer, and drops
# it from a downmix. These masks are of layouts without one: 3.0, quad, 5.0, hexagonal, 7.0 and
# octagonal. More channels get the first loudspeakers that are no subwoofer, of which there are 17.
_CHANNEL_MASKS = {3: 0x7, 4: 0x33, 5: 0x37, 6: 0x137, 7: 0x637, 8: 0x737}
_SUBWOOFER = 0x8
_CHANNEL_MASKS |= {count: 2 ** (count + 1) - 1 - _SUBWOOFER for count in range(9, 18)}


class WavFormat:
    """The header and the sample bytes of a WAV file. `bits` is 16 or 24, or None for floats."""

    def __init__(
        self,
        sample_rate: int,
        n_channels: int,
        bits: int | None = None,
        metadata: Metadata | None = None,
    ) -> None:
        self._n_channels, self._bits = n_channels, bits
        self.row_bytes = row = n_channels * (bits or 32) // 8
        form = (n_channels, sample_rate, sample_rate * row, row, bits or 32)
        if n_channels > 2:
            mask, tag = _CHANNEL_MASKS.get(n_channels, 0), _INTEGER if bits else _IEEE_FLOAT
            self._chunks = struct.pack("<4sI2H2I2H", b"fmt ", 40, EXTENSIBLE, *form)
            self._chunks += struct.pack("<2H2I", 22, bits or 32, mask, tag) + _SUBFORMAT_END
        elif bits:
            self._chunks = struct.pack("<4sI2H2I2H", b"fmt ", 16, _INTEGER, *form)
        else:
            self._chunks = struct.pack("<4sI2H2I3H", b"fmt ", 18, _IEEE_FLOAT, *form, 0)
        self._chunks += metadata_chunks(metadata or Metadata(), sample_rate)
        self.header_bytes = 68 + len(self._chunks)

    def header(self, n_samples: int | None) -> bytes:
        """The header for that length, as RF64 past 4 GB. None gives that of an endless stream."""
        data_bytes = (n_samples or 0) * self.row_bytes
        sizes = (self.header_bytes - 8 + data_bytes + data_bytes % 2, data_bytes, n_samples or 0)
        large = sizes[0] >= _RIFF_LIMIT
        riff_size, data_size, count = (UNKNOWN_LENGTH,) * 3 if large or n_samples is None else sizes
        return b"".join(
            [
                struct.pack("<4sI4s", b"RF64" if large else b"RIFF", riff_size, b"WAVE"),
                struct.pack("<4sI3QI", b"ds64" if large else b"JUNK", 28, *sizes, 0),
                self._chunks,
                struct.pack("<4s2I", b"fact", 4, count),
                struct.pack("<4sI", b"data", data_size),
            ]
        )

    def encode(self, block: NDArray[np.number]) -> bytes:
        """The bytes of (samples, channels): floats, or integers that have `bits` bits."""
        samples = np.ascontiguousarray(block, "<i4" if self._bits else "<f4")
        samples = samples.reshape(len(block), self._n_channels)
        return samples.view(np.uint8).reshape(-1, 4)[:, : (self._bits or 32) // 8].tobytes()


class WavRecorder:
    """Appends samples to a new file, and then brings its header up to date.

    libsndfile writes the length only on closing. Past 4 GB the file becomes RF64 in place.
    `write` touches the disk, so it is not for an audio callback.
    """

    def __init__(
        self,
        path: Path,
        sample_rate: int,
        n_channels: int,
        bits: int | None = None,
        metadata: Metadata | None = None,
    ) -> None:
        self.path = path
        self.n_samples = 0
        self._format = WavFormat(sample_rate, n_channels, bits, metadata)
        self._file = path.open("xb", buffering=0)
        self._put(0, self._format.header(0))

    def write(self, block: NDArray[np.number]) -> None:
        """Append (samples, channels), or (samples,) to a mono file."""
        self._put(self._end, self._format.encode(block))
        self.n_samples += len(block)
        self._put(0, self._format.header(self.n_samples))

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                # This removes what a failed write left, and pads the data to an even size.
                self._file.truncate(self._end + self._end % 2)

    @property
    def _end(self) -> int:
        return self._format.header_bytes + self.n_samples * self._format.row_bytes

    def _put(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        write_all(self._file, data)


def write_all(file: BinaryIO, data: bytes) -> None:
    """Write every byte, or raise OSError.

    An unbuffered file takes only a part if the disk fills up or a signal interrupts it.
    """
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
