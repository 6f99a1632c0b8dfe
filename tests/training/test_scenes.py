import numpy as np
import pytest
from numpy.testing import assert_array_equal

from training.corpus import load_corpus
from training.examples import draw_settings, record
from training.noises import NOISES
from training.scenes import Recipe, make_scene

LAYOUTS = ["ears", "network", "ring", "line", "pair", "single", "mono", "copies"]


@pytest.fixture(scope="module")
def scene_of(data):
    corpus = load_corpus(data, data / "cache", validation=False)
    return lambda seed, recipe: make_scene(np.random.default_rng(seed), corpus, recipe)


def snr_db(scene, node=0):
    target = scene.target[:, node]
    return 20 * np.log10(
        target.std() / (scene.mixture[:, scene.layout.nodes[node][0]] - target).std()
    )


@pytest.mark.parametrize(("layout", "noise"), list(zip(LAYOUTS, NOISES, strict=True)))
def test_the_target_is_in_the_mixture_and_follows_the_snr(scene_of, layout, noise):
    low, high = (scene_of(1, Recipe(layout, noise, snr, 0.2, 1.5)) for snr in (-5, 5))
    assert low.layout.n_channels == low.mixture.shape[1]
    assert snr_db(high) - snr_db(low) == pytest.approx(10, abs=1)


def test_the_early_target_lacks_more_of_a_longer_reverberation(scene_of):
    whole, short, long = (
        snr_db(scene_of(2, Recipe("pair", "room tone", 60, rt60_s, 1.5, early=early)))
        for rt60_s, early in [(0.8, False), (0.2, True), (0.8, True)]
    )
    assert whole > 40 > short > long + 5


def test_each_node_at_a_table_keeps_less_than_it_hears(scene_of):
    scene = scene_of(3, Recipe("table", "room tone", 60, 0.3, 1.5, "together", "nearest"))
    assert scene.keys["target"] == "nearest"
    assert -10 < snr_db(scene) < 30


def test_the_seed_decides_the_scene(scene_of):
    recipe = Recipe("ring", "clatter", 0, 0.2, 1.5, talkers="turns", faults=True)
    first, again, other = (scene_of(seed, recipe).target for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("snr", "least", "most"), [(-30, 0, 0.1), (60, 0.6, 1)])
def test_the_recorded_presence_is_the_share_of_the_target(scene_of, snr, least, most):
    scene, rng = scene_of(1, Recipe("pair", "room tone", snr, 0.2, 3)), np.random.default_rng(0)
    frames = record(rng, scene, draw_settings(rng, scene, low_delay=False), None)
    assert least <= frames["presence"][:, 100:, :48].mean() / 255 <= most
