import numpy as np
import pytest
from scipy.signal import lfilter, welch

from dansf_audio.enhancer.links.packing import pack, packed_size, unpack


@pytest.mark.parametrize(("level", "count"), [(1e-7, 256), (1, 256), (3e4, 353)])
def test_rounding_stays_far_below_a_steep_spectrum_at_any_level(level, count):
    white = np.random.default_rng(0).standard_normal((2, 40 * count))
    streams = (level * lfilter([1], [1, -0.98], white)).astype(np.float32)
    packed = [pack(block) for block in np.split(streams, 40, axis=1)]
    assert {len(data) for data in packed} == {packed_size(2, count)}
    error = np.hstack([unpack(data, 2, count) for data in packed]).astype(float) - streams
    assert (welch(error)[1] / welch(streams.astype(float))[1]).max() < 1e-3
    assert error.var() < 1e-4 * streams.var()


def test_silence_stays_silence():
    assert not unpack(pack(np.zeros((1, 128), np.float32)), 1, 128).any()
