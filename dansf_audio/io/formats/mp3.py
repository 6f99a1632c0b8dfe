"""MP3 files, including those that were written to a pipe or joined end to end."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dansf_audio.io.formats.decoder import (
    Block,
    Concatenated,
    Decoder,
    UnknownFormat,
    find_in_file,
)
from dansf_audio.io.formats.ffmpeg import FfmpegDecoder

# An ID3v2 tag's header, or a frame that holds a Xing header in place of sound.
_PART_START = (
    rb"ID3[\x02-\x04]\0[\0\x10\x20\x40\x80\xc0][\0-\x7f]{4}"
    rb"|\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{4}(?:\0{7}|\0{15}|\0{30})(?:\0\0)?(?:Xing|Info)"
)
_USUAL_DELAY = 576 + 529  # in samples: LAME's, and that of every decoder
# For rates under 32 kHz, some versions of FFmpeg state a delay that lacks the decoder's share.
_UNDERSTATED_DELAY = 576
_FRAME_SAMPLES = 1152
_KBPS_MPEG1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_KBPS_MPEG2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)


def open_mp3(path: Path) -> Decoder:
    """A decoder that removes each part's own delay and padding."""
    parts = []
    for span in _part_spans(path):
        with suppress(UnknownFormat):  # the bytes between two parts are only tags
            parts.append(_Part(path, 0, span))
    if not parts:
        raise UnknownFormat
    return Concatenated(path, parts)


class _Part(FfmpegDecoder):
    """What one run of an encoder wrote."""

    def _decode(self, start: int) -> Iterator[Block]:
        # Without a Xing header, FFmpeg removes no delay, and the length is only an estimate.
        delay = 0 if self.start_s else _USUAL_DELAY
        self.tolerance = math.inf if delay else _FRAME_SAMPLES
        if round(self.start_s * self.sample_rate) == _UNDERSTATED_DELAY:
            delay = _USUAL_DELAY - _UNDERSTATED_DELAY
        for piece in super()._decode(start):
            yield piece[delay:]
            delay = max(delay - len(piece), 0)
        if _is_incomplete(self._last_packet, self.sample_rate):
            self.fault = "is cut off"


def _part_spans(path: Path) -> Iterator[range]:
    start = 0
    for offset, marker in find_in_file(path, _PART_START):
        if offset < start:  # within a tag
            continue
        if offset > start:
            yield range(start, offset)
        start = offset
        if marker.startswith(b"ID3"):  # its size has seven bits in each byte
            start += 10 + sum(byte << 7 * k for k, byte in enumerate(marker[:5:-1]))
    if start < (size := path.stat().st_size):
        yield range(start, size)


def _is_incomplete(frame: bytes, sample_rate: int) -> bool:
    """Whether a Layer III frame is shorter than its header says."""
    if len(frame) < 4 or frame[0] != 0xFF or frame[1] & 0xE6 != 0xE2:
        return False
    # A frame has 1152 or 576 samples, and a byte eight bits.
    kbps, eighth = (_KBPS_MPEG1, 144) if sample_rate >= 32_000 else (_KBPS_MPEG2, 72)
    return len(frame) < eighth * 1000 * kbps[frame[2] >> 4] // sample_rate
