"""The programs, commands and files of version 0.1.0 keep working. See README.md here."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dansf_audio
from tests.release.stored_files import contents, keys, programs, read, run_node_alone

STORED = Path(__file__).with_name("stored")
FITTED = (
    "take.wav --array ps3eye --node left=1,3 --node right=4,2 --config config.toml "
    "--audiogram audiogram.csv --stereo"
)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of the stored files."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_the_documented_programs_run(stored, capsys):
    api, first, *others = programs()
    names = {}
    exec(api, names)
    clear, enhancer = soundfile.read("clear.wav")[0], names["enhancer"]
    assert clear.shape == (1600, 2)
    assert 0 < clear.std() < 0.2
    assert 0 < enhancer.lookahead <= 40 < enhancer.frame_samples
    exec(first, names)
    assert float(capsys.readouterr().out) < 1e-4
    for program in others:
        exec(program, names)
    assert capsys.readouterr().out.startswith("Assumption 1 fails: 99.7% of node 1's solution")
    assert (names["network"].iteration, names["Problem"].ambiguity) == (42, None)


def test_both_kinds_of_audiogram_open_whole():
    recorded = read(STORED / "fitted/take/report.json")["audiogram"]
    for name in ("audiogram.csv", "audiogram.toml"):
        assert dansf_audio.read_audiogram(STORED / name) == dansf_audio.Audiogram(**recorded)


@pytest.mark.parametrize(("arguments", "out"), [("take.wav", "enhanced"), (FITTED, "fitted")])
def test_a_rerun_skips_stored_results(stored, cli, arguments, out):
    before = contents(out)
    done = cli("enhance", *arguments.split(), "--out", out)
    assert done.status == 0, done
    assert contents(out) == before


def test_a_configuration_opens_whole_and_the_report_keeps_its_keys(stored, cli):
    assert cli("enhance", *FITTED.split()).status == 0
    old, new = read("fitted/take/report.json"), read("out/take/report.json")
    assert new["settings"].items() >= old["settings"].items()
    assert keys(new) >= keys(old)


def test_a_room_sounds_as_it_did_and_a_rerun_skips_it(stored, cli):
    assert cli("simulate", "room.toml", "--out", "simulated", "--overwrite").status == 0
    assert not list(Path("simulated/room").glob("mixture-*.wav")), "scene.json listed these"
    assert keys(read("simulated/room/scene.json")) >= keys(
        read(STORED / "simulated/room/scene.json")
    )
    for name in ("target.wav", "mixture.wav"):
        old, new = (soundfile.read(at / "simulated/room" / name)[0] for at in (STORED, Path()))
        np.testing.assert_allclose(new, old, atol=1e-3)

    # A room's digest is that of its samples, whose last bits differ between processors.
    report = read("enhanced/room/report.json")
    digests = [hashlib.sha256(each.astype("float32").tobytes()).hexdigest() for each in (old, new)]
    assert report["inputs"][0]["sha256"] == digests[0]
    report["inputs"][0]["sha256"] = digests[1]
    Path("enhanced/room/report.json").write_text(json.dumps(report))
    before = contents("enhanced")
    done = cli("enhance", "room.toml", "--out", "enhanced")
    assert done.status == 0, done
    assert contents("enhanced") == before


def test_an_evaluation_keeps_its_keys(stored, cli):
    assert cli("evaluate", "room.toml").status == 0
    assert keys(read("out/room/evaluation.json")) >= keys(read("evaluated/room/evaluation.json"))


def test_a_node_runs_from_a_stored_network_file_and_keys(stored, cli):
    pytest.importorskip("zmq")
    done = run_node_alone(cli, "left")
    assert done.status == 0, done
    report = read("out/network/left.json")
    assert (report["encrypted"], report["frames"], report["sample_rate"]) == (True, 1600, 8000)
    assert report["impairment"] == {"loss": 0.05, "jitter_ms": 5}
    assert (report["settings"]["streams"], report["settings"]["lookahead_ms"]) == (1, 5)
