"""Atomic writing: an output appears complete or not at all, and overwrites only on request."""

import errno
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

from dansf_audio.errors import UserError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RETRY_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)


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
        _replace(draft, path, path)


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
            _exchange(draft, path, names, old)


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
    with ExitStack() as stack:
        try:
            _lock(folder, stack)
        except BlockingIOError:
            raise UserError(f"another run is writing {target}: wait for it to end") from None
        yield


def _lock(folder: Path, stack: ExitStack) -> None:
    """Take the lock until `stack` closes, or raise BlockingIOError."""
    if sys.platform == "win32":
        import msvcrt

        # Windows cannot lock a folder, nor rename one with an open file in it.
        path = folder.with_name(f"{folder.name}.lock")
        file = stack.enter_context(_temporary_file(path))
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
        except OSError:  # a network disk without locks
            return
        stack.callback(msvcrt.locking, file.fileno(), msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # a network disk without locks
            pass


@contextmanager
def _temporary_file(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("ab") as file:
            yield file
    finally:
        with suppress(OSError):  # Windows refuses while another run has it open
            path.unlink()


def _exchange(draft: Path, folder: Path, names: Iterable[str], old: Iterable[Path]) -> None:
    """Move the `old` files aside and the new ones in. If one cannot move, all go back."""
    leaving = [file for file in old if os.path.lexists(file)]
    if blocked := next((file for file in leaving if file.is_dir()), None):
        raise UserError(f"{blocked} is a folder: move it, or choose another --out")
    moves = [(file, draft / f".old-{number}") for number, file in enumerate(leaving)]
    with ExitStack() as undo:
        for source, target in [*moves, *((draft / name, folder / name) for name in names)]:
            _replace(source, target, folder / source.name)
            undo.callback(_replace, target, source, folder / source.name)
        undo.pop_all()


def _replace(source: Path, target: Path, shown: Path) -> None:
    """Rename, waiting on Windows, which refuses while any program has either file open."""
    for pause_s in (*_RETRY_PAUSES_S, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if pause_s is None:
                message = f"{shown} is open in another program: close it there, and run again"
                raise PermissionError(error.errno, message) from None
            time.sleep(pause_s)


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
