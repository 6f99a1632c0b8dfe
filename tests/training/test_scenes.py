import numpy as np
import pytest
from numpy.testing import assert_array_equal

from training.corpus import load_corpus
from training.noises import NOISES
from training.rooms import LAYOUTS
from training.scenes import Recipe, make_scene


def scene_of(data, seed, recipe):
    return make_scene(np.random.default_rng(seed), load_corpus(data, validation=False), recipe, 1.5)


@pytest.mark.parametrize(("layout", "noise"), list(zip(LAYOUTS, NOISES, strict=True)))
def test_the_target_is_in_the_mixture_at_the_stated_snr(data, layout, noise):
    mixture, target, nodes = scene_of(data, 1, Recipe(layout, noise, snr_db=6, rt60_s=0.2))
    assert sorted(channel for node in nodes for channel in node) == list(range(mixture.shape[1]))
    rest = mixture[:, [node[0] for node in nodes]] - target
    assert 20 * np.log10(target[:, :2].std() / rest[:, :2].std()) == pytest.approx(6, abs=1)


def test_the_seed_decides_the_scene(data):
    recipe = Recipe("ring", "clatter", snr_db=0, rt60_s=0.2, talkers="turns")
    first, again, other = (scene_of(data, seed, recipe).target for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
