"""What adaptation achieves, and what it recovers from."""

import weakref

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from dansf_audio import Enhancer, Settings
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.interface import Estimate

RATE = 16_000
PAIR = [[0, 1, 2], [3, 4, 5]]
both_delays = pytest.mark.parametrize("lookahead_ms", [5, 64])


def snr_gain_db(sound, nodes, **settings):
    speech, noise, _ = sound.gains_db(nodes, **settings)
    return float(np.mean(speech - noise))


@both_delays
def test_one_adapted_stream_beats_a_frozen_one_which_beats_none(make_sound, lookahead_ms):
    sound = make_sound(6, 5, n_noises=4)
    local, frozen, dansf, central = (
        snr_gain_db(sound, PAIR, after_s=3, streams=1, lookahead_ms=lookahead_ms, **settings)
        for settings in ({"mode": "local"}, {"compressor_step": 0}, {}, {"mode": "central"})
    )
    assert local + 1 < frozen < dansf - 1
    assert dansf - frozen > 0.4 * (central - frozen)


@pytest.mark.parametrize("topology", ["full", "line", "ring", "star", "random"])
def test_every_topology_helps_every_node(make_sound, topology):
    sound, nodes = make_sound(7, n_noises=3), [[0, 1], [2], [3, 4, 5], [6]]
    alone = sound.gains_db(nodes, mode="local")
    together = sound.gains_db(nodes, topology=topology)
    assert np.all(together[0] - together[1] > alone[0] - alone[1] + 2)


@both_delays
def test_lcmv_keeps_the_talker_as_each_reference_hears_it(make_sound, lookahead_ms):
    speech, noise, distortion = make_sound(6).gains_db(
        PAIR, problem="lcmv", lookahead_ms=lookahead_ms
    )
    assert np.all(np.abs(speech) < 1)
    assert np.all(distortion < -15)
    assert np.all(noise < -8)


def test_the_weight_trades_distortion_for_noise(make_sound):
    sound = make_sound(6, n_noises=6)
    mild, harsh = (sound.gains_db(PAIR, speech_distortion_weight=mu) for mu in (0.3, 10))
    assert np.all(harsh[1] < mild[1] - 2)
    assert np.all(harsh[2] > mild[2] + 2)


@pytest.mark.parametrize("problem", ["mmse", "lcmv"])
def test_outputs_from_the_broadcast_lose_noise_and_keep_the_talker(make_sound, problem):
    nodes = [[0, 1], [2, 3], [4, 5]]
    _, noise, distortion = make_sound(6, 4).gains_db(
        nodes, after_s=2.5, outputs="broadcast", topology="line", problem=problem
    )
    assert np.all(noise < -8)
    assert np.all(distortion < -10)


class RandomMask:
    """As restless as a mask can be."""

    presence_lag = 0

    def __init__(self, framing, n_nodes):
        self._rng, self._shape = np.random.default_rng(0), (3, n_nodes, 1)

    def step(self, observations):
        return Estimate(*self._rng.random(self._shape, np.float32).repeat(N_BANDS, axis=2))


@both_delays
def test_changing_filters_make_no_clicks(enhance, lookahead_ms):
    rng = np.random.default_rng(2)
    low = sosfilt(butter(12, 600, fs=RATE, output="sos"), rng.standard_normal((2 * RATE, 6)), 0)
    mixture = low + 1e-5 * rng.standard_normal(low.shape)
    out = enhance(mixture, PAIR, factory=RandomMask, lookahead_ms=lookahead_ms)
    # The input has nothing up there. A jump of a tenth of the level would peak near 0.05.
    high = sosfilt(butter(12, 3000, "high", fs=RATE, output="sos"), out, 0)[RATE // 4 : -RATE // 4]
    assert np.abs(high).max() < 0.01 * low.std()
    assert out.std() > 0.05 * low.std()


def spoil(mixture, fault):
    mixture = mixture.copy()
    match fault:
        case "dead":
            mixture[:, 1] = 0
        case "dies":
            mixture[RATE:, 1] = 0
        case "dead node":
            mixture[:, 3:] = 0
        case "duplicated":
            mixture[:, 1] = mixture[:, 0]
        case "offset":
            mixture += 0.3
        case "not a number":
            mixture[RATE, 0], mixture[RATE + 9, 4] = np.nan, np.inf
        case "silence":
            mixture[: RATE // 2] = mixture[RATE : 2 * RATE] = 0
    return mixture


@both_delays
@pytest.mark.parametrize(
    "fault", ["dead", "dies", "dead node", "duplicated", "offset", "not a number", "silence"]
)
def test_a_fault_is_survived(make_sound, enhance, fault, lookahead_ms):
    sound = make_sound(6, 4, n_noises=1)
    out = enhance(
        spoil(sound.mixture, fault), PAIR, factory=sound.oracle, lookahead_ms=lookahead_ms
    )
    assert np.isfinite(out).all()
    late = slice(3 * RATE, -RATE // 10)
    assert np.sum((out - sound.speech[:, :1])[late, 0] ** 2) < 0.2 * np.sum(
        sound.noise[late, 0] ** 2
    )


@pytest.mark.parametrize("from_s", [0, 1])
def test_a_dead_reference_is_replaced(make_sound, enhance, from_s):
    sound = make_sound(6, 4, n_noises=1)
    mixture = sound.mixture.copy()
    mixture[from_s * RATE :, 0] = 0
    out = enhance(mixture, PAIR, factory=sound.oracle)
    late = slice(3 * RATE, None)
    assert np.sum((out[:, 0] - sound.speech[:, 1])[late] ** 2) < 0.2 * np.sum(
        sound.noise[late, 1] ** 2
    )


@both_delays
def test_silence_stays_silent(enhance, lookahead_ms):
    assert not enhance(np.zeros((RATE, 6)), PAIR, lookahead_ms=lookahead_ms).any()


@both_delays
@pytest.mark.parametrize("channels", [slice(1, 2), slice(3, 6)], ids=["microphone", "node"])
def test_an_input_that_wakes_makes_no_burst(make_sound, enhance, channels, lookahead_ms):
    for start in (5000, 5100, 13_000):
        mixture = make_sound(6, 1.3).mixture
        mixture[:start, channels] = 0
        out = enhance(mixture, PAIR, lookahead_ms=lookahead_ms, max_attenuation_db=0)
        assert np.abs(out).max() < 1.3 * np.abs(mixture).max()


@both_delays
def test_speech_with_no_pause_is_kept(make_sound, sound, lookahead_ms):
    steady = make_sound(6, 1).noise
    _, _, distortion = sound(steady, 1e-3 * steady).gains_db(
        PAIR, after_s=0.5, lookahead_ms=lookahead_ms
    )
    assert np.all(distortion < -20)


@pytest.mark.parametrize("keys", [{}, {"target": "nearest"}, {"own_voice_db": -10}], ids=str)
def test_a_finished_enhancer_frees_its_outputs_without_the_garbage_collector(keys):
    enhancer = Enhancer(RATE, PAIR, Settings(**keys))
    output = weakref.ref(enhancer._driver.outputs[0])
    del enhancer
    assert output() is None
