"""The processing options that the commands share."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from typer import Option

from dansf_audio.cli.terminal import say, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.arrays import ARRAYS, find_array
from dansf_audio.io.audio_files import AUDIO_SUFFIXES, RAW_SUFFIXES
from dansf_audio.io.audiograms import read_audiogram
from dansf_audio.io.channels import describe_layout, parse_nodes, parse_playback
from dansf_audio.io.configurations import load_settings
from dansf_audio.io.flags import Flags
from dansf_audio.io.formats.pcm import parse_pcm_format
from dansf_audio.layout import Layout
from dansf_audio.settings import MAX_STREAMS, MAX_TALKERS, Settings, TargetName

Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that exist.")]
_FILE_SUFFIXES = AUDIO_SUFFIXES | RAW_SUFFIXES | {".csv", ".html", ".json", ".pdf", ".png", ".svg"}


def out_option(description: str = "The folder for results.") -> Any:
    """The option `--out`, which warns if its folder is named like a file."""
    return Option(metavar="DIR", help=description, callback=_warn_of_file_name)


def _warn_of_file_name(out: Any) -> Any:
    if out is not None and Path(out).suffix.casefold() in _FILE_SUFFIXES and not Path(out).exists():
        warn(f"--out names a folder, not a file: the results go into a new folder, {out}")
    return out


@dataclass(frozen=True)
class Processing:
    """The options as given. None leaves the choice to the configuration.

    A field that is named after a key of `Settings` sets that key, which checks its value. Its flag
    is the field's name with dashes, unless the `Option` gives another.
    """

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
    target: Annotated[
        TargetName | None,
        Option(
            help="Keep all speech, the talker in front of the ears, or each node's nearest. "
            "In enhance, each gives every person a track."
        ),
    ] = None
    talkers: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=MAX_TALKERS,
            help="With --target each: how many people there are. Found out unless given.",
        ),
    ] = None
    dereverb: Annotated[
        bool | None,
        Option(
            "--dereverb/--no-dereverb",
            help="Remove late reverberation. On for mmse, and off for lcmv, unless given.",
            show_default=False,
        ),
    ] = None
    link_kbps: Annotated[
        float | None,
        Option(
            metavar="N", help="The most kbit/s in each direction of a link, side data included."
        ),
    ] = None
    link_loss: Annotated[
        float | None,
        Option(metavar="P", help="Lose this share of each link's messages, from 0 to 1."),
    ] = None
    link_burst_ms: Annotated[
        float | None,
        Option("--link-burst", metavar="MS", help="Losses come in bursts of this mean length."),
    ] = None
    link_delay_ms: Annotated[
        float | None, Option("--link-delay", metavar="MS", help="Each link takes this long.")
    ] = None
    streams: Annotated[
        int | None,
        Option(metavar="Q", min=1, max=MAX_STREAMS, help="The most audio streams on a link."),
    ] = None
    direction_deg: Annotated[
        float | None,
        Option(
            "--direction",
            metavar="DEGREES",
            help="Keep the talker there: 0 front, 90 left. Needs geometry.",
        ),
    ] = None
    null_deg: Annotated[
        float | None,
        Option(
            "--null", metavar="DEGREES", help="Cancel that direction. Needs --direction and lcmv."
        ),
    ] = None
    playback: Annotated[
        str | None,
        Option(
            metavar="CHANNELS",
            help="These channels hold what a loudspeaker plays, whose echo is then removed. "
            "none ignores an array's own playback channel.",
        ),
    ] = None
    feedback: Annotated[
        bool | None,
        Option(
            "--feedback/--no-feedback",
            help="Cancel feedback: what the loudspeaker plays is this program's own output.",
            show_default=False,
        ),
    ] = None
    own_voice_db: Annotated[
        float | None,
        Option(
            "--own-voice",
            metavar="DB",
            help="The wearer's own voice comes out this much louder; -10 is softer.",
        ),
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

    @property
    def flags(self) -> Flags:
        """The options that set keys of `Settings`."""
        names = {
            field.name: _flag_name(field.name, field.type)
            for field in fields(self)
            if field.name in Settings.model_fields
        }
        given = {key: value for key in names if (value := getattr(self, key)) is not None}
        return Flags(given, names)

    def job_options(self, *, default: str = "default", **others: Any) -> JobOptions:
        """These options, parsed and checked. `others` are further fields of `JobOptions`.

        default: the configuration to use if `--config` names none
        """
        options = JobOptions(
            load_settings(self.config or default, self.flags),
            self.flags,
            parse_nodes(self.node or ()),
            None if self.array is None else find_array(self.array),
            None if self.audiogram is None else read_audiogram(self.audiogram),
            raw=None if self.raw is None else parse_pcm_format(self.raw),
            audio_track=self.audio_track,
            playback=parse_playback(self.playback),
            **others,
        )
        for line in options.audiogram.describe() if options.audiogram else ():
            say(line)
        return options


def _flag_name(field: str, annotation: Any) -> str:
    # Within `Annotated`, the first name given to an `Option` is stored as its default.
    declared = get_args(annotation)[1].default
    return declared.split("/")[0] if isinstance(declared, str) else f"--{field.replace('_', '-')}"


def describe_split(layout: Layout) -> str:
    if sum(map(len, layout.nodes)) == 1:
        return "The input is mono, so it is one node. A second microphone would remove more noise."
    return (
        f"No --node given, so {layout.n_channels} channels are split as {describe_layout(layout)}"
    )


def with_processing(
    *without: str, only: Collection[str] | None = None
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorates a command: its parameter `processing` becomes the options of `Processing`.

    without: the fields that the command lacks
    only: the fields that it has, if not all the others
    """
    options = [
        option
        for option in inspect.signature(Processing).parameters.values()
        if option.name not in without and (only is None or option.name in only)
    ]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gathered(**given: Any) -> Any:
            processing = Processing(**{option.name: given.pop(option.name) for option in options})
            try:
                return command(processing=processing, **given)
            except UserError as error:
                raise UserError(processing.flags.reword(str(error))) from None

        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for own in inspect.signature(command, eval_str=True).parameters.values()
            for parameter in (options if own.name == "processing" else [own])
        ]
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate
