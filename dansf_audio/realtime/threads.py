"""The threads of a real-time run, and the process settings that keep them on time."""

import gc
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue

import numpy as np
from threadpoolctl import threadpool_limits

from dansf_audio.io.device_streams import Callback, StreamStopped
from dansf_audio.io.priority import AUDIO, CONTROL, ORDINARY, set_thread_priority

# The longest that the audio thread waits for the GIL. Python's default is 5 ms.
SWITCH_INTERVAL_S = 0.0002
# A thread that is busy for longer gives up real-time priority, or it could take a whole core.
MAX_BUSY_S = 0.1
_MAX_CATCH_UP_S = 0.25
_SHUTDOWN_S = 3.0
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Windows' Ctrl-Break


class Worker:
    """A daemon thread that calls `run`. The main thread gets its exception from `check`."""

    def __init__(self, run: Callable[[], None]) -> None:
        self.dropouts = 0
        self._error: Exception | None = None
        self._closed = threading.Event()
        name = type(self).__name__
        self._thread = threading.Thread(target=self._catch, args=[run], name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def close(self, timeout_s: float | None = 0.5) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def _catch(self, run: Callable[[], None]) -> None:
        try:
            run()
        except Exception as error:
            self._error = error


class AdaptationThread(Worker):
    """The control thread: after each `wake`, it calls `adapt` until that returns False."""

    def __init__(self, adapt: Callable[[], bool]) -> None:
        super().__init__(self._run)
        self.busy_s = 0.0
        self._adapt = adapt
        self._wakeups: SimpleQueue[None] = SimpleQueue()  # unlike Event.set, put never blocks

    def wake(self) -> None:
        if self._wakeups.empty():
            self._wakeups.put(None)

    def close(self, timeout_s: float | None = 0.5) -> None:
        self._closed.set()
        self._wakeups.put(None)
        super().close(timeout_s)

    def _run(self) -> None:
        while not self._closed.is_set():
            set_thread_priority(CONTROL)
            self._wakeups.get()
            woken = began = time.perf_counter()
            while not self._closed.is_set() and self._adapt():
                now = time.perf_counter()
                self.busy_s, began = self.busy_s + now - began, now
                if now - woken > MAX_BUSY_S:
                    set_thread_priority(ORDINARY)


class TimerStream(Worker):
    """Calls back at a sound card's pace, when no device runs at a file's sample rate."""

    def __init__(self, callback: Callback, sample_rate: int, block_size: int) -> None:
        super().__init__(self._run)
        self.block_size, self.buffer_s = block_size, block_size / sample_rate
        self._callback = callback

    def _run(self) -> None:
        no_channels, due = np.empty((self.block_size, 0), np.float32), time.perf_counter()
        set_thread_priority(AUDIO)
        while not self._closed.is_set():
            try:
                self._callback(no_channels, no_channels)
            except Exception as error:
                raise StreamStopped(f"the audio thread failed: {error!r}") from error
            due += self.buffer_s
            early_s = due - time.perf_counter()
            if early_s < -_MAX_CATCH_UP_S:
                self.dropouts += 1
                due -= early_s
                set_thread_priority(ORDINARY)  # it may never catch up
            time.sleep(max(early_s, 0))  # finer than an Event's time-out on Windows


@contextmanager
def realtime_interpreter() -> Iterator[None]:
    """Freeze the garbage collector's heap, shorten the GIL switch interval, and raise priority."""
    interval = sys.getswitchinterval()
    # A full collection of numba's and SciPy's objects would take several blocks' time.
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    try:
        with threadpool_limits(1):
            # A preempted thread that holds the GIL stalls the audio thread, so every thread needs
            # priority. Those that start from here on inherit it.
            set_thread_priority(CONTROL)
            yield
    finally:
        set_thread_priority(ORDINARY)
        sys.setswitchinterval(interval)
        gc.unfreeze()


@contextmanager
def interrupt_once() -> Iterator[None]:
    """Turn a stop signal into KeyboardInterrupt, and ignore repeats while the files close."""
    ignore_until = 0.0

    def interrupt(*_: object) -> None:
        nonlocal ignore_until
        if time.monotonic() > ignore_until:
            ignore_until = time.monotonic() + _SHUTDOWN_S
            raise KeyboardInterrupt

    numbers = [getattr(signal, name, signal.SIGINT) for name in _STOP_SIGNALS]
    handlers = {n: signal.getsignal(n) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        for number in handlers:
            signal.signal(number, interrupt)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
