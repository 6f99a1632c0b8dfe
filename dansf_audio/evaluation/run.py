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
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.source import Source
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.audio_files import AudioFile, AudioReader, Block
from dansf_audio.io.health import LOUDEST, ChannelHealth
from dansf_audio.reports.report import write_report
from dansf_audio.reports.rooms import describe_room, draw_room
from dansf_audio.settings import Settings
from dansf_audio.simulation.scene import MAX_VALUES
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


def load_input(given: Input, source: Source, reference: Path | None) -> EvaluationInput:
    """Read an opened input into memory, with its target: a room's own, or else `reference`."""
    layout, rate, scene = source.layout, source.reader.sample_rate, source.scene
    settings, name = _in_mode(source.settings, "dansf"), given.paths[0].name
    if scene is not None:
        warnings = list(scene.warnings)
        if len(set(scene.clocks)) > 1:
            warnings.append("the nodes' clocks differ: enhance --align makes up for it")
        room = describe_room(scene), draw_room(scene, settings)
        recording = room_recording(scene)
        return EvaluationInput(name, recording, settings, scene.listener_names, warnings, *room)

    Plan(rate, layout, settings)  # refuses what the Enhancer would, before any reading
    clean = None if reference is None else AudioFile(reference)
    mixture, health = _read(source.reader, given.label), ChannelHealth(rate, layout)
    health.observe(mixture)
    warnings = source.warnings + source.reader.warnings + health.warnings()
    mixture, target = _finite(mixture), None
    if clean is not None:
        speech = _finite(_read(clean, str(reference)))
        warnings += clean.warnings
        target = fit_reference(speech, clean.sample_rate, mixture, rate, layout, warnings.append)
    pairs = [" + ".join(layout.names[ear] for ear in ears) for ears in layout.listeners or ()]
    recording = Recording(rate, layout, mixture, target)
    return EvaluationInput(name, recording, settings, pairs, warnings)


def write_evaluation(
    loaded: EvaluationInput,
    figures: Path,
    page: Path,
    *,
    overwrite: bool,
    progress: Callable[[float], None],
) -> Results:
    """Run every mode, and write both files atomically. They must share a folder."""
    recording = loaded.recording
    with atomic_folder(page.parent, overwrite=overwrite) as draft:
        versions = [unprocessed(recording)]

        def advance(share: float) -> None:
            """Within the current step: each mode is one, and the scoring is the last."""
            progress((len(versions) - 1 + share) / (len(MODES) + 1))

        for mode in MODES:
            versions.append(process(recording, _in_mode(loaded.settings, mode), advance))
        results = {
            "input": loaded.label,
            "room": loaded.room,
            "settings": loaded.settings.model_dump(mode="json"),
            **measure(recording, versions, loaded.listener_names, advance),
            "warnings": list(loaded.warnings),
        }
        sounds = {version.name: version.output for version in versions}
        if recording.target is not None:
            sounds["target"] = recording.target
        html = render_page(results | {"version": __version__}, sounds, loaded.floor_plan)
        (draft / page.name).write_text(html, "utf-8", "backslashreplace")
        write_report(draft / figures.name, results)
    return results


def _in_mode(settings: Settings, mode: str) -> Settings:
    return settings.model_copy(update={"mode": mode})


def _read(file: AudioReader, label: str) -> Block:
    """Read (samples, channels) up to the limit of memory. A header may not give the length."""
    most = int(min(MAX_DURATION_S * file.sample_rate, MAX_VALUES / file.n_channels))
    too_long = UserError(
        f"{label} is past the limit of {most / file.sample_rate:.0f} s for an evaluation of "
        f"{file.n_channels} channels at {file.sample_rate} Hz: cut out a shorter part"
    )
    if (file.n_samples or 0) > most:
        raise too_long
    blocks, n_samples = [], 0
    for block in file.blocks():
        blocks.append(block)
        if (n_samples := n_samples + len(block)) > most:
            raise too_long
    return np.concatenate(blocks)


def _finite(samples: Block) -> Block:
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(samples) < LOUDEST, samples, 0)
