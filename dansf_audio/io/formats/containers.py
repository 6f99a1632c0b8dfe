"""Opening a file with PyAV, and reading its tags and its timecode. PyAV is slow to import."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from dansf_audio.io.formats.decoder import UnknownFormat
from dansf_audio.io.formats.metadata import Metadata, frame_timecode

# Playlists and the like are left out, since they open other files and addresses.
_DEMUXERS = (
    "mov,matroska,mp3,aac,ac3,aiff,eac3,amr,ape,asf,avi,caf,flac,flv,mpeg,mpegts,mxf,ogg,wav,wv"
)
# Before version 19, PyAV refuses tags that are not UTF-8 unless it is given this argument.
_LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)
# The boxes of a MOV or MP4 file that lead to the description of a track's samples.
_DESCRIPTION_BOXES = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
# In such a description: its format, its time scale, and the duration of a timecode frame.
_TIMECODE_DESCRIPTION = struct.Struct(">12x4s16x2I")


def open_input(path: Path, span: range | None = None) -> InputContainer:
    """The file, or the bytes in `span`. Raises UnknownFormat if FFmpeg cannot read them."""
    # With the protocol spelt out, a colon in a file's name is not taken for one.
    url = f"file:{path.absolute()}"
    if span is not None:
        url = f"subfile,,start,{span.start},end,{span.stop},,:{url}"
    allowed = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "file,subfile"}
    try:
        return av.open(url, "r", container_options=allowed, **_LENIENT_TAGS)
    except av.FFmpegError:
        raise UnknownFormat from None


def container_format(path: Path) -> str:
    """FFmpeg's name for a file's format, or "" if it is none of those that are read."""
    with suppress(UnknownFormat), open_input(path) as container:
        return container.format.name
    return ""


def find_tag(container: InputContainer, name: str) -> str:
    """A tag of the file or of any of its tracks, or "". Formats differ in the case of names."""
    tables = (container.metadata, *(stream.metadata for stream in container.streams))
    found = (table[key] for table in tables for key in table if key.lower() == name.lower())
    return next(found, "")


def seconds(ticks: int | None, stream: Stream) -> Fraction:
    """A time or a duration of the track, or 0 if it is unknown."""
    return (ticks or 0) * _fraction(stream.time_base)


def picture_start_s(container: InputContainer) -> Fraction | None:
    """When the picture starts on the file's time line, or None if there is no picture."""
    picture = find_picture(container)
    return None if picture is None else seconds(picture.start_time, picture)


def tagged_metadata(path: Path, sample_rate: int) -> Metadata:
    """The timecode in the tags of a file that another library decodes."""
    with suppress(UnknownFormat), open_input(path) as container:
        return Metadata(_time_reference_s(container, sample_rate))
    return Metadata()


def track_metadata(
    path: Path, container: InputContainer, sample_rate: int, sound_start_s: Fraction
) -> Metadata:
    """The timecode of a track's first sample, from a time reference or a camera's timecode.

    sound_start_s: when that sample is due on the file's time line
    """
    if (start_s := _time_reference_s(container, sample_rate)) is not None:
        return Metadata(start_s)
    if not (timecode := find_tag(container, "timecode")):
        return Metadata()
    # A timecode track has a rate of its own, such as 25 frames a second beside a picture of 50.
    frame_rate = timecode_track_rate(path) if container.format.name.startswith("mov") else None
    if not frame_rate and (picture := find_picture(container)) is not None:
        frame_rate = _fraction(picture.base_rate) or _fraction(picture.average_rate)
    if not frame_rate:
        return Metadata()
    return frame_timecode(timecode, frame_rate, sound_start_s - (picture_start_s(container) or 0))


def _fraction(ratio: Any) -> Fraction:
    """One of PyAV's ratios, which are a Fraction or None before version 19, and its own since."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction()


def find_picture(container: InputContainer) -> av.VideoStream | None:
    """The first video track that is not cover art."""
    videos = container.streams.video
    return next((each for each in videos if not each.disposition & Disposition.attached_pic), None)


def _time_reference_s(container: InputContainer, sample_rate: int) -> Fraction | None:
    """The TIME_REFERENCE tag, which counts samples since midnight, in seconds."""
    reference = find_tag(container, "time_reference").strip()
    if not re.fullmatch("[0-9]{1,14}", reference):
        return None
    for stream in container.streams.audio[:1]:
        # Opus is decoded at a rate of its own, and its header has the rate of the original.
        header = (stream.codec_context and stream.codec_context.extradata) or b""
        if header.startswith(b"OpusHead"):
            sample_rate = int.from_bytes(header[12:16], "little") or sample_rate
    return Fraction(int(reference), sample_rate)


def timecode_track_rate(path: Path) -> Fraction | None:
    """The frame rate of the timecode track in a MOV or MP4 file, which PyAV does not report."""
    with path.open("rb") as file:
        for offset in _find_boxes(file, range(path.stat().st_size), _DESCRIPTION_BOXES):
            file.seek(offset)
            data = file.read(_TIMECODE_DESCRIPTION.size).ljust(_TIMECODE_DESCRIPTION.size, b"\0")
            kind, time_scale, frame_duration = _TIMECODE_DESCRIPTION.unpack(data)
            if kind == b"tmcd" and frame_duration:
                return Fraction(time_scale, frame_duration)
    return None


def _find_boxes(file: BinaryIO, span: range, names: tuple[bytes, ...]) -> Iterator[int]:
    """The offset of the contents of each box that the nested `names` lead to within `span`."""
    if not names:
        yield span.start
        return
    at = span.start
    while at + 8 <= span.stop:
        file.seek(at)
        head = file.read(16)
        size, header_bytes = int.from_bytes(head[:4]), 8
        if size == 1:  # a size of 64 bits follows the name
            size, header_bytes = int.from_bytes(head[8:]), 16
        end = min(at + size, span.stop) if size >= header_bytes else span.stop
        if head[4:8] == names[0]:
            yield from _find_boxes(file, range(at + header_bytes, end), names[1:])
        at = end
