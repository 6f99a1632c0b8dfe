"""Atomic writing: an output appears complete or not at all, and overwrites only on request."""

import errno
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

from dansf_audio.errors import UserError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_write(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yields a draft to write, which becomes `path` if the block ends well."""
    if path.is_dir():
        raise UserError(f"{path} is a folder: give a file's name")
    refuse_existing([path], overwrite=overwrite)
    with _workspace(path) as workspace:
        draft = workspace / path.name
        yield draft
        _sync(draft)
        refuse_existing([path], overwrite=overwrite)
        draft.replace(path)


@contextmanager
def atomic_folder(
    path: Path, *, overwrite: bool = False, stale: Iterable[str] = ()
) -> Iterator[Path]:
    """Yields a draft folder to fill with files, which go to `path` if the block ends well.

    In a folder that exists, other files stay, and JSON files come last, since they list the rest.
    stale: the names of an earlier result's files, which are removed even if not replaced
    """
    if path.exists() and not path.is_dir():
        raise UserError(f"{path} is a file, and the results need a folder: choose another --out")
    with _workspace(path) as draft:
        yield draft
        names = sorted((file.name for file in draft.iterdir()), key=_is_json)
        for name in names:
            _sync(draft / name)
        with _uninterrupted():
            if not path.exists():
                with suppress(OSError):  # another job has just made a folder inside it
                    draft.rename(path)
                    return
            old = [path / name for name in sorted({*names, *stale}, key=_is_json, reverse=True)]
            refuse_existing(old, overwrite=overwrite)
            for file in old:
                file.unlink(missing_ok=True)
            for name in names:
                (draft / name).replace(path / name)


def refuse_existing(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse paths that exist, unless `overwrite`. Call it before long work, to fail early."""
    for path in () if overwrite else paths:
        if os.path.lexists(path):
            raise UserError(
                f"{path} exists: add --overwrite to replace it, or choose another --out"
            )


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """A hidden folder on the target's disk. What a killed run left there is cleared away."""
    name = f".partial-{sha256(os.fsencode(target.absolute().name)).hexdigest()[:12]}"
    # Beside the target if a run began there before the target existed.
    inside = target.is_dir() and not (target.parent / name).exists()
    folder = (target if inside else target.parent) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        raise UserError(f"cannot write {target} ({error.strerror}): choose another --out") from None
    with _locked(folder, target):
        try:
            for left in folder.iterdir():
                left.unlink()
            yield folder
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            message = f"no room for {target} ({error.strerror}): free some, and run again"
            raise OSError(error.errno, message) from None
        finally:
            with _uninterrupted():
                shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _locked(folder: Path, target: Path) -> Iterator[None]:
    """Lock the folder. The system releases the lock if the process dies."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"another run is writing {target}: wait for it to end") from None
        except OSError:  # a network disk without locks
            pass
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Delay SIGINT and SIGTERM until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _sync(path: Path) -> None:
    """Flush a file to disk, so that a power cut cannot leave its new name on an empty file."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _is_json(name: str) -> bool:
    return name.endswith(".json")
