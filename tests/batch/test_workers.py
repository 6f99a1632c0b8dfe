import os
import subprocess
import sys

PROGRAM = """
import os
from dansf_audio.batch.workers import ProcessExecutor
with ProcessExecutor(1) as executor:
    print(executor.submit(abs, -2).result(), os.environ.get("PYTHONSAFEPATH"))
"""


def test_no_worker_imports_from_the_current_folder(tmp_path, monkeypatch):
    """In a new process, so that the resource tracker of multiprocessing starts too."""
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, sys.path)))
    for name in ("random", "signal", "socket"):
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('the wrong {name}.py')")
    script = tmp_path / "bin" / "program.py"
    script.parent.mkdir()
    script.write_text(f"if __name__ == '__main__':\n    exec({PROGRAM!r})")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2 None\n", "")
