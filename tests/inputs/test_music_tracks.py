import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.inputs.music_tracks import find_music
from dansf_audio.inputs.naming import find_input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input
from dansf_audio.layout import Layout
from tests.people import RATE, conversation, music, voice

SECONDS = 6


def music_nodes(folder, *channels):
    samples = np.column_stack(channels)
    soundfile.write(folder / "take.wav", samples, RATE)
    options = JobOptions(nodes=Layout([[k] for k in range(samples.shape[1])]))
    source = open_input(find_input(str(folder / "take.wav")), options)
    return find_music(source, source.reader)


def test_only_music_that_no_microphone_hears_is_a_music_track(tmp_path):
    people, tune, caller = conversation(SECONDS), music(SECONDS), voice(3)[: SECONDS * RATE]
    time = np.arange(len(tune)) / RATE
    hum = sum(0.01 * np.sin(2 * np.pi * 50 * k * time) for k in range(1, 20))
    assert music_nodes(tmp_path, people, tune) == [2]
    assert music_nodes(tmp_path, tune, tune + music(SECONDS, 1), people) == [0, 1]
    for other in caller, caller + tune / 2, hum, 0 * tune:
        assert music_nodes(tmp_path, people, other) == []
    assert music_nodes(tmp_path, people + 0.1 * tune[:, None], tune) == []  # played in the room
    assert music_nodes(tmp_path, tune, 0 * tune) == []


@pytest.mark.parametrize("config", ["default", "studio"])
def test_music_passes_unchanged_and_the_others_are_as_without_it(cli, config):
    people = conversation(4)
    for name, samples in {"tune": music(4), "ann": people[:, 0], "bo": people[:, 1]}.items():
        soundfile.write(f"{name}.wav", samples, RATE)
    options = ["--take", "--target", "nearest", "--config", config, "--mask", "classic"]
    done = cli("enhance", "tune.wav", "ann.wav", "bo.wav", *options)
    cli("enhance", "ann.wav", "bo.wav", *options)
    report = json.loads(Path("out/tune/report.json").read_text())
    assert report["passed_through"] == ["node1"]
    assert {turn["node"] for turn in report["turns"]} == {"node2", "node3"}
    assert "node1 (channel 1) holds music" in done.err
    assert "call" not in done.err
    for k, expected in enumerate(["tune.wav", "out/ann/node1.wav", "out/ann/node2.wav"], 1):
        output = soundfile.read(f"out/tune/node{k}.wav")[0]
        assert np.array_equal(output, soundfile.read(expected)[0])


def test_music_is_a_track_of_its_own_and_in_the_mix_with_the_target_each(cli):
    tune = music(4)
    soundfile.write("take.wav", np.column_stack([tune, conversation(4)]), RATE, "FLOAT")
    options = ["--node=tune=1", "--node=2,3", "--target=each", "--talkers=2", "--mix"]
    assert cli("enhance", "take.wav", *options).status == 0
    assert np.array_equal(
        soundfile.read("out/take/tune.wav", dtype="float32")[0], tune.astype("f4")
    )
    assert np.corrcoef(soundfile.read("out/take/mix.wav")[0], tune)[0, 1] > 0.1
    assert "Skipped" in cli("enhance", "take.wav", *options).out
