import subprocess

import pytest

import run


@pytest.fixture
def installs(tmp_path, monkeypatch):
    """What `set_up` asks pip for, in a project under `tmp_path`."""
    (tmp_path / "pyproject.toml").write_text("one")
    monkeypatch.setattr(run, "PYTHON", tmp_path / run.PYTHON.relative_to(run.ROOT))
    monkeypatch.setattr(run, "ENVIRONMENT", tmp_path / run.ENVIRONMENT.name)
    monkeypatch.setattr(run, "ROOT", tmp_path)
    asked = []
    monkeypatch.setattr(subprocess, "call", lambda command, **_: asked.append(command) or 0)
    return asked


def test_packages_are_installed_once_and_again_after_a_change(installs, monkeypatch):
    monkeypatch.setattr(run, "find_pip", lambda: ["pip"])
    for extra in ("", "", "test", "test", ""):
        run.set_up(extra)
    (run.ROOT / "pyproject.toml").write_text("two")
    run.set_up("")
    assert [command[-1] for command in installs] == [".", ".[test]", "."]


def test_a_python_without_pip_fetches_one_or_says_how(installs, monkeypatch, tmp_path):
    monkeypatch.setattr(run, "works", lambda *_: False)
    monkeypatch.setattr(run, "PIP_ZIPAPP", (tmp_path / "remote.pyz").as_uri())
    with pytest.raises(SystemExit, match="python3-venv"):
        run.set_up("")
    (tmp_path / "remote.pyz").write_text("pip")
    run.set_up("")
    assert installs[0][1].read_text() == "pip"
