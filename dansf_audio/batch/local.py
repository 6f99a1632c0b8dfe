"""Many jobs on this machine. One that fails, or whose process dies, does not stop the rest."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import wait

from dansf_audio.batch.enhancing import Work, run_job
from dansf_audio.batch.job import Compiling, Event, Job, Outcome
from dansf_audio.batch.workers import Worker, stop_workers
from dansf_audio.inputs.options import JobOptions

BatchListener = Callable[[int, Event], None]  # given a job's index; its last event is an Outcome


def run_batch(
    jobs: Sequence[Job],
    options: JobOptions,
    notify: BatchListener,
    processes: int = 1,
    work: Work | None = None,
) -> None:
    if min(processes, len(jobs)) == 1:
        for index, job in enumerate(jobs):
            notify(index, run_job(job, options, partial(notify, index), work=work))
        return
    # The largest first, so that none is left to run alone at the end.
    waiting = deque(sorted(range(len(jobs)), key=lambda index: -jobs[index].size))
    running: dict[Worker, int | None] = {}  # each worker's job
    try:
        for _ in range(min(processes, len(jobs))):
            running[Worker()] = None
        _compile_once(options, partial(notify, 0, Compiling()))
        while waiting or any(index is not None for index in running.values()):
            if waiting and len(running) < min(processes, len(jobs)):
                running[Worker()] = None
            for worker in running:
                if waiting and running[worker] is None:
                    running[worker] = index = waiting.popleft()
                    worker.submit(partial(run_job, jobs[index], options, work=work))
            ready = wait([worker.pipe for worker in running])
            for worker in [worker for worker in running if worker.pipe in ready]:
                _forward_event(worker, running, notify)
    finally:
        stop_workers(running)


def _compile_once(options: JobOptions, on_compile: Callable[[], None]) -> None:
    """Fill the cache of kernels while the workers start, or each would compile its own."""
    from dansf_audio.enhancer.warmup import warm_up

    warm_up(on_compile, options.settings, playback=bool(options.playback))


def _forward_event(
    worker: Worker, running: dict[Worker, int | None], notify: BatchListener
) -> None:
    index = running[worker]
    try:
        event = worker.receive()
        running[worker] = None if isinstance(event, Outcome) else index
    except ChildProcessError as error:
        event = Outcome.of_error(error)
        del running[worker]
    if index is not None:
        notify(index, event)
