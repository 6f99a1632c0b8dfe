import numpy as np
import pytest

from dansf_audio.io.output_formats import Quantiser


@pytest.mark.parametrize("steps", [0.01, 0.25, 0.5, -7.3])
def test_the_error_has_no_bias_and_a_power_that_is_independent_of_the_signal(steps):
    error = Quantiser(16)(np.full((100_000, 1), steps / 2**15, np.float32)) - steps
    assert (error.mean(), error.var()) == pytest.approx((0, 0.25), abs=0.01)


def test_silence_stays_silent_and_nothing_wraps():
    block = np.array([[0, 2, -2]] * 100, np.float32)
    assert Quantiser(24)(block).tolist() == [[0, 2**23 - 1, -(2**23)]] * 100
