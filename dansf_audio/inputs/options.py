"""The options that apply to every input of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dansf_audio.audiogram import Audiogram
from dansf_audio.io.arrays import MicrophoneArray
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


@dataclass(frozen=True)
class JobOptions:
    """The user's options, parsed and checked.

    flags: the settings given on the command line, which override a room's own
    """

    settings: Settings = field(default_factory=Settings)
    flags: Mapping[str, Any] = field(default_factory=dict)
    nodes: Layout | None = None
    array: MicrophoneArray | None = None
    audiogram: Audiogram | None = None
    stereo: bool = False
    align: bool = False
    overwrite: bool = False
