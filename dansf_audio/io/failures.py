"""One line for any exception, for the terminal or a batch's summary."""

from dansf_audio.errors import UserError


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
