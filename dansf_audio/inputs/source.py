"""An opened input: its samples, nodes and settings."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.audio_files import AudioReader, file_digest
from dansf_audio.io.channels import choose_layout
from dansf_audio.io.takes import Samples, Take
from dansf_audio.io.text import suggestion
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings
from dansf_audio.simulation.room import built_in_rooms, load_room

if TYPE_CHECKING:
    from dansf_audio.simulation.scene import Scene


@dataclass(frozen=True)
class Source:
    """A file, a take or a simulated room, ready for the enhancer.

    describe_inputs: gives the report's `inputs`, for which it reads every file in full
    devices: the groups of columns that share a clock
    warnings: about the layout; the reader has its own
    default_split: whether the nodes are the default ones, because nothing chose any
    """

    reader: AudioReader
    layout: Layout
    settings: Settings
    describe_inputs: Callable[[], list[dict[str, Any]]]
    devices: Sequence[Sequence[int]]
    warnings: list[str]
    default_split: bool = False
    scene: "Scene | None" = None

    @property
    def source(self) -> AudioReader:  # OLD NAME
        return self.reader


def open_input(
    given: Input, options: JobOptions, progress: Callable[[float], None] = lambda _: None
) -> Source:
    """Open the files or simulate the room. `progress` gets the share of the simulation done."""
    return _open_room(given, options, progress) if given.is_room else _open_files(given, options)


def _open_files(given: Input, options: JobOptions) -> Source:
    if not (given.paths[0].suffix or given.paths[0].exists()):
        rooms = built_in_rooms()
        raise UserError(
            f"there is no room {given.label}{suggestion(given.stem, rooms)}, and no file or folder "
            f"of that name: check it, or give one of the rooms {', '.join(rooms)}"
        )
    take = Take(given.paths)
    warnings: list[str] = []
    layout = choose_layout(
        take.n_channels, given.label, options.nodes, options.array, warnings.append, take.devices
    )
    devices = [range(*span) for span in pairwise(accumulate(take.devices, initial=0))]

    def describe() -> list[dict[str, Any]]:
        return [
            {"path": str(path), "channels": [k + 1 for k in columns], "sha256": file_digest(path)}
            for path, columns in zip(given.paths, devices, strict=True)
        ]

    default_split = not (options.nodes or options.array)
    return Source(take, layout, options.settings, describe, devices, warnings, default_split)


def _open_room(given: Input, options: JobOptions, progress: Callable[[float], None]) -> Source:
    room = load_room(given.paths[0])
    if options.array is not None:
        raise UserError(
            f"{given.label} places its own microphones: name the array in the room file"
        )
    settings = room.configure(options.settings, options.flags)

    from dansf_audio.simulation.scene import simulate

    scene = simulate(room, progress)
    devices, n_channels = scene.layout.nodes, scene.mixture.shape[1]
    if options.nodes is not None:
        scene = scene.with_nodes(choose_layout(n_channels, given.label, options.nodes))
    # The digest is of the sound, so that it also changes with any file that the room names.
    digest = hashlib.sha256(scene.mixture.tobytes()).hexdigest()
    inputs = [{"path": given.label, "channels": list(range(1, n_channels + 1)), "sha256": digest}]
    reader = Samples(scene.mixture, scene.sample_rate, scene.warnings)
    return Source(reader, scene.layout, settings, lambda: inputs, devices, [], scene=scene)


def open_files(job: Any, *rest: Any) -> Source:  # OLD NAME
    return open_input(Input(job.input, job.folder, job.is_room), *rest)


open_room = open_files  # OLD NAME
