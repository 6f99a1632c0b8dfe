import numpy as np
from numpy.testing import assert_array_equal

from dansf_audio.dsp.history import History


def test_any_recent_stretch_reads_as_it_was_written(literal):
    rng, history, end = literal.rng, History(3, 50, 20), 0
    signals = rng.standard_normal((2, 2000), np.float32)
    for n in rng.integers(1, 51, 40):
        history.write(1, end, signals[:, end : end + n].copy())
        end += n
        for start in range(max(end - 50, 0), end - 19):
            assert_array_equal(history.read(start, 20)[1:], signals[:, start : start + 20])
    assert not history.read(0, 20)[0].any()
