"""The kernels' machine code on disk, tied to every source file that can have shaped it.

Numba's own cache looks only at a kernel's own file, although the code of the kernels that it calls
and the constants that it reads are compiled into it. That cache also fails on a damaged file, and
two processes that save at once can leave its index pointing at code for other argument types.

Numba still chooses the folder. In it, each compiled form of a kernel is one file with a checksum,
`<module>.<version>.<kernel>.<form>.kernel`, which appears whole or not at all. There is no index.
"""

import hashlib
import pickle
import re
import sys
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

from dansf_audio.dsp import simd

KEPT_VERSIONS = 3  # of each module, for environments or branches that take turns in one folder
_CHECKSUM_BYTES = 4
# Parsing the sources would take far longer. A match that is no import does no harm.
_IMPORT = re.compile(r"\n *(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)")


class KernelCache(caching.FunctionCache):
    """A kernel's cache. Raises RuntimeError if no folder for it is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _KernelFiles(Path(self.cache_path), function)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # such as a full disk: the next process compiles again
            super().save_overload(sig, data)


class _KernelFiles:
    """What numba's cache stores through. A `key` holds the argument types and the processor."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._kernel = folder, function.__name__
        self._source = Path(function.__code__.co_filename)
        # Now, on import: by the time of the first call, the files may have been edited.
        self._version = source_version(self._source, function.__module__)

    def load(self, key: Any) -> Any:
        """What was saved under `key`, or None if that is missing or damaged."""
        try:
            content = self._path(key).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum != _checksum(payload):
                return None
            saved_key, data = pickle.loads(payload)
        except (OSError, EOFError, ImportError, AttributeError):  # an argument's class has moved
            return None
        return data if saved_key == key else None

    def save(self, key: Any, data: Any) -> None:
        path, payload = self._path(key), serialize.dumps((key, data))
        draft = path.with_suffix(f".kernel-{uuid.uuid4().hex[:8]}")
        self._remove_outdated()
        try:
            draft.write_bytes(_checksum(payload) + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._source.stem}.*.{self._kernel}.*.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        checks_bounds = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        form = _digest((key, simd.LANES, sys.implementation.cache_tag, checks_bounds))
        return self._folder / f"{self._source.stem}.{self._version}.{self._kernel}.{form}.kernel"

    def _remove_outdated(self) -> None:
        """Remove the files of this module's oldest versions, and of modules that are gone."""
        others: list[tuple[float, str, Path]] = []
        for path in self._folder.glob("*.*.*.*.kernel*"):
            module, version = path.name.split(".")[:2]
            with suppress(OSError):  # another process may remove it first
                if not self._source.with_stem(module).exists():
                    path.unlink()
                elif module == self._source.stem and version != self._version:
                    others.append((path.stat().st_mtime, version, path))
        newest_first = dict.fromkeys(version for _, version, _ in sorted(others, reverse=True))
        outdated = list(newest_first)[KEPT_VERSIONS - 1 :]
        paths = [path for _, version, path in others if version in outdated]
        paths += self._folder.glob(f"{self._source.stem}.*.nb[ic]")  # numba's own, from a release
        for path in paths:
            with suppress(OSError):
                path.unlink()


@cache
def source_version(path: Path, module: str) -> str:
    """A digest of the compiler's version, the module, and all that it imports from its package."""
    root = path.parents[module.count(".") + (path.stem == "__init__")]
    found: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found:
            found[name], imported = _read_module(root, name)
            waiting += imported
    return _digest((numba.__version__, np.__version__, sorted(found.items())))


@cache
def _read_module(root: Path, module: str) -> tuple[str, list[str]]:
    """A module's digest, and the modules of its own top-level package that it imports."""
    parts = module.split(".")
    is_package = root.joinpath(*parts, "__init__.py").exists()
    folder = parts if is_package else parts[:-1]
    try:
        path = root.joinpath(*folder, "__init__.py" if is_package else f"{parts[-1]}.py")
        text = path.read_text("utf-8")
    except FileNotFoundError:  # the name is that of a function or a constant
        return "", []
    imported = []
    for origin, listed in _IMPORT.findall(f"\n{text}"):
        if dots := len(origin) - len(origin.lstrip(".")):
            origin = ".".join([*folder[: len(folder) + 1 - dots], origin[dots:]]).rstrip(".")
        names = re.findall(r"\w[\w.]*", listed)
        if not origin:
            imported += names
        elif root.joinpath(*origin.split(".")).is_dir():  # `from package import module`
            imported += [origin, *(f"{origin}.{name}" for name in names)]
        else:
            imported.append(origin)
    return _digest(text), [name for name in imported if name.partition(".")[0] == parts[0]]


def _digest(value: object) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:16]


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(_CHECKSUM_BYTES)
