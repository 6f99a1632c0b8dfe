"""The control thread: masks and solves, beside the audio thread and never in its way."""

import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from threadpoolctl import threadpool_limits

from dansf_audio.io.priority import CONTROL, ORDINARY, set_thread_priority

# How long the audio thread may have to wait for the interpreter. Python's default is 5 ms.
SWITCH_INTERVAL_S = 0.0002
# A real-time thread that never catches up would take a whole core from the rest of the system.
_LONGEST_SPURT_S = 0.1


class Adaptation:
    """After each `wake`, calls `adapt` until it has no more to do."""

    def __init__(self, adapt: Callable[[], bool]) -> None:
        self.busy_s = 0.0
        self.error: Exception | None = None
        self._adapt = adapt
        self._running = True
        self._alarms: SimpleQueue[None] = SimpleQueue()  # unlike an Event, it never blocks a waker
        self._thread = threading.Thread(target=self._work, name="adaptation", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        if self._alarms.empty():
            self._alarms.put(None)

    def close(self) -> None:
        self._running = False
        self._alarms.put(None)
        if self._thread.is_alive():
            self._thread.join(0.5)

    def _work(self) -> None:
        try:
            while self._running:
                set_thread_priority(CONTROL)
                self._alarms.get()
                woken = began = time.perf_counter()
                while self._running and self._adapt():
                    now = time.perf_counter()
                    self.busy_s, began = self.busy_s + now - began, now
                    if now - woken > _LONGEST_SPURT_S:
                        set_thread_priority(ORDINARY)
        except Exception as error:  # the main thread reports it
            self.error = error


@contextmanager
def responsive_interpreter() -> Iterator[None]:
    """Keep short whatever stops all threads. Enter it once everything has been built."""
    interval = sys.getswitchinterval()
    # A full collection of numba's and SciPy's objects takes several blocks' time.
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    try:
        with threadpool_limits(1):
            # While another program keeps a thread that holds the interpreter from running, the
            # audio thread waits too. Threads that start from here on inherit the priority.
            set_thread_priority(CONTROL)
            yield
    finally:
        set_thread_priority(ORDINARY)
        sys.setswitchinterval(interval)
        gc.unfreeze()
