"""`dansf-audio enhance`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from dansf_audio.batch.discovery import find_jobs
from dansf_audio.cli.enhance_view import BatchView
from dansf_audio.cli.options import Overwrite, Processing, with_processing
from dansf_audio.cli.terminal import progress_bar, say, warn
from dansf_audio.errors import UserError

MAX_JOBS = 256


@with_processing()
def enhance(
    inputs: Annotated[
        list[str],
        Argument(metavar="INPUT...", help="Audio files, folders of them, or rooms."),
    ],
    processing: Processing,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for results.")] = Path("out"),
    stereo: Annotated[
        bool, Option("--stereo", help="Also write the two ears as stereo.wav.")
    ] = False,
    take: Annotated[
        bool,
        Option(
            "--take",
            help="The files are one recording, saved per channel or per device; so is each folder.",
        ),
    ] = False,
    align: Annotated[
        bool, Option("--align", help="Make up for devices' different starts and clocks.")
    ] = False,
    overwrite: Overwrite = False,
    jobs: Annotated[
        int, Option(metavar="N", min=1, max=MAX_JOBS, help="Processes that share the inputs.")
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
    options = processing.job_options(stereo=stereo, align=align, overwrite=overwrite)
    batch = find_jobs(inputs, out, take=take, warn=warn)

    from dansf_audio.batch.cluster import run_on_cluster
    from dansf_audio.batch.local import run_batch

    title = batch[0].folder.name if len(batch) == 1 else f"{len(batch)} inputs"
    with progress_bar(f"Enhancing {title}") as advance:
        view = BatchView(batch, advance)
        if scheduler is None:
            run_batch(batch, options, view.show, jobs)
        else:
            run_on_cluster(batch, options, view.show, scheduler, say)
    raise Exit(view.conclude(out))
