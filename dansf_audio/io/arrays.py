"""Microphone arrays, as presets or from a user's file: their raw channels, nodes and geometry."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict

from dansf_audio.errors import UserError
from dansf_audio.io.text import read_toml, suggestion, validate
from dansf_audio.layout import MAX_CHANNELS, Layout, Position

MAX_COORDINATE_M = 10_000.0
_SAME_PLACE_M = 1e-4
_SUSPECT_SPACING_M = 2.0  # if even the closest two microphones are this far apart
_MOST_PER_NODE = 4


@dataclass(frozen=True)
class MicrophoneArray:
    """A microphone array. Channels count from 1 here, as on the makers' drawings.

    name: the preset's name, or the file's path
    microphones: raw channel -> metres, x to the front, y to the left and z up
    nodes: left, right, then any others
    device_names: parts of the names that sound systems give it, in lower case
    short_cause: the likely reason for a stream with too few channels, and the cure
    other_channels: what the channels that are not microphones carry
    playback: those of them that hold what its loudspeaker plays
    sample_rate: the rate to ask for, if the array has one of its own
    warnings: doubts about a file's contents
    """

    name: str
    title: str
    n_channels: int
    microphones: Mapping[int, Position]
    nodes: tuple[tuple[int, ...], ...]
    device_names: tuple[str, ...]
    short_cause: str
    other_channels: Mapping[int, str] = field(default_factory=dict)
    playback: tuple[int, ...] = ()
    sample_rate: int | None = None
    is_preset: bool = True
    warnings: tuple[str, ...] = ()

    @property
    def positions(self) -> tuple[Position, ...]:
        """One position per channel. A channel that is not a microphone gets the origin."""
        return tuple(self.microphones.get(k + 1, (0.0, 0.0, 0.0)) for k in range(self.n_channels))

    @property
    def description(self) -> str | dict[str, Any]:
        """What reports record and reruns compare: a preset's name, or a file's geometry."""
        return self.name if self.is_preset else {"positions": [*map(list, self.positions)]}

    def check_channels(self, n_channels: int, source: str) -> None:
        """Refuse a file or device, named `source`, whose channels cannot be this array's."""
        # A preset knows where its microphones are among more channels. A file does not.
        if n_channels < max(self.microphones) or (
            n_channels > self.n_channels and not self.is_preset
        ):
            raise UserError(
                f"{source} has {n_channels} input channel{'s' * (n_channels != 1)}, but the "
                f"{self.title} needs {self.n_channels}: {self.short_cause}"
            )

    def layout(
        self, chosen: Layout | None = None, warn: Callable[[str], None] | None = None
    ) -> Layout:
        """The array's nodes, or the user's `chosen` ones, with the array's geometry.

        A chosen channel that is not a microphone is left out, and named to `warn`.
        """
        if warn:
            for line in self.warnings:
                warn(line)
        if chosen is None:
            nodes = [[channel - 1 for channel in node] for node in self.nodes]
            return Layout(nodes, positions=self.positions)
        raw = f"{min(self.microphones)}-{max(self.microphones)}"
        if chosen.n_channels > self.n_channels:
            raise UserError(f"the {self.title} has no channel {chosen.n_channels}: use {raw}")
        nodes = [
            [column for column in node if column + 1 in self.microphones] for node in chosen.nodes
        ]
        for name, kept in zip(chosen.names, nodes, strict=True):
            if not kept:
                raise UserError(f"{name} has no microphone of the {self.title}: use channels {raw}")
        for channel, content in self.other_channels.items():
            if warn and any(channel - 1 in node for node in chosen.nodes):
                warn(f"channel {channel} of the {self.title} is {content}: carrying on without it")
        return replace(chosen, nodes=nodes, positions=self.positions)


def _drawn(places_mm: Mapping[int, tuple[int, int]]) -> dict[int, Position]:
    """Convert from a maker's drawing: millimetres, with x to the right and y to the front."""
    return {channel: (y / 1000, -x / 1000, 0.0) for channel, (x, y) in places_mm.items()}


_PROCESSED = "its own processed output, not a microphone"
_DRIVER = "choose its hardware device (hw:, WASAPI or WDM-KS), and close programs that hold it"
_GRID = (-63, -21, 21, 63)

