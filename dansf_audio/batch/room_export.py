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
PARTS = ("speech", "noise")
PLAYBACK, PLAN, DESCRIPTION = "playback.wav", "floor-plan.svg", "scene.json"


def write_scene(
    room: Room,
    folder: Path,
    *,
    split: bool,
    parts: bool,
    overwrite: bool,
    progress: Callable[[float], None],
) -> tuple[Scene, list[str]]:
    """Simulate and write the room. Return the scene and the names of its files.

    split: also write each node's microphones and targets to files of their own
    parts: also write the speech and the noise at every microphone
    """
    kinds = SOUNDS + PARTS if parts else SOUNDS
    names = [*(f"{sound}.wav" for sound in kinds), PLAN, DESCRIPTION]
    refuse_existing([folder / name for name in names], overwrite=overwrite)
    scene = simulate(room, progress)
    layout = scene.layout
    plan = draw_room(scene, room.configure(load_settings()))
    whole = dict(zip(SOUNDS, (scene.mixture, scene.target, scene.early_target), strict=True))
    if parts:
        whole |= dict(zip(PARTS, (scene.speech, scene.noise), strict=True))
    sounds = {f"{sound}.wav": samples for sound, samples in whole.items()}
    for k, name in enumerate(layout.names if split else ()):
        for sound, samples in whole.items():
            columns = [k] if sound.endswith("target") else list(layout.nodes[k])
            sounds[f"{sound}-{check_name(name)}.wav"] = samples[:, columns]
    if split and layout.playback:
        sounds[PLAYBACK] = scene.mixture[:, list(layout.playback)]
    files = [*sounds, DESCRIPTION] if plan is None else [*sounds, PLAN, DESCRIPTION]
    with atomic_folder(folder, overwrite=overwrite, stale=_earlier_files(folder)) as draft:
        for name, samples in sounds.items():
            with closing(WavRecorder(draft / name, scene.sample_rate, samples.shape[1])) as file:
                file.write(samples)
        if plan is not None:
            (draft / PLAN).write_text(plan, "utf-8")
        description = {
            "sample_rate": scene.sample_rate,
            "nodes": [[column + 1 for column in node] for node in layout.nodes],
            "playback": [column + 1 for column in layout.playback],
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
    """The files of an earlier scene that the new one may lack, and that would not match it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / DESCRIPTION).read_bytes())["files"]
        patterns = [PLAN, PLAYBACK, *(f"{sound}*.wav" for sound in SOUNDS + PARTS)]
        found = [file for pattern in patterns for file in folder.glob(pattern)]
        return [file.name for file in found if file.name in listed]
    return []
