"""`dansf-audio enhance`."""

import shlex
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Context, Exit, Option

from dansf_audio.batch.discovery import find_jobs
from dansf_audio.batch.job import Job
from dansf_audio.batch.mix import DEFAULT_LUFS, mix_loudness
from dansf_audio.cli.enhance_view import BatchView
from dansf_audio.cli.options import Overwrite, Processing, out_option, with_processing
from dansf_audio.cli.terminal import progress_bar, say, warn
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import PIPE
from dansf_audio.inputs.offsets import parse_offsets
from dansf_audio.inputs.options import JobOptions

MAX_JOBS = 256
CLOSED_PIPE = 141  # the exit status of a program that SIGPIPE ends


@with_processing()
def enhance(
    context: Context,
    inputs: Annotated[
        list[str],
        Argument(
            metavar="INPUT...", help="Audio or video files, folders of them, rooms, or - for stdin."
        ),
    ],
    processing: Processing,
    out: Annotated[
        str,
        out_option("The folder for results, or - for one WAV stream on stdout."),
    ] = "out",
    output_format: Annotated[
        Literal["wav", "wav16", "wav24", "flac", "flac16"],
        Option("--format", help="wav is 32-bit floating point, and flac has 24 bits."),
    ] = "wav",
    track_names: Annotated[
        bool, Option("--track-names", help="Name the nodes after the recorder's tracks.")
    ] = False,
    stereo: Annotated[
        bool, Option("--stereo", help="Also write the two ears as stereo.wav.")
    ] = False,
    mix: Annotated[
        bool,
        Option("--mix", help="Also write everyone at one level as mix.wav, and into a video."),
    ] = False,
    loudness: Annotated[
        float | None,
        Option(metavar="LUFS", help=f"The mix's loudness, if not {DEFAULT_LUFS:g}."),
    ] = None,
    take: Annotated[
        bool,
        Option(
            "--take",
            help="The files are tracks or devices of one recording. A folder is sorted into takes.",
        ),
    ] = False,
    align: Annotated[
        bool, Option("--align", help="Make up for devices' different starts and clocks.")
    ] = False,
    offset: Annotated[
        list[str] | None,
        Option(
            metavar="FILE=SECONDS",
            help="This file of the take starts so long after the first. Repeat for each file.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    jobs: Annotated[
        int,
        Option(
            metavar="N",
            min=1,
            max=MAX_JOBS,
            help="Processes that share the inputs, or with --config studio one long input.",
        ),
    ] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Make the speech in recordings clearer.

    Each input gives DIR/<stem>/node1.wav, node2.wav, ... and report.json. A rerun skips what is
    finished.
    """
    if scheduler is not None and jobs > 1:
        raise UserError("--jobs is for this machine and --scheduler for a cluster: keep one")
    options = processing.job_options(
        stereo=stereo,
        align=align,
        offsets=parse_offsets(offset or ()),
        overwrite=overwrite,
        track_names=track_names,
        output_format=output_format,
        mix_lufs=mix_loudness(mix, loudness),
    )
    batch, left_out = find_jobs(inputs, Path(out), options, take=take, warn=warn)
    if out == PIPE and len(batch) > 1:
        raise UserError(f"--out - writes one stream, and there are {len(batch)} inputs: give one")
    if scheduler is not None and PIPE in (out, *inputs):
        raise UserError("a cluster cannot use this machine's pipes: leave out --scheduler")

    from dansf_audio.batch.cluster import run_on_cluster
    from dansf_audio.batch.local import run_batch

    if len(batch) == 1:
        options = replace(options, segment_processes=jobs)
    title = batch[0].folder.name if len(batch) == 1 else f"{len(batch)} inputs"
    # A pipe's length is unknown, so it has no progress to show.
    bar = nullcontext(lambda _: None) if PIPE in inputs else progress_bar(f"Enhancing {title}")
    with bar as advance:
        view = BatchView(batch, advance, processing.flags)
        if out == PIPE:
            raise Exit(_to_pipe(batch[0], options, view))
        if scheduler is None:
            run_batch(batch, options, view.show, jobs)
        else:
            run_on_cluster(batch, options, view.show, scheduler, say)
    studio_differs = processing.config is None and not options.settings.separates
    status = view.conclude(Path(out), left_out, mention_studio=studio_differs)
    if view.suggested_options and PIPE not in inputs:
        say(f"To keep everyone: {_command(context, view.suggested_options.split())}")
    raise Exit(status)


def _command(context: Context, options: list[str]) -> str:
    """The command that was given, with these options in place of its nodes and its target."""
    inputs = context.params["inputs"]
    words = ["dansf-audio", "enhance", *(f"./{x}" if x.startswith("-") else x for x in inputs)]
    for option in context.command.params:
        name, value = option.opts[0], context.params[option.name or ""]
        if (
            not name.startswith("--")
            or name in (*options, "--overwrite")
            or value == option.default
        ):
            continue
        if isinstance(value, bool):
            words.append(name if value else option.secondary_opts[0])
        else:
            for each in value if isinstance(value, tuple | list) else [value]:
                words += [name, str(each)]
    quote = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return quote([*words, *options, "--overwrite"])


def _to_pipe(job: Job, options: JobOptions, view: BatchView) -> int:
    from dansf_audio.batch.pipe import enhance_to_pipe

    if job.refusal:
        raise UserError(job.refusal)
    try:
        enhance_to_pipe(job.input, options, partial(view.show, 0), warn)
    except BrokenPipeError:
        return CLOSED_PIPE
    return 0
