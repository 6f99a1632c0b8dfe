import numpy as np
import pytest

from dansf_audio.enhancer.lateness import find_lateness

RATE, N = 8000, 4 * 8000


@pytest.mark.parametrize("lateness_ms", [[0, 0, 0], [0, 20, 50], [45, 0, 12]])
def test_each_nodes_lateness_is_found(lateness_ms):
    rng = np.random.default_rng(0)
    voices = rng.standard_normal((3, N)) * (np.arange(N) * 3 // N == np.arange(3)[:, None])
    spill = 0.3 * np.roll(voices.sum(axis=0) - voices, 3 * RATE // 1000, axis=1)
    channels = map(np.roll, voices + spill, np.multiply(lateness_ms, RATE // 1000))
    found = find_lateness(np.transpose([*channels]), RATE, [[0], [1], [2]])
    np.testing.assert_allclose(np.divide(found, RATE / 1000), lateness_ms, atol=0.5)


def test_unrelated_and_silent_nodes_are_not_late():
    samples = np.random.default_rng(0).standard_normal((N, 3)) * [1, 1, 0]
    assert find_lateness(samples, RATE, [[0], [1], [2]]) == [0, 0, 0]
