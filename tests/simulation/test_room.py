import re
from pathlib import Path

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings, UserError
from dansf_audio.simulation import propagation, scene
from dansf_audio.simulation.geometry import Geometry
from dansf_audio.simulation.room import built_in_rooms, find_room, load_room

TEXT = """\
description = "Café"
size = [6, 4, 3]
rt60_s = 0.3
#room
[[listeners]]
position = [2, 2, 1.2]
#listener
[[talkers]]
position = [3, 2, 1.2]
#talker
"""
DEVICE = "[[devices]]\nposition = [5, 3, 1]\n"


@pytest.mark.parametrize("name", built_in_rooms())
def test_every_built_in_room_can_be_heard(name):
    heard = scene.simulate(load_room(name).model_copy(update={"duration_s": 1.0}))
    assert not heard.warnings
    # Where each node has its own talker, only the first has begun by now.
    nodes = range(1 if heard.room.target == "nearest" else len(heard.layout.nodes))
    assert all(-10 < heard.snr_db(node) < 25 for node in nodes)


def test_the_example_in_the_docs_is_a_room(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "rooms.md").read_text("utf-8")
    (tmp_path / "a.toml").write_text("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    assert Geometry(load_room(tmp_path / "a.toml")).layout.names == ("node1", "node2", "node3")


def test_a_file_comes_before_a_built_in_room_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert find_room("cafe") == find_room("rooms/cafe.toml") == find_room("cafe.toml") is not None
    assert find_room("cafe.wav") is None
    Path("cafe").mkdir()
    Path("cafe.toml").write_text(TEXT, "utf-8")
    assert (load_room("cafe").size, load_room("cafe.toml").size) == ((9, 7, 3.2), (6, 4, 3))
    with pytest.raises(UserError, match=r"did you mean walking\?"):
        load_room("walkng")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings_and_line_ends_give_the_same_room(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(TEXT, "utf-8")
    (tmp_path / "b.toml").write_text(TEXT, encoding, newline="\r\n")
    assert (
        load_room(tmp_path / "a.toml").model_dump() == load_room(tmp_path / "b.toml").model_dump()
    )


def test_a_device_takes_an_array_file_from_beside_the_room(make_room, tmp_path):
    room = make_room(listeners=[], devices=[{"position": [2, 2, 1], "array": "mine.toml"}])
    positions = "positions = [[0, 0, 0], [0, 0.05, 0.01], [0.05, 0, 0]]"
    (tmp_path / "mine.toml").write_text(f"{positions}\nnodes = [[3], [2]]")
    layout = Geometry(room).layout
    assert layout.nodes == ((1,), (0,))
    np.testing.assert_allclose(layout.positions, [[0, 0.05, 0.01], [0.05, 0, 0]], atol=1e-12)
    (tmp_path / "mine.toml").write_text(positions.replace("0.05", "50"))
    with pytest.raises(UserError, match=r"outside the room.*millimetres"):
        Geometry(room)


def test_single_brackets_give_one_table(tmp_path):
    (tmp_path / "a.toml").write_text(TEXT.replace("[[talkers]]", "[talkers]"), "utf-8")
    assert load_room(tmp_path / "a.toml").talkers[0].position == (3, 2, 1.2)


@pytest.mark.parametrize(
    ("wanted", "configured", "flags", "streams"),
    [(3, 2, {}, 3), (2, 1, {}, 2), (3, 4, {}, 4), (3, 2, {"streams": 1}, 1)],
)
def test_a_room_raises_the_configured_streams_to_its_wanted_talkers(
    make_room, wanted, configured, flags, streams
):
    talkers = [{"position": [k, 1, 1]} for k in (1, 2, 3)]
    devices = [{"position": [k, 2, 1], "wants": f"talker{k}"} for k in range(1, wanted + 1)]
    room = make_room(talkers=talkers, devices=devices, topology="ring")
    settings = room.configure(Settings(streams=configured, edges=[(1, 2)]), flags)
    assert settings == Settings(streams=streams, topology="ring")


def test_a_room_with_no_links_or_wanted_talkers_changes_no_setting(make_room):
    assert make_room(seed=4).configure(Settings(streams=1)) == Settings(streams=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[3, 2, 1.2]", "[7, 2, 1.2]", "talker1 at [7, 2, 1.2] is outside the room"),
        ("[3, 2, 1.2]", "[2.1, 2, 1.2]", "comes within 0.25 m of listener"),
        ("[3, 2, 1.2]", "[3, 2]", "talkers[1].position"),
        ("[3, 2, 1.2]", "[3, nan, 1]", "finite"),
        ("[2, 2, 1.2]", "[2, 0.05, 1.2]", "a microphone of listener"),
        ("#talker", "path = [[2, 3, 5, 1.2]]", "[3, 5, 1.2] is outside"),
        ("#talker", "path = [[2, 1, 2, 1.2]]", "comes within"),
        ("#talker", "path = [[0.01, 5, 2, 1.2]]", "faster than 10 m/s"),
        ("#talker", "path = [[2, 4, 2, 1], [1, 5, 2, 1]]", "must rise"),
        ("#talker", "speaks = [[2, 1]]", "in order"),
        ("#talker", "speaks = [[0, 0.00001]]", "lengthen it"),
        ("#talker", 'audio = "~no such user/a.wav"', "no audio file"),
        pytest.param("#listener", f'head = "{"a" * 300}"', "no head file", id="long name"),
        ("#talker", "speaks = [[0, 700]]", "past 600 s"),
        ("#talker", 'audio = "voice1"', "did you mean voice-1"),
        ("#talker", 'name = "a\\u009bb"', "control characters"),
        ("#talker", "levle_db = 3", "did you mean level_db"),
        ("#talker", "level_db = true", "level_db"),
        ("#talker", DEVICE + "microphones = 64", "limit of 64 channels"),
        ("#talker", DEVICE * 31, "32 nodes"),
        ("#talker", DEVICE + "nodes = [[1], [3]]", "each of its microphones once"),
        ("#talker", DEVICE + 'array = "nothing"', "nothing"),
        ("#talker", DEVICE + 'array = "uma8"\nradius = 1', "only one of"),
        ("#talker", (DEVICE + 'name = "a"\n') * 2, "two nodes are named 'a'"),
        ("#listener", 'wants = "nobody"', "names no talker: use talker1"),
        ("#listener", "turns = [[0.01, 90]]", "turns faster"),
        ("size = [6, 4, 3]", "", "size is missing"),
        ("position = [3, 2, 1.2]", "", "position is missing"),
        ("position = [3, 2, 1.2]", 'wearer = "pat"', "names no listener: use listener"),
        ("#talker", 'wearer = "listener"', "remove its position"),
        ("#talker", "channels = [1]", "give response too"),
        ("#talker", 'response = "gone.wav"', "there is no response"),
        ("#talker", 'response = "a.wav"\npath = [[1, 2, 2, 1]]', "remove path"),
        ("#talker", 'response = "a.sofa"\nmeasurement = 1\nazimuth_deg = 0', "keep one"),
        ("#talker", "[[devices]]", "[[devices]] number 1 has no position"),
        ("#talker", "[[loudspeakers]]", "position is missing"),
        (
            "#talker",
            "[[loudspeakers]]\nposition = [9, 1, 1]",
            "loudspeaker1 at [9, 1, 1] is outside",
        ),
        ("#talker", "[[alarms]]\nposition = [1, 1, 1]\nplays = [[2, 1]]", "in order"),
        ("#listener", "left = [3]", "give a head too"),
        ("#listener", "clock_ppm = 5000", "1000"),
        ("0.3", "0.02", "an RT60 of 0.02 s is impossible"),
        ("0.3", "30", "impossible"),
        ("rt60_s = 0.3", "", "either rt60_s or materials"),
        ("rt60_s = 0.3", 'materials = "brikwork"', "brickwork"),
        ("rt60_s = 0.3", "materials = 0.0", "choose a softer floor"),
        ("rt60_s = 0.3", "materials = 2", "from 0 to 1"),
        ("[6, 4, 3]", "[600, 4, 3]", "100"),
        ("#room", "format = 2", "upgrade"),
        ("#room", "reflection_order = 21", "20"),
        ("#room", "duration_s = 600\nsample_rate = 96000", "120 million samples"),
        ("#room\n[[listeners]]", "reflection_order = 20\n[[listeners]]\nturns = [[1, 9]]", "work"),
    ],
)
def test_a_wrong_room_is_refused_before_any_tracing(tmp_path, monkeypatch, old, new, message):
    monkeypatch.delattr(propagation, "DiffuseField")
    (tmp_path / "wrong.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(UserError) as refusal:
        scene.simulate(load_room(tmp_path / "wrong.toml"))
    line = str(refusal.value)
    assert line.startswith(str(tmp_path / "wrong.toml"))
    assert message in line.removeprefix(str(tmp_path))
    assert "\n" not in line


def test_the_workshop_sends_under_a_quarter_of_its_raw_audio():
    room = load_room("workshop")
    layout = Geometry(room).layout
    enhancer = Enhancer(room.sample_rate, layout, room.configure(Settings(mask="classic")))
    enhancer.process(np.random.default_rng(0).normal(0, 0.1, (4096, layout.n_channels)))
    shares = [(x.audio_numbers + x.side_numbers) / x.raw_numbers for x in enhancer.traffic()]
    assert 0 < max(shares) <= 0.25
