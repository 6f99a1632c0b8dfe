"""One job, from its input through the Enhancer to a folder of results."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dansf_audio.batch.job import Compiling, Job, JobOptions, Listener, Outcome, Split
from dansf_audio.batch.resume import check_earlier, digest
from dansf_audio.errors import UserError
from dansf_audio.inputs.source import Source, open_files, open_room
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.audio_files import AudioReader, Block, read_audio
from dansf_audio.io.failures import was_interrupted
from dansf_audio.io.health import ChannelHealth
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.layout import Layout
from dansf_audio.reports.report import REPORT, describe_nodes, describe_run, write_report

if TYPE_CHECKING:
    from dansf_audio.enhancer.streaming import Enhancer

STEREO = "stereo.wav"
TOO_SHORT_S = 1.0
_SIMULATION_SHARE = 0.5  # of a room's progress


def run_job(job: Job, recipe: JobOptions, tell: Listener = lambda _: None) -> Outcome:
    """Raises nothing but KeyboardInterrupt."""
    try:
        return _run(job, recipe, tell)
    except Exception as error:
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        if os.environ.get("DANSF_DEBUG") and not isinstance(error, UserError):
            raise
        return Outcome.of_error(error)


def _run(job: Job, recipe: JobOptions, tell: Listener) -> Outcome:
    before = _SIMULATION_SHARE if job.is_room else 0.0
    material = (
        open_room(job, recipe, lambda share: tell(before * share))
        if job.is_room
        else open_files(job, recipe)
    )
    source, layout, settings = material.source, material.layout, material.settings
    outputs = _outputs(layout, recipe.stereo)
    _check(job, material, recipe)
    asked = _asked(material, recipe)
    earlier = check_earlier(job, asked, list(outputs), overwrite=recipe.overwrite)
    if earlier.finished is not None:
        return Outcome("skipped", earlier.finished)

    with atomic_folder(job.folder, overwrite=earlier.replace, stale=earlier.stale) as draft:
        from dansf_audio.enhancer.streaming import Enhancer
        from dansf_audio.enhancer.warmup import warm_up

        if not (job.is_room or recipe.nodes or recipe.array):
            tell(Split(layout))
        warm_up(lambda: tell(Compiling()), settings)
        enhancer = Enhancer(source.sample_rate, layout, settings, audiogram=recipe.audiogram)
        if recipe.align:
            from dansf_audio.inputs.alignment import align

            source = aligned = align(source, material.devices)
        report = asked | _stream(
            source, enhancer, draft, outputs, lambda share: tell(before + (1 - before) * share)
        )
        report["warnings"][:0] = material.warnings
        if recipe.align:
            report["clocks"] = aligned.clocks
        if material.scene is not None:
            from dansf_audio.evaluation.rooms import before_and_after

            heard = np.hstack([read_audio(draft / f"{name}.wav")[0] for name in layout.names])
            moved = aligned if recipe.align else None
            report["scores"] = before_and_after(material.scene, heard, moved)
            if recipe.audiogram is not None:
                report["warnings"].append(
                    "the scores count the fitting as distortion: compare without --audiogram"
                )
        report["outputs"] = {name: digest(draft / name) for name in outputs}
        write_report(draft / REPORT, report)
    return Outcome("enhanced", report)


def _outputs(layout: Layout, stereo: bool) -> dict[str, Sequence[int]]:
    """Each file's name, and the nodes in it."""
    files: dict[str, Sequence[int]] = {f"{name}.wav": [k] for k, name in enumerate(layout.names)}
    if not stereo:
        return files
    if len(files) < 2:
        raise UserError("--stereo needs a left and a right node: give two, or leave it out")
    if STEREO in map(str.casefold, files):
        raise UserError(f"--stereo writes {STEREO}, and so would a node: give it another name")
    return files | {STEREO: list((layout.listeners or [(0, 1)])[0])}


def _asked(material: Source, recipe: JobOptions) -> dict[str, Any]:
    layout = material.layout
    return {
        "inputs": material.describe_inputs(),
        "sample_rate": material.source.sample_rate,
        "settings": material.settings.model_dump(mode="json"),
        "nodes": describe_nodes(layout),
        "array": recipe.array and recipe.array.name,
        "talkers": layout.talkers
        and [place and list(map(float, place)) for place in layout.talkers],
        "audiogram": recipe.audiogram and asdict(recipe.audiogram),
        "align": recipe.align,
    }


def _check(job: Job, material: Source, recipe: JobOptions) -> None:
    """What the Enhancer would refuse, before anything is compiled or written."""
    from dansf_audio.enhancer.plan import Plan

    if recipe.align and len(material.devices) < 2:
        raise UserError(f"--align needs one file per device, and {job.label} is one: use --take")
    rate = material.source.sample_rate
    try:
        Plan(rate, material.layout, material.settings, audiogram=recipe.audiogram)
    except UserError as error:
        raise UserError(f"{job.label}: {error}") from None


def _stream(
    source: AudioReader,
    enhancer: "Enhancer",
    folder: Path,
    outputs: Mapping[str, Sequence[int]],
    advance: Callable[[float], None],
) -> dict[str, Any]:
    """Write the outputs, and return the run's part of the report."""
    rate, names = source.sample_rate, enhancer.layout.names
    health = ChannelHealth(rate, enhancer.layout)
    frames, seconds, peaks = 0, 0.0, np.zeros(len(names))
    with ExitStack() as stack:
        files = [
            (stack.enter_context(closing(WavRecorder(folder / name, rate, len(nodes)))), nodes)
            for name, nodes in outputs.items()
        ]

        def write(enhanced: Block) -> None:
            if not np.isfinite(enhanced).all():
                raise ArithmeticError(f"the output is not finite at {frames / rate:.0f} s")
            np.maximum(peaks, np.abs(enhanced).max(axis=0, initial=0), out=peaks)
            for file, nodes in files:
                file.write(enhanced[:, nodes])

        for block in source.blocks():
            health.observe(block)
            started = time.perf_counter()
            enhanced = enhancer.process(block)
            seconds += time.perf_counter() - started
            write(enhanced)
            frames += len(block)
            advance(min(frames / (source.frames or math.inf), 1.0))
        write(enhancer.flush())

    warnings = source.warnings + health.warnings()
    if frames < TOO_SHORT_S * rate:
        warnings.append(
            f"under {TOO_SHORT_S:g} s is too short to learn the noise: expect little gain"
        )
    for name, peak in zip(names, peaks, strict=True):
        if peak > 1:
            warnings.append(
                f"{name}.wav peaks {20 * math.log10(peak):.2f} dB above full scale: its floating-"
                "point samples are not clipped, but turn it down before playing or converting it"
            )
    return describe_run(enhancer, frames, seconds, warnings)
