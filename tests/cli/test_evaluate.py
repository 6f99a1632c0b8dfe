import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.evaluation import run as evaluation
from dansf_audio.reports import metrics

ROOM = """\
size = [6, 4, 3]
rt60_s = 0.2
duration_s = 3
listeners = [{ name = "<b>[red]pat", position = [2, 2, 1.2] }]
talkers = [{ name = "<i>", position = [3, 2.3, 1.2] }]
noises = [{ position = [1, 3.5, 1] }]
"""
CLASSIC = ("--mask", "classic")


@pytest.fixture(autouse=True)
def room(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "has_pesq", lambda: False)
    (tmp_path / "room.toml").write_text(ROOM)


def results(name):
    return json.loads(Path("out", name, "evaluation.json").read_text("utf-8"))


def test_a_room_is_compared_in_every_mode(cli):
    done = cli("evaluate", "room.toml", *CLASSIC)
    assert done.status == 0, done
    found = results("room")
    mean = found["mean"]
    assert (found["format"], list(mean)) == (1, ["unprocessed", "local", "dansf", "central"])
    assert mean["dansf"]["estoi"] > mean["local"]["estoi"] > mean["unprocessed"]["estoi"]
    assert mean["dansf"]["snr_gain_db"] > 6
    assert found["listeners"][0]["figures"]["dansf"]["itd_error_us"] < 50
    assert [link["streams"] for link in found["links"]] == [2, 2]
    assert f"{mean['dansf']['estoi']:.3f}" in done.out
    assert "<b>[red]pat-left" in done.out
    assert "PESQ is left out" in done.err
    page = Path("out/room/evaluation.html").read_text("utf-8")
    assert "<b>[red]" not in page
    assert "&lt;i&gt;</text>" in page
    assert "--overwrite" in cli("evaluate", "room.toml").refusal


def test_a_recording_and_its_reference_score_as_their_room_does(cli):
    cli("simulate", "room.toml")
    cli("evaluate", "room.toml", *CLASSIC)
    done = cli("evaluate", "out/room/mixture.wav", "--reference", "out/room/target.wav", *CLASSIC)
    assert done.status == 0, done
    for version, figures in results("mixture")["mean"].items():
        expected = results("room")["mean"][version]
        assert figures == pytest.approx({key: expected[key] for key in figures}, abs=1e-3)
    assert results("mixture")["warnings"] == []


@pytest.mark.parametrize("frames", [10, 20_000])
def test_a_faulty_recording_with_no_reference_gets_warnings_and_a_page(cli, frames):
    sound = 0.1 * np.random.default_rng(0).standard_normal((frames, 4)) * [1, 1, 0, 1]
    sound[5, 0] = np.nan
    soundfile.write("take.wav", sound, 8000, "FLOAT")
    done = cli("evaluate", "take.wav", *CLASSIC)
    assert done.status == 0, done
    assert "channel 1 has 1 NaN" in done.err
    assert "give --reference" in done.err
    assert list(results("take")["mean"]["dansf"]) == ["quiet_change_db", "loud_change_db"]
    assert Path("out/take/evaluation.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["caffe"], "did you mean cafe"),
        (["missing.wav"], "missing.wav"),
        (["mono.wav"], "mono"),
        (["long.wav"], "past the limit of 1 s"),
        (["pair.wav", "--reference", "missing.wav"], "missing.wav"),
        (["pair.wav", "--reference", "mono.wav"], "silent"),
        (["room.toml", "--reference", "mono.wav"], "leave out --reference"),
        (["room.toml", "--node", "1,7"], "no channel 7"),
    ],
)
def test_wrong_input_gets_one_line_and_leaves_no_files(cli, monkeypatch, arguments, message):
    monkeypatch.setattr(evaluation, "MAX_DURATION_S", 1)
    for name, shape in {"mono": 4000, "pair": (4000, 2), "long": (9000, 2)}.items():
        soundfile.write(f"{name}.wav", np.zeros(shape), 8000)
    assert message in cli("evaluate", *arguments).refusal
    assert not Path("out").exists()
