#!/usr/bin/env python3
"""Run the tests marked `versions` at both ends of the range of versions that the project allows.

    .ci/versions.py install   make .venv-newest and .venv-lowest, with uv
    .ci/versions.py test      run the tests in both at once

`newest` is the newest Python present, with the newest dependencies. `lowest` is the oldest Python
allowed, with each dependency at its lower bound in pyproject.toml. Run this with a Python that has
the `dev` extra, such as .venv-run/bin/python.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENTS = {name: ROOT / f".venv-{name}" for name in ("newest", "lowest")}
_DESCRIBE = "import sys; print(sys.implementation.name, *sys.version_info[:4], sys.executable)"


def main(arguments):
    if arguments == ["install"]:
        install()
        return 0
    if arguments == ["test"]:
        with ThreadPoolExecutor() as pool:
            return max(pool.map(test, ENVIRONMENTS))
    sys.exit(__doc__)


def install():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    oldest = tuple(map(int, project["requires-python"].removeprefix(">=").split(".")))
    pythons = {version: path for version, path in find_pythons().items() if version >= oldest}
    make_environment(ENVIRONMENTS["newest"], pythons[max(pythons)], [])
    if min(pythons)[:2] == oldest:
        make_environment(ENVIRONMENTS["lowest"], pythons[min(pythons)], lowest_versions(project))
    else:  # old releases have no wheels for a newer Python
        shutil.rmtree(ENVIRONMENTS["lowest"], ignore_errors=True)


def lowest_versions(project):
    """Each requirement that has a lower bound, pinned to it. One that cannot be met is an error."""
    groups = project["dependencies"], *project["optional-dependencies"].values()
    bounds = (
        re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", each) for group in groups for each in group
    )
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


def find_pythons():
    """Map the version of each finished CPython release on PATH or in pyenv to its program."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    # pyenv's shims are slow, and fail for every version but the chosen one.
    folders = [folder for folder in map(Path, os.get_exec_path()) if folder != pyenv / "shims"]
    folders += pyenv.glob("versions/*/bin")
    programs = {
        program.resolve()
        for folder in folders
        for program in folder.glob("python3.*")
        if re.fullmatch(r"python3\.\d\d", program.name) and os.access(program, os.X_OK)
    }
    found = {sys.version_info[:3]: sys.executable}
    for program in sorted(programs):
        answer = subprocess.run([program, "-c", _DESCRIBE], capture_output=True, text=True).stdout
        if described := re.fullmatch(r"cpython (\d+) (\d+) (\d+) final (.+)\n", answer):
            found[tuple(map(int, described.groups()[:3]))] = described[4]
    return found


def make_environment(folder, python, pins):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--clear", "--python", python, folder], check=True)
    (folder / "pins.txt").write_text("\n".join(pins), "utf-8")
    # Building a dependency from source would take longer than the tests.
    options = ["--python", folder, "--constraints", folder / "pins.txt", "--only-binary", ":all:"]
    subprocess.run([*uv, "pip", "install", *options, "--editable", ".[test]"], check=True, cwd=ROOT)


def test(name):
    """Run the tests in one environment, print their output in one piece, and say if any failed."""
    folder = ENVIRONMENTS[name]
    if name == "lowest" and not folder.exists():
        print("The lowest versions are not tested: they need the oldest Python that is allowed.")
        return False
    command = [folder / "bin/python", "-m", "pytest", "-m", "versions", "-p", "no:cacheprovider"]
    done = subprocess.run(
        command,
        cwd=ROOT,
        # Two versions of Numba would overwrite each other's kernels in one cache.
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    print(f"\nWith the {name} versions:\n{done.stdout}", end="", flush=True)
    return done.returncode != 0


if __name__ == "__main__":
    try:
        sys.exit(int(main(sys.argv[1:])))
    except subprocess.CalledProcessError:
        sys.exit("error: the packages could not be installed: see uv's message")
