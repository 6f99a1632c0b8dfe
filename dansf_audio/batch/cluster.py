"""Many jobs on a Dask cluster whose workers see the same files under the same paths."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from dansf_audio.batch.enhancing import run_job
from dansf_audio.batch.job import Job, Outcome
from dansf_audio.batch.local import BatchListener
from dansf_audio.errors import UserError
from dansf_audio.inputs.options import JobOptions

CONNECT_S = 10.0


def run_on_cluster(
    jobs: Sequence[Job],
    options: JobOptions,
    notify: BatchListener,
    address: str,
    say: Callable[[str], None],
) -> None:
    """Run each job as one task. `notify` gets the outcomes, but no progress."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise UserError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise UserError(
            f"no Dask scheduler answers at {address}: "
            "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from None
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker: start one with `dask worker {address}`")
        futures = client.map(
            run_job, list(map(_with_absolute_paths, jobs)), options=options, pure=False
        )
        indexes = {future: index for index, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(
                    "failed",
                    error=f"the cluster lost it ({type(error).__name__}): check that the workers "
                    "are running and have this version of dansf-audio",
                )
            notify(indexes[future], outcome)


def _with_absolute_paths(job: Job) -> Job:
    """The job for a worker, whose working folder may differ from ours."""
    paths = tuple(path.absolute() for path in job.input.paths)
    return replace(job, input=replace(job.input, paths=paths), folder=job.folder.absolute())
