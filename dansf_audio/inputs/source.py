"""A job's input, opened: a file, a take or a simulated room, with its nodes and settings."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

from dansf_audio.batch.job import Job, JobOptions
from dansf_audio.batch.resume import digest
from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import AudioReader
from dansf_audio.io.channels import check_name, choose_layout
from dansf_audio.io.configurations import override
from dansf_audio.io.takes import Samples, Take
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings
from dansf_audio.simulation.room import load_room

if TYPE_CHECKING:
    from dansf_audio.simulation.scene import Scene


@dataclass(frozen=True)
class Source:
    """describe_inputs: for the report; it reads all of each file
    devices: the columns that share a clock
    """

    source: AudioReader
    layout: Layout
    settings: Settings
    describe_inputs: Callable[[], list[dict[str, Any]]]
    devices: Sequence[Sequence[int]]
    warnings: list[str]
    scene: "Scene | None" = None


def open_files(job: Job, recipe: JobOptions) -> Source:
    take = Take(job.paths)
    warnings: list[str] = []
    layout = choose_layout(
        take.n_channels, job.label, recipe.nodes, recipe.array, warnings.append, take.devices
    )
    devices = [range(*span) for span in pairwise(accumulate(take.devices, initial=0))]

    def describe() -> list[dict[str, Any]]:
        return [
            {"path": str(path), "channels": [k + 1 for k in columns], "sha256": digest(path)}
            for path, columns in zip(job.paths, devices, strict=True)
        ]

    return Source(take, layout, recipe.settings, describe, devices, warnings)


def open_room(job: Job, recipe: JobOptions, advance: Callable[[float], None]) -> Source:
    room = load_room(job.paths[0])
    if recipe.array is not None:
        raise UserError(f"{job.label} places its own microphones: name the array in the room file")
    settings = override(recipe.settings, room.settings, recipe.flags, where=job.label)

    from dansf_audio.simulation.scene import simulate

    scene = simulate(room, advance)
    devices, n_channels = scene.layout.nodes, scene.mixture.shape[1]
    if recipe.nodes is not None:
        scene = scene.with_nodes(choose_layout(n_channels, job.label, recipe.nodes))
    for name in scene.layout.names:
        check_name(name)
    # What the room sounds like, so that a change in a file that it names counts too.
    sound = hashlib.sha256(scene.mixture.tobytes()).hexdigest()
    inputs = [{"path": job.label, "channels": list(range(1, n_channels + 1)), "sha256": sound}]
    source = Samples(scene.mixture, scene.sample_rate, scene.warnings)
    return Source(source, scene.layout, settings, lambda: inputs, devices, [], scene)
