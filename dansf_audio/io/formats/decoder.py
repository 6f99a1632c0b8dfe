"""The interface of a decoder, and operations on streams of (samples, channels) blocks."""

import re
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dansf_audio.errors import UserError
from dansf_audio.io.formats.metadata import Metadata

Block = NDArray[np.float32]

BLOCK_SAMPLES = 16_384
_SEARCH_BYTES, _MATCH_BYTES = 1 << 20, 64


class UnknownFormat(Exception):
    """A decoder does not know this file's format. Another one may."""


class Decoder(ABC):
    """Decodes one file, or a part of one.

    n_samples: the length that the file states, or None; exact once it has been read to the end
    tolerance: how many samples an intact file can be shorter than it states
    seekable: whether `pieces` can start at any sample
    chooses_track: whether the format has audio tracks, of which the wanted one is read
    fault: what is wrong with the file, such as "is cut off"
    notes: other things that the user should know, each to follow the file's name
    start_s: when the first sample is due on the file's time line
    """

    sample_rate: int
    n_channels: int
    n_samples: int | None = None
    tolerance: float = 0
    seekable = False
    chooses_track = False
    fault = ""
    notes: Sequence[str] = ()
    metadata = Metadata()
    start_s = Fraction(0)

    def pieces(self, start: int = 0) -> Iterator[Block]:
        """(samples, channels) pieces of any length. `start` must be 0 unless it is `seekable`."""
        end = start
        for piece in self._decode(start):
            end += len(piece)
            yield piece
        if end > start or not start:
            if end + self.tolerance < (self.n_samples or 0):
                self.fault = "is cut off or damaged"
            self.n_samples = end

    @abstractmethod
    def _decode(self, start: int) -> Iterator[Block]: ...


class Concatenated(Decoder):
    """The parts of a file that was made by joining others, one after the other."""

    def __init__(self, path: Path, parts: Sequence[Decoder]) -> None:
        self._parts, first = parts, parts[0]
        self.sample_rate, self.n_channels = first.sample_rate, first.n_channels
        if len({(part.sample_rate, part.n_channels) for part in parts}) > 1:
            raise format_change(path)
        self.n_samples = sum(part.n_samples or 0 for part in parts) or None
        self.tolerance = np.inf  # each part checks its own length
        self.notes, self.metadata = first.notes, first.metadata

    def _decode(self, start: int) -> Iterator[Block]:
        for part in self._parts:
            yield from part.pieces()
            self.fault = self.fault or part.fault


class Stacked(Decoder):
    """Audio tracks of one rate, as the channels of one recording.

    delays: the samples of silence before each track
    """

    def __init__(self, tracks: Sequence[Decoder], delays: Sequence[int]) -> None:
        self._tracks, self._delays, first = tracks, delays, tracks[0]
        self.sample_rate = first.sample_rate
        self.n_samples = first.n_samples and delays[0] + first.n_samples
        self.n_channels = sum(track.n_channels for track in tracks)
        self.tolerance, self.metadata = np.inf, first.metadata

    def _decode(self, start: int) -> Iterator[Block]:
        widths = [track.n_channels for track in self._tracks]
        streams = [
            chain(silence(delay, track.n_channels), track.pieces())
            for track, delay in zip(self._tracks, self._delays, strict=True)
        ]
        yield from stack(streams, widths, BLOCK_SAMPLES)
        self.fault = max(track.fault for track in self._tracks)


class Spool:
    """Exact random access to a stream that cannot seek, by keeping it in a temporary file.

    The stream is read once, and only as far as it is needed.
    """

    def __init__(self, pieces: Iterator[Block], n_channels: int) -> None:
        self._pieces, self._n_channels, self._length = pieces, n_channels, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def pieces(self, start: int = 0) -> Iterator[Block]:
        """(samples, channels) pieces from sample `start` to the end."""
        row_bytes = 4 * self._n_channels
        while True:
            while self._length <= start:
                if (piece := next(self._pieces, None)) is None:
                    return
                self._file.seek(self._length * row_bytes)
                self._file.write(piece.tobytes())
                self._length += len(piece)
            count = min(BLOCK_SAMPLES, self._length - start)
            piece = np.empty((count, self._n_channels), np.float32)
            self._file.seek(start * row_bytes)
            self._file.readinto(piece.data.cast("B"))
            start += count
            yield piece


def reblock(pieces: Iterable[Block], size: int) -> Iterator[Block]:
    """The same samples in blocks of `size`. The last one may be shorter."""
    waiting: list[Block] = []
    count = 0
    for piece in pieces:
        waiting.append(piece)
        count += len(piece)
        if count >= size:
            joined = np.concatenate(waiting) if len(waiting) > 1 else piece
            count %= size
            whole = len(joined) - count
            yield from (joined[at : at + size] for at in range(0, whole, size))
            waiting = [joined[whole:]] if count else []
    if count:
        yield np.concatenate(waiting)


def stack(streams: Sequence[Iterable[Block]], widths: Sequence[int], size: int) -> Iterator[Block]:
    """Blocks of `size` with the streams' channels side by side. Short streams end in silence."""
    for parts in zip_longest(*(reblock(stream, size) for stream in streams)):
        length = max(len(part) for part in parts if part is not None)
        block, column = np.zeros((length, sum(widths)), np.float32), 0
        for part, width in zip(parts, widths, strict=True):
            if part is not None:
                block[: len(part), column : column + width] = part
            column += width
        yield block


def silence(n_samples: int, n_channels: int) -> Iterator[Block]:
    """Zeros, in pieces of a bounded size."""
    for at in range(0, n_samples, BLOCK_SAMPLES):
        yield np.zeros((min(BLOCK_SAMPLES, n_samples - at), n_channels), np.float32)


def find_in_file(path: Path, pattern: bytes) -> Iterator[tuple[int, bytes]]:
    """The offset and bytes of each match of a short regular expression, in bounded memory."""
    with path.open("rb") as file:
        for offset in range(0, path.stat().st_size, _SEARCH_BYTES):
            file.seek(offset)
            for match in re.finditer(pattern, file.read(_SEARCH_BYTES + _MATCH_BYTES), re.DOTALL):
                if match.start() < _SEARCH_BYTES:
                    yield offset + match.start(), match[0]


def format_change(path: Path) -> UserError:
    return UserError(
        f"{path} changes its sample rate or number of channels partway: "
        "split it there, or convert it to WAV"
    )
