import os
import signal
import sys
import time
from multiprocessing import active_children
from pathlib import Path

import pytest

from dansf_audio import Settings
from dansf_audio.batch.job import Job, Outcome
from dansf_audio.batch.local import run_batch
from dansf_audio.batch.workers import ProcessExecutor
from dansf_audio.enhancer import studio
from dansf_audio.inputs.naming import find_input
from dansf_audio.inputs.options import JobOptions

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")
PATIENCE_S = 300


def results(folder):
    files = sorted(Path(folder).rglob("*.wav"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def folder_run(cli, noise_file):
    """Runs on a folder with a bad file in it, and checks the summary."""
    noise_file("in/a.wav")
    noise_file("in/day 2/[b].flac", channels=2)
    Path("in/bad.wav").write_text("not audio")

    def run(out, *options):
        done = cli("enhance", "in", "--mask", "classic", "--out", out, *options)
        assert done.status == 2
        assert "bad.wav is not audio" in done.err
        assert done.err.endswith(f"1 of 3 inputs failed: {Path('in/bad.wav')}\n")
        assert "[b].flac" in done.out
        assert "\n2 enhanced, 0 skipped as finished, 1 failed" in done.out
        return results(out)

    return run


def test_processes_give_the_same_files(folder_run):
    alone = folder_run("one")
    assert list(alone) == [f"{take}/node{k}.wav" for take in ("a", "day 2/[b]") for k in (1, 2)]
    assert folder_run("two", "--jobs", "2") == alone


def test_a_cluster_gives_the_same_files(folder_run, cli):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        assert folder_run("far", "--scheduler", cluster.scheduler_address) == folder_run("one")
    assert "no Dask scheduler" in cli("enhance", "in", "--scheduler", "nonsense://").refusal


def test_a_process_that_dies_costs_one_job(noise_file, tmp_path):
    jobs = [Job(find_input(str(noise_file(f"{name}.wav"))), tmp_path / name) for name in "abc"]
    states = []

    def notify(_, event):
        if isinstance(event, Outcome):
            states.append(event.state)
        elif not killed:
            killed.extend(active_children())
            for process in killed:
                process.kill()

    killed = []
    run_batch(jobs, JobOptions(Settings(mask="classic")), notify, processes=2)
    assert len(states) == 3
    assert set(states) == {"failed", "enhanced"}


@posix
@pytest.mark.parametrize(
    ("name", "processes"), [("SIGINT", 2), ("SIGTERM", 1), ("SIGKILL", 1), ("SIGKILL", 2)]
)
def test_a_stopped_run_leaves_no_part_of_a_result(spawn, cli, noise_file, name, processes):
    for take in ("a.wav", "b.wav"):
        os.truncate(noise_file(take, channels=2), 500_000_000)  # hours, in no space
    process = spawn(
        *("enhance", "a.wav", "b.wav", "--mask", "classic", "--jobs", processes),
        start_new_session=True,
    )
    wait_until(lambda: process.poll() is not None or any(Path("out").glob(".*/node2.wav")))
    number = getattr(signal, name)
    (os.killpg if name == "SIGINT" else os.kill)(process.pid, number)
    _, err = process.communicate(timeout=PATIENCE_S)  # its workers hold the pipes too
    assert "Traceback" not in err
    if name != "SIGKILL":
        assert (process.returncode, err.splitlines()[-1]) == (128 + number, "error: interrupted")
    drafts = 1 if (name, processes) == ("SIGKILL", 1) else 0
    assert [path.name[0] for path in Path("out").iterdir()] == ["."] * drafts

    assert cli("enhance", noise_file("a.wav"), "--mask", "classic").status == 0
    assert [path.name for path in Path("out").iterdir()] == ["a"]


@posix
def test_a_full_disk_leaves_nothing(cli, noise_file):
    import resource

    assert cli("enhance", noise_file("short.wav"), "--mask", "classic").status == 0
    path = noise_file("long.wav", channels=2, seconds=5)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        done = cli("enhance", path, "--mask", "classic")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.status == 1
    assert "no room for out/long" in done.err
    assert [path.name for path in Path("out").iterdir()] == ["short"]


def test_a_whole_takes_segments_are_shared_and_progress_follows_the_output(
    noise_file, tmp_path, monkeypatch
):
    monkeypatch.setattr(studio, "_SEGMENT_S", 1.0)
    monkeypatch.setattr(studio, "_MARGIN_S", 0.1)
    given = find_input(str(noise_file("a.wav", channels=2, seconds=3)))
    settings = Settings(mask="classic", whole_take=True, dereverb=False)
    n_workers, shares = {}, []
    for processes in (2, 1):

        def notify(_, event, processes=processes):
            n_workers[processes] = max(n_workers.get(processes, 0), len(active_children()))
            shares.extend([event] * isinstance(event, float))

        options = JobOptions(settings, segment_processes=processes)
        run_batch([Job(given, tmp_path / str(processes))], options, notify)
    assert (n_workers, active_children()) == ({2: 2, 1: 0}, [])
    assert results(tmp_path / "1") == results(tmp_path / "2") != {}
    assert sorted({round(3 * share, 6) for share in shares}) == [0, 1, 2, 3]


def test_an_executor_passes_on_errors_and_reports_a_dead_process():
    with ProcessExecutor(1) as executor:
        assert isinstance(executor.submit(int, "x").exception(), ValueError)
        assert executor.submit(int, "11", base=2).result() == 3
        assert "status 7" in str(executor.submit(os._exit, 7).exception())


@posix
def test_ctrl_c_stops_the_workers_of_a_whole_take(spawn, noise_file, tmp_path):
    out = tmp_path / "out"
    os.truncate(noise_file("a.wav", channels=2), 500_000_000)
    options = "--mask", "classic", "--config", "studio", "--jobs", 2
    process = spawn("enhance", "a.wav", *options, start_new_session=True)
    wait_until(lambda: process.poll() is not None or any(out.glob(".*/node2.wav")))
    time.sleep(1)  # the first segments are on their way by now
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=PATIENCE_S)  # its workers hold the pipes too
    assert (process.returncode, "Traceback" in err, list(out.iterdir())) == (130, False, [])
