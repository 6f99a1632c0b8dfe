"""Write a simulated room's recording, targets and floor plan to files."""

import json
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from dansf_audio.io.atomic import atomic_folder, refuse_existing
from dansf_audio.io.channels import check_name
from dansf_audio.io.configurations import load_settings
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.reports.report import write_report
from dansf_audio.reports.rooms import describe_room, draw_room
from dansf_audio.simulation.scene import Scene, simulate
from dansf_audio.simulation.schema import Room

SOUNDS = ("mixture", "target", "early-target")
PLAN, DESCRIPTION = "floor-plan.svg", "scene.json"


def write_scene(
    room: Room, folder: Path, *, split: bool, overwrite: bool, progress: Callable[[float], None]
) -> tuple[Scene, list[str]]:
    """Simulate and write the room. Return the scene and the names of its files.

    split: also write each node's microphones and targets to files of their own
    """
    names = [*(f"{sound}.wav" for sound in SOUNDS), PLAN, DESCRIPTION]
    refuse_existing([folder / name for name in names], overwrite=overwrite)
    scene = simulate(room, progress)
    layout = scene.layout
    plan = draw_room(scene, room.configure(load_settings()))
    whole = dict(zip(SOUNDS, (scene.mixture, scene.target, scene.early_target), strict=True))
    sounds = {f"{sound}.wav": samples for sound, samples in whole.items()}
    for k, name in enumerate(layout.names if split else ()):
        for sound, samples in whole.items():
            columns = list(layout.nodes[k]) if sound == "mixture" else [k]
            sounds[f"{sound}-{check_name(name)}.wav"] = samples[:, columns]
    files = [*sounds, PLAN, DESCRIPTION]
    with atomic_folder(folder, overwrite=overwrite, stale=_earlier_files(folder)) as draft:
        for name, samples in sounds.items():
            with closing(WavRecorder(draft / name, scene.sample_rate, samples.shape[1])) as file:
                file.write(samples)
        (draft / PLAN).write_text(plan, "utf-8")
        description = {
            "sample_rate": scene.sample_rate,
            "nodes": [[column + 1 for column in node] for node in layout.nodes],
            "names": layout.names,
            "listeners": [[layout.names[ear] for ear in ears] for ears in layout.listeners or ()],
            "start_s": [start_s for start_s, _ in scene.clocks],
            "clock_ppm": [ppm for _, ppm in scene.clocks],
            "room": describe_room(scene),
            "files": files,
            "warnings": scene.warnings,
        }
        write_report(draft / DESCRIPTION, description)
    return scene, files


def _earlier_files(folder: Path) -> list[str]:
    """The nodes' own files of an earlier scene, which would not match the new one."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / DESCRIPTION).read_bytes())["files"]
        found = [file for sound in SOUNDS for file in folder.glob(f"{sound}-*.wav")]
        return [file.name for file in found if file.name in listed]
    return []
