import csv
import json
import re
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
import soundfile

from dansf_audio.reports import metrics

ROOM = """\
size = [6, 4, 3]
rt60_s = 0
duration_s = 0.6
sample_rate = 8000
listeners = [{ name = "=1+<b>", position = [2, 2, 1.2], microphones = 1 }]
talkers = [{ position = [3, 2.3, 1.2] }]
noises = [{ position = [1, 3.5, 1] }]
"""
PROBLEMS = """\
from dansf_audio.fusion import LowRankWiener
strict = LowRankWiener(1, speech_distortion_weight=30)
number = 3
class Broken(LowRankWiener):
    def solve(self, data):
        return 1 / 0
"""
QUICK = ("--mask", "classic", "--no-dereverb")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "has_pesq", lambda: False)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "room.toml").write_text(ROOM)
    (tmp_path / "mine.py").write_text(PROBLEMS)
    (tmp_path / "typo.py").write_text("\nimport numpy as\n")


def rows(out="out"):
    with Path(out, "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_input_setting_mode_and_node_has_a_row_with_the_figures_of_a_single_run(cli):
    odd = "@$x^$ <i>#.toml"
    Path(odd).write_text(ROOM + "seed = 1")
    varied = "--vary", "snr_db=-5,10", "--vary", "keep-noise=0, .5"
    done = cli("evaluate", "room.toml", odd, *varied, *QUICK)
    assert (done.status, "8 evaluated, 0 skipped" in done.out) == (0, True), done
    table = {(r["input"], r["snr_db"], r["keep_noise"], r["mode"], r["node"]): r for r in rows()}
    assert len(table) == len(rows()) == 2 * 4 * 4 * 2
    assert {key[0] for key in table} == {"room.toml", f"'{odd}"}

    Path("one.toml").write_text(ROOM + "snr_db = -5")
    Path("half.toml").write_text("keep_noise = 0.5")
    cli("evaluate", "one.toml", "--config", "half.toml", "--rates", "none", *QUICK)
    single = json.loads(Path("out/one/evaluation.json").read_text("utf-8"))
    row = table["room.toml", "-5", ".5", "dansf", "'=1+<b>-right"]
    figures = single["nodes"][1]["figures"]["dansf"] | single["listeners"][0]["figures"]["dansf"]
    assert float(row["input_snr_db"]) == single["nodes"][1]["figures"]["unprocessed"]["snr_db"]
    for key in ("si_sdr_db", "snr_gain_db", "spatial_snr_gain_db", "ild_error_db"):
        assert float(row[key]) == figures[key]

    page = Path("out/summary.html").read_text("utf-8")
    assert "<i>" not in page and "keep_noise=.5</text>" in page
    links = re.findall(r'<a href="(\./.*?)">', page)
    assert len(links) == 8 and all(Path("out", unquote(link)).is_file() for link in links)


def test_a_rerun_skips_what_is_finished_and_replaces_nothing_unasked(cli):
    def sweep(values, *more):
        return cli("evaluate", "room.toml", "--vary", f"rank={values}", *QUICK, *more)

    assert sweep("1").status == 0
    first = rows()
    assert "1 evaluated, 1 skipped" in sweep("1,2").out
    assert rows()[:8] == first
    assert "is of another sweep" in sweep("2").refusal
    assert "differs in its settings" in sweep("1,2", "--streams", "1").err
    Path("room.toml").write_text(ROOM + "seed = 5")
    assert "differs in its input" in sweep("1,2").err
    assert len(rows()) == 16
    assert "2 evaluated" in sweep("1,2", "--overwrite").out
    Path("out/summary.csv").write_text("my notes")
    assert "summary.csv exists" in sweep("1,2").refusal
    assert "2 skipped" in sweep("1,2", "--overwrite").out
    assert len(rows()) == 16


def test_a_folder_pairs_its_recordings_with_their_parts_and_outlives_a_bad_file(cli):
    cli("simulate", "room.toml", "--parts", "--out", "made")
    Path("takes").mkdir()
    for name, scale in ("a", 1), ("b", 0.1):
        speech, noise = (soundfile.read(f"made/room/{x}.wav")[0] for x in ("speech", "noise"))
        soundfile.write(f"takes/{name}.wav", speech + scale * noise, 8000, "FLOAT")
        soundfile.write(f"takes/{name}-clean.wav", speech, 8000, "FLOAT")
    Path("takes/bad.wav").write_text("no sound")
    done = cli("evaluate", "takes", "--speech", "{stem}-clean.wav", *QUICK)
    assert (done.status, "2 evaluated, 0 skipped as finished, 1 failed" in done.out) == (2, True)
    snrs = {Path(r["input"]).name: float(r["input_snr_db"]) for r in rows() if r["node"] == "node1"}
    assert snrs == pytest.approx({"a.wav": 0, "b.wav": 20}, abs=0.01)
    assert "bad.wav" in Path("out/summary.html").read_text("utf-8")


def test_a_folder_of_rooms_gives_the_rooms_and_not_the_files_that_they_name(cli, noise_file):
    noise_file("lab/hum.wav", channels=1)
    Path("lab/a.toml").write_text(ROOM.replace("3.5, 1]", '3.5, 1], audio = "hum.wav"'))
    Path("lab/config.toml").write_text("rank = 1")
    done = cli("evaluate", "lab", "--vary", "config=lab/config.toml,hearing-aid", *QUICK)
    assert done.status == 0, done
    found = {(r["input"], r["actual_lookahead_ms"]) for r in rows() if r["mode"] == "dansf"}
    assert found == {(str(Path("lab/a.toml")), "40.0"), (str(Path("lab/a.toml")), "5.0")}


def test_processes_give_the_same_table_for_a_users_problem(cli):
    command = "evaluate", "room.toml", "--vary", "problem=mmse,mine.py:strict", *QUICK
    assert cli(*command).status == cli(*command, "--jobs", 2, "--out", "two").status == 0
    assert [row["si_sdr_db"] for row in rows()] == [row["si_sdr_db"] for row in rows("two")]
    assert rows()[4]["si_sdr_db"] != rows()[12]["si_sdr_db"]
    Path("mine.py").write_text(PROBLEMS.replace("30", "20"))
    assert "differs in its problem" in cli(*command).err


def test_an_error_in_a_users_problem_names_its_line(cli):
    done = cli("evaluate", "room.toml", "--problem", "mine.py:Broken", *QUICK)
    assert "mine.py, line 6: ZeroDivisionError" in done.err
    assert (done.status, "error: 1 of 3 runs failed" in done.err) == (2, True)
    assert {row["problem"] for row in rows()} == {"mmse", "lcmv"}


def test_settings_with_different_targets_are_pointed_out(cli):
    done = cli("evaluate", "room.toml", "--vary", "dereverb=true,False", "--mask", "classic")
    assert "only their SNR gains can be compared" in done.err
    assert {row["scored_against"] for row in rows()} == {"early", "reverberant"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary rnak=1,2", "did you mean rank"),
        ("--vary rank", "lacks a value"),
        ("--vary rank=1,,2", "lacks a value"),
        ("--vary rank=1,1.0", "repeats"),
        ("--vary rank=1 --vary rank=2", "repeats"),
        ("--vary rank=1,99", "--vary rank=99"),
        ("--vary snr_db=0,nan", "snr_db"),
        ("--vary mode=local", "compares all modes"),
        ("--vary streams=1,2 --streams 1", "both given and varied"),
        ("--vary config=studio --config default", "both given and varied"),
        ("--vary problem=mmse --problem lcmv", "both given and varied"),
        ("--vary config=default,nothing", "no configuration nothing"),
        (f"--vary seed={','.join(map(str, range(1001)))}", "past the limit of 1000"),
        ("take.wav --vary rt60_s=0,0.3", "vary it on rooms only"),
        ("--vary rank=1 --speech take.wav", "leave out --speech"),
        ("--problem mmes", "did you mean mmse"),
        ("--problem gone.py:x", "no file gone.py"),
        ("--problem mine.py:strickt", "did you mean strict"),
        ("--problem mine.py:number", "is no problem"),
        ("--problem typo.py:x", "line 2"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_sweep_is_refused_before_any_work(cli, noise_file, arguments, message):
    noise_file("take.wav")
    assert message in cli("evaluate", "room.toml", *arguments.split()).refusal
    assert not Path("out").exists()
