"""One job, from its input through the Enhancer to a folder of results."""

import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import asdict
from typing import Any

import numpy as np

from dansf_audio.batch.job import Job, Listener, Outcome
from dansf_audio.batch.mix import MixFiles
from dansf_audio.batch.outputs import OutputFiles, output_nodes
from dansf_audio.batch.processing import Run, check_source
from dansf_audio.batch.resume import plan_rerun
from dansf_audio.batch.separating import SeparatingRun, check_separation, expected_tracks
from dansf_audio.errors import UserError
from dansf_audio.inputs.offsets import known_starts
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import Source, open_input
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.audio_files import file_digest, read_audio
from dansf_audio.io.failures import first_interrupt_deferred, was_interrupted
from dansf_audio.io.output_formats import OUTPUT_FORMATS
from dansf_audio.layout import Layout
from dansf_audio.reports.report import REPORT, describe_nodes, write_report
from dansf_audio.reports.turns import RTTM, write_rttm

_SIMULATION_SHARE = 0.5  # of a room's progress

Work = Callable[[Any, JobOptions, Listener], Outcome]  # given a Job, or one of a subclass


def run_job(
    job: Job, options: JobOptions, notify: Listener = lambda _: None, *, work: Work | None = None
) -> Outcome:
    """Enhance a job, or do other `work`. Every error but KeyboardInterrupt becomes an outcome."""
    try:
        return (work or _run)(job, options, notify)
    except Exception as error:
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        if os.environ.get("DANSF_DEBUG") and not isinstance(error, UserError):
            raise
        return Outcome.of_error(error)


def _run(job: Job, options: JobOptions, notify: Listener) -> Outcome:
    if job.refusal:
        raise UserError(job.refusal)
    before = _SIMULATION_SHARE if job.input.is_room else 0.0
    source = open_input(job.input, options, lambda share: notify(before * share))
    layout, form = source.layout, OUTPUT_FORMATS[options.output_format]
    separates = source.settings.separates
    (check_separation if separates else check_source)(job.input, source, options)
    tracks = expected_tracks(job, source, options) if separates else layout
    outputs, names = _name_outputs(tracks, source, options)
    request = _describe_request(source, options)
    mix = MixFiles(source, options)
    rerun = plan_rerun(job, request, names + mix.names, overwrite=options.overwrite)
    if rerun.finished is not None:
        return Outcome("skipped", rerun.finished)

    with atomic_folder(job.folder, overwrite=rerun.replace, stale=rerun.stale) as draft:
        run = (SeparatingRun if separates else Run)(source, options, notify)
        # Ctrl-C is how a recording on a pipe ends, and it cannot be read again.
        ending = first_interrupt_deferred() if job.input.is_pipe else nullcontext(lambda: False)

        def progress(share: float) -> None:
            notify(before + (1 - before) * share)

        with ending as interrupted:
            if isinstance(run, SeparatingRun):
                tracks = run.survey(progress, interrupted, is_pipe=job.input.is_pipe)
                outputs, names = _name_outputs(tracks, source, options)
                # It may refuse now that all files are known.
                plan_rerun(job, request, names + mix.names, overwrite=options.overwrite)
            with closing(OutputFiles(draft, outputs, tracks, run.reader)) as files:
                report = request | run.process(files.write, progress, stop=interrupted)
        report["nodes"] = request["nodes"]
        if source.scene is not None and not separates:
            from dansf_audio.reports.rooms import score_room

            heard = np.hstack([read_audio(draft / f"{name}.wav")[0] for name in layout.names])
            realign = run.aligned.like if run.aligned else None
            report["scores"] = score_room(source.scene, heard, source.settings, realign)
            if options.audiogram is not None:
                report["warnings"].append(
                    "the scores count the fitting as distortion: compare without --audiogram"
                )
        names += mix.write(draft, outputs, run.reader, report)
        report["output_gain_db"], warnings = files.convert(form)
        report["warnings"] += warnings
        if RTTM in names:
            write_rttm(draft / RTTM, job.folder.name, report["turns"])
        report["outputs"] = {name: file_digest(draft / name) for name in names}
        write_report(draft / REPORT, report)
    return Outcome("enhanced", report)


def _name_outputs(
    tracks: Layout, source: Source, options: JobOptions
) -> tuple[dict[str, list[int]], list[str]]:
    """The tracks in each sound file, by its stem, and the names of all output files."""
    outputs, suffix = output_nodes(tracks, options.stereo), OUTPUT_FORMATS[options.output_format][0]
    return outputs, [stem + suffix for stem in outputs] + [RTTM] * source.settings.has_turns


def _describe_request(source: Source, options: JobOptions) -> dict[str, Any]:
    """The keys of the report that decide what the outputs hold."""
    layout, starts_s = source.layout, known_starts(options.offsets, source.reader)
    suffix = OUTPUT_FORMATS[options.output_format].suffix
    return {
        "inputs": source.describe_inputs(),
        "sample_rate": source.reader.sample_rate,
        "settings": source.settings.model_dump(mode="json"),
        "playback": None if options.playback is None else [k + 1 for k in options.playback],
        "nodes": describe_nodes(layout, None if source.settings.separates else suffix),
        "array": options.array and options.array.description,
        "talkers": layout.talkers
        and [place and list(map(float, place)) for place in layout.talkers],
        "audiogram": options.audiogram and asdict(options.audiogram),
        "align": options.align,
        # None stands for the default, which is also what a report without these keys had.
        "offsets": {str(k + 1): s for k, s in starts_s.items()} or None,
        "raw": options.raw and str(options.raw),
        "audio_track": options.audio_track,
        "output_format": None if options.output_format == "wav" else options.output_format,
        "mix_target_lufs": options.mix_lufs,
    }
