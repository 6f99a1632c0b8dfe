"""Reading audio files block by block, including those that were cut off."""

import hashlib
import os
import re
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Protocol

import numpy as np
import soundfile
from numpy.typing import NDArray

from dansf_audio.errors import UserError
from dansf_audio.io.wav_header import WavData, find_wav_data

Block = NDArray[np.float32]

AUDIO_SUFFIXES = frozenset(
    f".{ending}"
    for ending in "wav wave bwf rf64 w64 flac ogg oga opus aif aiff aifc caf au snd mp3".split()  # noqa: SIM905
)
BLOCK_SAMPLES = 16_384
BLOCK_FRAMES = BLOCK_SAMPLES  # OLD NAME
_DECODER_SAMPLES = 1024  # no more than this is lost before a damaged place
_UNKNOWN_SAMPLES = 2**62
_PLAIN_SUBTYPES = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")


class AudioReader(Protocol):
    """A source of (samples, channels) blocks.

    n_samples: the expected length, or None if unknown; exact once the blocks have been read
    warnings: complete once the blocks have been read
    """

    sample_rate: int
    n_channels: int
    n_samples: int | None
    warnings: list[str]

    def blocks(self, size: int = BLOCK_SAMPLES) -> Iterator[Block]: ...


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Keep soundfile from seeking after each read: that fails in FLAC of unknown length."""
        return False


class AudioFile:
    """An `AudioReader` for one file. It is open only while `blocks` runs."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        with self._open() as file:
            self.sample_rate: int = file.samplerate
            self.n_channels: int = file.channels
            self.n_samples: int | None = file.frames if file.frames < _UNKNOWN_SAMPLES else None
            self._subtype, self._estimated = file.subtype, file.format == "MP3"
            log = file.extra_info
        self._plain: WavData | None = None
        wav = find_wav_data(self.path)
        if wav is not None:
            self._check_length(wav)
        elif re.search(r"^\s*(SSND|data|riff) : \d+ \(should be|lacks an end-of-st", log, re.M):
            self._warn("is cut off", self.n_samples or 0)
        if self.n_samples == 0:
            raise self._empty()

    def blocks(self, size: int = BLOCK_SAMPLES) -> Iterator[Block]:
        """From the start: float32 (samples, channels), each but the last `size` long."""
        count = 0
        for block in self._read_plain(self._plain, size) if self._plain else self._decode(size):
            count += len(block)
            yield block
        if not count:
            raise self._empty()
        if count < (self.n_samples or 0) and not self._estimated:
            self._warn("is cut off or damaged", count)
        self.n_samples = count

    @property
    def frames(self) -> int | None:  # OLD NAME
        return self.n_samples

    def _open(self) -> soundfile.SoundFile:
        path = self.path
        if not path.exists():
            raise UserError(f"there is no file {path}: check its name")
        if not path.is_file():
            raise UserError(f"{path} is not a file: give an audio file")
        if not os.access(path, os.R_OK):
            raise UserError(f"{path} may not be read: change its permissions")
        if not path.stat().st_size:
            raise self._empty()
        try:
            # As bytes, so that a name in another encoding than the system's opens too.
            return _Stream(str(path) if os.name == "nt" else os.fsencode(path))
        except (soundfile.SoundFileError, TypeError):  # the second is for a name in .raw
            raise UserError(
                f"{path} is not audio that can be read: convert it to WAV, FLAC, OGG or AIFF"
            ) from None

    def _check_length(self, wav: WavData) -> None:
        if wav.stated == wav.present:
            return
        if self._subtype in _PLAIN_SUBTYPES and wav.frame_bytes % self.n_channels == 0:
            self._plain, self.n_samples = wav, wav.present // wav.frame_bytes
        cut_off = wav.stated is not None and wav.stated > wav.present
        self._warn(
            "is cut off" if cut_off else "has no true length in its header", self.n_samples or 0
        )

    def _decode(self, size: int) -> Iterator[Block]:
        with self._open() as file:
            ended = False
            while not ended:
                block, filled = np.empty((size, self.n_channels), np.float32), 0
                while filled < size and not ended:
                    try:
                        count = len(file.read(out=block[filled : filled + _DECODER_SAMPLES]))
                    except soundfile.SoundFileError:
                        count = 0
                    filled, ended = filled + count, not count
                if filled:
                    yield block[:filled]

    def _read_plain(self, wav: WavData, size: int) -> Iterator[Block]:
        """Read to the end of the file. libsndfile would stop where the header says."""
        encoding = self._subtype, "LITTLE" if wav.byte_order == "<" else "BIG"
        with self.path.open("rb") as file:
            file.seek(wav.offset)
            while len(data := file.read(size * wav.frame_bytes)) >= wav.frame_bytes:
                with soundfile.SoundFile(
                    BytesIO(data), "r", self.sample_rate, self.n_channels, *encoding, "RAW"
                ) as raw:
                    yield raw.read(dtype="float32", always_2d=True)

    def _warn(self, fault: str, n_samples: int) -> None:
        seconds = n_samples / self.sample_rate
        self.warnings[:] = [f"{self.path.name} {fault}: using the {seconds:.2f} s that are there"]

    def _empty(self) -> UserError:
        return UserError(f"{self.path} is empty: give a file that holds audio")


def read_audio(path: str | os.PathLike[str]) -> tuple[Block, int, list[str]]:
    """A whole file: (samples, channels), its sample rate, and warnings about it."""
    file = AudioFile(path)
    return np.concatenate(list(file.blocks())), file.sample_rate, file.warnings


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's bytes, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
