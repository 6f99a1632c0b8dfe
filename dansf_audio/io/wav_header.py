"""Finding a WAV file's samples, and checking the length that its header states."""

import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

_UNKNOWN = 0xFFFF_FFFF
# What programs that write to a pipe put in place of a length, give or take a frame.
_PLACEHOLDERS = (0x7FFF_F000, 0x7FFF_FFFF, _UNKNOWN)
_MOST_CHUNKS = 1000
_PROBE_BYTES = 4096


class WavData(NamedTuple):
    """Where the samples are. Sizes are in bytes; `stated` is None if the header gives none."""

    offset: int
    stated: int | None
    present: int
    frame_bytes: int
    byte_order: str


def find_wav_data(path: Path) -> WavData | None:
    """The place and length of the samples, or None if this is not a WAV file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
            return None
        order = ">" if head[:4] == b"RIFX" else "<"
        frame_bytes, long_length = 0, None
        for _ in range(_MOST_CHUNKS):
            chunk = file.read(8)
            if len(chunk) < 8:
                break
            name, length = struct.unpack(f"{order}4sI", chunk)
            offset = file.tell()
            if name == b"data" and frame_bytes:
                stated: int | None = length
                if long_length is not None and length == _UNKNOWN:
                    stated = long_length
                elif any(abs(length - mark) <= frame_bytes for mark in _PLACEHOLDERS):
                    stated = None
                present = size - offset
                if stated is not None and stated <= present and _ends(file, offset, stated, size):
                    present = stated
                elif not stated:
                    stated = None
                return WavData(offset, stated, present, frame_bytes, order)
            body = file.read(16).ljust(16, b"\0")
            if name == b"fmt ":
                frame_bytes = struct.unpack_from(f"{order}H", body, 12)[0]
            elif name == b"ds64":
                long_length = struct.unpack_from("<Q", body, 8)[0]
            file.seek(offset + length + length % 2)
    return None


def _ends(file: BinaryIO, offset: int, stated: int, size: int) -> bool:
    """Whether the samples end where stated: what follows is a chunk, a tag or padding."""
    file.seek(offset + stated)
    after = file.read(_PROBE_BYTES)
    left = size - offset - stated
    if left < 8 or (stated and left < _PROBE_BYTES):
        return True
    chunk = re.match(rb"\0?([\w ]{4})(.{4})", after, re.DOTALL)
    if chunk and min(int.from_bytes(chunk[2], "little"), int.from_bytes(chunk[2], "big")) <= left:
        return True
    return bool(stated and re.match(rb"\0?(ID3|TAG|APETAGEX|LIST|iXML|id3 )", after))
