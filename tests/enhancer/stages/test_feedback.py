from dataclasses import replace

import numpy as np
import pytest

from benchmarks.feedback import LOOPS, close_loop, two_ears
from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.enhancer.feedback import SHIFT_HZ
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.feedback import FeedbackCanceller
from dansf_audio.enhancer.stages.frequency_shift import FrequencyShifter
from dansf_audio.errors import UserError

RATE = 8000
AMPLIFIER = {"mask": "classic", "keep_noise": 1, "dereverb": False, "mode": "local"}


def noise(seconds, rate=RATE, level=0.02):
    return np.random.default_rng(1).normal(0, level, (round(seconds * rate), 2)).astype("f4")


def plan(rate):
    return Plan(rate, Layout([[0]], playback=[1]), Settings(feedback=True))


def cancel(microphone, playback, rate=RATE, piece=None):
    """The stage alone, in pieces that cross no multiple of half a frame."""
    stage, block = FeedbackCanceller(plan(rate), 0), plan(rate).framing.length // 2
    rows = np.array([microphone, playback], np.float32)
    edges = sorted({*range(0, len(playback), block), *range(0, len(playback), piece or block)})
    parts = zip(edges, np.split(rows, edges[1:], axis=1), strict=True)
    return np.concatenate([stage.process(part.copy(), start, None)[0] for start, part in parts])


def late(signal, n_samples):
    return np.pad(signal, (n_samples, 0))[: len(signal)]


@pytest.mark.parametrize(
    ("name", "gain_db", "lookahead_ms"),
    [("aid", 15, 5), ("room", 10, 5), ("laptop", 10, 40), ("wireless", 10, 5)],
)
def test_a_loop_far_past_its_limit_settles_at_the_talkers_level(name, gain_db, lookahead_ms):
    loop = replace(LOOPS[name], round_trip_ms=max(LOOPS[name].round_trip_ms, 8))
    enhancer = two_ears(RATE, 2, feedback=True, lookahead_ms=lookahead_ms, **AMPLIFIER)
    played = close_loop(enhancer, noise(6), loop, gain_db)
    assert played[-RATE:].std() == pytest.approx(0.02, rel=0.2)


def test_the_same_loop_howls_without_the_canceller():
    played = close_loop(two_ears(RATE, 2, feedback=False, **AMPLIFIER), noise(2), LOOPS["room"], 10)
    assert played[-RATE // 2 :].std() > 0.3


@pytest.mark.parametrize("rate", [8000, 12_345, 44_100, 96_000])
@pytest.mark.parametrize("delay_s", [0.001, 0.2])
def test_it_finds_the_path_at_every_rate(rate, delay_s):
    talker, playback = noise(2.5, rate).T
    left = cancel(0.1 * talker + 2 * late(playback, round(delay_s * rate)), playback, rate)
    assert (left - 0.1 * talker)[-rate // 4 :].std() < 0.04 / 20


def test_the_output_does_not_depend_on_the_block_size():
    talker, playback = noise(1).T
    heard = talker + 2 * late(playback, 100) + late(playback, 300)
    whole = cancel(heard, playback)
    assert whole[-1000:].std() < heard.std() / 2
    np.testing.assert_array_equal(cancel(heard, playback, piece=37), whole)


@pytest.mark.parametrize("pitches_hz", [[440], [3000], [262, 330, 392, 524, 660, 784]])
def test_with_no_loop_tones_keep_their_level_and_do_not_warble(pitches_hz):
    time = np.arange(3 * RATE) / RATE
    tones = 0.1 * np.sin(2 * np.pi * np.outer(time, pitches_hz)).sum(axis=1, keepdims=True)
    enhancer = two_ears(RATE, 2, feedback=True, **AMPLIFIER)
    played = close_loop(enhancer, noise(3, level=1e-4) + tones.astype("f4"), LOOPS["room"], None)
    amplitudes = np.abs(np.fft.rfft(played[-RATE:, 0])) * 2 / RATE
    shifted = np.add(pitches_hz, round(SHIFT_HZ))
    assert amplitudes[shifted] == pytest.approx(0.1, rel=0.02)
    assert np.delete(amplitudes, shifted).max() < 0.1 * 0.025


def test_with_a_silent_playback_the_microphone_passes_unchanged_however_loud():
    heard = noise(1, level=0.7)[:, 0].clip(-1, 1)
    np.testing.assert_array_equal(cancel(heard, np.zeros(RATE)), heard)


def test_a_path_that_has_gone_is_forgotten_and_digital_silence_stays_silent():
    talker, playback = noise(3).T
    heard = 0.1 * talker + 2 * late(playback, 50) * (np.arange(3 * RATE) < 2 * RATE)
    heard[RATE : RATE + 500] = 0
    left = cancel(heard, playback)
    assert not left[RATE : RATE + 500].any()
    assert left[round(2.3 * RATE) :].std() < 2 * 0.002


def test_it_recovers_from_absurd_samples():
    talker, playback = noise(4).T
    heard = 0.1 * talker + 2 * late(playback, 50)
    heard[3000:3100], playback[5000:5100] = 9e9, -9e9
    left = cancel(heard, playback)
    assert np.isfinite(left).all()
    assert left[-2000:].std() == pytest.approx(0.002, rel=0.5)


@pytest.mark.parametrize("rate", [8000, 44_100, 192_000])
def test_the_shift_keeps_the_differences_of_level_and_phase_between_ears(rate):
    phase = 2 * np.pi * 500 * np.arange(2 * rate) / rate
    ears = np.sin(phase), 0.5 * np.sin(phase - 1)
    shifted = [FrequencyShifter(plan(rate), 0).process(e[None].astype("f4"), 0, None) for e in ears]
    left, right = np.fft.rfft(np.concatenate(shifted)[:, rate:])[:, 500 + round(SHIFT_HZ)]
    assert abs(left) == pytest.approx(rate / 2, rel=0.01)
    assert right / left == pytest.approx(0.5 * np.exp(-1j), abs=1e-3)


def test_feedback_without_a_playback_is_refused():
    with pytest.raises(UserError, match="give --playback"):
        Enhancer(RATE, [[0], [1]], Settings(feedback=True))
