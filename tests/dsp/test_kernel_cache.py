"""Each `load` imports a small package afresh, as a new process would."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import dansf_audio
from dansf_audio.dsp import kernel_cache, simd

HEADER = "from dansf_audio.dsp.compiled import kernel\n"
SOURCES = {
    "__init__.py": "",
    "constants.py": "STEP = 1",
    "unrelated.py": "",
    "inner/__init__.py": "",
    "inner/callee.py": f"{HEADER}from toy.constants import STEP\n"
    "@kernel\ndef step(x):\n    return x + STEP",
    "caller.py": f"{HEADER}from toy.inner.callee import step\n"
    "@kernel\ndef twice(x):\n    return 2 * step(x)",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    importlib.invalidate_caches()
    kernel_cache.source_version.cache_clear()
    kernel_cache._read_module.cache_clear()


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy/inner").mkdir(parents=True)
    for name, text in SOURCES.items():
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield tmp_path / "toy"
    forget()


def load(value=1, module="toy.caller"):
    """The kernel's result, and whether it came from the cache."""
    forget()
    twice = importlib.import_module(module).twice
    return twice(value), bool(twice.stats.cache_hits)


def entries(toy):
    return sorted((toy / "__pycache__").iterdir())


def test_only_an_edit_that_can_reach_a_kernel_compiles_it_again(toy):
    assert [load(), load(0.5)] == [(4, False), (3, False)]
    (toy / "unrelated.py").write_text("EDITED = True")
    assert [load(), load(0.5)] == [(4, True), (3, True)]
    (toy / "constants.py").write_text("STEP = 2")
    assert load() == (6, False)
    (toy / "inner/callee.py").write_text(SOURCES["inner/callee.py"].replace("+", "-"))
    assert load() == (-2, False)


@pytest.mark.parametrize(
    "statement",
    [
        "import toy.constants",
        "import math, toy.constants as c",
        "from toy import constants",
        "from toy import (\n    unrelated,\n    constants as c,\n)",
        "from .. import constants",
        "from ..constants import STEP",
        "from . import callee",
        "def later():\n    from toy.caller import twice",
    ],
)
@pytest.mark.parametrize(("file", "module"), [("new", "toy.inner.new"), ("__init__", "toy.inner")])
def test_every_form_of_import_is_followed(toy, statement, file, module):
    path = toy / f"inner/{file}.py"
    path.write_text(statement)
    before = kernel_cache.source_version(path, module)
    (toy / "constants.py").write_text("STEP = 2")
    forget()
    assert kernel_cache.source_version(path, module) != before


@pytest.mark.parametrize(("owner", "name"), [(simd, "LANES"), (numba, "__version__")])
def test_another_vector_width_or_compiler_has_its_own_code(toy, monkeypatch, owner, name):
    load()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, 2 * getattr(owner, name))
        assert load() == (4, False)
    assert load() == (4, True)


def test_a_damaged_entry_is_rebuilt(toy):
    load()
    (entry,) = entries(toy)
    whole = entry.read_bytes()
    zeroed = whole[:1000] + bytes(500) + whole[1500:]
    for damaged in (b"", bytes(4), whole[: len(whole) // 2], zeroed):
        entry.write_bytes(damaged)
        assert load() == (4, False)
    assert load() == (4, True)


def test_a_kernel_runs_on_a_full_disk(toy, monkeypatch):
    def fail(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert load() == (4, False)
    assert entries(toy) == []


def test_a_kernel_runs_with_no_writable_folder(toy, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    assert [load(), load()] == [(4, False), (4, False)]


def test_old_versions_and_moved_modules_are_removed(toy):
    (toy / "__pycache__").mkdir()
    (toy / "__pycache__/caller.twice-3.py311.nbi").touch()
    for step in range(kernel_cache.KEPT_VERSIONS + 1):
        (toy / "constants.py").write_text(f"STEP = {step}")
        load()
    assert len(entries(toy)) == kernel_cache.KEPT_VERSIONS
    (toy / "constants.py").write_text("STEP = 1")
    assert load() == (4, True)
    (toy / "caller.py").rename(toy / "moved.py")
    load(module="toy.moved")
    assert [entry.name.partition(".")[0] for entry in entries(toy)] == ["moved"]


def test_processes_that_save_at_once_lose_nothing(toy):
    paths = os.pathsep.join([str(toy.parent), str(Path(dansf_audio.__file__).parents[1])])
    processes = [
        subprocess.Popen(
            [sys.executable, "-B", "-c", f"from toy.caller import twice; twice({value})"],
            env=os.environ | {"PYTHONPATH": paths},
        )
        for value in (1, 0.5)
    ]
    assert [process.wait() for process in processes] == [0, 0]
    assert [load(), load(0.5)] == [(4, True), (3, True)]
