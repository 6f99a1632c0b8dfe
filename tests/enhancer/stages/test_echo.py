from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import fftconvolve, lfilter

from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.enhancer.component_filtering import trace
from dansf_audio.enhancer.masks.interface import Estimate
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.echo import EchoCanceller
from dansf_audio.enhancer.stages.interface import Frame

RATE = 16_000
ONE = Layout([[0]], playback=[1])


def talker(seed, seconds, rate=RATE):
    """Coloured noise in syllables, with pauses."""
    rng, n = np.random.default_rng(seed), round(seconds * rate)
    knots = np.maximum(rng.uniform(-0.3, 1, round(8 * seconds) + 1), 0)
    envelope = np.interp(np.linspace(0, len(knots) - 1, n), np.arange(len(knots)), knots)
    cutoff = min(6000 / rate, 0.4)
    low_pass = 2 * cutoff * np.sinc(2 * cutoff * np.arange(-32, 33)) * np.hanning(65)
    sound = np.convolve(lfilter([1], [1, -0.8], rng.normal(size=n)), low_pass, "same")
    return 0.05 * envelope * sound / sound.std()


def echo_of(playback, delay_s=0.05, *, drift=0.0, seed=0, rate=RATE):
    rng, time = np.random.default_rng(seed), np.arange(round(0.1 * rate)) / rate
    response = rng.normal(size=len(time)) * np.exp(-time / 0.02)
    response *= 0.7 / np.linalg.norm(response)
    response[0] = 1
    padded = np.pad(playback, (0, rate)).astype("f4")[:, None]
    late = Resampler().read(padded, -delay_s * rate, 1 - drift, len(playback))[:, 0]
    return fftconvolve(late, response)[: len(playback)]


def hiss(n):
    return np.random.default_rng(99).normal(0, 1e-4, n)


def fall_db(before, after, start_s, stop_s=None, rate=RATE):
    part = slice(round(start_s * rate), stop_s and round(stop_s * rate))
    return 10 * np.log10(np.sum(before[part] ** 2) / np.sum(after[part] ** 2))


@dataclass
class Cancelled:
    out: np.ndarray
    stage: EchoCanceller


def cancel(heard, *playback, rate=RATE, adapts=lambda start: True):
    """The stage alone, without the gain: what a node would send."""
    layout = Layout([[0]], playback=range(1, 1 + len(playback)))
    plan = Plan(rate, layout, Settings())
    stage, hop, out = EchoCanceller(plan, 0), plan.framing.hop, []
    rows = np.array([heard, *playback], "f4")
    rows = np.pad(rows, [(0, 0), (0, -len(heard) % hop)])
    for start in range(0, rows.shape[1], hop):
        out.append(stage.process(rows[:, start : start + hop].copy(), start, stage.coefficients)[0])
        if adapts(start):
            stage.observe(Frame(start + hop, None, 0, True, None))
    return Cancelled(np.concatenate(out)[: len(heard)], stage)


@pytest.mark.parametrize(
    ("rate", "delay_s", "drift"),
    [
        (16_000, 0, 0),
        (16_000, 0.0005, 0),
        (16_000, 0.03, -500e-6),
        (16_000, 0.5, 500e-6),
        (8_000, 0.1, 500e-6),
        (22_050, 0.1, -200e-6),
        (44_100, 0.005, 100e-6),
        (48_000, 0.116, -500e-6),
    ],
)
def test_the_filter_converges_within_two_seconds(rate, delay_s, drift):
    far = talker(1, 3.5, rate)
    echo = echo_of(far, delay_s, drift=drift, rate=rate)
    cancelled = cancel(echo + hiss(len(far)), far, rate=rate)
    assert fall_db(echo, cancelled.out, 2 + delay_s, rate=rate) > 25
    assert cancelled.stage.coefficients.loudspeaker.drift == pytest.approx(drift, abs=15e-6)


