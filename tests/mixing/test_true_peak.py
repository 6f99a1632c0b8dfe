import numpy as np
import pytest
from scipy.signal import resample, resample_poly

from dansf_audio.mixing.true_peak import limit


def limited(samples, rate=8000):
    blocks = np.array_split(np.float32(samples)[:, None], 5)
    return np.concatenate(list(limit(blocks, rate, -6.0)))[:, 0]


@pytest.mark.parametrize("seed", range(3))
def test_peaks_between_samples_are_held_down_across_blocks(seed):
    noise = resample_poly(np.random.default_rng(seed).laplace(0, 0.5, 56_000), 5, 4)
    out = limited(noise * np.hanning(len(noise)) ** 0.2)
    assert 20 * np.log10(abs(resample(out, 16 * len(out))).max()) == pytest.approx(-6, abs=0.4)


def test_only_the_sound_around_a_peak_changes_and_nothing_is_delayed():
    samples = np.float32(0.3 * np.sin(np.arange(40_000) * 0.3) + 1e-3)
    samples[31_990] = 2
    gain = limited(samples) / samples
    assert (gain[:31_900] == 1).all() and (gain[34_000:] == 1).all()
    assert gain[31_990] <= 0.251 and abs(np.diff(gain)).max() < 0.03
