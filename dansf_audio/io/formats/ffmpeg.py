"""Compressed audio and the sound of videos, through FFmpeg's libraries. PyAV is slow to import."""

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from dansf_audio.errors import UserError
from dansf_audio.io.formats.containers import (
    find_tag,
    open_input,
    picture_start_s,
    seconds,
    track_metadata,
)
from dansf_audio.io.formats.decoder import (
    Block,
    Decoder,
    Stacked,
    UnknownFormat,
    format_change,
    silence,
)

_MAX_PADDING = 8192  # samples that an encoder may add to fill its last frames
_LENGTH_TOLERANCE_S = 0.25
# Timestamps jitter, so a smaller jump is no gap. A larger one than the last is a new time base.
_LEAST_GAP_S, _LEAST_GAP_AFTER_ERROR_S, _MOST_GAP_S = 0.1, 0.002, 600.0
_SAME_START_S = 0.002  # Matroska rounds times to milliseconds


def open_container(path: Path, audio_track: int | None = None) -> Decoder:
    """A decoder for the chosen audio track, counted from 1, or else for the usual choice."""
    with open_input(path) as container:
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
        codecs = {k: streams[k].codec_context for k in usable}
        kinds = {(codec.channels, codec.rate, streams[k].language) for k, codec in codecs.items()}
        defaults = [k for k in usable if streams[k].disposition & av.stream.Disposition.default]
        picture_s = picture_start_s(container)
    if audio_track is not None or len(streams) == 1:
        chosen, used = [(audio_track or 1) - 1], ""
    elif len(usable) > 1 and len(kinds) == 1 and kinds.pop()[0] == 1:
        chosen, used = usable, "each as a channel"  # cameras store each microphone as a mono track
    else:
        chosen = (defaults or usable)[:1]
        used = f"track {chosen[0] + 1}"
    decoder = _on_one_time_line([FfmpegDecoder(path, k) for k in chosen], picture_s)
    decoder.chooses_track = True
    if used:
        note = f"has {len(streams)} audio tracks: using {used}; --audio-track N chooses one"
        decoder.notes = [note, *decoder.notes]
    return decoder


def _on_one_time_line(tracks: Sequence["FfmpegDecoder"], picture_s: Fraction | None) -> Decoder:
    """The tracks side by side, each after the silence that keeps it in sync.

    They start with the picture, unless a timecode says when they start.
    """
    first = min(tracks, key=lambda track: track.start_s)
    origin_s, notes = first.start_s, []
    if picture_s is not None and first.metadata.start_s is None:
        late_s = float(first.start_s - picture_s)
        if 0 < late_s < _MOST_GAP_S:
            origin_s = picture_s
        if _LEAST_GAP_S < late_s < _MOST_GAP_S:
            notes.append(f"has no sound until {late_s:.3f} s into its picture: padded with silence")
        elif late_s < -_LEAST_GAP_S:
            notes.append(
                f"has sound from {-late_s:.3f} s before its picture: "
                "start the outputs that much before the picture too"
            )
    delays_s = [track.start_s - origin_s for track in tracks]
    delays = [
        round(delay_s * first.sample_rate) if _SAME_START_S < delay_s < _MOST_GAP_S else 0
        for delay_s in delays_s
    ]
    decoder = Stacked(tracks, delays) if len(tracks) > 1 or any(delays) else first
    decoder.metadata, decoder.notes = first.metadata, notes
    decoder.start_s = first.start_s - Fraction(delays[tracks.index(first)], first.sample_rate)
    return decoder


class FfmpegDecoder(Decoder):
    """One audio track of a file, or of the bytes in `span`.

    FFmpeg removes the encoder's delay where the file states it, but leaves MP4's final padding.
    """

    def __init__(self, path: Path, index: int = 0, span: range | None = None) -> None:
        self._path, self._index, self._span = path, index, span
        self._last_packet = b""
        self._unstated_delay = 0
        self._unpadded: int | None = None
        with open_input(path, span) as container:
            # A header can be wrong about the rate and the channels, as with HE-AAC.
            first = next(filter(None, self._frames(container)), None)
            if first is None:
                raise UnknownFormat
            self.sample_rate, self.n_channels = first.sample_rate, first.layout.nb_channels
            stream = container.streams.audio[index]
            # FFmpeg states too late a start for Opus that was made from a rate under 48 kHz.
            is_opus = stream.codec_context.name == "opus"
            self.start_s = seconds(first.pts if is_opus else stream.start_time, stream)
            self._read_length(container, stream)
            self.start_s += Fraction(self._unstated_delay, self.sample_rate)
            self.metadata = track_metadata(path, container, self.sample_rate, self.start_s)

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
        with open_input(self._path, self._span) as container:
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
        length_s = seconds(stream.duration, stream)
        stated = re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", ""))
        exact = container.format.name.startswith(("mov", "wv", "ape", "flac")) and bool(length_s)
        if stated and not length_s:  # Matroska's tag gives the time of the track's end
            length_s = 3600 * int(stated[1]) + 60 * int(stated[2]) + Fraction(stated[3])
            length_s, exact = length_s - self.start_s, True
        self.n_samples = round((length_s or Fraction(container.duration or 0, av.time_base)) * rate)
        self.n_samples = max(self.n_samples - self._unstated_delay, 0) or None
        self.tolerance = _LENGTH_TOLERANCE_S * rate if exact else math.inf
        if container.format.name.startswith("mov"):
            # Apple's encoders state the true length in a tag: delay, padding, then the length.
            gapless = re.match(r"(?: *\w{8}){3} +([0-9A-F]{16})", find_tag(container, "iTunSMPB"))
            self._unpadded = (int(gapless[1], 16) if gapless else 0) or self.n_samples
