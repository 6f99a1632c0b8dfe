"""The chunks of a WAV file or stream, and whether its header states its true length."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dansf_audio.io.formats.pcm import MAX_FILE_CHANNELS, PcmFormat

UNKNOWN_LENGTH = 0xFFFF_FFFF
PROBE_BYTES = 4096
EXTENSIBLE = 0xFFFE  # the format tag of a header that has a channel mask
# What SoX, arecord and FFmpeg write to a pipe in place of a length, give or take a row.
_PLACEHOLDERS = (0x7FFF_F000, 0x7FFF_FFFF, UNKNOWN_LENGTH)
_MOST_CHUNKS = 1000
_KEPT_CHUNKS = (b"fmt ", b"ds64", b"bext", b"iXML")
_MAX_CHUNK_BYTES = 1 << 20
# By format tag and bytes per sample.
_ENCODINGS = {
    (1, 1): "u8",
    (1, 2): "s16",
    (1, 3): "s24",
    (1, 4): "s32",
    (3, 4): "f32",
    (3, 8): "f64",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}


class WavHeader(NamedTuple):
    """What stands before the samples.

    form: None if the samples are compressed
    stated: the samples' size in bytes, or None if the header has only a placeholder
    chunks: the contents of the chunks that this package uses, by name
    """

    form: PcmFormat | None
    stated: int | None
    chunks: dict[bytes, bytes]
    n_channels: int


class WavData(NamedTuple):
    """A file's header, and the offset and true size of its samples in bytes."""

    header: WavHeader
    offset: int
    present: int


def read_wav_header(file: BinaryIO, head: bytes) -> WavHeader | None:
    """Read on to the first sample, given the first 12 bytes. None if this is not WAV."""
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
        return None
    order = ">" if head[:4] == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    length = next(_data_lengths(file, order, chunks), None)
    if length is None or b"fmt " not in chunks:
        return None
    body = chunks[b"fmt "].ljust(26, b"\0")
    tag, n_channels, rate, _, row_bytes, subformat = struct.unpack_from(f"{order}2H2IH10xH", body)
    width, rest = divmod(row_bytes, n_channels or 1)
    encoding = _ENCODINGS.get((subformat if tag == EXTENSIBLE else tag, width))
    form = None
    if encoding and rate and not rest and 0 < n_channels <= MAX_FILE_CHANNELS:
        form = PcmFormat(encoding, rate, n_channels, order == ">")
    if b"ds64" in chunks and length == UNKNOWN_LENGTH:
        length = int.from_bytes(chunks[b"ds64"][8:16], "little")
    elif any(abs(length - mark) <= row_bytes for mark in _PLACEHOLDERS):
        length = None
    return WavHeader(form, length, chunks, n_channels)


def find_wav_data(path: Path) -> WavData | None:
    """The header, with any chunks after the samples added. None if this is not a WAV file."""
    with path.open("rb") as file:
        head = file.read(12)
        if (header := read_wav_header(file, head)) is None:
            return None
        offset, stated = file.tell(), header.stated
        present = path.stat().st_size - offset
        if stated is not None and stated <= present:
            file.seek(offset + stated)
            if follows_samples(file.read(PROBE_BYTES), stated, present - stated):
                present = stated
                file.seek(offset + stated + stated % 2)
                next(_data_lengths(file, ">" if head[:4] == b"RIFX" else "<", header.chunks), None)
        return WavData(header, offset, present)


def follows_samples(after: bytes, stated: int, left: int) -> bool:
    """Whether the bytes `after` the stated end are a chunk, a tag or padding, and not more sound.

    left: how many bytes follow the stated end in all
    """
    if left < 8 or (stated and left < PROBE_BYTES):
        return True
    chunk = re.match(rb"\0?([\w ]{4})(.{4})", after, re.DOTALL)
    if chunk and min(int.from_bytes(chunk[2], "little"), int.from_bytes(chunk[2], "big")) <= left:
        return True
    return bool(stated and re.match(rb"\0?(ID3|TAG|APETAGEX|LIST|iXML|id3 )", after))


def _data_lengths(file: BinaryIO, order: str, chunks: dict[bytes, bytes]) -> Iterator[int]:
    """Gather `chunks`, and yield a data chunk's length with the file at its first sample."""
    for _ in range(_MOST_CHUNKS):
        if len(head := file.read(8)) < 8:
            return
        name, length = struct.unpack(f"{order}4sI", head)
        if name == b"data":
            yield length
        left = length + length % 2
        if name in _KEPT_CHUNKS and length <= _MAX_CHUNK_BYTES:
            chunks.setdefault(name, file.read(left)[:length])
        elif file.seekable():
            file.seek(left, 1)
        else:
            while left and (skipped := file.read(min(left, _MAX_CHUNK_BYTES))):
                left -= len(skipped)
