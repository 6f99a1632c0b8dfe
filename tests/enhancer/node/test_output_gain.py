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
        keys = {"mask": "neural", "dereverb": False, **settings}
        out = enhance(noise, EARS_AND_TABLE, factory=constant_mask(*gains), **keys)
        return out[2000:].std(axis=0) / noise[2000:].std(axis=0)

    return measure


@pytest.fixture
def ear_ratio(enhance):
    """The right ear's level over the left's, where its mask's gains are twice as large."""

    def measure(*, alike, **settings):
        class Swinging:
            presence_lag = 0

            def __init__(self, framing, n_nodes):
                self._rng = np.random.default_rng(0)

            def step(self, observations):
                swings = self._rng.uniform(0.02, 0.5, (1 if alike else 3, 10)).repeat(8, axis=1)
                gains = (swings * [[1], [2], [1]]).astype(np.float32)
                return Estimate(0 * gains, gains, selective=True)

        noise = np.random.default_rng(0).standard_normal((16_000, 1)).repeat(3, axis=1)
        out = enhance(noise, EARS_AND_TABLE, factory=Swinging, **settings)[6000:]
        return out[:, 1].std() / out[:, 0].std()

    return measure


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lookahead_ms": 5},
        {"outputs": "broadcast"},
        {"edges": [(1, 3), (3, 2)]},
        {"link_kbps": 32},
    ],
    ids=str,
)
def test_ears_that_hear_the_same_speech_share_one_gain(ear_ratio, settings):
    assert ear_ratio(alike=True, **settings) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("alike", "target"), [(False, "speech"), (True, "nearest")])
def test_nodes_with_talkers_of_their_own_do_not(ear_ratio, alike, target):
    assert ear_ratio(alike=alike, target=target) > 1.7


@pytest.mark.parametrize(
    ("settings", "level"),
    [
        ({}, 0.01),
        ({"mask": "classic"}, 0.1),
        ({"max_attenuation_db": 6}, 0.5),
        ({"max_attenuation_db": 0}, 1),
        ({"problem": "lcmv"}, 1),
        ({"problem": "lcmv", "max_attenuation_db": 20}, 0.1),
        ({"keep_noise": 0.5}, 0.505),
    ],
    ids=str,
)
def test_attenuation_stops_at_the_limit(levels, settings, level):
    assert levels([0, 0, 0], **settings) == pytest.approx(level, rel=0.03)
