"""Worker processes that ignore Ctrl-C, can be stopped at once, and do not outlive their parent.

The standard pools fail every task when one process dies, and cannot stop a running task.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, cast

from dansf_audio.io.failures import keep_interrupts, was_interrupted

_CLEAN_UP_S = 5.0

# Runs in the worker, and is given a function that sends an event. Its result is sent last.
Task = Callable[[Callable[[Any], None]], Any]


class Worker:
    """One process. It inherits the environment, and so the command's single BLAS thread."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        pipe, theirs = context.Pipe()
        self.pipe = cast(Connection, pipe)
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # The child inherits this: Ctrl-C reaches it only by way of its parent.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            with _safe_path():
                self.process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()

    def submit(self, task: Task) -> None:
        with suppress(OSError):  # it has died, as `receive` will find
            self.pipe.send(task)

    def receive(self) -> Any:
        """The next event or result. Raises ChildProcessError if the process has died."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(_CLEAN_UP_S)
            cause = f"its process died (status {self.process.exitcode})"
            raise ChildProcessError(f"{cause}: try fewer --jobs") from None


@contextmanager
def _safe_path() -> Iterator[None]:
    """Within this, a new Python process does not import from the current folder.

    multiprocessing starts workers and its resource tracker with `python -c`, which looks there
    first. A worker is given this process's `sys.path` only after its first imports.
    """
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before


def stop_workers(workers: Iterable[Worker]) -> None:
    """Interrupt them all, and kill those that have not cleaned up in time."""
    processes = [worker.process for worker in workers]
    for process in processes:
        process.terminate()
    for process in processes:
        process.join(_CLEAN_UP_S)
        process.kill()
        process.join()


class ProcessExecutor(Executor):
    """Runs calls in up to `n_workers` processes, which start as they are needed."""

    def __init__(self, n_workers: int) -> None:
        self._n_workers, self._threads = n_workers, ThreadPoolExecutor(n_workers)
        self._workers: list[Worker] = []
        self._idle: SimpleQueue[Worker] = SimpleQueue()

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        if len(self._workers) < self._n_workers:
            self._workers.append(Worker())
            self._idle.put(self._workers[-1])
        return self._threads.submit(self._call, partial(function, *args, **keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once. Calls that are still running fail."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        stop_workers(self._workers)
        self._threads.shutdown()

    def _call(self, call: Callable[[], Any]) -> Any:
        worker = self._idle.get()
        try:
            worker.submit(partial(_result_or_error, call))
            result, error = worker.receive()
        finally:
            self._idle.put(worker)
        if error is not None:
            raise error
        return result


def _result_or_error(call: Callable[[], Any], _: object) -> tuple[Any, Exception | None]:
    try:
        return call(), None
    except Exception as error:
        if was_interrupted(error):
            raise KeyboardInterrupt from None
        return None, error


def _serve(pipe: Connection) -> None:
    """A worker's main loop. If the parent dies, sending fails and ends the task."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        try:
            keep_interrupts()
            while True:
                pipe.send(pipe.recv()(pipe.send))
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
