"""Copying a video with its picture untouched and another sound. PyAV is slow to import."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.formats.containers import (
    find_picture,
    find_tag,
    open_input,
    picture_start_s,
    seconds,
    timecode_track_rate,
)
from dansf_audio.io.formats.decoder import Block, reblock

SAMPLE_RATE = 48_000
_BLOCK_SAMPLES = 4800


class CannotCopy(Exception):
    """The picture cannot be put into a new file as it is."""


class _Kind(NamedTuple):
    muxer: str
    codec: str
    bit_rate: int
    options: dict[str, str]


# Tracks start on ticks of the movie's time scale, which are milliseconds by default.
_MOV_OPTIONS = {"movflags": "+faststart", "movie_timescale": "240000"}
_KINDS = {
    ".mp4": _Kind("mp4", "aac", 160_000, _MOV_OPTIONS | {"strict": "unofficial"}),
    ".mov": _Kind("mov", "aac", 160_000, _MOV_OPTIONS),
    ".mkv": _Kind("matroska", "flac", 0, {}),
    ".webm": _Kind("webm", "libopus", 128_000, {}),
}
# By demuxer, the suffixes that a copy may have. It gets the first unless the original has another.
_SUFFIXES = {
    "mov": (".mp4", ".mov"),
    "matroska": (".mkv", ".webm"),
    "mpegts": (".mp4",),
    "mxf": (".mov",),
}


def find_video(file: AudioFile) -> "Video | None":
    """The video whose sound `file` is, or None if it has no picture other than cover art."""
    if not file.chooses_track:
        return None
    with open_input(file.path) as container:
        picture_s = picture_start_s(container)
        demuxer = container.format.name.partition(",")[0]
    return None if picture_s is None else Video(file, demuxer, picture_s)


class Video:
    """A file with a picture and sound. Times are on the file's time line.

    suffix: of its copy
    sound_start_s: when the first sample of `file` is due
    start_s: when the copy's sound begins, which is with the picture or with the sound before it
    """

    def __init__(self, file: AudioFile, demuxer: str, picture_s: Fraction) -> None:
        self.file = file
        suffixes, own = _SUFFIXES.get(demuxer, (".mkv",)), file.path.suffix.lower()
        self.suffix = own if own in suffixes else suffixes[0]
        self.sound_start_s = file.start_s
        self.start_s = max(min(picture_s, file.start_s), Fraction(0))
        self._keeps_format = demuxer in ("mov", "matroska")

    def write_copy(self, path: Path, sound: Iterable[Block]) -> None:
        """Write the copy, or raise CannotCopy.

        sound: endless (samples, 1) blocks at SAMPLE_RATE, from `start_s` on
        """
        kind = _KINDS[self.suffix]
        url, options = f"file:{path.absolute()}", dict(kind.options)
        try:
            with (
                open_input(self.file.path) as source,
                av.open(url, "w", kind.muxer, container_options=options) as copy,
            ):
                self._copy(source, copy, sound)
        except OSError:  # such as a full disk
            raise
        except (av.FFmpegError, ValueError) as error:
            raise CannotCopy(getattr(error, "strerror", None) or str(error)) from error

    def _copy(self, source: InputContainer, copy: OutputContainer, sound: Iterable[Block]) -> None:
        streams = self._add_streams(source, copy)
        # A transport stream's times start anywhere, and the copy's should start at 0.
        shift_s = Fraction(0) if self._keeps_format else self.start_s
        track = _SoundTrack(copy, _KINDS[self.suffix], sound, self.start_s - shift_s)
        length_s = Fraction(self.file.n_samples or 0, self.file.sample_rate)
        end_s = self.sound_start_s + length_s - shift_s
        for packet in source.demux([source.streams[index] for index in streams]):
            if not packet.size:
                continue
            original = packet.stream
            shift = round(shift_s / seconds(1, original))
            packet.pts = None if packet.pts is None else packet.pts - shift
            packet.dts = None if packet.dts is None else packet.dts - shift
            if original.type == "video":
                end_s = max(end_s, seconds((packet.pts or 0) + (packet.duration or 0), original))
                track.write_until(seconds(packet.dts, original))
            packet.stream = streams[original.index]
            copy.mux(packet)
        track.finish(end_s)

    def _add_streams(self, source: InputContainer, copy: OutputContainer) -> dict[int, Stream]:
        """Add the picture and the subtitles. Returns them by their index in the source."""
        picture = find_picture(source)
        assert picture is not None
        if picture.codec_context is None:
            raise CannotCopy("its codec is unknown")
        copy.metadata.update(source.metadata)
        streams: dict[int, Stream] = {}
        subtitles = source.streams.subtitles if self._keeps_format else ()
        for original in (picture, *subtitles):
            if original.codec_context is not None:
                stream = copy.add_stream_from_template(original, opaque=True)
                stream.metadata.update(original.metadata)
                stream.disposition = original.disposition
                streams[original.index] = stream
        codec = streams[picture.index].codec_context
        assert isinstance(codec, av.VideoCodecContext)
        if picture.sample_aspect_ratio:
            codec.sample_aspect_ratio = picture.sample_aspect_ratio
        if frame_rate := picture.guessed_rate or picture.average_rate:
            codec.framerate = frame_rate
        if self._keeps_format:
            copy.set_chapters(source.chapters())
        if self.suffix in _SUFFIXES["mov"]:
            if self._keeps_format:
                # The tag holds a profile of ProRes, and Apple's players need it for HEVC.
                codec.codec_tag = picture.codec_context.codec_tag
            if timecode := find_tag(source, "timecode"):
                # The muxer writes a timecode track at this rate, and has no other use for it.
                streams[picture.index].metadata["timecode"] = timecode
                codec.framerate = timecode_track_rate(self.file.path) or codec.framerate
        return streams


class _SoundTrack:
    """Encodes sound as the picture advances, so that the muxer need not hold either back.

    The encoder dates its first packet early by its delay, and the muxer records that.
    """

    def __init__(
        self, container: OutputContainer, kind: _Kind, sound: Iterable[Block], start_s: Fraction
    ) -> None:
        stream = container.add_stream(kind.codec, SAMPLE_RATE, layout="mono")
        assert isinstance(stream, av.AudioStream)
        stream.codec_context.bit_rate, stream.disposition = kind.bit_rate, Disposition.default
        if kind.codec == "flac":
            stream.codec_context.format = av.AudioFormat("s32")
        self._container, self._stream = container, stream
        self._blocks = reblock(sound, _BLOCK_SAMPLES)
        self._position = round(start_s * SAMPLE_RATE)

    def write_until(self, time_s: Fraction) -> None:
        """Write the whole blocks that end by then."""
        while self._position + _BLOCK_SAMPLES <= time_s * SAMPLE_RATE:
            self._write(next(self._blocks))

    def finish(self, end_s: Fraction) -> None:
        self.write_until(end_s)
        if (rest := round(end_s * SAMPLE_RATE) - self._position) > 0:
            self._write(next(self._blocks)[:rest])
        self._container.mux(self._stream.encode(None))

    def _write(self, block: Block) -> None:
        frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), "flt", "mono")
        frame.sample_rate, frame.pts = SAMPLE_RATE, self._position
        frame.time_base = Fraction(1, SAMPLE_RATE)
        self._container.mux(self._stream.encode(frame))
        self._position += len(block)
