import numpy as np
import pytest

from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.interface import Estimate

EARS_AND_TABLE = [[0], [1], [2]]


def constant_mask(*gains):
    """It finds no speech, so the spatial filter passes the reference as it is."""

    class Constant:
        presence_lag = 0

        def __init__(self, framing, n_nodes):
            self._gains = np.outer(gains, np.ones(N_BANDS)).astype(np.float32)

        def step(self, observations):
            return Estimate(0 * self._gains, self._gains)

    return Constant


@pytest.fixture
def levels(enhance):
    def measure(gains, **settings):
        noise = np.random.default_rng(0).standard_normal((8000, 3))
        out = enhance(noise, EARS_AND_TABLE, factory=constant_mask(*gains), **settings)
        return out[2000:].std(axis=0) / noise[2000:].std(axis=0)

    return measure


@pytest.mark.parametrize("settings", [{}, {"lookahead_ms": 5}, {"outputs": "broadcast"}], ids=str)
def test_the_ears_share_one_gain(levels, settings):
    assert levels([0.2, 0.8, 0.3], **settings) == pytest.approx([0.5, 0.5, 0.3], abs=0.01)


def test_the_ears_share_it_across_another_node(levels):
    assert levels([0.2, 0.8, 0.3], edges=[(1, 3), (3, 2)])[:2] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "level"),
    [
        ({}, 0.1),
        ({"max_attenuation_db": 6}, 0.5),
        ({"max_attenuation_db": 0}, 1),
        ({"problem": "lcmv"}, 1),
        ({"problem": "lcmv", "max_attenuation_db": 20}, 0.1),
        ({"keep_noise": 0.5}, 0.55),
    ],
    ids=str,
)
def test_attenuation_stops_at_the_limit(levels, settings, level):
    assert levels([0, 0, 0], **settings) == pytest.approx(level, abs=0.01)
