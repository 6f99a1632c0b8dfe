import errno
import os
import signal
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from dansf_audio import UserError
from dansf_audio.io import atomic
from dansf_audio.io.atomic import atomic_folder, atomic_write


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_appears_at_the_end_and_is_replaced_only_if_asked(tmp_path):
    path = tmp_path / "deep" / "a.txt"
    with atomic_write(path) as draft:
        draft.write_text("one")
        assert not path.exists()
    with pytest.raises(UserError, match="--overwrite"), atomic_write(path):
        pass
    with atomic_write(path, overwrite=True) as draft:
        draft.write_text("two")
    assert contents(path.parent) == {"a.txt": "two"}


def test_replacing_a_result_keeps_the_users_own_files(tmp_path):
    for name in ("a.wav", "b.wav", "notes.txt"):
        (tmp_path / name).write_text("old")
    with pytest.raises(UserError, match=r"a\.wav exists"), atomic_folder(tmp_path) as draft:
        (draft / "a.wav").write_text("new")
    with atomic_folder(tmp_path, overwrite=True, stale=["b.wav"]) as draft:
        (draft / "a.wav").write_text("new")
    assert contents(tmp_path) == {"a.wav": "new", "notes.txt": "old"}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_a_failure_leaves_what_was_there(tmp_path, error):
    (tmp_path / "a.wav").write_text("old")
    for target in (tmp_path, tmp_path / "new"):
        with pytest.raises(type(error)), atomic_folder(target, overwrite=True) as draft:
            (draft / "a.wav").write_text("new")
            raise error
    assert contents(tmp_path) == {"a.wav": "old"}


def test_an_interrupt_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    replace, moved = Path.replace, []

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        moved.append(replace(source, target).name)

    monkeypatch.setattr(Path, "replace", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path) as draft:
        (draft / "report.json").touch()
        (draft / "z.wav").touch()
    signal.signal(signal.SIGINT, handler)
    assert moved == ["z.wav", "report.json"]


def test_two_runs_do_not_share_a_draft(tmp_path):
    with atomic_folder(tmp_path / "take") as draft:
        (draft / "a.wav").write_text("first")
        with pytest.raises(UserError, match="another run"), atomic_folder(tmp_path / "take"):
            pass
    assert contents(tmp_path / "take") == {"a.wav": "first"}


def test_a_file_in_the_way_is_refused(tmp_path):
    (tmp_path / "out").touch()
    for target in ("out", "out/take"):
        with pytest.raises(UserError, match="another --out"), atomic_folder(tmp_path / target):
            pass


@pytest.fixture
def windows(monkeypatch):
    """Windows' locks, and its refusal to move the files in `open`, for so many attempts each."""
    host = SimpleNamespace(open=Counter(), locks=set())
    replace = Path.replace

    def locking(descriptor, mode, _):
        file = os.fstat(descriptor).st_ino
        if mode == msvcrt.LK_UNLCK:
            return host.locks.remove(file)
        if file in host.locks:
            raise OSError(errno.EACCES, "Permission denied")
        host.locks.add(file)

    def refusing(source, target):
        for name in (source.name, target.name):
            if host.open[name]:
                host.open[name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    msvcrt = SimpleNamespace(LK_UNLCK=0, LK_NBLCK=2, locking=locking)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=lambda _: None))
    monkeypatch.setattr(Path, "replace", refusing)
    return host


def test_two_runs_do_not_share_a_draft_on_windows(tmp_path, windows):
    test_two_runs_do_not_share_a_draft(tmp_path)
    assert ([path.name for path in tmp_path.iterdir()], windows.locks) == (["take"], set())


def test_a_replace_waits_for_a_reader_on_windows(tmp_path, windows):
    (tmp_path / "report.json").write_text("old")
    windows.open["report.json"] = 3
    with atomic_write(tmp_path / "report.json", overwrite=True) as draft:
        draft.write_text("new")
    assert contents(tmp_path) == {"report.json": "new"}


def test_a_file_that_stays_open_on_windows_leaves_the_old_result_whole(tmp_path, windows):
    old = dict.fromkeys(("a.wav", "b.wav", "report.json"), "old")
    for name in old:
        (tmp_path / name).write_text("old")
    windows.open["b.wav"] = 1000
    refused = pytest.raises(OSError, match=r"b\.wav is open in another program")
    with refused, atomic_folder(tmp_path, overwrite=True) as draft:
        for name in old:
            (draft / name).write_text("new")
    assert contents(tmp_path) == old
