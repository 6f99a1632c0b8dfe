import numpy as np

from dansf_audio.dsp.ring import Ring


def test_it_equals_the_signal_where_that_is_kept_and_is_silent_elsewhere():
    rng = np.random.default_rng(0)
    ring, signal = Ring(50, 3), rng.standard_normal((3, 20_000)).T
    for count in [0, 50, *rng.integers(0, 70, 300).tolist()]:
        ring.write(signal[ring.written : ring.written + count])
        start = ring.written - int(rng.integers(0, 80))
        index = np.arange(start, start + rng.integers(0, 90))
        kept = (index >= max(ring.written - 50, 0)) & (index < ring.written)
        expected = (signal[index] * kept[:, None]).astype(np.float32)
        np.testing.assert_array_equal(ring.read(start, start + len(index)), expected)
    np.testing.assert_array_equal(ring.newest(5), np.float32(signal[: ring.written][-5:]))


def test_blocks_in_any_order_are_sorted_and_no_stale_sample_is_read():
    ring = Ring(10, 1)
    for start in 4, 0, 12, -8:
        ring.write_at(start, np.arange(start, start + 4.0)[:, None])
    assert ring.read(4, 18)[:, 0].tolist() == [0, 0, 6, 7, 0, 0, 0, 0, 12, 13, 14, 15, 0, 0]
    ring.write_at(100, np.ones((1, 1)))
    assert ring.newest(10)[:, 0].tolist() == [0] * 9 + [1]
