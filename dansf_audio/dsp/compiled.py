"""The one way in which the hot path is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from dansf_audio.dsp.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}  # no C code calls a kernel
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or a source is unreadable
        dispatcher._cache = KernelCache(function)  # where `cache=True` would put numba's own
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """For the control path: releases the interpreter, so that the audio thread can run.

    No fast math: with it, a kernel that was just compiled and its cached form round differently,
    and so the first run on a machine would not give the same output as the next.
    """
    return _compile(function, nogil=True)


def audio_kernel(function: Function) -> Function:
    """For the audio path: keeps the interpreter, which it would have to wait to get back.

    Sums keep their order, so a sample's value doesn't depend on its place in a block.
    """
    return _compile(function, fastmath={"contract"})
