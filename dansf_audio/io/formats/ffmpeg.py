"""Compressed audio and the sound of videos, through FFmpeg's libraries. PyAV is slow to import."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from dansf_audio.errors import UserError
from dansf_audio.io.formats.decoder import (
    Block,
    Decoder,
    Stacked,
    UnknownFormat,
    format_change,
    silence,
)
from dansf_audio.io.formats.metadata import Metadata, parse_timecode

# Playlists and the like are left out, since they open other files and addresses.
_DEMUXERS = "mov,matroska,mp3,aac,ac3,eac3,amr,ape,asf,avi,caf,flac,flv,mpeg,mpegts,mxf,ogg,wav,wv"
_MAX_PADDING = 8192  # samples that an encoder may add to fill its last frames
_LENGTH_TOLERANCE_S = 0.25
# Timestamps jitter, so a smaller jump is no gap. A larger one than the last is a new time base.
_LEAST_GAP_S, _LEAST_GAP_AFTER_ERROR_S, _MOST_GAP_S = 0.1, 0.002, 600.0


def open_container(path: Path, audio_track: int | None = None) -> Decoder:
    """A decoder for the chosen audio track, counted from 1, or else for the usual choice."""
    with _open(path) as container:
        streams = container.streams.audio
        if not streams:
            raise UserError(f"{path} has no audio track: give a file with sound")
        usable = [k for k, stream in enumerate(streams) if stream.codec_context is not None]
        if audio_track is not None and audio_track > len(streams):
            raise UserError(
                f"{path} has no audio track {audio_track}: give --audio-track 1 to {len(streams)}"
            )
        if not usable or (audio_track is not None and audio_track - 1 not in usable):
            raise UserError(f"{path} has audio in a codec that cannot be read: convert it to WAV")
        kinds = {(streams[k].channels, streams[k].rate, streams[k].language) for k in usable}
        defaults = [k for k in usable if streams[k].disposition & av.stream.Disposition.default]
    if audio_track is not None or len(streams) == 1:
        return FfmpegDecoder(path, (audio_track or 1) - 1)
    decoder: Decoder
    # Cameras store each microphone as a mono track.
    if len(usable) > 1 and len(kinds) == 1 and kinds.pop()[0] == 1:
        decoder, used = Stacked([FfmpegDecoder(path, k) for k in usable]), "each as a channel"
    else:
        index = (defaults or usable)[0]
        decoder, used = FfmpegDecoder(path, index), f"track {index + 1}"
    decoder.notes = [f"has {len(streams)} audio tracks: using {used}; --audio-track N chooses one"]
    return decoder


def container_format(path: Path) -> str:
    """FFmpeg's name for a file's format, or "" if it is none of those that are read."""
    with suppress(UnknownFormat), _open(path) as container:
        return container.format.name
    return ""


class FfmpegDecoder(Decoder):
    """One audio track of a file, or of the bytes in `span`.

    FFmpeg removes the encoder's delay where the file states it, but leaves MP4's final padding.
    """

    def __init__(self, path: Path, index: int = 0, span: range | None = None) -> None:
        self._path, self._index, self._span = path, index, span
        self._last_packet = b""
        self._unstated_delay = 0
        self._unpadded: int | None = None
        with _open(path, span) as container:
            # A header can be wrong about the rate and the channels, as with HE-AAC.
            first = next(filter(None, self._frames(container)), None)
            if first is None:
                raise UnknownFormat
            self.sample_rate, self.n_channels = first.sample_rate, first.layout.nb_channels
            stream = container.streams.audio[index]
            self._start_s = (stream.start_time or 0) * (stream.time_base or Fraction())
            self._read_length(container, stream)
            self._start_s += Fraction(self._unstated_delay, self.sample_rate)
            self.metadata = Metadata(self._timecode(container))

    def _decode(self, start: int) -> Iterator[Block]:
        """The samples, without the padding after the stated end unless it is too long for that."""
        left = self._unpadded
        beyond: list[Block] = []
        for piece in self._samples():
            if left is None:
                yield piece
                continue
            yield piece[: max(left, 0)]
            if (left := left - len(piece)) < 0:
                beyond.append(piece[left:])
            if left < -_MAX_PADDING:
                yield from beyond
                left = None

    def _samples(self) -> Iterator[Block]:
        """All decoded samples, with silence for gaps, so that what follows stays in sync."""
        due_s, least_gap_s = None, _LEAST_GAP_S
        converters: dict[tuple[str, str], av.AudioResampler] = {}
        with _open(self._path, self._span) as container:
            for frame in self._frames(container):
                if frame is None:
                    least_gap_s = _LEAST_GAP_AFTER_ERROR_S
                    continue
                form = frame.sample_rate, frame.layout.nb_channels
                if form != (self.sample_rate, self.n_channels):
                    raise format_change(self._path)
                time_s = frame.time
                gap_s = 0.0 if time_s is None or due_s is None else time_s - due_s
                if least_gap_s < gap_s < _MOST_GAP_S:
                    self.fault = "has gaps or damaged places, which are filled with silence"
                    yield from silence(round(gap_s * self.sample_rate), self.n_channels)
                due_s = None if time_s is None else time_s + frame.samples / self.sample_rate
                least_gap_s = _LEAST_GAP_S
                if (kind := (frame.format.name, frame.layout.name)) not in converters:
                    converters[kind] = av.AudioResampler("flt")
                for packed in converters[kind].resample(frame):
                    yield packed.to_ndarray().reshape(-1, self.n_channels).astype("float32")

    def _frames(self, container: InputContainer) -> Iterator[av.AudioFrame | None]:
        """The track's frames, with None for each packet that cannot be decoded."""
        if self._index >= len(container.streams.audio):
            return
        stream = container.streams.audio[self._index]
        try:
            for number, packet in enumerate(container.demux(stream)):
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    yield None
                    continue
                if frames and packet.size:
                    self._last_packet = bytes(packet)
                    # FFmpeg's AAC encoder signs its first frame, which is all delay.
                    if (
                        not number
                        and b"Lavc" in self._last_packet
                        and stream.codec_context.name == "aac"
                    ):
                        self._unstated_delay = frames.pop(0).samples
                yield from frames
        except (av.FFmpegError, IndexError):  # the second is for a stream that appears partway
            self.fault = "is cut off or damaged"

    def _read_length(self, container: InputContainer, stream: av.AudioStream) -> None:
        rate = self.sample_rate
        seconds = (stream.duration or 0) * (stream.time_base or 0)
        stated = re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", ""))
        exact = container.format.name.startswith(("mov", "wv", "ape", "flac")) and bool(seconds)
        if stated and not seconds:  # Matroska's tag gives the time of the track's end
            seconds = 3600 * int(stated[1]) + 60 * int(stated[2]) + Fraction(stated[3])
            seconds, exact = seconds - self._start_s, True
        self.n_samples = round((seconds or Fraction(container.duration or 0, av.time_base)) * rate)
        self.n_samples = max(self.n_samples - self._unstated_delay, 0) or None
        self.tolerance = _LENGTH_TOLERANCE_S * rate if exact else math.inf
        if container.format.name.startswith("mov"):
            # Apple's encoders state the true length in a tag: delay, padding, then the length.
            gapless = re.match(r"(?: *\w{8}){3} +([0-9A-F]{16})", _tag(container, "iTunSMPB"))
            self._unpadded = (int(gapless[1], 16) if gapless else 0) or self.n_samples

    def _timecode(self, container: InputContainer) -> Fraction | None:
        """The time of the first sample, from a camera's timecode or a recorder's time reference."""
        if re.fullmatch("[0-9]{1,14}", reference := _tag(container, "time_reference")):
            return Fraction(int(reference), self.sample_rate)
        for video in container.streams.video[:1]:
            frame_rate = video.base_rate or video.average_rate
            first_s = parse_timecode(_tag(container, "timecode"), frame_rate or Fraction(1))
            if frame_rate and first_s is not None:
                picture_s = (video.start_time or 0) * (video.time_base or Fraction())
                return max(first_s + self._start_s - picture_s, Fraction())
        return None


def _tag(container: InputContainer, name: str) -> str:
    """A tag of the file or of any of its tracks, or "". Formats differ in the case of names."""
    tables = (container.metadata, *(stream.metadata for stream in container.streams))
    found = (table[key] for table in tables for key in table if key.lower() == name.lower())
    return next(found, "")


def _open(path: Path, span: range | None = None) -> InputContainer:
    # With the protocol spelt out, a colon in a file's name is not taken for one.
    url = f"file:{path.absolute()}"
    if span is not None:
        url = f"subfile,,start,{span.start},end,{span.stop},,:{url}"
    allowed = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "file,subfile"}
    try:
        return av.open(url, "r", container_options=allowed, metadata_errors="replace")
    except av.FFmpegError:
        raise UnknownFormat from None
