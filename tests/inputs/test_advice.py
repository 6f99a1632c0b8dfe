import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from dansf_audio import Settings
from dansf_audio.inputs.advice import advise
from dansf_audio.inputs.naming import find_input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input
from dansf_audio.io.health import ChannelHealth
from tests.people import RATE, conversation

PEOPLE = conversation(9)
HISS = np.random.default_rng(2).normal(0, 1, (len(PEOPLE), 10))


@pytest.fixture
def advice(tmp_path):
    """`advice(*channels)` gives all warnings, and the options that they suggest."""

    def run(*channels, **options):
        soundfile.write(tmp_path / "take.wav", np.column_stack(channels), RATE, "PCM_24")
        source = open_input(find_input(str(tmp_path / "take.wav")), JobOptions(**options))
        health = ChannelHealth(RATE, source.layout)
        for block in source.reader.blocks():
            health.observe(block)
        health.catch_up()
        found = advise(source, health.relations)
        return health.warnings(skip=found.no_microphones) + found.warnings, found.options

    return run


def mastered(mix):
    """With latency, an equaliser, and a fader that moves."""
    return (
        lfilter([0] * 16 + [1, -0.4], 1, mix, axis=0) * np.linspace(0.85, 1.15, len(mix))[:, None]
    )


@pytest.mark.parametrize("target", ["speech", "nearest"])
@pytest.mark.parametrize("level", [0, 1e-5, 1e-3])
@pytest.mark.parametrize(
    "mix", [PEOPLE @ [[0.7, 0.7], [0.5, 0.5]], mastered(PEOPLE @ [[0.9, 0.3], [0.3, 0.9]])]
)
def test_a_desk_gets_one_warning_that_takes_its_microphones(advice, mix, level, target):
    (warning,), options = advice(PEOPLE, level * HISS, mix, settings=Settings(target=target))
    assert options == "--target nearest --node 1 --node 2"
    assert warning.startswith(
        "channels 13,14 hold a desk's mix of other channels, and channels 3-12 seem to be unused"
    )


def test_a_mono_mix_is_found_before_three_microphones(advice):
    people = conversation(9, 3)
    assert (
        advice(people @ [1, 0.5, 0.8], people)[1] == "--target nearest --node 2 --node 3 --node 4"
    )


def test_an_unused_input_is_no_call(advice):
    (warning,), options = advice(1e-3 * HISS[:, 0], PEOPLE[:, 0])
    assert warning.startswith("channel 1 seems to be an unused input")
    assert options == "--node 2"


def test_a_safety_track_is_no_mix(advice):
    assert advice(PEOPLE, PEOPLE[:, 1] / 4)[1] == "--target nearest --node 1 --node 2,3"


def test_playback_channels_raise_no_warnings(advice):
    pair = np.column_stack([PEOPLE[:, 0], np.roll(PEOPLE[:, 0], 2)]) + 1e-3 * HISS[:, :2]
    playback = np.clip(9 * PEOPLE[::-1, 1], -0.5, 0.5), 0 * HISS[:, 0]
    assert advice(pair, *playback, playback=(2, 3)) == ([], "")


@pytest.mark.parametrize("pole", [0, 0.9])
def test_static_or_wind_on_one_microphone_of_an_array_is_no_person(advice, pole):
    ring = np.column_stack([np.roll(PEOPLE[:, 0], k) for k in range(4)]) + 1e-3 * HISS[:, :4]
    ring[4 * RATE :, 0] += lfilter([0.1], [1, -pole], HISS[4 * RATE :, 5])
    assert advice(ring)[1] == ""


def test_a_muted_microphone_keeps_a_node_of_its_own(advice):
    people = conversation(9, 3)
    people[: 3 * RATE, 1] = people[6 * RATE :, 1] = 0
    assert advice(people)[1] == "--target nearest --node 1 --node 2 --node 3"
