"""Many jobs on this machine. One that fails, or whose process dies, does not stop the rest."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import cast

from dansf_audio.batch.enhancing import run_job
from dansf_audio.batch.job import Event, Job, Outcome
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.failures import keep_interrupts

BatchListener = Callable[[int, Event], None]  # given a job's index; its last event is an Outcome

_CLEAN_UP_S = 5.0


def run_batch(
    jobs: Sequence[Job], options: JobOptions, notify: BatchListener, processes: int = 1
) -> None:
    if min(processes, len(jobs)) == 1:
        for index, job in enumerate(jobs):
            notify(index, run_job(job, options, partial(notify, index)))
        return
    # The largest first, so that none is left to run alone at the end.
    waiting = deque(sorted(range(len(jobs)), key=lambda index: -jobs[index].size))
    workers: list[_Worker] = []
    try:
        while waiting or any(worker.index is not None for worker in workers):
            if waiting and len(workers) < processes:
                workers.append(_Worker(options))
            for worker in workers:
                if waiting and worker.index is None:
                    worker.submit(waiting[0], jobs[waiting.popleft()])
            full = not waiting or len(workers) == processes
            ready = wait([worker.pipe for worker in workers], None if full else 0)
            for worker in [worker for worker in workers if worker.pipe in ready]:
                if not worker.forward_event(notify):
                    workers.remove(worker)
    finally:
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.close()


class _Worker:
    """One worker process. The standard pools fail every job when one process dies."""

    def __init__(self, options: JobOptions) -> None:
        context = multiprocessing.get_context("spawn")
        self.index: int | None = None
        pipe, theirs = context.Pipe()
        self.pipe = cast(Connection, pipe)
        self.process = context.Process(target=_serve, args=(theirs, options), daemon=True)
        # The child inherits this: Ctrl-C reaches it only by way of its parent.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self.process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()

    def submit(self, index: int, job: Job) -> None:
        self.index = index
        with suppress(OSError):  # it has died, as `forward_event` will find
            self.pipe.send(job)

    def forward_event(self, notify: BatchListener) -> bool:
        """Forward the worker's next event. Returns False if its process has died."""
        index, alive = self.index, True
        try:
            event = self.pipe.recv()
        except (EOFError, OSError):
            self.close()
            cause = f"its process died (status {self.process.exitcode})"
            event, alive = Outcome("failed", error=f"{cause}: try fewer --jobs"), False
        if isinstance(event, Outcome):
            self.index = None
        if index is not None:
            notify(index, event)
        return alive

    def close(self) -> None:
        self.pipe.close()
        self.process.join(_CLEAN_UP_S)
        self.process.kill()
        self.process.join()


def _serve(pipe: Connection, options: JobOptions) -> None:
    """A worker's main loop. If the parent dies, sending an event fails and ends the job."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        try:
            keep_interrupts()
            while True:
                pipe.send(run_job(pipe.recv(), options, pipe.send))
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
