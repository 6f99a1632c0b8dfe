import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dansf_audio.enhancer.postfilter.features import EARLY, FUSED, OUTPUT, RAW
from dansf_audio.enhancer.studio import RepeatingEnhancer, StudioEnhancer
from dansf_audio.settings import Settings
from training.studio.recording import Take, first_pass, load_take, save_take

NODES = [[0], [1]]
MIXTURE = np.random.default_rng(0).standard_normal((9001, 2), np.float32)


def signals_of(**keys):
    enhancer = RepeatingEnhancer(16_000, NODES, Settings(whole_take=True, **keys))
    enhancer.learn(MIXTURE)
    return first_pass(enhancer, MIXTURE)


def test_the_first_pass_is_that_of_studio_and_its_reference_is_the_input():
    signals, studio = signals_of(), StudioEnhancer(16_000, NODES)
    expected = np.concatenate([studio.process(MIXTURE), studio.flush()])
    assert_allclose(signals[:, OUTPUT], expected.T, atol=1e-6)
    assert_allclose(signals[:, RAW], MIXTURE.T, atol=0.1)


def test_without_gain_and_dereverberation_the_signals_are_alike_in_pairs():
    signals = signals_of(dereverb=False, max_attenuation_db=0)
    assert_allclose(signals[:, FUSED], signals[:, OUTPUT], atol=1e-4)
    assert_array_equal(signals[:, EARLY], signals[:, RAW])


@pytest.mark.parametrize("selects", [False, True])
def test_a_take_is_read_as_it_was_stored(tmp_path, selects):
    take = Take(np.tile(MIXTURE.T[:, None], (1, 4, 1)), -MIXTURE.T, not selects, selects)
    save_take(tmp_path / "take.npy", take)
    for found, stored in zip(load_take(tmp_path / "take.npy"), take, strict=True):
        assert_allclose(np.float32(found), np.float32(stored), atol=2e-3)
