"""Evaluate a room or a recording, and write evaluation.json and evaluation.html."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dansf_audio import __version__
from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.evaluation.comparison import MODES, Recording, process, room_recording, unprocessed
from dansf_audio.evaluation.page import render_page
from dansf_audio.evaluation.reference import fit_reference
from dansf_audio.evaluation.results import Results, measure
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.audio_files import AudioFile, Block
from dansf_audio.io.health import LOUDEST, ChannelHealth
from dansf_audio.layout import Layout
from dansf_audio.reports.report import write_report
from dansf_audio.reports.rooms import describe_room, draw_room
from dansf_audio.settings import Settings
from dansf_audio.simulation.scene import MAX_VALUES, Scene
from dansf_audio.simulation.schema import MAX_DURATION_S


@dataclass(frozen=True)
class EvaluationInput:
    """A recording, its settings, and the labels that the page shows."""

    label: str
    recording: Recording
    settings: Settings
    listener_names: Sequence[str]
    warnings: Sequence[str]
    room: dict[str, Any] | None = None
    floor_plan: str | None = None


def room_subject(scene: Scene, settings: Settings) -> EvaluationInput:
    settings, warnings = _in_mode(settings, "dansf"), list(scene.warnings)
    if len(set(scene.clocks)) > 1:
        warnings.append("the nodes' clocks differ and are left so: enhance --align makes up for it")
    return EvaluationInput(
        scene.room.path.name,
        room_recording(scene),
        settings,
        scene.listener_names,
        warnings,
        describe_room(scene),
        draw_room(scene, settings),
    )


def recording_subject(
    file: AudioFile, reference: AudioFile | None, layout: Layout, settings: Settings
) -> EvaluationInput:
    settings = _in_mode(settings, "dansf")
    Plan(file.sample_rate, layout, settings)  # refuses what the Enhancer would, before any reading
    mixture, health = _read(file), ChannelHealth(file.sample_rate, layout)
    health.observe(mixture)
    warnings = file.warnings + health.warnings()
    mixture, target = _finite(mixture), None
    if reference is not None:
        clean, rates = _finite(_read(reference)), (reference.sample_rate, file.sample_rate)
        warnings += reference.warnings
        target = fit_reference(clean, rates[0], mixture, rates[1], layout, warnings.append)
    pairs = [" + ".join(layout.names[ear] for ear in ears) for ears in layout.listeners or ()]
    recording = Recording(file.sample_rate, layout, mixture, target)
    return EvaluationInput(file.path.name, recording, settings, pairs, warnings)


def write_evaluation(
    subject: EvaluationInput,
    figures: Path,
    page: Path,
    *,
    overwrite: bool,
    progress: Callable[[float], None],
) -> Results:
    """Run every mode, and write both files atomically. They must share a folder."""
    recording = subject.recording
    with atomic_folder(page.parent, overwrite=overwrite) as draft:
        versions = [unprocessed(recording)]

        def advance(share: float) -> None:
            """Within the current step: each mode is one, and the scoring is the last."""
            progress((len(versions) - 1 + share) / (len(MODES) + 1))

        for mode in MODES:
            versions.append(process(recording, _in_mode(subject.settings, mode), advance))
        results = {
            "input": subject.label,
            "room": subject.room,
            "settings": subject.settings.model_dump(mode="json"),
            **measure(recording, versions, subject.listener_names, advance),
            "warnings": list(subject.warnings),
        }
        sounds = {version.name: version.output for version in versions}
        if recording.target is not None:
            sounds["target"] = recording.target
        html = render_page(results | {"version": __version__}, sounds, subject.floor_plan)
        (draft / page.name).write_text(html, "utf-8", "backslashreplace")
        write_report(draft / figures.name, results)
    return results


def _in_mode(settings: Settings, mode: str) -> Settings:
    return settings.model_copy(update={"mode": mode})


def _read(file: AudioFile) -> Block:
    """All versions are held in memory, so there is a limit. A header may not give the length."""
    most = int(min(MAX_DURATION_S * file.sample_rate, MAX_VALUES / file.n_channels))
    too_long = UserError(
        f"{file.path} is past the limit of {most / file.sample_rate:.0f} s for an evaluation of "
        f"{file.n_channels} channels at {file.sample_rate} Hz: cut out a shorter part"
    )
    if (file.frames or 0) > most:
        raise too_long
    blocks, frames = [], 0
    for block in file.blocks():
        blocks.append(block)
        if (frames := frames + len(block)) > most:
            raise too_long
    return np.concatenate(blocks)


def _finite(samples: Block) -> Block:
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(samples) < LOUDEST, samples, 0)
