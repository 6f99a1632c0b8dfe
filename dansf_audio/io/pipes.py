"""WAV streams on standard input and output, in bounded memory."""

import errno
import math
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import BLOCK_SAMPLES, Block
from dansf_audio.io.formats.metadata import read_metadata
from dansf_audio.io.formats.pcm import RAW_USAGE, PcmFormat, check_channel_count
from dansf_audio.io.formats.wav import PROBE_BYTES, follows_samples, read_wav_header
from dansf_audio.io.recorder import WavFormat, write_all
from dansf_audio.io.takes import Spans

STANDARD_INPUT = "standard input"
_MOST_TRAILING_BYTES = 1 << 24  # for a chunk after the samples, whose size tells it from sound


class PipeReader:
    """A `TakeReader` for WAV or raw samples on a pipe. It can be read only once."""

    def __init__(self, pipe: BinaryIO, raw: PcmFormat | None = None) -> None:
        if pipe.isatty():
            raise UserError(f"{STANDARD_INPUT} is a terminal: pipe WAV into it, or give a file")
        _make_blocking(pipe)
        head = pipe.read(12)
        if not head:
            raise _empty()
        header = read_wav_header(pipe, head)
        check_channel_count(STANDARD_INPUT, header.n_channels if header else 0)
        form = header.form if header else raw
        if form is None:
            raise UserError(
                f"{STANDARD_INPUT} is not uncompressed WAV: have the program before it write WAV "
                f"(ffmpeg -f wav, sox -t wav), or for raw samples give {RAW_USAGE}"
            )
        self.sample_rate, self.n_channels = form.sample_rate, form.n_channels
        self.n_samples: int | None = None
        self.warnings: list[str] = []
        chunks = header.chunks if header else {}
        self.metadata = read_metadata(chunks, self.sample_rate, self.n_channels)
        self._pipe, self._form = pipe, form
        self._stated = header.stated if header else None
        self._head: bytes | None = b"" if header else head

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        if start or self._head is None:
            raise UserError(f"{STANDARD_INPUT} can be read only once: save it as a file first")
        data, self._head = self._head, None
        row_bytes, count = self._form.row_bytes, 0
        for piece in self._read(size * row_bytes):
            data += piece
            while len(data) >= size * row_bytes:
                yield self._form.decode(data[: size * row_bytes])
                data, count = data[size * row_bytes :], count + size
        if len(data) >= row_bytes:
            yield self._form.decode(data)
        self.n_samples = count + len(data) // row_bytes
        if not self.n_samples:
            raise _empty()
        if self.n_samples < (self._stated or 0) // row_bytes:
            seconds = self.n_samples / self.sample_rate
            self.warnings = [f"{STANDARD_INPUT} is cut off: using the {seconds:.2f} s that came"]

    def spans(self) -> Spans:
        return np.tile([0.0, math.inf], (self.n_channels, 1))

    def _read(self, size: int) -> Iterator[bytes]:
        """The samples' bytes. They end where the header says only if metadata follows there."""
        if (left := self._stated) is not None:
            while left and (data := self._pipe.read(min(size, left))):
                left -= len(data)
                yield data
            after = self._pipe.read(PROBE_BYTES)
            following = len(after) if len(after) < PROBE_BYTES else _MOST_TRAILING_BYTES
            if follows_samples(after, self._stated or 0, following):
                while self._pipe.read(BLOCK_SAMPLES):  # so that the writer sees no broken pipe
                    pass
                return
            yield after
        while data := self._pipe.read(size):
            yield data


class PipeWriter:
    """Writes one WAV stream. A closed pipe raises BrokenPipeError, on every system."""

    def __init__(self, pipe: BinaryIO, form: WavFormat) -> None:
        _make_blocking(pipe)
        # Without a buffer, nothing is left after an error to fail again as Python exits.
        self._pipe: BinaryIO = getattr(pipe, "raw", pipe)
        self._form, self._n_samples = form, 0
        self._header = form.header(None)

    def write(self, block: NDArray[np.number]) -> None:
        """Send (samples, channels) at once."""
        try:
            write_all(self._pipe, self._header + self._form.encode(block))
        except OSError as error:
            if error.errno == errno.EINVAL:  # as Windows reports it
                raise BrokenPipeError(errno.EPIPE, "the pipe was closed") from None
            raise
        self._header, self._n_samples = b"", self._n_samples + len(block)

    def close(self) -> None:
        """Put the true length into the header, if the output was redirected to a new file."""
        end = self._form.header_bytes + self._n_samples * self._form.row_bytes
        with suppress(OSError):
            if _can_rewrite(self._pipe.fileno()) and self._pipe.tell() == end:
                write_all(self._pipe, bytes(end % 2))
                self._pipe.seek(0)
                write_all(self._pipe, self._form.header(self._n_samples))
                self._pipe.seek(0, os.SEEK_END)


def refuse_terminal(pipe: BinaryIO) -> None:
    if pipe.isatty():
        raise UserError("--out - writes WAV, not text: pipe it to a program, or add > FILE.wav")


def _make_blocking(pipe: BinaryIO) -> None:
    """Have reads and writes wait. Some programs hand down pipes on which they return at once."""
    with suppress(OSError, AttributeError):  # Windows lacks the function before Python 3.12
        os.set_blocking(pipe.fileno(), True)


def _can_rewrite(descriptor: int) -> bool:
    """Whether this is a regular file that was not opened for appending."""
    with suppress(ImportError):
        import fcntl

        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND:
            return False
    return stat.S_ISREG(os.fstat(descriptor).st_mode)


def _empty() -> UserError:
    return UserError(f"{STANDARD_INPUT} is empty: check the program that writes to it")
