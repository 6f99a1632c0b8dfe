"""`--target each`, from the input to the tracks and their report."""

import io
import json
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio import Enhancer, Settings, StudioEnhancer, UserError
from dansf_audio.batch import processing

EACH = ("--target", "each")
FOLDER = Path("out/ring")
ROOM = """
size = [5, 4, 3]
rt60_s = 0.2
sample_rate = 8000
snr_db = 25
listeners = [{position = [2, 2, 1.2]}]
talkers = [
    {position = [3, 3, 1.2], speaks = [[1.9, 3.6]]},
    {position = [3, 1, 1.2], speaks = [[0.2, 1.9]]},
]
noises = [{}]
"""
NETWORK = """
sample_rate = 16000
nodes = [
    {name = "a", file = "ring.wav", channels = "1-2", address = "127.0.0.1:%d"},
    {name = "b", file = "ring.wav", channels = "3-4", address = "127.0.0.1:%d"},
]
"""


def report(folder=FOLDER):
    return json.loads((folder / "report.json").read_text("utf-8"))


def files(folder=FOLDER):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def take(ring_file):
    return ring_file([(120, 0.3, 2.0), (-30, 2.0, 3.9)], seconds=4.0, voiced=True)


def test_tracks_turns_and_directions_are_written_and_a_rerun_knows_them(cli, take):
    command = "enhance", take, "--array", "ring.toml", *EACH
    done = cli(*command)
    assert "Found 2 people: talker1 at " in done.err, done
    assert files() == ["report.json", "talker1.wav", "talker2.wav", "turns.rttm"]
    assert soundfile.read(FOLDER / "talker2.wav")[0].shape == (64_000,)
    tracks = report()["tracks"]
    assert [track["azimuth_deg"] for track in tracks] == pytest.approx([120, -30], abs=5)
    speakers = [line.split()[7] for line in (FOLDER / "turns.rttm").read_text().splitlines()]
    assert speakers == [turn["node"] for turn in report()["turns"]] == ["talker1", "talker2"]
    assert "Skipped" in cli(*command).out

    (FOLDER / "node1.wav").write_text("a user's own")
    assert "other settings (talkers)" in cli(*command, "--talkers", 1).refusal
    done = cli(*command, "--talkers", 1, "--overwrite", "--format", "flac")
    assert "speech came from 2 places" in done.err
    assert files() == ["node1.wav", "report.json", "talker1.flac", "turns.rttm"]


def test_a_file_that_only_the_survey_shows_to_be_in_the_way_is_kept(cli, take):
    FOLDER.mkdir(parents=True)
    (FOLDER / "talker2.wav").write_text("a user's own")
    assert "talker2.wav that no report lists" in cli("enhance", take, *EACH).refusal
    assert files() == ["talker2.wav"]


def test_a_pipe_is_spooled(cli, take, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(take.read_bytes())))
    done = cli("enhance", "-", *EACH, "--talkers", 3)
    assert "only 2 people could be told apart" in done.err, done
    (folder,) = Path("out").iterdir()
    tracks = [soundfile.read(folder / f"talker{k}.wav")[0] for k in (1, 2, 3)]
    assert [(len(track), track.any()) for track in tracks] == [(64_000, x) for x in (1, 1, 0)]


def test_a_node_of_music_is_no_person_and_keeps_its_file(cli, take, monkeypatch):
    monkeypatch.setattr(processing, "find_music", lambda *_: [0])
    done = cli("enhance", take, *EACH, "--node", "jingle=1", "--node", "2,3", "--node", "4")
    assert "jingle (channel 1) holds music and no speech" in done.err, done
    assert files() == ["jingle.wav", "report.json", "talker1.wav", "talker2.wav", "turns.rttm"]


def test_two_ears_in_a_room(cli, tmp_path):
    (tmp_path / "two.toml").write_text(ROOM)
    assert cli("enhance", "two.toml", *EACH, "--config", "hearing-aid").status == 0
    azimuths = [track["azimuth_deg"] for track in report(Path("out/two"))["tracks"]]
    assert np.sin(np.radians(azimuths)) == pytest.approx([-0.7, 0.7], abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("enhance", "ring.wav", *EACH, "--node", "1"), "one microphone cannot"),
        (("enhance", "ring.wav", *EACH, "--node", "1", "--node", "2", "--mode", "local"), "second"),
        (("enhance", "ring.wav", *EACH, "--stereo"), "--stereo is for two ears"),
        (("enhance", "ring.wav", *EACH, "--out", "-"), "give --out a folder"),
        (("enhance", "ring.wav", "--talkers", "2"), "--target each"),
        (("enhance", "ring.wav", *EACH, "--talkers", "7"), "--talkers"),
        (
            ("live", "--input", "ring.wav", "--output", "none", "--mask", "classic", *EACH),
            "keys t and k",
        ),
        (("evaluate", "two.toml", *EACH), "only `dansf-audio enhance`"),
        (("node", "net.toml", "--name", "a", *EACH), "only `dansf-audio enhance`"),
    ],
)
def test_what_cannot_work_is_refused(cli, take, tmp_path, arguments, words):
    (tmp_path / "two.toml").write_text(ROOM)
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        (tmp_path / "net.toml").write_text(NETWORK % (a.getsockname()[1], b.getsockname()[1]))
    assert words in cli(*arguments).refusal
    assert not list(Path().glob("out/**/*.*"))


@pytest.mark.parametrize("kind", [Enhancer, StudioEnhancer])
def test_an_enhancer_without_a_survey_refuses(kind):
    with pytest.raises(UserError, match="needs the whole take"):
        kind(16_000, [[0, 1], [2, 3]], Settings(target="each"))
