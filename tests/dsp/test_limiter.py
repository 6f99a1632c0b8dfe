import numpy as np
import pytest

from dansf_audio.dsp.limiter import Limiter

RATE = 16_000


def wild(seed):
    rng = np.random.default_rng(seed)
    block = rng.standard_normal((4000, 2)) * 10.0 ** rng.uniform(-3, 3, (4000, 1))
    block[rng.integers(0, 4000, 4), 0] = [np.nan, np.inf, -np.inf, 3e38]
    return block.astype(np.float32)


@pytest.mark.parametrize("ceiling", [1e-3, 0.1, 0.7, 1.0])
def test_output_is_finite_and_under_the_ceiling(ceiling):
    peak = np.abs(Limiter(RATE, 2, ceiling).process(wild(0)).astype(float)).max()
    assert 0.99 * ceiling < peak <= ceiling


def test_quiet_sound_passes_unchanged_and_undelayed():
    block = np.random.default_rng(0).uniform(-0.5, 0.5, (1000, 2)).astype(np.float32)
    np.testing.assert_array_equal(Limiter(RATE, 2, 0.5).process(block), block)


def test_block_size_does_not_matter_and_the_input_is_kept():
    block, limiter = wild(1), Limiter(RATE, 2, 0.5)
    whole = limiter.process(block)
    limiter.reset()
    parts = [limiter.process(part) for part in np.split(block, [0, 1, 8, 700, 701, 3000])]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    np.testing.assert_array_equal(block, wild(1))


def test_a_loud_tone_is_scaled_not_clipped_and_keeps_its_place():
    tone = np.sin(2 * np.pi * 110 * np.arange(RATE) / RATE)[:, None] * [4.0, 1.0]
    limited = Limiter(RATE, 2, 0.5).process(tone)
    np.testing.assert_allclose(limited[800:], tone[800:] / 8, atol=1e-3)


def test_the_gain_comes_back_after_any_bang():
    block = np.full((RATE // 2, 1), 0.1)
    block[0] = 1e30
    assert Limiter(RATE, 1, 0.5).process(block)[-1, 0] == pytest.approx(0.1, rel=0.01)


def test_a_bad_ceiling_or_shape_is_refused():
    with pytest.raises(ValueError, match="ceiling"):
        Limiter(RATE, 2, float("nan"))
    with pytest.raises(ValueError, match="samples, 2"):
        Limiter(RATE, 2, 1).process(np.zeros((4, 3)))
