import numpy as np
import pytest

from dansf_audio import Enhancer, Layout, Settings, UserError
from dansf_audio.enhancer.links.impairment import Impairment, LossPattern
from dansf_audio.enhancer.plan import Plan

RATE, PAIR = 8000, [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("loss", "burst", "mean_run"), [(0.05, 0, 1 / 0.95), (0.05, 80, 8), (0.6, 0, 2.5)]
)
def test_losses_have_the_share_and_the_burst_length_asked_for(loss, burst, mean_run):
    pattern = LossPattern(Impairment(0, 10, loss, burst, seed=0), (0, 1))
    lost = np.array([pattern.is_lost(sample) for sample in range(0, 1_000_000, 10)], int)
    assert lost.mean() == pytest.approx(loss, rel=0.1)
    assert lost.sum() / (np.diff(lost) == 1).sum() == pytest.approx(mean_run, rel=0.1)


def test_the_seed_and_not_the_block_size_decides_what_is_lost(make_sound):
    mixture = make_sound(4, 1, rate=RATE).mixture

    def run(n_blocks, seed):
        settings = Settings(lookahead_ms=5, link_loss=0.2, link_delay_ms=1, seed=seed)
        enhancer = Enhancer(RATE, PAIR, settings)
        return np.concatenate([enhancer.process(b) for b in np.array_split(mixture, n_blocks)])

    np.testing.assert_array_equal(run(1, 0), run(211, 0))
    assert not np.array_equal(run(1, 0), run(1, 1))


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_a_poor_link_lies_between_none_and_a_good_one(make_sound, enhance, lookahead_ms):
    sound = make_sound(4, 3, rate=RATE)

    def error_db(**keys):
        keys |= {"factory": sound.oracle, "lookahead_ms": lookahead_ms, "dereverb": False}
        out = enhance(sound.mixture, PAIR, rate=RATE, **keys)
        return 10 * np.log10(np.sum((out - sound.speech[:, [0, 2]])[RATE:] ** 2))

    local, good = error_db(mode="local"), error_db()
    assert good + 0.2 < error_db(link_loss=0.05) < local - 0.5 * (local - good)
    assert error_db(link_delay_ms=1 if lookahead_ms == 5 else 20) < local - 0.5 * (local - good)
    assert error_db(link_loss=1) == pytest.approx(local, abs=0.2)
    assert error_db(link_delay_ms=200) == local


@pytest.mark.parametrize(("lookahead_ms", "used_ms"), [(5, 5), (64, 50), (45, 45)])
def test_a_delay_takes_only_the_lookahead_that_is_spare(lookahead_ms, used_ms):
    settings = Settings(lookahead_ms=lookahead_ms, link_delay_ms=10)
    assert Enhancer(RATE, PAIR, settings).lookahead == used_ms * RATE / 1000


def test_networked_nodes_refuse_a_simulated_link():
    with pytest.raises(UserError, match="act within one process"):
        Plan(RATE, Layout(PAIR), Settings(link_loss=0.1), link_delay=512)
