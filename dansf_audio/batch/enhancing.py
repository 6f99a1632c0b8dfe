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

from dansf_audio.batch.job import Compiling, DefaultSplit, Job, Listener, Outcome
from dansf_audio.batch.resume import plan_rerun
from dansf_audio.errors import UserError
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import Source, open_input
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.audio_files import AudioReader, Block, file_digest, read_audio
from dansf_audio.io.channels import check_name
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


def run_job(job: Job, options: JobOptions, notify: Listener = lambda _: None) -> Outcome:
    """Run a job. Every error but KeyboardInterrupt becomes an outcome."""
    try:
        return _run(job, options, notify)
    except Exception as error:
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        if os.environ.get("DANSF_DEBUG") and not isinstance(error, UserError):
            raise
        return Outcome.of_error(error)


def _run(job: Job, options: JobOptions, notify: Listener) -> Outcome:
    before = _SIMULATION_SHARE if job.input.is_room else 0.0
    source = open_input(job.input, options, lambda share: notify(before * share))
    reader, layout, settings = source.reader, source.layout, source.settings
    outputs = _outputs(layout, options.stereo)
    _check(job, source, options)
    request = _describe_request(source, options)
    rerun = plan_rerun(job, request, list(outputs), overwrite=options.overwrite)
    if rerun.finished is not None:
        return Outcome("skipped", rerun.finished)

    with atomic_folder(job.folder, overwrite=rerun.replace, stale=rerun.stale) as draft:
        from dansf_audio.enhancer.streaming import Enhancer
        from dansf_audio.enhancer.warmup import warm_up

        if source.default_split:
            notify(DefaultSplit(layout))
        warm_up(lambda: notify(Compiling()), settings)
        enhancer = Enhancer(reader.sample_rate, layout, settings, audiogram=options.audiogram)
        if options.align:
            from dansf_audio.inputs.alignment import align_source

            reader = aligned = align_source(source)
        report = request | _stream(
            reader, enhancer, draft, outputs, lambda share: notify(before + (1 - before) * share)
        )
        report["warnings"][:0] = source.warnings
        if options.align:
            report["clocks"] = aligned.clocks
        if source.scene is not None:
            from dansf_audio.reports.rooms import score_room

            heard = np.hstack([read_audio(draft / f"{name}.wav")[0] for name in layout.names])
            realign = aligned.like if options.align else None
            report["scores"] = score_room(source.scene, heard, settings, realign)
            if options.audiogram is not None:
                report["warnings"].append(
                    "the scores count the fitting as distortion: compare without --audiogram"
                )
        report["outputs"] = {name: file_digest(draft / name) for name in outputs}
        write_report(draft / REPORT, report)
    return Outcome("enhanced", report)


def _outputs(layout: Layout, stereo: bool) -> dict[str, Sequence[int]]:
    """Map the name of each output file to the nodes in it."""
    files: dict[str, Sequence[int]] = {
        f"{check_name(name)}.wav": [k] for k, name in enumerate(layout.names)
    }
    if not stereo:
        return files
    if len(files) < 2:
        raise UserError("--stereo needs a left and a right node: give two, or leave it out")
    if STEREO in map(str.casefold, files):
        raise UserError(f"--stereo writes {STEREO}, and so would a node: give it another name")
    return files | {STEREO: list((layout.listeners or [(0, 1)])[0])}


def _describe_request(source: Source, options: JobOptions) -> dict[str, Any]:
    layout = source.layout
    return {
        "inputs": source.describe_inputs(),
        "sample_rate": source.reader.sample_rate,
        "settings": source.settings.model_dump(mode="json"),
        "nodes": describe_nodes(layout),
        "array": options.array and options.array.description,
        "talkers": layout.talkers
        and [place and list(map(float, place)) for place in layout.talkers],
        "audiogram": options.audiogram and asdict(options.audiogram),
        "align": options.align,
    }


def _check(job: Job, source: Source, options: JobOptions) -> None:
    """Refuse what the Enhancer would, before anything is compiled or written."""
    from dansf_audio.enhancer.plan import Plan

    if options.align and len(source.devices) < 2:
        raise UserError(
            f"--align needs a file per device, and {job.input.label} is one: use --take"
        )
    rate = source.reader.sample_rate
    try:
        Plan(rate, source.layout, source.settings, audiogram=options.audiogram)
    except UserError as error:
        raise UserError(f"{job.input.label}: {error}") from None


def _stream(
    reader: AudioReader,
    enhancer: "Enhancer",
    folder: Path,
    outputs: Mapping[str, Sequence[int]],
    advance: Callable[[float], None],
) -> dict[str, Any]:
    """Write the outputs, and return the run's part of the report."""
    rate, names = reader.sample_rate, enhancer.layout.names
    health = ChannelHealth(rate, enhancer.layout)
    n_samples, seconds, peaks = 0, 0.0, np.zeros(len(names))
    with ExitStack() as stack:
        files = [
            (stack.enter_context(closing(WavRecorder(folder / name, rate, len(nodes)))), nodes)
            for name, nodes in outputs.items()
        ]

        def write(enhanced: Block) -> None:
            if not np.isfinite(enhanced).all():
                raise ArithmeticError(f"the output is not finite at {n_samples / rate:.0f} s")
            np.maximum(peaks, np.abs(enhanced).max(axis=0, initial=0), out=peaks)
            for file, nodes in files:
                file.write(enhanced[:, nodes])

        for block in reader.blocks():
            health.observe(block)
            started = time.perf_counter()
            enhanced = enhancer.process(block)
            seconds += time.perf_counter() - started
            write(enhanced)
            n_samples += len(block)
            advance(min(n_samples / (reader.n_samples or math.inf), 1.0))
        write(enhancer.flush())

    warnings = reader.warnings + health.warnings()
    if n_samples < TOO_SHORT_S * rate:
        warnings.append(
            f"under {TOO_SHORT_S:g} s is too short to learn the noise: expect little gain"
        )
    for name, peak in zip(names, peaks, strict=True):
        if peak > 1:
            warnings.append(
                f"{name}.wav peaks {20 * math.log10(peak):.2f} dB above full scale: its floating-"
                "point samples are not clipped, but turn it down before playing or converting it"
            )
    return describe_run(enhancer, n_samples, seconds, warnings)