def test_drift_is_followed_once_a_delay_of_nothing_has_grown():
    far = talker(1, 12)
    echo = echo_of(far, 0, drift=500e-6)
    assert fall_db(echo, cancel(echo + hiss(len(far)), far).out, 10) > 25


@pytest.mark.parametrize(("heard_level", "played_level"), [(1e-3, 10), (3e4, 3e4), (10, 1e-3)])
def test_levels_do_not_matter(heard_level, played_level):
    far = talker(1, 3)
    echo = heard_level * (echo_of(far) + hiss(len(far)))
    assert fall_db(echo, cancel(echo, played_level * far).out, 2) > 25


def test_the_filter_holds_through_double_talk():
    far, near = talker(1, 6), talker(2, 6) * (np.arange(6 * RATE) > 3 * RATE)
    echo = echo_of(far, drift=300e-6)
    assert fall_db(echo, cancel(echo + near + hiss(len(far)), far).out - near, 3) > 22


@pytest.mark.parametrize(
    ("change", "seconds"),
    [
        ({"delay_s": 0.0504}, 0.4),
        ({"delay_s": 0.03}, 0.4),
        ({"delay_s": 0.3}, 0.6),
        ({"seed": 1}, 2),
    ],
)
def test_the_filter_recovers_from_a_jump_or_a_move(change, seconds):
    far = talker(1, 4 + seconds)
    echo = np.where(np.arange(len(far)) < 3 * RATE, echo_of(far), echo_of(far, **change))
    assert fall_db(echo, cancel(echo + hiss(len(far)), far).out, 3 + seconds) > 20


def test_distortion_is_cancelled_too():
    far = talker(1, 5)
    played = 0.05 * np.tanh(far / 0.05)
    linear_limit = fall_db(played, played - far * (played @ far) / (far @ far), 3)
    echo = echo_of(played)
    assert fall_db(echo, cancel(echo + hiss(len(far)), far).out, 3) > linear_limit + 10


@pytest.mark.parametrize(("shared", "own"), [(1, 0), (-1, 0), (1, 0.1), (0, 1)])
def test_stereo_is_cancelled_however_alike_the_channels_are(shared, own):
    left = talker(1, 5)
    right = shared * left + own * talker(2, 5)
    echo = echo_of(left) + echo_of(right, 0.052, seed=1)
    assert fall_db(echo, cancel(echo + hiss(len(left)), left, right).out, 3.5) > 22


def test_a_muted_microphone_stays_silent_and_the_filter_is_kept():
    far = talker(1, 5.5)
    heard = echo_of(far, drift=200e-6) + hiss(len(far))
    heard[3 * RATE : 5 * RATE] = 0
    out = cancel(heard, far).out
    assert not out[3 * RATE : 5 * RATE].any()
    assert fall_db(heard, out, 5) > 20


def test_the_filter_is_kept_when_the_control_half_falls_behind():
    far = talker(1, 5.5)
    echo = echo_of(far, drift=200e-6)
    out = cancel(echo + hiss(len(far)), far, adapts=lambda start: not 3 < start / RATE < 5).out
    assert fall_db(echo, out, 3) > 20


def test_the_canceller_stops_when_the_loudspeaker_is_unplugged():
    far, near = talker(1, 9), talker(2, 9)
    heard = np.where(np.arange(len(far)) < 2 * RATE, echo_of(far), near) + hiss(len(far))
    cancelled = cancel(heard, far)
    assert fall_db(near, cancelled.out - near, 2.5) > 20
    assert cancelled.stage.coefficients is None


class _KeepAll:
    """A mask that takes everything for speech, so that only the suppressor lowers the gain."""

    presence_lag = 0

    def __init__(self, framing, n_outputs):
        self._ones = np.ones((n_outputs, N_BANDS), "f4")

    def step(self, observations):
        return Estimate(self._ones, self._ones)


