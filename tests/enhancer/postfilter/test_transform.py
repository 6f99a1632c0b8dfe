import numpy as np
import pytest
from numpy.testing import assert_allclose

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.postfilter.transform import analyse, synthesise


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 192_000])
def test_synthesis_undoes_analysis(rate):
    framing = Framing(rate, low_delay=False)
    samples = np.random.default_rng(0).standard_normal((2, 9 * framing.hop), np.float32)
    found = synthesise(analyse(samples, framing), framing)
    assert_allclose(found, samples[:, framing.hop : -framing.hop], atol=1e-5)


def test_a_sound_has_the_same_spectrum_at_another_rate():
    low, high = (
        analyse(np.sin(2 * np.pi * 1010 * np.arange(rate * 4 // 25) / rate), Framing(rate, False))
        for rate in (16_000, 48_000)
    )
    assert_allclose(high[:, :200], low[:, :200], atol=1e-4)
