"""Streams that come before their sound are delayed, and nothing else is."""

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings

RATE, N = 8000, 3 * 8000
SETTINGS = Settings(target="nearest", mask="classic", dereverb=False)


def late_spill(bursts, lag_ms):
    """The second channel hears the first one's talker this much later."""
    rng = np.random.default_rng(0)
    talker = bursts(rng, N, RATE, 0.37)
    spill = 0.3 * np.roll(talker, lag_ms * RATE // 1000)
    return np.transpose([talker, spill]) + 3e-4 * rng.standard_normal((N, 2))


def delays_ms(mixture):
    enhancer = Enhancer(RATE, [[0], [1]], SETTINGS)
    enhancer.process(mixture)
    return np.array([device.filters.stages[1] for device in enhancer._driver.devices]) / RATE * 1000


@pytest.mark.parametrize(("lag_ms", "delay_ms"), [(3, 0), (12, 12), (50, 50), (500, 500)])
def test_the_late_node_delays_its_neighbours_stream(bursts, lag_ms, delay_ms):
    assert delays_ms(late_spill(bursts, lag_ms)).tolist() == [[0, 0], [0, delay_ms]]


def test_unrelated_channels_are_not_delayed(bursts):
    rng = np.random.default_rng(0)
    assert not delays_ms(np.transpose([bursts(rng, N, RATE), bursts(rng, N, RATE)])).any()


def test_lost_samples_are_followed_within_a_second(bursts):
    mixture = np.concatenate([late_spill(bursts, 2), late_spill(bursts, 40)[:RATE]])
    assert delays_ms(mixture)[1, 1] == 40


def test_an_echo_falls_by_25_db_whatever_the_blocks(bursts):
    mixture, outputs = late_spill(bursts, 250), []
    for cuts in ([], range(1, N, 777)):
        enhancer = Enhancer(RATE, [[0], [1]], Settings(target="nearest", dereverb=False))
        outputs.append(np.concatenate([*map(enhancer.process, np.split(mixture, cuts))]))
    np.testing.assert_array_equal(*outputs)
    assert outputs[0][2 * RATE :, 1].std() < 10 ** (-25 / 20) * mixture[2 * RATE :, 1].std()
