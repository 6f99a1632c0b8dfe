"""The processing options that the commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from dansf_audio.cli.terminal import say
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.arrays import ARRAYS, find_array
from dansf_audio.io.audiograms import read_audiogram
from dansf_audio.io.channels import describe_layout, parse_nodes
from dansf_audio.io.configurations import load_settings
from dansf_audio.io.formats.pcm import parse_pcm_format
from dansf_audio.layout import Layout
from dansf_audio.settings import MAX_STREAMS

Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that exist.")]
Target = Annotated[
    Literal["speech", "front", "nearest"] | None,
    Option(help="Keep all speech, the talker in front of the ears, or each node's nearest."),
]
Dereverb = Annotated[
    bool | None,
    Option(
        "--dereverb/--no-dereverb",
        help="Remove late reverberation. On for mmse, and off for lcmv, unless given.",
        show_default=False,
    ),
]
LinkKbps = Annotated[
    float | None,
    Option(metavar="N", help="The most kbit/s in each direction of a link, side data included."),
]

_SAME_NAME = ("problem", "topology", "mode", "mask", "target", "streams", "dereverb", "link_kbps")


@dataclass(frozen=True)
class Processing:
    """The options as given. None leaves the choice to the configuration."""

    node: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]CHANNELS",
            help="One node's channels, from 1, its reference microphone first: 1,3 or left=1-3. "
            "Repeat for each node. The ears are the nodes named left and right, or else the first "
            "two.",
        ),
    ] = None
    array: Annotated[
        str | None,
        Option(
            metavar="PRESET|FILE",
            help=f"Nodes and geometry: a TOML file, or one of {', '.join(ARRAYS)}.",
        ),
    ] = None
    config: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="default, hearing-aid, studio, or a TOML file. Flags override it.",
        ),
    ] = None
    problem: Annotated[
        Literal["mmse", "lcmv"] | None,
        Option(help="mmse removes most noise; lcmv leaves the talker undistorted."),
    ] = None
    topology: Annotated[
        Literal["full", "line", "ring", "star", "random"] | None,
        Option(help="Which nodes are linked."),
    ] = None
    mode: Annotated[
        Literal["dansf", "central", "local"] | None,
        Option(help="Nodes share a few streams, all their microphones, or nothing."),
    ] = None
    mask: Annotated[
        Literal["neural", "classic", "deepfilternet"] | None,
        Option(help="What tells speech from noise. classic needs no model."),
    ] = None
    target: Target = None
    dereverb: Dereverb = None
    link_kbps: LinkKbps = None
    streams: Annotated[
        int | None,
        Option(metavar="Q", min=1, max=MAX_STREAMS, help="The most audio streams on a link."),
    ] = None
    direction: Annotated[
        float | None,
        Option(metavar="DEGREES", help="Keep the talker there: 0 front, 90 left. Needs geometry."),
    ] = None
    null: Annotated[
        float | None,
        Option(metavar="DEGREES", help="Cancel that direction. Needs --direction and lcmv."),
    ] = None
    audiogram: Annotated[
        Path | None,
        Option(metavar="FILE", help="Fit the ears to a hearing loss (CSV or TOML)."),
    ] = None
    raw: Annotated[
        str | None,
        Option(
            metavar="ENCODING:RATE:CHANNELS",
            help="The form of an input that has no header, such as s16le:16000:6.",
        ),
    ] = None
    audio_track: Annotated[
        int | None, Option(metavar="N", min=1, help="Which audio track of a video to read.")
    ] = None

    def job_options(self, *, default: str = "default", **others: Any) -> JobOptions:
        """These options, parsed and checked. `others` are further fields of `JobOptions`.

        default: the configuration to use if `--config` names none
        """
        given = {key: getattr(self, key) for key in _SAME_NAME}
        given |= {"direction_deg": self.direction, "null_deg": self.null}
        flags = {key: value for key, value in given.items() if value is not None}
        options = JobOptions(
            load_settings(self.config or default, flags),
            flags,
            parse_nodes(self.node or ()),
            None if self.array is None else find_array(self.array),
            None if self.audiogram is None else read_audiogram(self.audiogram),
            raw=None if self.raw is None else parse_pcm_format(self.raw),
            audio_track=self.audio_track,
            **others,
        )
        for line in options.audiogram.describe() if options.audiogram else ():
            say(line)
        return options


def describe_split(layout: Layout) -> str:
    if layout.n_channels == 1:
        return "The input is mono, so it is one node. A second microphone would remove more noise."
    return (
        f"No --node given, so {layout.n_channels} channels are split as {describe_layout(layout)}"
    )


def with_processing(*without: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorates a command: its parameter `processing` becomes the options, except those named."""
    options = [
        option
        for option in inspect.signature(Processing).parameters.values()
        if option.name not in without
    ]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gathered(**given: Any) -> Any:
            processing = Processing(**{option.name: given.pop(option.name) for option in options})
            return command(processing=processing, **given)

        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for own in inspect.signature(command, eval_str=True).parameters.values()
            for parameter in (options if own.name == "processing" else [own])
        ]
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate
