import json
from pathlib import Path

import pytest

from dansf_audio import Settings

FOLDER = Path("out/take")


@pytest.fixture
def again(cli, noise_file):
    """Runs once, and gives a function to run again."""
    noise_file("take.wav", seconds=0.2)

    def run(*options):
        return cli("enhance", "take.wav", "--mask", "classic", *options)

    assert run().status == 0
    return run


def state():
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in FOLDER.iterdir()}


def edit_report(change):
    report = json.loads((FOLDER / "report.json").read_text())
    change(report)
    (FOLDER / "report.json").write_text(json.dumps(report))


def test_what_is_finished_is_skipped(again):
    edit_report(lambda report: report["settings"].pop("rank"))  # as if from before that setting
    before = state()
    Path("take.wav").touch()
    for options in ([], ["--overwrite"], ["--node", "1-2", "--node", "3,4"]):
        done = again(*options)
        assert (done.status, "Skipped" in done.out, state()) == (0, True, before)


def test_other_settings_need_overwrite(again):
    (FOLDER / "notes.txt").write_text("mine")
    before = state()
    assert "other settings (streams)" in again("--streams", "1").refusal
    assert "other settings (nodes)" in again("--node", "all=1-4").refusal
    assert state() == before
    assert again("--node", "all=1-4", "--overwrite").status == 0
    assert set(state()) == {"all.wav", "notes.txt", "report.json"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("take.wav", "another input"),
        ("out/take/node2.wav", "node2.wav that has changed"),
        ("out/take/report.json", "report.json from elsewhere"),
    ],
)
def test_one_changed_byte_needs_overwrite(again, name, message):
    data = bytearray(Path(name).read_bytes())
    data[-2] ^= 1
    Path(name).write_bytes(data)
    assert message in again().refusal
    assert "Wrote" in again("--overwrite").out


def test_a_missing_output_is_made_again(again):
    before = (FOLDER / "node2.wav").read_bytes()
    (FOLDER / "node2.wav").unlink()
    assert again("--stereo").status == 0
    assert (FOLDER / "node2.wav").read_bytes() == before


def test_another_release(again):
    edit_report(lambda report: report.update(version="0.0.1"))
    assert "Skipped" in again().out
    assert "Wrote" in again("--overwrite").out
    edit_report(lambda report: report.update(format=2))
    assert "upgrade" in again().refusal


def test_an_input_is_never_replaced(cli, noise_file):
    before = noise_file("take/left.wav", 1).read_bytes()
    noise_file("take/right.wav", 1)
    done = cli("enhance", "take", "--take", "--node", "left=1,2", "--out", ".", "--overwrite")
    assert "is an input and an output" in done.refusal
    assert Path("take/left.wav").read_bytes() == before


def test_settings_with_the_same_effect_are_the_same(again):
    Path("same.toml").write_text(f"max_attenuation_db = {Settings(mask='classic').attenuation_db}")
    assert "Skipped" in again("--dereverb", "--config", "same.toml").out
    assert "other settings (dereverb)" in again("--no-dereverb").refusal


def test_results_from_before_dereverberation_stand_unless_it_is_asked_for(again):
    edit_report(lambda report: report["settings"].pop("dereverb"))
    assert "Skipped" in again().out
    assert "Skipped" in again("--no-dereverb").out
    assert "other settings (dereverb)" in again("--dereverb").refusal
