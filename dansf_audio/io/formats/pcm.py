"""Uncompressed samples with no usable header: raw files, pipes, and WAV of a wrong length."""

import re
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from dansf_audio.errors import UserError
from dansf_audio.io.formats.decoder import BLOCK_SAMPLES, Block, Decoder

MAX_FILE_CHANNELS = 1024  # libsndfile's limit
RAW_USAGE = "--raw ENCODING:RATE:CHANNELS, as in --raw s16le:16000:6"

# Each encoding's bytes per sample, and libsndfile's name for it.
_ENCODINGS = {
    "u8": (1, "PCM_U8"),
    "s8": (1, "PCM_S8"),
    "mulaw": (1, "ULAW"),
    "alaw": (1, "ALAW"),
    "s16": (2, "PCM_16"),
    "s24": (3, "PCM_24"),
    "s24_32": (4, "PCM_32"),  # 24 bits at the low end of 32
    "s32": (4, "PCM_32"),
    "f32": (4, "FLOAT"),
    "f64": (8, "DOUBLE"),
}
# Without their byte order. ALSA's S24_LE takes four bytes, and FFmpeg's s24le three.
_ALSA_NAMES = {
    "s16_": "s16",
    "s24_3": "s24",
    "s24_": "s24_32",
    "s32_": "s32",
    "float_": "f32",
    "float64_": "f64",
    "mu_law": "mulaw",
    "a_law": "alaw",
}


class PcmFormat(NamedTuple):
    """The form of interleaved samples."""

    encoding: str
    sample_rate: int
    n_channels: int
    big_endian: bool = False

    def __str__(self) -> str:
        order = "be" if self.big_endian else "le"
        return f"{self.encoding}{order}:{self.sample_rate}:{self.n_channels}"

    @property
    def row_bytes(self) -> int:
        """The size of one sample of every channel."""
        return _ENCODINGS[self.encoding][0] * self.n_channels

    def decode(self, data: bytes) -> Block:
        """(samples, channels). An incomplete row at the end is dropped."""
        data = data[: len(data) - len(data) % self.row_bytes]
        if self.encoding == "s24_32":
            words = np.frombuffer(data, ">u4" if self.big_endian else "<u4")
            data = (words << 8).astype(words.dtype).tobytes()
        subtype, endian = _ENCODINGS[self.encoding][1], "BIG" if self.big_endian else "LITTLE"
        # libsndfile refuses some rates, and decoding does not depend on it.
        with soundfile.SoundFile(
            BytesIO(data), "r", 8000, self.n_channels, subtype, endian, "RAW"
        ) as file:
            return file.read(dtype="float32", always_2d=True)


def check_channel_count(name: str, n_channels: int) -> None:
    """Refuse a file or a stream that has more channels than can be read."""
    if n_channels > MAX_FILE_CHANNELS:
        raise UserError(
            f"{name} has {n_channels} channels, and at most {MAX_FILE_CHANNELS} can be read: "
            "save it with only the channels that you need"
        )


def parse_pcm_format(text: str) -> PcmFormat:
    """The value of `--raw`, with FFmpeg's or ALSA's name for the encoding."""
    parts = re.fullmatch(r"(\w+?)(le|be)?[:,](\d{1,7})[:,](\d{1,4})", text.strip().lower())
    encoding = parts and _ALSA_NAMES.get(parts[1], parts[1])
    if not parts or encoding not in _ENCODINGS:
        raise UserError(
            f"--raw {text} is not understood: write {RAW_USAGE}; the encodings are "
            "u8, s8, mulaw, alaw, and s16, s24, s32, f32 or f64 followed by le or be"
        )
    if not (int(parts[3]) and 0 < int(parts[4]) <= MAX_FILE_CHANNELS):
        raise UserError(f"--raw {text}: give a rate in Hz, and 1 to {MAX_FILE_CHANNELS} channels")
    return PcmFormat(str(encoding), int(parts[3]), int(parts[4]), parts[2] == "be")


class PcmDecoder(Decoder):
    """The samples from byte `offset` to the end of a file."""

    seekable = True

    def __init__(self, path: Path, form: PcmFormat, offset: int = 0) -> None:
        self._path, self._form, self._offset = path, form, offset
        self.sample_rate, self.n_channels = form.sample_rate, form.n_channels
        self.n_samples, rest = divmod(path.stat().st_size - offset, form.row_bytes)
        if rest:
            self.fault = f"is cut off, or is not {form}"

    def _decode(self, start: int) -> Iterator[Block]:
        row_bytes = self._form.row_bytes
        with self._path.open("rb") as file:
            file.seek(self._offset + start * row_bytes)
            while len(data := file.read(BLOCK_SAMPLES * row_bytes)) >= row_bytes:
                yield self._form.decode(data)
