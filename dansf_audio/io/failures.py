"""One-line messages for exceptions, and the handling of interrupts."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from dansf_audio.errors import UserError

_RETRY_S = 0.05


def describe_failure(error: BaseException) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, MemoryError):
        return "out of memory: close other programs, or use fewer jobs, channels or seconds"
    cause = " ".join(str(error).split())[:300]
    return f"unexpected {type(error).__name__}: {cause} (set DANSF_DEBUG=1 for a traceback)"


def was_interrupted(error: BaseException | None) -> bool:
    """Whether a KeyboardInterrupt caused `error`: compiled code and imports wrap it."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def keep_interrupts() -> list[int]:
    """Turn SIGTERM and SIGHUP into KeyboardInterrupt, so that the work cleans up.

    Returns a list that gathers those signals' numbers.
    """
    received: list[int] = []

    def stop(number: int, _: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def again(lost: "sys.UnraisableHookArgs") -> None:
        """Raise again an interrupt that Python dropped in a finaliser or a C callback."""
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            return sys.__unraisablehook__(lost)
        timer = threading.Timer(_RETRY_S, signal.raise_signal, [*received, signal.SIGINT][:1])
        timer.daemon = True
        timer.start()

    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), stop)
    sys.unraisablehook = again
    return received


@contextmanager
def first_interrupt_deferred() -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether Ctrl-C was pressed. Only a second one interrupts."""
    pressed: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        pressed.append(number)
        signal.signal(signal.SIGINT, handler)

    handler = signal.signal(signal.SIGINT, note)
    try:
        yield lambda: bool(pressed)
    finally:
        signal.signal(signal.SIGINT, handler)
