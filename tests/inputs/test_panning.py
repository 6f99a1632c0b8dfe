import json
from pathlib import Path

import numpy as np
import pytest
import soxr

from dansf_audio.inputs.naming import find_input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.panning import is_panned_mono
from dansf_audio.inputs.source import open_input
from tests.people import RATE, voice

SPEECH = soxr.resample(voice(1)[: 6 * RATE], RATE, 16_000)
NOISE = np.random.default_rng(0).normal(0, 0.01, (len(SPEECH), 3))
MONO = (SPEECH + NOISE[:, 0])[:, None]


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (MONO * [0.8, 0.6], True),
        (MONO * [0.2, 1], True),
        (np.hstack([MONO, 0.5 * np.roll(MONO, 1)]), False),  # microphones 2 cm apart
        (SPEECH[:, None] * [1, 0.5] + NOISE[:, :1] + 0.6 * NOISE[:, 1:], False),  # crossed ones
        (np.vstack([MONO * [1, 0.5], MONO * [0.5, 1]]), False),  # two people
    ],
)
def test_a_panned_microphone_is_told_from_two(encode, samples, expected):
    path = encode("take.mp3", "libmp3lame", samples)
    assert is_panned_mono(open_input(find_input(str(path)), JobOptions())) == expected


def test_it_comes_out_as_with_mode_local_and_the_report_keeps_the_settings(cli, encode):
    enhance = ["enhance", encode("take.m4a", "aac", MONO[:32_000] * [1, 0.4]), "--mask", "classic"]
    assert "one panned microphone" in cli(*enhance).err
    cli(*enhance, "--mode", "local", "--out", "local")
    plain, local = (
        json.loads(Path(out, "take/report.json").read_text()) for out in ("out", "local")
    )
    assert plain["outputs"] == local["outputs"]
    assert "Skipped" in cli(*enhance).out
