"""An opened input: its samples, nodes and settings."""

import hashlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import PIPE, Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.audio_files import RAW_SUFFIXES, AudioFile, file_digest
from dansf_audio.io.channels import choose_layout, format_channels, name_after_tracks
from dansf_audio.io.pipes import PipeReader
from dansf_audio.io.takes import Samples, Take, TakeReader
from dansf_audio.io.text import suggestion
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings
from dansf_audio.simulation.room import built_in_rooms, load_room

if TYPE_CHECKING:
    from dansf_audio.simulation.scene import Scene


@dataclass(frozen=True)
class Source:
    """A file, a take, a pipe or a simulated room, ready for the enhancer.

    describe_inputs: gives the report's `inputs`, for which it reads every file in full
    devices: the groups of columns that share a clock
    warnings: about the layout; the reader has its own
    default_split: whether the nodes are the default ones, because nothing chose any
    channel_map: for a take of several files, a line that says which channels each became
    """

    reader: TakeReader
    layout: Layout
    settings: Settings
    describe_inputs: Callable[[], list[dict[str, Any]]]
    devices: Sequence[Sequence[int]]
    warnings: list[str]
    default_split: bool = False
    scene: "Scene | None" = None
    channel_map: str = ""


def open_input(
    given: Input, options: JobOptions, progress: Callable[[float], None] = lambda _: None
) -> Source:
    """Open the files or simulate the room. `progress` gets the share of the simulation done."""
    if given.is_room:
        return _open_room(given, options, progress)
    return _open_pipe(given, options) if given.is_pipe else _open_files(given, options)


def _open_files(given: Input, options: JobOptions) -> Source:
    if not (given.paths[0].suffix or given.paths[0].exists()):
        rooms = built_in_rooms()
        raise UserError(
            f"there is no room {given.label}{suggestion(given.stem, rooms)}, and no file or folder "
            f"of that name: check it, or give one of the rooms {', '.join(rooms)}"
        )
    tracks = [[_open_file(path, options) for path in paths] for paths in given.tracks]
    if not any(file.chooses_track for files in tracks for file in files):
        _refuse_later_track(given, options)
    take = Take(tracks)
    devices = [range(*span) for span in pairwise(accumulate(take.devices, initial=0))]

    def describe() -> list[dict[str, Any]]:
        return [
            {"path": str(path), "channels": [k + 1 for k in columns], "sha256": file_digest(path)}
            for paths, columns in zip(given.tracks, devices, strict=True)
            for path in paths
        ]

    source = _with_layout(given, options, take, describe, devices)
    if len(given.paths) == 1:
        return source
    places = [
        f"{format_channels(columns)} = {' then '.join(file.path.name for file in files)}"
        + (
            f" ({', '.join(names)})"
            if all(names := files[0].metadata.track_names) and names
            else ""
        )
        for files, columns in zip(tracks, devices, strict=True)
    ]
    return replace(source, channel_map=f"Channels: {'; '.join(places)}")


def _open_file(path: Path, options: JobOptions) -> AudioFile:
    raw = options.raw_form if path.suffix.casefold() in RAW_SUFFIXES else options.raw
    return AudioFile(path, raw=raw, audio_track=options.audio_track)


def _refuse_later_track(given: Input, options: JobOptions) -> None:
    """Refuse `--audio-track` for an input in a format that has one track, such as WAV."""
    if (options.audio_track or 1) > 1:
        raise UserError(
            f"{given.label} has no audio track {options.audio_track}: leave out --audio-track, "
            "and choose channels with --node"
        )


def _open_pipe(given: Input, options: JobOptions) -> Source:
    if sys.stdin is None:
        raise UserError(f"{given.label} is closed: pipe WAV into it, or give a file")
    _refuse_later_track(given, options)
    reader = PipeReader(sys.stdin.buffer, options.raw)
    columns = range(reader.n_channels)
    inputs = [{"path": PIPE, "channels": [k + 1 for k in columns], "sha256": None}]
    return _with_layout(given, options, reader, lambda: inputs, [columns])


def _with_layout(
    given: Input,
    options: JobOptions,
    reader: TakeReader,
    describe: Callable[[], list[dict[str, Any]]],
    devices: Sequence[Sequence[int]],
) -> Source:
    warnings: list[str] = []
    sizes = list(map(len, devices))
    layout = choose_layout(
        *(reader.n_channels, given.label, options.nodes, options.array, warnings.append, sizes),
        per_channel=options.settings.target_in_force == "nearest",
        playback=options.playback,
    )
    if options.track_names and reader.metadata.track_names:
        layout = name_after_tracks(layout, reader.metadata.track_names)
    elif options.track_names:
        warnings.append("there are no track names in the input, so the nodes keep their own")
    default_split = not (options.nodes or options.array)
    return Source(reader, layout, options.settings, describe, devices, warnings, default_split)


def _open_room(given: Input, options: JobOptions, progress: Callable[[float], None]) -> Source:
    room = load_room(given.paths[0], options.room_keys)
    if options.array is not None:
        raise UserError(
            f"{given.label} places its own microphones: name the array in the room file"
        )
    settings = room.configure(options.settings, options.flags)

    from dansf_audio.simulation.scene import simulate

    scene = simulate(room.model_copy(update={"target": settings.target}), progress)
    devices, n_channels = scene.layout.nodes, scene.mixture.shape[1]
    if options.nodes is not None:
        scene = scene.with_nodes(choose_layout(n_channels, given.label, options.nodes))
    if options.playback is not None:
        scene = scene.with_playback(options.playback)
    # The digest is of the sound, so that it also changes with any file that the room names.
    digest = hashlib.sha256(scene.mixture.tobytes()).hexdigest()
    inputs = [{"path": given.label, "channels": list(range(1, n_channels + 1)), "sha256": digest}]
    reader = Samples(scene.mixture, scene.sample_rate, scene.warnings)
    return Source(reader, scene.layout, settings, lambda: inputs, devices, [], scene=scene)
