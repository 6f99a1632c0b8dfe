import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dansf_audio.dsp import simd
from dansf_audio.dsp.simd import LANES, conj, fma, imag, lane_sum, load, maximum, power, sqrt, store


@numba.njit
def mixed(a, b, x, split, out):
    u, v, r = load(a, (1,)), load(b, (0,)), load(x, (0,))
    store(split, (1,), 2 - u * conj(v) / sqrt(power(v)) + r * 1j)
    store(out, (0, 0), load(split, (1,)))
    store(out, (1, 0), fma(imag(u), 3, maximum(r, 0)))
    return lane_sum(r)


def test_vectors_compute_what_numpy_does(literal):
    a, b = literal.normal(LANES + 1), literal.normal(LANES)
    x = literal.rng.standard_normal(LANES, np.float32)
    split, out = np.zeros((2, 2, LANES), np.float32), np.ones((2, LANES), np.complex64)
    assert mixed(a, b, x, split, out) == pytest.approx(x.sum(), abs=1e-5)
    wanted = 2 - a[1:] * b.conj() / abs(b) + 1j * x
    assert_allclose(out, [wanted, 3 * a[1:].imag + np.maximum(x, 0)], atol=1e-5)
    assert_allclose(split[1], [wanted.real, wanted.imag], atol=1e-5)


def test_an_array_with_gaps_is_refused():
    strided = np.zeros(2 * LANES, np.float32)[::2]
    with pytest.raises(numba.TypingError):
        numba.njit(lambda x: lane_sum(load(x, (0,))))(strided)


def test_aligned_zeros_start_on_a_cache_line():
    assert {simd.aligned_zeros((n, 3), np.complex64).ctypes.data % 64 for n in range(1, 9)} == {0}
