import json

import numpy as np
import pytest
from scipy.signal import fftconvolve

from dansf_audio import Layout
from dansf_audio.bundled import bundled_folder
from dansf_audio.io import relations
from dansf_audio.io.audio_files import read_audio
from dansf_audio.io.health import ChannelHealth
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import simulate

RATE = 16_000


def analyse(samples, rate=RATE):
    """The faults without their advice, the groups with no sound in common, and those by talker."""
    health = ChannelHealth(rate, Layout([range(samples.shape[1])]))
    health.observe(samples)
    health.warnings()
    found = health.relations
    faults = [line.split(":")[0] for line in found.faults()]
    return faults, found.unrelated_groups(), found.talker_groups()


def hiss(shape, level):
    return np.random.default_rng(1).normal(0, level, shape)


@pytest.fixture(scope="module")
def ears():
    return simulate(load_room("cafe").model_copy(update={"duration_s": 4.0})).mixture


@pytest.fixture(scope="module")
def turns():
    """(samples, 3): three voices, one after the other."""
    voices = np.zeros((6 * RATE, 3))
    for k in range(3):
        voice = read_audio(bundled_folder("recordings") / f"voice-{k + 1}.flac")[0][:, 0]
        voices[2 * k * RATE : 2 * (k + 1) * RATE, k] = 0.05 * voice[: 2 * RATE] / voice.std()
    return voices


def test_an_ordinary_array_has_no_findings(ears):
    assert analyse(ears) == analyse(ears * [1, 1.3, 0.8, 0.1, 0.1, 0.1]) == ([], [], [])


@pytest.mark.parametrize(("gain", "words"), [(1, ""), (-1, ", inverted"), (0.25, ", 12 dB lower")])
def test_a_copy_is_found_through_hiss(ears, gain, words):
    pair = ears[:, :1] * [1, gain]
    pair += hiss(pair.shape, pair.std() / 300)
    assert analyse(pair) == ([f"channel 2 duplicates channel 1{words}"], [], [])


def test_a_safety_track_is_found_through_a_codec_and_beside_clipping(ears, encode):
    pair = ears[:, :1] * [1, 0.25]
    coded = read_audio(encode("safety.m4a", "aac", pair))[0]
    for samples in coded, np.clip(pair, -0.15, 0.15):
        (fault,) = analyse(samples)[0]
        assert fault.startswith("channel 2 duplicates channel 1, 1")


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ([0], "channel 1 is inverted against channels 2-6"),
        ([3, 4, 5], "channels 4-6 are inverted against channels 1-3"),
    ],
)
def test_an_inverted_microphone_or_ear_is_named(ears, columns, fault):
    samples = ears.copy()
    samples[:, columns] *= -1
    assert analyse(samples) == ([fault], [], [])


def test_no_delay_passes_for_an_inversion():
    noise = hiss(RATE, 0.1)
    for delay in range(8, 160, 4):
        assert analyse(np.stack([noise, np.roll(noise, delay)], axis=1))[0] == [], delay


@pytest.mark.parametrize("level", [0, 1e-3])
def test_the_ends_of_a_call_share_no_sound_though_gated_or_with_a_common_hum(turns, level):
    hum = level * np.sin(2 * np.pi * 100 * np.arange(len(turns)) / RATE)[:, None]
    call = np.stack([turns[:, 0] + turns[:, 2], turns[:, 1] + np.roll(turns[:, 1], 2 * RATE)], 1)
    assert analyse(call + hiss(call.shape, level) + hum)[1:] == ([[0], [1]], [])


@pytest.mark.parametrize("most_levels", [2048, 16])
def test_a_microphone_per_person_is_found_whatever_the_gains(turns, monkeypatch, most_levels):
    monkeypatch.setattr(relations, "_MOST_LEVELS", most_levels)
    spill = 0.02 * hiss((100, 3, 4), 1)
    spill[0, [0, 1, 2], [0, 1, 3]] = 1
    spill[..., 2] = np.roll(spill[..., 1], 2, axis=0)  # the second person has two microphones
    heard = fftconvolve(turns[:, :, None], spill, axes=0)
    panel = (heard.sum(axis=1) + hiss((len(heard), 4), 1e-3)) * [1, 0.2, 0.3, 3]
    assert analyse(panel)[1:] == ([], [[0], [1, 2], [3]])
    assert analyse(heard[:, 0] + hiss(panel.shape, 1e-3))[2] == []  # one talker, near and far


@pytest.mark.parametrize(
    ("folder", "device_per_person"),
    [
        ("scenes", False),
        ("sets/arrays", False),
        ("sets/echo", False),
        ("sets/meetings", False),
        ("sets/real", False),
        ("sets/rooms", False),
        ("sets/wearer", False),
        ("sets/devices", True),
        ("sets/talkers", True),
    ],
)
def test_real_arrays_raise_no_alarm_and_a_device_per_person_is_found(
    shared, folder, device_per_person
):
    paths = sorted((shared / folder).glob("*/mix.*"))
    assert paths
    for path in paths:
        nodes = json.loads(path.with_name("scene.json").read_text())["nodes"]
        devices = [[channel - 1 for channel in node] for node in nodes]
        samples, rate, _ = read_audio(path)
        microphones = samples[:, : sum(map(len, devices))]  # a playback channel comes last
        faults, unrelated, talkers = analyse(microphones, rate)
        assert (faults, unrelated) == ([], []), path
        # Nothing tells whose a dead microphone is, so it is in no group.
        live = [[k for k in device if samples[:, k].std() > 1e-5] for device in devices]
        assert talkers == (live if device_per_person else []), path