def suppress(heard, far, **settings):
    enhancer = Enhancer(RATE, ONE, Settings(dereverb=False, **settings), mask=_KeepAll)
    return np.concatenate([enhancer.process(np.c_[heard, far]), enhancer.flush()])[:, 0]


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_the_suppressor_removes_what_no_filter_can_follow(lookahead_ms):
    far = talker(1, 5)
    wobble = np.interp(np.arange(len(far)), np.linspace(0, len(far), 100), hiss(100) * 2e4)
    heard = echo_of(np.interp(np.arange(len(far)) + wobble, np.arange(len(far)), far))
    heard += hiss(len(far))
    assert fall_db(heard, cancel(heard, far).out, 2) < 10
    assert fall_db(heard, suppress(heard, far, lookahead_ms=lookahead_ms), 2) > 30


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_the_suppressor_keeps_the_near_talker(lookahead_ms):
    far, near = talker(1, 6), talker(2, 6) * (np.arange(6 * RATE) > 3 * RATE)
    heard = echo_of(far) + near + hiss(len(far))
    out = suppress(heard, far, lookahead_ms=lookahead_ms)
    assert fall_db(heard, out, 1, 2.9) > 40
    assert fall_db(near, out - suppress(near, 0 * far, lookahead_ms=lookahead_ms), 3) > 17


def test_a_whole_take_is_free_of_echo_from_its_first_second(enhance):
    far = talker(1, 4)
    heard = echo_of(far, drift=300e-6) + hiss(len(far))
    out = enhance(np.c_[heard, far], ONE, whole_take=True, mask="neural")[:, 0]
    assert fall_db(heard, out, 0, 1) > 35


@pytest.mark.parametrize("level", [0, 1e-4, 1])
def test_playback_that_is_not_heard_changes_nothing(enhance, make_sound, level):
    mixture, nodes = make_sound(3, 2).mixture, [[0, 1], [2]]
    samples = np.c_[mixture, level * talker(1, 2)]
    np.testing.assert_array_equal(
        enhance(samples, Layout(nodes, playback=[3])), enhance(mixture, nodes)
    )


@pytest.fixture
def call():
    """Three microphones and the playback, for the echo and for the near talker. The delay jumps."""
    far, near = talker(1, 3), talker(2, 3) * (np.arange(3 * RATE) > 2 * RATE)
    delays = np.where(np.arange(len(far)) < 1.5 * RATE, 0, 1)
    echoes = [
        np.choose(delays, [echo_of(far, late, drift=2e-4, seed=k) for late in (0.02, 0.03)])
        for k in range(3)
    ]
    voices = [np.roll(near, k) + np.roll(hiss(len(far)), 999 * k) for k in range(3)]
    return np.transpose([*echoes, far]), np.transpose([*voices, 0 * far])


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_the_output_is_the_same_for_any_blocks_and_looks_no_further_ahead(call, lookahead_ms):
    samples, nodes, settings = sum(call), [[0, 1], [2]], Settings(lookahead_ms=lookahead_ms)
    enhancer = Enhancer(RATE, Layout(nodes, playback=[3]), settings)
    assert enhancer.lookahead == Enhancer(RATE, nodes, settings).lookahead
    whole = enhancer.process(samples)
    enhancer.reset()
    cuts = np.sort([0, len(samples), *np.random.default_rng(0).integers(0, len(samples), 300)])
    pieces = [enhancer.process(samples[start:stop]) for start, stop in pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_clean_parts_pass_through_the_same_filters(call):
    settings = Settings(max_attenuation_db=0, dereverb=False)
    enhancer = Enhancer(RATE, Layout([[0, 1], [2]], playback=[3]), settings)
    output, (echo, near) = trace(enhancer, sum(call), call)
    assert fall_db(output, output - echo - near, 0.5) > 40
    assert fall_db(call[0][:, 0], echo[:, 0], 2) > 20


def test_the_feedback_canceller_takes_its_place():
    assert EchoCanceller.for_node(Plan(RATE, ONE, Settings()), 0)
    assert not EchoCanceller.for_node(Plan(RATE, ONE, Settings(feedback=True)), 0)
    assert not EchoCanceller.for_node(Plan(RATE, Layout([[0]]), Settings()), 0)
