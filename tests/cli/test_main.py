import subprocess
import sys
from types import SimpleNamespace

import pytest

from dansf_audio import __version__
from dansf_audio.cli import enhance, main
from dansf_audio.cli.main import COMMANDS


def test_help_and_option_errors_load_nothing_heavy(tmp_path):
    lines = [["--help"], *([name, word] for name in COMMANDS for word in ("--help", "--nonsense"))]
    for option in ("--node", "--config", "--array", "--audiogram", "--mask", "--null", "--jobs"):
        lines += [["enhance", "cafe", option, "0"]]
    script = (
        "import sys; from dansf_audio.cli.main import run\n"
        f"for line in {lines}: assert run(line) == (0 if '--help' in line else 2), line\n"
        "print({'av', 'numba', 'pyroomacoustics', 'scipy.signal', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.endswith("set()\n"), done.stdout[-100:] + done.stderr


def test_an_interrupt_in_a_finaliser_is_not_lost():
    script = (
        "import signal, time; from dansf_audio.io.failures import keep_interrupts\n"
        "keep_interrupts()\n"
        "class Doomed:\n    def __del__(self): signal.raise_signal(signal.SIGTERM)\n"
        "try:\n    Doomed()\n    for _ in range(6000): time.sleep(0.01)\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("stopped\n", "")


def test_version_and_usage(cli):
    assert cli("--version") == (0, f"dansf-audio {__version__}\n", "")
    assert "enhance" in cli().out
    assert "Did you mean 'enhance'" in cli("enhanse").refusal
    assert "--stereo" in cli("enhance", "a.wav", "--sterio").refusal


def wrapped_interrupt():
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\nlines"), 1, "error: unexpected ValueError: two lines"),
        (PermissionError(13, "Permission denied", "a\x1b"), 1, r"error: a\x1b: Permission denied"),
        (MemoryError(), 1, "error: out of memory"),
        (wrapped_interrupt(), 130, "error: interrupted"),
    ],
)
def test_any_failure_is_one_line(cli, monkeypatch, error, status, line):
    def fail(*_, **__):
        raise error

    monkeypatch.delenv("DANSF_DEBUG", raising=False)
    monkeypatch.setattr(enhance, "find_jobs", fail)
    done = cli("enhance", "a.wav")
    assert (done.status, done.err[: len(line)], done.err.count("\n")) == (status, line, 1)


@pytest.mark.parametrize(
    ("platform", "expected"),
    [
        ("win32", ["[1]a.wav", "[1]b.wav", "[1].wav", "no*.flac"]),
        ("linux", ["[1]?.wav", "[1].wav", "no*.flac"]),
    ],
)
def test_wildcards_are_expanded_where_the_shell_does_not(tmp_path, monkeypatch, platform, expected):
    for name in ("[1]b.wav", "[1]a.wav", "[1].wav", "1.wav"):
        (tmp_path / name).touch()
    argv = ["dansf-audio", "[1]?.wav", "[1].wav", "no*.flac"]
    host = SimpleNamespace(platform=platform, argv=argv, stdout=None, stderr=None)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main, "sys", host)
    monkeypatch.setattr(main, "keep_interrupts", list)
    monkeypatch.setattr(main, "run", list)
    assert main.main() == expected
