"""The programs, commands and files that version 0.2.0 added keep working. See README.md here."""

import csv
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.release.stored_files import contents, keys, programs, read, run_node_alone

STORED = Path(__file__).with_name("stored-0.2.0")
RAW = "dump.raw --raw s16le:8000:4"
# The arguments of `enhance` that wrote each folder.
ENHANCED = {
    "nearest": "panel.wav --target nearest --track-names --format flac16",
    "capped": f"{RAW} --array ring.toml --direction 60 --link-kbps 64 --no-dereverb --format wav16",
    "studio": f"{RAW} --config studio --format flac",
    "configured": f"{RAW} --config config.toml --node 1,2 --node 3,4 --format wav24",
}
TURNS = [(0, 0.2, 0.9), (1, 1.05, 1.75)]  # in panel.wav: node, start and end
TURN_TOLERANCE_S = 0.2
AZIMUTH_DEG = pytest.approx(60, abs=5)  # of the talker in ring.flac


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    """Work in a copy of the stored files."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run_program(number):
    names = {}
    exec(programs()[number], names)
    return names


def succeed(cli, command):
    done = cli(*command.split())
    assert done.status == 0, done


def assert_same_report(new, old):
    """It keeps every key, and every setting. `streams` may be left automatic."""
    assert keys(new) >= keys(old)
    for key, value in old["settings"].items():
        assert new["settings"][key] == value or (key, new["settings"][key]) == ("streams", None), (
            key
        )


def audio_form(path):
    info = soundfile.info(path)
    return info.subtype, info.samplerate, info.channels, info.frames


def test_a_program_enhances_a_whole_take():
    names = run_program(0)
    assert names["clear"].shape == names["panel"].shape
    assert 0.5 < names["clear"].std() / names["panel"].std() < 1.5
    np.testing.assert_array_equal(names["shared"], names["clear"])
    np.testing.assert_allclose(names["studio_turns"], TURNS, atol=TURN_TOLERANCE_S)


def test_a_program_lists_turns():
    np.testing.assert_allclose(run_program(1)["turns"], TURNS, atol=TURN_TOLERANCE_S)


def test_a_program_finds_and_keeps_a_talker():
    names = run_program(2)
    assert names["talkers"] == [(1, AZIMUTH_DEG, pytest.approx(0, abs=0.3), True)]
    assert names["kept"] == [1, None]


@pytest.mark.parametrize("out", ENHANCED)
def test_a_rerun_skips_stored_results(cli, out):
    before = contents(out)
    succeed(cli, f"enhance {ENHANCED[out]} --out {out}")
    assert contents(out) == before


def test_a_folder_that_was_half_done_is_finished(cli):
    Path("takes").mkdir()
    for name in ("dump.raw", "later.raw"):
        shutil.copy("dump.raw", f"takes/{name}")
    before = contents("capped")
    succeed(cli, f"enhance {ENHANCED['capped'].replace('dump.raw', 'takes')} --out capped")
    assert contents("capped").items() >= before.items()
    assert Path("capped/later/node1.wav").exists()


@pytest.mark.parametrize("out", ENHANCED)
def test_a_command_line_writes_the_files_that_it_did(cli, out):
    succeed(cli, f"enhance {ENHANCED[out]}")
    (old,), (new,) = Path(out).iterdir(), Path("out").iterdir()
    assert new.name == old.name
    assert {path.name for path in new.iterdir()} >= {path.name for path in old.iterdir()}
    assert_same_report(read(new / "report.json"), read(old / "report.json"))
    for path in (*old.glob("*.wav"), *old.glob("*.flac")):
        assert audio_form(new / path.name) == audio_form(path)


def test_a_configuration_and_an_array_file_open_whole(cli):
    succeed(cli, f"enhance {RAW} --config config.toml --array ring.toml")
    report, old = read("out/dump/report.json"), read("capped/dump/report.json")
    assert report["array"] == old["array"]
    assert [node["channels"] for node in report["nodes"]] == [[2, 3], [4, 1]]
    written = tomllib.loads(Path("config.toml").read_text())
    del written["format"]
    assert report["settings"].items() >= written.items()


def test_turns_keep_their_form(cli):
    succeed(cli, f"enhance {ENHANCED['nearest']}")
    old, new = (
        Path(out, "panel/turns.rttm").read_text().splitlines() for out in ("nearest", "out")
    )
    for before, now in zip(map(str.split, old), map(str.split, new), strict=True):
        assert now[:3] + now[5:] == before[:3] + before[5:]
        times = np.array([before[3:5], now[3:5]], float)
        np.testing.assert_allclose(*times, atol=TURN_TOLERANCE_S)


def test_directions_keep_their_form(cli):
    succeed(cli, "locate ring.flac --array ring.toml")
    old, new = (
        list(csv.DictReader(Path(out, "ring/directions.csv").read_text().splitlines()))
        for out in ("located", "out")
    )
    assert list(new[0])[: len(old[0])] == list(old[0])
    assert len({row["time_s"] for row in old} & {row["time_s"] for row in new}) > len(old) / 2
    assert all((row["talker"], float(row["azimuth_deg"])) == ("1", AZIMUTH_DEG) for row in new)
    assert Path("out/ring/directions.png").exists()


def test_a_room_sounds_as_it_did(cli):
    succeed(cli, "simulate room.toml")
    assert keys(read("out/room/scene.json")) >= keys(read("simulated/room/scene.json"))
    for name in ("mixture.wav", "target.wav", "early-target.wav"):
        old, new = (soundfile.read(f"{out}/room/{name}")[0] for out in ("simulated", "out"))
        np.testing.assert_allclose(new, old, atol=1e-3)


def test_an_evaluation_keeps_its_keys(cli):
    succeed(cli, "evaluate room.toml --rates 64")
    new, old = (read(f"{out}/room/evaluation.json") for out in ("out", "evaluated"))
    optional = {key for key in keys(old) if "pesq" in key}
    assert keys(new) >= keys(old) - optional


def test_a_live_report_keeps_its_keys(cli):
    succeed(cli, f"live --input {RAW} --array ring.toml --output none --no-locate --out out")
    assert_same_report(read("out/report.json"), read("live/report.json"))


def test_a_node_runs_from_a_stored_network_file(cli):
    pytest.importorskip("zmq")
    done = run_node_alone(cli, "ann")
    assert done.status == 0, done
    report = read("out/network/ann.json")
    assert_same_report(report, read("nodes/network/ann.json"))
    assert (report["settings"]["link_kbps"], report["settings"]["dereverb"]) == (64, False)
    assert Path("out/network/ann.rttm").exists()
