"""`--target nearest`, from the default nodes to the RTTM file."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio import Layout
from dansf_audio.io.configurations import load_settings
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate

ROOM = """
size = [5, 4, 3]
rt60_s = 0.2
sample_rate = 8000
snr_db = 25
target = "nearest"
devices = [
    {name = "Ann Lee", position = [2.2, 2, 1.1], microphones = 1},
    {name = "Bo", position = [3.3, 2, 1.1], microphones = 1},
]
talkers = [
    {position = [3.5, 2, 1.2], speaks = [[2.2, 4]]},
    {position = [2, 2, 1.2], speaks = [[0.4, 2.2]]},
]
noises = [{}]
"""
NEAREST = ("--target", "nearest", "--mask", "classic")


def report(name):
    return json.loads(Path("out", name, "report.json").read_text("utf-8"))


@pytest.fixture
def room(tmp_path):
    (tmp_path / "two.toml").write_text(ROOM)
    return tmp_path / "two.toml"


def test_a_room_scores_each_node_against_its_own_talker_and_lists_their_turns(cli, room):
    done = cli("enhance", room, "--mask", "classic", "--no-dereverb")
    assert done.status == 0, done
    for node in report("two")["scores"]:
        assert 10 < node["before"]["si_sdr_db"] < min(node["after"]["si_sdr_db"] - 1, 20)
    lines = [line.split() for line in Path("out/two/turns.rttm").read_text().splitlines()]
    assert len(lines) == len(report("two")["turns"])
    for name, (first, last) in {"Ann_Lee": (0.4, 2.2), "Bo": (2.2, 4)}.items():
        spans = np.array([line[3:5] for line in lines if line[7] == name], float).cumsum(axis=1)
        inside = np.ptp(spans.clip(first, last), axis=1).sum()
        assert inside > max(0.5 * (last - first), 0.8 * np.ptp(spans, axis=1).sum())


def test_a_regrouped_node_takes_the_talker_at_its_new_reference(room):
    scene = simulate(load_room(room))
    swapped = scene.with_nodes(Layout([[1], [0]]))
    np.testing.assert_array_equal(swapped.target, scene.target[:, ::-1])
    assert not scene.target[: 2 * 8000, 1].any()


def test_flags_override_a_rooms_settings_and_nearest_chooses_its_streams(room):
    loaded, default = load_room(room), load_settings()
    assert loaded.configure(default) == load_settings("default", {"target": "nearest"})
    assert loaded.configure(default, {"target": "speech"}).streams == default.streams


@pytest.mark.parametrize(
    ("widths", "nodes"),
    [((3,), [[1], [2], [3]]), ((1, 1, 1), [[1], [2], [3]]), ((2, 1), [[1, 2], [3]])],
)
def test_each_channel_is_a_node_unless_the_files_are_devices(cli, noise_file, widths, nodes):
    files = [noise_file(f"{name}.wav", n, 0.2) for name, n in zip("abc", widths, strict=False)]
    assert cli("enhance", *files, "--take", *NEAREST).status == 0
    assert [node["channels"] for node in report("a")["nodes"]] == nodes


def test_too_many_channels_for_a_node_each_are_refused(cli, tmp_path):
    soundfile.write("wide.wav", np.zeros((10, 33)), 8000)
    assert "limit of 32: choose some with --node" in cli("enhance", "wide.wav", *NEAREST).refusal


def test_the_rttm_file_is_an_output_like_the_others(cli, noise_file):
    noise_file("in/a.wav", 2, 0.2)
    rttm = Path("out/a/turns.rttm")
    assert "turns.rttm" in cli("enhance", "in", *NEAREST).out
    assert "Skipped" in cli("enhance", "in", *NEAREST).out
    rttm.write_text("corrected")
    assert "turns.rttm that has changed" in cli("enhance", "in", *NEAREST).refusal
    rttm.unlink()
    assert "Wrote" in cli("enhance", "in", *NEAREST).out
    assert rttm.exists()
    assert cli("enhance", "in", "--mask", "classic", "--overwrite").status == 0
    assert (rttm.exists(), "turns" in report("a")) == (False, False)


def test_a_microphone_per_person_gets_the_command_that_keeps_everyone(cli, room):
    mixture = simulate(load_room(room)).mixture
    soundfile.write("my panel.wav", mixture, 8000, "FLOAT")
    done = cli("enhance", "my panel.wav", "--mask", "classic", "--no-dereverb", "--out", "o")
    assert "a microphone per person" in done.err
    command = done.err.splitlines()[-1].removeprefix("To keep everyone: dansf-audio ")
    again = cli(*shlex.split(command))
    assert (again.status, "warning" in again.err) == (0, False)
    settings = json.loads(Path("o/my panel/report.json").read_text())["settings"]
    assert settings.items() > {"target": "nearest", "mask": "classic", "dereverb": False}.items()


def test_a_call_in_a_file_each_gets_nodes_that_keep_everyone(cli, room):
    scene = simulate(load_room(room))
    voices = np.column_stack([scene.target, scene.target[::-1, 0]])
    noisy = voices + np.random.default_rng(0).normal(0, 1e-3, voices.shape)
    for name, samples in zip("abc", noisy.T, strict=True):
        soundfile.write(f"{name}.wav", samples, 8000)
    done = cli("enhance", "a.wav", "b.wav", "c.wav", "--take", "--mask", "classic")
    assert "channel 1, channel 2 and channel 3 have no sound in common" in done.err
    assert done.err.endswith("--take --node 1 --node 2 --node 3 --overwrite\n")
