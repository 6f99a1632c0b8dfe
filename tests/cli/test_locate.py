import numpy as np
import pytest

from dansf_audio.enhancer.locating.array_model import wrapped

RING = ("--array", "ring.toml", "--mask", "classic")
ROOM = """
size = [6, 5, 2.8]
rt60_s = 0.5
duration_s = 7
snr_db = 5
devices = [{position = [3, 2.5, 1], microphones = 5, radius = 0.05}]
noises = [{position = [1.5, 2.5, 1], audio = "fan"}]
talkers = [
    {position = [4, 3.5, 1.4], audio = "voice-2", speaks = [[0.5, 2.5], [5, 7]]},
    {position = [3, 1.1, 1.4], audio = "voice-1", speaks = [[2.7, 4.8]]},
]
"""


def read_rows(folder):
    header, *lines = (folder / "directions.csv").read_text().splitlines()
    assert header == "time_s,talker,azimuth_deg"
    return np.array([line.split(",") for line in lines], float).reshape(-1, 3)


def test_talkers_in_turn_keep_their_numbers_and_the_machine_gets_none(cli, tmp_path):
    (tmp_path / "room.toml").write_text(ROOM)
    assert cli("locate", "room.toml").status == 0
    times, talkers, azimuths = read_rows(tmp_path / "out/room").T
    assert talkers[np.diff(talkers, prepend=0) != 0].tolist() == [1, 2, 1]
    errors = np.abs(wrapped(azimuths - np.where(talkers == 1, 45, -90)))
    assert np.median(errors) < 4
    assert errors.max() < 15
    assert 2.6 < times[talkers == 2].min() < times[talkers == 2].max() < 5.1
    assert (tmp_path / "out/room/directions.png").read_bytes().startswith(b"\x89PNG")


def test_it_follows_the_walking_rooms_talker_as_the_head_turns(cli, tmp_path):
    assert cli("locate", "walking").status == 0
    times, talkers, azimuths = read_rows(tmp_path / "out/walking").T
    x, y = (np.interp(times, [4, 6.5, 9], path) for path in ([1.1, 1.4, 1], [-1.1, 0, 1.1]))
    truth = np.degrees(np.arctan2(y, x)) - np.interp(times, [7, 8], [-20, 35])
    assert set(talkers) == {1}
    assert len(times) > 70
    assert np.median(np.abs(azimuths - truth)) < 4


def test_a_line_says_that_front_and_back_are_alike(cli, ring_file, tmp_path):
    done = cli("locate", ring_file([(150, 0.3, 2)], [(0, 0.03 * k, 0) for k in range(4)]), *RING)
    assert "front and back are alike" in done.out
    times, _, azimuths = read_rows(tmp_path / "out/ring").T
    np.testing.assert_allclose(np.diff(times), 0.1)
    np.testing.assert_allclose(azimuths, 30, atol=2)


@pytest.mark.parametrize("seconds", [0.01, 1])
def test_no_speech_gives_an_empty_table_that_is_replaced_only_when_asked(
    cli, ring_file, tmp_path, seconds
):
    run = ("locate", ring_file([], seconds=seconds), *RING)
    assert "No talker was found" in cli(*run).out
    assert not read_rows(tmp_path / "out/ring").size
    assert "--overwrite" in cli(*run).refusal
    assert cli(*run, "--overwrite").status == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "give --array"),
        (["--array", "uma8"], "needs 8"),
        ([*RING, "--node", "1"], "two microphones"),
        ([*RING, "--out", "-"], "give a folder"),
    ],
)
def test_refusals(cli, ring_file, tmp_path, options, words):
    assert words in cli("locate", ring_file([]), *options).refusal
    assert not (tmp_path / "out").exists()
