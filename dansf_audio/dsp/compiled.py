"""The one way in which the hot path is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}  # no C code calls a kernel
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**options)(function))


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
