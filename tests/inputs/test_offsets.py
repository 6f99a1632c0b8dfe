import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.people import RATE, conversation, voice

TAKE = ["enhance", "a.wav", "b.wav", "--take", "--mask", "classic"]


def report():
    return json.loads(Path("out/a/report.json").read_text())


@pytest.fixture
def call(cli):
    for name, number in {"a.wav": 1, "b.wav": 2}.items():
        soundfile.write(name, voice(number)[: 2 * RATE], RATE)


@pytest.mark.parametrize("more", [[], ["--align"]])
def test_an_offset_places_a_file_and_counts_for_a_rerun(cli, call, more):
    done = cli(*TAKE, *more, "--offset", "b.wav=1.25")
    assert (done.status, "give --offset" in done.err) == (0, False)
    assert [clock["start_s"] for clock in report()["clocks"]] == [0, 1.25]
    output = soundfile.read("out/a/node2.wav")[0]
    assert len(output) == 3.25 * RATE
    assert np.abs(output[:RATE]).max() < 1e-6 < output[2 * RATE :].std()
    assert "Skipped" in cli(*TAKE, *more, "--offset", "./b.wav=1.250").out
    assert "other settings (offsets)" in cli(*TAKE, *more, "--offset", "b.wav=-1").refusal


@pytest.mark.parametrize(
    ("offsets", "words"),
    [
        (["b.wav"], "as in guest.wav=12.5"),
        (["b.wav=nan"], "as in guest.wav=12.5"),
        (["b.wav=1e9"], "up to 86400"),
        (["c.wav=1"], "no file of this take: give one of a.wav, b.wav"),
        (["a.wav=2"], "an offset of -2 instead"),
        (["b.wav=1", "./b.wav=1"], "given twice"),
    ],
)
def test_a_wrong_offset_is_refused(cli, call, offsets, words):
    assert words in cli(*TAKE, *(f"--offset={each}" for each in offsets)).refusal
    assert not Path("out/a").exists()


def test_an_offset_needs_a_take(cli, call):
    assert "with --take" in cli("enhance", "b.wav", "--offset", "b.wav=1").refusal


def test_files_that_share_sound_move_with_the_one_that_has_an_offset(cli, call):
    room = conversation(7)
    soundfile.write("a.wav", voice(3)[: 2 * RATE], RATE)
    soundfile.write("b.wav", room[:, 0], RATE)
    soundfile.write("c.wav", room[RATE:, 1], RATE)
    assert "give --offset b.wav=SECONDS" in cli(*TAKE, "c.wav", "--align").err
    cli(*TAKE, "c.wav", "--align", "--offset", "c.wav=0.5", "--overwrite")
    starts_s = [clock["start_s"] for clock in report()["clocks"]]
    assert starts_s == pytest.approx([0, -0.5, 0.5], abs=0.01)
