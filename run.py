#!/usr/bin/env python3
"""Run dansf-audio from this folder. It needs only Python 3.11 or later, and sets up the rest.

    python3 run.py enhance rooms/cafe.toml    any dansf-audio command
    python3 run.py test [PYTEST OPTIONS]      the tests
    python3 run.py check                      ruff, mypy and lint-imports

Packages go into .venv-run beside this file, and nowhere else. Delete that folder to start anew.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv-run"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)
PIP_ZIPAPP = "https://bootstrap.pypa.io/pip/pip.pyz"


def main(arguments):
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("error: dansf-audio needs Python 3.11 or later: run this with a newer one")
    if not arguments:
        print(__doc__)
        return 0
    if arguments[0] == "check":
        set_up("dev")
        steps = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"])
        commands = ([PYTHON.with_name(tool), *options] for tool, *options in steps)
        return max(subprocess.call(command, cwd=ROOT) != 0 for command in commands)
    if arguments[0] == "test":
        set_up("test")
        os.chdir(ROOT)
        spread = ["-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
        return become("pytest", *spread, *arguments[1:])
    set_up("network" if arguments[0] == "node" else "cluster" if uses_dask(arguments) else "")
    return become("dansf_audio", *arguments)


def uses_dask(arguments):
    return any(word.startswith("--scheduler") for word in arguments)


def set_up(extra):
    """Install the project with that extra, unless that was done for this pyproject.toml."""
    home = ENVIRONMENT / "made-for"
    made_for = f"{ROOT} {sys.version}".encode(errors="replace")
    if not (PYTHON.exists() and home.exists() and home.read_bytes() == made_for):
        venv.create(ENVIRONMENT, clear=True, symlinks=os.name != "nt")
        home.write_bytes(made_for)
    project = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    enough = extra or "*", "dev"  # which holds all the other extras that this script asks for
    if any(any(ENVIRONMENT.glob(f"installed-{project}-{each}")) for each in enough):
        return
    print(f"Installing packages into {ENVIRONMENT}, once.", file=sys.stderr)
    options = ["--quiet", "--disable-pip-version-check", "--prefer-binary"]
    command = [*find_pip(), "install", *options, "--editable", f".[{extra}]" if extra else "."]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("error: the packages could not be installed: see pip's message, and run again")
    (ENVIRONMENT / f"installed-{project}-{extra}").touch()


def find_pip():
    """A command for a pip that installs into the environment. Debian's Python comes with none."""
    own = [PYTHON, "-m", "pip"]
    if works(*own, "--version") or works(PYTHON, "-m", "ensurepip"):
        return own
    borrowed = [sys.executable, "-m", "pip", "--python", PYTHON]
    if works(*borrowed, "--version"):
        return borrowed
    zipapp = ENVIRONMENT / "pip.pyz"
    try:
        with urllib.request.urlopen(PIP_ZIPAPP, timeout=30) as source, zipapp.open("wb") as file:
            shutil.copyfileobj(source, file)
    except OSError as error:
        sys.exit(
            f"error: this Python has no pip, and fetching one failed ({error}): "
            "install it, on Debian or Ubuntu with `sudo apt install python3-venv`"
        )
    return [PYTHON, zipapp]


def works(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


def become(module, *arguments):
    """In place of this process where the system can, so that signals reach the command."""
    command = [str(PYTHON), "-P", "-m", module, *arguments]
    os.environ["PATH"] = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", os.defpath)])
    if os.name == "nt":
        return subprocess.call(command)
    os.execv(PYTHON, command)


if __name__ == "__main__":
    try:
        sys.exit(int(main(sys.argv[1:])))
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"error: cannot set up {ENVIRONMENT}: {error}")
