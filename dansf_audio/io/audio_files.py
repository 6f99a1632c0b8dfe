"""Reading audio files of any format block by block, including those that were cut off."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.io.formats.decoder import BLOCK_SAMPLES as BLOCK_SAMPLES
from dansf_audio.io.formats.decoder import Block as Block
from dansf_audio.io.formats.decoder import Decoder, Spool, UnknownFormat, reblock
from dansf_audio.io.formats.ogg import open_ogg
from dansf_audio.io.formats.pcm import RAW_USAGE, PcmDecoder, PcmFormat
from dansf_audio.io.formats.sndfile import open_sndfile

AUDIO_SUFFIXES = frozenset(
    re.findall(
        r"\.\w+",
        ".wav .wave .bwf .rf64 .w64 .flac .ogg .oga .opus .aif .aiff .aifc .caf .au .snd .mp3 "
        ".m4a .m4b .aac .mka .weba .wma .wv .ape .amr .ac3 "
        ".mp4 .m4v .mov .mkv .webm .3gp .avi .mts .m2ts .mxf",
    )
)
RAW_SUFFIXES = frozenset({".raw", ".pcm"})
_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"fLaC", b"OggS", b"FORM", b"caff")


class AudioReader(Protocol):
    """A source of (samples, channels) blocks.

    n_samples: the expected length, or None if unknown; exact once the blocks have been read
    warnings: complete once the blocks have been read
    """

    sample_rate: int
    n_channels: int
    n_samples: int | None
    warnings: list[str]

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        """float32 blocks from sample `start` to the end, each but the last `size` long."""
        ...


class AudioFile:
    """An `AudioReader` for one file. It can be read any number of times, from any sample.

    raw: the form of the samples, if the file has no header
    audio_track: which track to read, counted from 1, if the file has several
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        raw: PcmFormat | None = None,
        audio_track: int | None = None,
    ) -> None:
        self.path = Path(path)
        self._decoder = decoder = _open_decoder(self.path, raw, audio_track)
        self.sample_rate, self.n_channels = decoder.sample_rate, decoder.n_channels
        self.metadata, self.chooses_track = decoder.metadata, decoder.chooses_track
        self.start_s = decoder.start_s
        self._spool: Spool | None = None
        self._update()

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        # Lossy decoders give other samples after a seek than they do when reading through.
        if start and not (self._decoder.seekable or self._spool):
            self._spool = Spool(self._decoder.pieces(), self.n_channels)
        yield from reblock((self._spool or self._decoder).pieces(start), size)
        self._update()

    def _update(self) -> None:
        decoder = self._decoder
        self.n_samples = decoder.n_samples
        if self.n_samples == 0:
            raise _empty(self.path)
        seconds = (self.n_samples or 0) / self.sample_rate
        faults = [f"{decoder.fault}: using the {seconds:.2f} s that are there"] * bool(
            decoder.fault
        )
        self.warnings = [f"{self.path.name} {note}" for note in (*decoder.notes, *faults)]


def read_audio(path: str | os.PathLike[str]) -> tuple[Block, int, list[str]]:
    """A whole file: (samples, channels), its sample rate, and warnings about it."""
    file = AudioFile(path)
    return np.concatenate(list(file.blocks())), file.sample_rate, file.warnings


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's bytes, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _open_decoder(path: Path, raw: PcmFormat | None, audio_track: int | None) -> Decoder:
    head, suffix = _read_head(path), path.suffix.casefold()
    # Raw samples can look like MP3 frames, so no decoder is asked to guess.
    named_raw = suffix in RAW_SUFFIXES or (raw is not None and suffix not in AUDIO_SUFFIXES)
    if head.startswith(_SIGNATURES) or not named_raw:
        with suppress(UnknownFormat):
            return _decoder_by_content(path, head, audio_track)
    if head[4:8] == b"ftyp":
        raise UserError(
            f"{path} lacks its index, as when a recording or a copy was cut off: "
            "copy it again, or repair it"
        )
    if raw is not None and not head.startswith(_SIGNATURES):
        return PcmDecoder(path, raw)
    if suffix in RAW_SUFFIXES:
        raise UserError(f"{path} has no header: give its form with {RAW_USAGE}")
    raise UserError(
        f"{path} is not audio that can be read: convert it to WAV, or for raw samples use --raw"
    )


def _decoder_by_content(path: Path, head: bytes, audio_track: int | None) -> Decoder:
    # libsndfile would take any of these for MP3, and stop at its estimate of the length.
    like_mp3 = re.match(rb"ID3|\xff[\xe0-\xff]", head) or path.suffix.casefold() == ".mp3"
    if head.startswith(_SIGNATURES) or not like_mp3:
        with suppress(UnknownFormat):
            decoder = open_ogg(path) if head.startswith(b"OggS") else open_sndfile(path)
            return decoder if head[8:] == b"WAVE" else _with_tags(path, decoder)

    from dansf_audio.io.formats.containers import container_format
    from dansf_audio.io.formats.ffmpeg import open_container
    from dansf_audio.io.formats.mp3 import open_mp3

    if container_format(path) == "mp3":
        return _with_tags(path, open_mp3(path))
    return open_container(path, audio_track)


def _with_tags(path: Path, decoder: Decoder) -> Decoder:
    """Give the decoder the timecode in the file's tags, which it does not read itself."""
    from dansf_audio.io.formats.containers import tagged_metadata

    decoder.metadata = tagged_metadata(path, decoder.sample_rate)
    return decoder


def _read_head(path: Path) -> bytes:
    if not path.exists():
        raise UserError(f"there is no file {path}: check its name")
    if not path.is_file():
        raise UserError(f"{path} is not a file: give an audio file, or - to enhance a pipe")
    if not os.access(path, os.R_OK):
        raise UserError(f"{path} may not be read: change its permissions")
    with path.open("rb") as file:
        head = file.read(12)
    if not head:
        raise _empty(path)
    return head


def _empty(path: Path) -> UserError:
    return UserError(f"{path} is empty: give a file that holds audio")
