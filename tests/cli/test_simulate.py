import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate

ROOM = """\
size = [6, 4, 3]
rt60_s = 0.2
duration_s = 1
snr_db = 6
listeners = [{ name = "[bold]pat", position = [2, 2, 1.2], microphones = 2 }]
devices = [{ position = [4, 3, 1], start_s = 0.5, clock_ppm = 100 }]
talkers = [{ position = [3, 2, 1.2] }]
noises = [{}]
"""


@pytest.fixture
def room(tmp_path):
    (tmp_path / "my room.toml").write_text(ROOM)
    return tmp_path / "my room.toml"


def read(name):
    return soundfile.read(Path("out/my room", name), dtype="float32")[0]


def test_the_files_hold_the_scene(cli, room):
    done, scene = cli("simulate", room, "--split"), simulate(load_room(room))
    assert done.status == 0
    assert done.out.splitlines()[2].split() == ["[bold]pat-left", "1,2", "+6.0"]
    np.testing.assert_array_equal(read("mixture.wav"), scene.mixture)
    np.testing.assert_array_equal(read("target.wav"), scene.target)
    np.testing.assert_array_equal(read("mixture-node3.wav"), scene.mixture[:, 4:])
    np.testing.assert_array_equal(read("target-node3.wav"), scene.target[:, 2])
    np.testing.assert_array_equal(read("early-target.wav"), scene.early_target)
    np.testing.assert_array_equal(read("early-target-node3.wav"), scene.early_target[:, 2])
    described = json.loads(Path("out/my room/scene.json").read_text())
    assert (described["format"], described["nodes"]) == (1, [[1, 2], [3, 4], [5, 6]])
    assert (described["start_s"], described["clock_ppm"]) == ([0, 0, 0.5], [0, 0, 100])
    assert "[bold]pat" in Path("out/my room/floor-plan.svg").read_text("utf-8")


def test_only_overwrite_replaces_a_scene_and_it_leaves_none_of_the_old_one(cli, room):
    cli("simulate", room, "--split")
    first = read("mixture.wav")
    Path("out/my room/mixture-mine.wav").write_text("the user's")
    assert "--overwrite" in cli("simulate", room, "--seed", 1).refusal
    np.testing.assert_array_equal(read("mixture.wav"), first)
    assert cli("simulate", room, "--seed", 1, "--overwrite").status == 0
    assert not np.array_equal(read("mixture.wav"), first)
    left = sorted(path.name for path in Path("out/my room").glob("*.wav"))
    assert left == ["early-target.wav", "mixture-mine.wav", "mixture.wav", "target.wav"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[3, 2, 1.2]", "[3, 9, 1.2]", "outside the room"),
        ("[bold]pat", "/../../pat", "cannot name a node"),
        ("snr_db = 6", "edges = [[1, 2]]", "disconnected"),
    ],
)
def test_a_wrong_room_gets_one_line_and_leaves_no_files(cli, room, old, new, message):
    room.write_text(ROOM.replace(old, new))
    assert message in cli("simulate", room, "--split").refusal
    assert not Path("out").exists()


def test_the_parts_add_up_to_the_mixture_and_go_with_their_scene(cli, room):
    room.write_text(ROOM + "loudspeakers = [{ position = [5, 1, 1] }]")
    assert "the playback in channel 7" in cli("simulate", room, "--parts", "--split").out
    speech, noise, mixture = map(read, ("speech.wav", "noise.wav", "mixture.wav"))
    np.testing.assert_array_equal(speech + noise, mixture)
    np.testing.assert_array_equal(speech[:, [0, 2, 4]], read("target.wav"))
    np.testing.assert_array_equal(read("noise-node3.wav"), noise[:, 4:6])
    np.testing.assert_array_equal(read("playback.wav"), mixture[:, 6])
    assert json.loads(Path("out/my room/scene.json").read_text())["playback"] == [7]
    assert cli("simulate", room, "--overwrite", "--seed", 1).status == 0
    left = {path.name for path in Path("out/my room").glob("*.wav")}
    assert left == {"mixture.wav", "target.wav", "early-target.wav"}
