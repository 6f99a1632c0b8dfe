"""The options that apply to every input of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dansf_audio.audiogram import Audiogram
from dansf_audio.inputs.offsets import Offset
from dansf_audio.io.arrays import MicrophoneArray
from dansf_audio.io.formats.pcm import PcmFormat
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

_PRESET_FORMS = {"respeaker-usb": PcmFormat("s16", 16_000, 6)}


@dataclass(frozen=True)
class JobOptions:
    """The user's options, parsed and checked.

    flags: the settings given on the command line, which override a room's own
    playback: the columns that hold what loudspeakers play; None leaves that to the array or room
    room_keys: they replace keys of a room file
    raw: the form of inputs that have no header
    track_names: name the nodes after the recorder's tracks
    output_format: a key of `OUTPUT_FORMATS`
    mix_lufs: the loudness of the mix, or None for no mix
    segment_processes: how many processes share the segments of a whole take
    """

    settings: Settings = field(default_factory=Settings)
    flags: Mapping[str, Any] = field(default_factory=dict)
    nodes: Layout | None = None
    array: MicrophoneArray | None = None
    audiogram: Audiogram | None = None
    stereo: bool = False
    align: bool = False
    overwrite: bool = False
    raw: PcmFormat | None = None
    audio_track: int | None = None
    track_names: bool = False
    output_format: str = "wav"
    segment_processes: int = 1
    playback: tuple[int, ...] | None = None
    room_keys: Mapping[str, Any] = field(default_factory=dict)
    offsets: tuple[Offset, ...] = ()
    mix_lufs: float | None = None

    @property
    def places_files(self) -> bool:
        """Whether the files of a take may have started at different times."""
        return self.align or bool(self.offsets)

    @property
    def raw_form(self) -> PcmFormat | None:
        """The form of a .raw or .pcm file: as given, or else the only one that the array has."""
        return self.raw or (_PRESET_FORMS.get(self.array.name) if self.array else None)
