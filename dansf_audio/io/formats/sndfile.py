"""The formats that libsndfile decodes: WAV, W64, FLAC, AIFF, CAF, AU, Ogg Vorbis and Opus."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
import soundfile

from dansf_audio.io.formats.decoder import BLOCK_SAMPLES, Block, Decoder, UnknownFormat
from dansf_audio.io.formats.metadata import read_metadata
from dansf_audio.io.formats.pcm import PcmDecoder, check_channel_count
from dansf_audio.io.formats.wav import find_wav_data

_READ_SAMPLES = 1024  # no more than this is lost before a damaged place
_UNKNOWN_SAMPLES = 2**62
_LOSSLESS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_CUT_OFF_IN_LOG = r"(?m)^\s*(SSND|data|riff) : \d+ \(should be|lacks an end-of-st"
_HEADER_BYTES = 65_536
# Where WAV, big-endian WAV, W64, AIFF, CAF and AU state their number of channels.
_CHANNEL_COUNTS: tuple[tuple[bytes, Literal["little", "big"]], ...] = (
    (rb"(?:RIFF|RF64|BW64).{4}WAVE.*?fmt .{6}(..)", "little"),
    (rb"RIFX.{4}WAVE.*?fmt .{6}(..)", "big"),
    (rb"riff.*?fmt .{22}(..)", "little"),
    (rb"FORM.{4}AIF.*?COMM.{4}(..)", "big"),
    (rb"caff.{4}desc.{32}(.{4})", "big"),
    (rb"\.snd.{16}(.{4})", "big"),
)


def open_sndfile(path: Path) -> Decoder:
    """A decoder for the file. WAV is read to its true end, whatever its header states."""
    try:
        decoder: Decoder = SndfileDecoder(path)
    except UnknownFormat:
        check_channel_count(str(path), _stated_channels(path))
        raise
    wav = find_wav_data(path)
    if wav is None:
        return decoder
    form, stated, chunks, _ = wav.header
    if stated != wav.present and form is not None:
        decoder = PcmDecoder(path, form, wav.offset)
    if stated == wav.present:
        decoder.fault = ""
    elif (stated or 0) > wav.present:
        decoder.fault = "is cut off"
    else:
        decoder.fault = "has no true length in its header"
    decoder.metadata = read_metadata(chunks, decoder.sample_rate, decoder.n_channels)
    return decoder


class SndfileDecoder(Decoder):
    """A whole file, or the bytes in `span`. `order`, if set, rearranges the channels."""

    def __init__(self, path: Path, span: range | None = None) -> None:
        self._path, self._span = path, span
        self.order: list[int] | None = None
        with self._open() as file:
            self.sample_rate, self.n_channels = file.samplerate, file.channels
            self.n_samples = file.frames if file.frames < _UNKNOWN_SAMPLES else None
            self.seekable = bool(self.n_samples) and file.subtype.startswith(_LOSSLESS)
            if re.search(_CUT_OFF_IN_LOG, file.extra_info):
                self.fault = "is cut off"

    def _decode(self, start: int) -> Iterator[Block]:
        with self._open() as file:
            ended = False
            if start:
                ended = True
                with suppress(soundfile.SoundFileError):  # past the end of a cut-off file
                    ended = start >= (self.n_samples or 0) or file.seek(start) != start
            while not ended:
                block, filled = np.empty((BLOCK_SAMPLES, self.n_channels), np.float32), 0
                while filled < BLOCK_SAMPLES and not ended:
                    try:
                        count = len(file.read(out=block[filled : filled + _READ_SAMPLES]))
                    except soundfile.SoundFileError:
                        count = 0
                    filled, ended = filled + count, not count
                yield block[:filled] if self.order is None else block[:filled].take(self.order, 1)

    @contextmanager
    def _open(self) -> Iterator[soundfile.SoundFile]:
        with ExitStack() as stack:
            # As bytes, so that a name in another encoding than the system's opens too.
            source: object = str(self._path) if os.name == "nt" else os.fsencode(self._path)
            if self._span is not None:
                source = _Window(stack.enter_context(self._path.open("rb")), self._span)
            try:
                file = stack.enter_context(_Sequential(source))
            except (soundfile.SoundFileError, TypeError):  # the second is for a name in .raw
                raise UnknownFormat from None
            yield file


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Keep soundfile from seeking after each read: that fails in FLAC of unknown length."""
        return False


class _Window:
    """A range of a file's bytes, as a file of its own."""

    def __init__(self, file: BinaryIO, span: range) -> None:
        self._file, self._span = file, span
        file.seek(span.start)

    def read(self, size: int) -> bytes:
        return self._file.read(max(min(size, len(self._span) - self.tell()), 0))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = (0, self.tell(), len(self._span))[whence]
        return self._file.seek(self._span.start + max(origin + offset, 0)) - self._span.start

    def tell(self) -> int:
        return self._file.tell() - self._span.start


def _stated_channels(path: Path) -> int:
    """The number of channels in the header of a file that libsndfile refuses, or 0."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    for pattern, order in _CHANNEL_COUNTS:
        if found := re.match(pattern, head, re.DOTALL):
            return int.from_bytes(found[1], order)
    return 0