_PRESETS = (
    MicrophoneArray(
        "respeaker-usb",
        "ReSpeaker USB v2",
        n_channels=6,
        microphones=_drawn({2: (-32, 0), 3: (0, -32), 4: (32, 0), 5: (0, 32)}),
        nodes=((2, 3), (4, 5)),
        device_names=("respeaker 4 mic array", "respeaker mic array", "arrayuac10"),
        short_cause="the one-channel firmware has no raw microphones, so flash the 6-channel one",
        other_channels={1: _PROCESSED, 6: "a loopback of its playback, not a microphone"},
        playback=(6,),
        sample_rate=16_000,
    ),
    MicrophoneArray(
        "xvf3800",
        "reSpeaker XVF3800",
        n_channels=6,
        microphones=_drawn({3: (33, -33), 4: (33, 33), 5: (-33, 33), 6: (-33, -33)}),
        nodes=((5, 6), (4, 3)),
        device_names=("xvf3800",),
        short_cause="the standard firmware has no raw microphones, so flash the 6-channel one",
        other_channels={1: _PROCESSED, 2: _PROCESSED},
        sample_rate=16_000,
    ),
    MicrophoneArray(
        "uma8",
        "miniDSP UMA-8",
        n_channels=8,
        microphones=_drawn(
            dict(
                enumerate(
                    [(0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)], 1
                )
            )
        ),
        nodes=((7, 6, 2, 1), (3, 4, 5)),
        device_names=("micarray raw", "micarray dsp", "uma-8", "uma8"),
        short_cause="the DSP firmware has no raw microphones, so flash the raw one",
        other_channels={8: "a spare input with no microphone"},
        sample_rate=48_000,
    ),
    MicrophoneArray(
        "uma16",
        "miniDSP UMA-16",
        n_channels=16,
        microphones=_drawn(
            dict(
                enumerate(
                    [(x, y) for y in _GRID for x in _GRID[2:]]
                    + [(x, y) for y in reversed(_GRID) for x in _GRID[:2]],
                    1,
                )
            )
        ),
        nodes=((9, 10, 11, 12), (8, 7, 6, 5), (15, 16, 13, 14), (2, 1, 4, 3)),
        device_names=("micarray16", "uma-16", "uma16"),
        short_cause=_DRIVER,
    ),
    MicrophoneArray(
        "ps3eye",
        "PS3 Eye",
        n_channels=4,
        # The order is that of ODAS's pseye.cfg. docs/arrays.md says why the side is unsure.
        microphones=_drawn({1: (-30, 0), 2: (10, 0), 3: (-10, 0), 4: (30, 0)}),
        nodes=((1, 3), (4, 2)),
        device_names=("usb camera-b4.", "playstation eye", "ps3 eye"),
        short_cause=_DRIVER,
    ),
    MicrophoneArray(
        "kinect",
        "Kinect 360",
        n_channels=4,
        microphones=_drawn({1: (-113, 0), 2: (36, 0), 3: (76, 0), 4: (113, 0)}),
        nodes=((1, 2), (3, 4)),
        device_names=("kinect usb audio",),
        short_cause=f"load its audio firmware, {_DRIVER}",
        sample_rate=16_000,
    ),
)

ARRAYS: Mapping[str, MicrophoneArray] = {array.name: array for array in _PRESETS}


def find_array(text: str, resolve: Callable[[str], Path] = Path) -> MicrophoneArray:
    """The preset or the array file that `text` names. `resolve` turns a file's name into a path."""
    key = text.strip().casefold()
    if key in ARRAYS:
        return ARRAYS[key]
    if key.endswith(".toml") or os.path.isfile(resolve(text)):  # noqa: PTH113 (it never raises)
        return _read_array(resolve(text))
    raise UserError(
        f"there is no array preset {text!r}{suggestion(key, ARRAYS)}: "
        f"give a .toml file of positions, or one of {', '.join(ARRAYS)}"
    )


def recognise_array(device_name: str) -> MicrophoneArray | None:
    """The preset for a sound device of this name, if there is one."""
    name = device_name.casefold()
    return next((a for a in _PRESETS if any(part in name for part in a.device_names)), None)


def split_evenly(n_channels: int) -> list[range]:
    """The default nodes: two or more even runs of at most four neighbouring columns."""
    count = max(2, -(-n_channels // _MOST_PER_NODE))
    edges = [-(-n_channels * node // count) for node in range(count + 1)]
    return [range(first, end) for first, end in pairwise(edges)]


def _position(numbers: tuple[float, ...]) -> tuple[float, ...]:
    if len(numbers) not in (2, 3):
        raise ValueError("a position is [x, y, z] in metres: write decimals with a point")
    if max(map(abs, numbers)) > MAX_COORDINATE_M:
        raise ValueError(f"it is past the limit of {MAX_COORDINATE_M:g} m: give metres")
    return (*numbers, 0.0)[:3]


class _ArrayFile(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    positions: tuple[Annotated[tuple[float, ...], AfterValidator(_position)], ...]
    nodes: tuple[tuple[int, ...], ...] | None = None


def _read_array(path: Path) -> MicrophoneArray:
    file = validate(_ArrayFile, read_toml(path), str(path))
    places = {channel: (x, y, z) for channel, (x, y, z) in enumerate(file.positions, 1)}
    if not 2 <= len(places) <= MAX_CHANNELS:
        raise UserError(
            f"{path} has {len(places)} position{'s' * (len(places) != 1)}: "
            f"give one per channel, for 2 to {MAX_CHANNELS} channels"
        )
    nodes = file.nodes
    if nodes is None:
        nodes = tuple(tuple(k + 1 for k in node) for node in split_evenly(len(places)))
    try:
        Layout([[channel - 1 for channel in node] for node in nodes], positions=[*places.values()])
    except UserError as error:
        raise UserError(f"{path}: in nodes, {error}") from None

    used = sorted(channel for node in nodes for channel in node)
    pairs = ((math.dist(places[a], places[b]), a, b) for a, b in combinations(used, 2))
    spacing, first, second = min(pairs, default=(_SAME_PLACE_M, 0, 0))
    if spacing < _SAME_PLACE_M:
        raise UserError(
            f"{path} puts channels {first} and {second} in one place: correct the positions, "
            "or give nodes and leave out the channels that are not microphones"
        )
    warnings = []
    if spacing >= _SUSPECT_SPACING_M:
        warnings.append(
            f"the closest microphones of {path.name} are {spacing:.4g} m apart: if its positions "
            "are millimetres or centimetres, convert them to metres"
        )
    return MicrophoneArray(
        str(path),
        f"array in {path}",
        n_channels=len(places),
        microphones=places,
        nodes=nodes,
        device_names=(),
        short_cause="give one position per channel, and leave unused channels out of its nodes",
        is_preset=False,
        warnings=tuple(warnings),
    )
