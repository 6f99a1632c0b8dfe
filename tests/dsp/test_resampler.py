import numpy as np
import pytest

from dansf_audio.dsp.resampler import Resampler
from dansf_audio.dsp.ring import Ring


def tone(cycles_per_sample, times):
    return np.sin(2 * np.pi * cycles_per_sample * times)[:, None].astype(np.float32)


@pytest.mark.parametrize("step", [16 / 44.1, 1.0002, 3.0])
@pytest.mark.parametrize("share_of_nyquist", [0.1, 0.85])
def test_a_tone_is_read_between_its_samples_and_round_the_ring(step, share_of_nyquist):
    frequency = round(500 * share_of_nyquist / max(step, 1)) / 1000
    read = Resampler(step).read(tone(frequency, np.arange(1000)), -20.3, step, 4000)
    np.testing.assert_allclose(read, tone(frequency, -20.3 + step * np.arange(4000)), atol=1e-3)


def test_what_would_alias_is_removed():
    assert np.abs(Resampler(3).read(tone(0.2, np.arange(1000)), 0.5, 3, 300)).max() < 1e-3


def test_nothing_beyond_its_reach_is_read():
    resampler, signal = Resampler(), np.full((200, 2), np.nan, np.float32)
    signal[100 - resampler.reach : 101 + resampler.reach] = [1, 2]
    np.testing.assert_allclose(resampler.read(signal, 100, 0.1, 10), [[1, 2]] * 10, rtol=1e-5)


@pytest.mark.parametrize(("position", "step"), [(700, 1), (700.25, 1), (650, 1.0002), (600.5, 3)])
def test_a_ring_reads_as_the_whole_signal_once_it_has_the_samples_needed(position, step):
    signal = np.random.default_rng(0).standard_normal((2000, 3)).astype(np.float32)
    resampler, ring = Resampler(step), Ring(500, 3)
    ring.write(signal[: resampler.samples_needed(position + 100 * step)])
    expected = resampler.read(signal, position, step, 100)[:, [2, 0]]
    read = resampler.read_ring(ring, position, step, 100, [2, 0])
    np.testing.assert_allclose(read, expected, atol=1e-6)
