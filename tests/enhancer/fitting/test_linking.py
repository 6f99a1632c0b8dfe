"""Two fitted ears keep the level difference between them, by their reports alone."""

import numpy as np
import pytest

from dansf_audio import Audiogram, Enhancer, Settings
from dansf_audio.enhancer.fitting.linking import EarLink, count_level_bytes

RATE = 16_000
LOSS = {250: 60, 500: 60, 1000: 60, 2000: 60, 4000: 60}
BOTH = Audiogram(LOSS, LOSS)
NODES = [[0], [1], [2]]
ONLY_FITTING = {"keep_noise": 1, "dereverb": False, "lookahead_ms": 5, "mask": "classic"}


@pytest.fixture
def difference_db(enhance, bursts):
    """The left output over the right, for syllables that are 10 dB louder on one side."""

    def measure(audiogram=BOTH, gains=(1, 10**-0.5, 1), **settings):
        sound = 0.1 * bursts(np.random.default_rng(0), RATE, RATE, 0.25)
        keys = ONLY_FITTING | settings
        out = enhance(np.outer(sound, gains), NODES, audiogram=audiogram, **keys)[RATE // 2 :]
        return 20 * np.log10(out[:, 0].std() / out[:, 1].std())

    return measure


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lookahead_ms": 64},
        {"lookahead_ms": 64, "outputs": "broadcast"},
        {"lookahead_ms": 64, "link_kbps": 16},
        {"link_kbps": 32},
        {"edges": [(1, 3), (3, 2)]},
        {"mode": "central"},
        {"link_loss": 0.2, "link_delay_ms": 2},
    ],
    ids=str,
)
def test_a_level_difference_is_kept(difference_db, settings):
    assert difference_db(**settings) == pytest.approx(10, abs=1)


def test_ears_with_no_link_are_compressed_each_by_itself(difference_db):
    assert difference_db(mode="local") < 7


@pytest.mark.parametrize("link_kbps", [None, 32])
def test_it_is_kept_while_both_limiters_act(enhance, link_kbps):
    sound = np.outer(np.random.default_rng(0).normal(0, 0.3, RATE), [1, 10**-0.5, 1])
    keys = ONLY_FITTING | {"full_scale_db_spl": 70, "link_kbps": link_kbps}
    out = enhance(sound, NODES, audiogram=BOTH, **keys)
    assert np.abs(out[:, :2]).max(axis=0) == pytest.approx(0.9, abs=0.01)
    left, right, _ = out[RATE // 2 :].std(axis=0)
    assert 20 * np.log10(left / right) == pytest.approx(10, abs=1)


def test_beside_an_unaided_ear_the_difference_still_follows_the_sound(difference_db):
    one = Audiogram(LOSS, None)
    from_left, from_right = (difference_db(one, gains=g) for g in ([1, 0.316, 1], [0.316, 1, 1]))
    assert from_left - from_right == pytest.approx(20, abs=1)


def test_an_unaided_ear_gets_no_gain_from_the_link(enhance, bursts):
    sound = np.outer(bursts(np.random.default_rng(0), RATE // 2, RATE), [3, 1, 1])
    fitted = enhance(sound, NODES, audiogram=Audiogram(LOSS, None), **ONLY_FITTING)
    np.testing.assert_array_equal(fitted[:, 1], enhance(sound, NODES, **ONLY_FITTING)[:, 1])


@pytest.mark.parametrize(("link_kbps", "n_bytes"), [(None, 8), (32, 2)])
def test_the_reports_are_counted_and_fit_under_the_cap(link_kbps, n_bytes):
    traffic = []
    for audiogram in (None, BOTH):
        settings = Settings(**ONLY_FITTING, link_kbps=link_kbps)
        enhancer = Enhancer(RATE, NODES[:2], settings, audiogram=audiogram)
        enhancer.process(np.ones((128 * 25, 2)))
        traffic.append(enhancer.traffic()[0])
    assert traffic[1].side_numbers - traffic[0].side_numbers == 25 * n_bytes
    assert traffic[1].kbps <= (link_kbps or np.inf)


@pytest.mark.parametrize("thin", [False, True])
def test_an_ear_is_on_its_own_again_when_reports_stop(thin):
    soft, loud = (EarLink(count_level_bytes(thin), 0, 0.008) for _ in range(2))
    for _ in range(50):
        soft.report(np.zeros(6), 1.0)
        soft.hear(loud.report(np.arange(6.0), 0.5))
    assert soft.excess_db == pytest.approx(np.arange(6))
    assert soft.limiter_gain == pytest.approx(0.5, abs=0.01)
    for _ in range(250):
        soft.hear(None)
    assert soft.excess_db.max() < 0.1
    assert soft.limiter_gain > 0.99


@pytest.mark.parametrize("n_bytes", [2, 8])
def test_any_bytes_can_only_lower_the_gain(n_bytes):
    link, rng = EarLink(n_bytes, 0, 0.008), np.random.default_rng(0)
    for first in range(256):
        link.report(np.zeros(6), 1.0)
        link.hear(np.append(first, rng.integers(256, size=n_bytes - 1)).astype(np.uint8))
        assert link.excess_db.min() >= 0
        assert 0 < link.limiter_gain <= 1
