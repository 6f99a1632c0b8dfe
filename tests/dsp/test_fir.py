import numpy as np

from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.history import History


def test_a_fading_filter_is_two_convolutions_and_a_ramp(literal):
    rng, rows = literal.rng, np.array([0, 2])
    signals, history = rng.standard_normal((3, 300), np.float32), History(3, 400, 300)
    history.write(0, 0, signals)
    old, new = (
        Taps(rows, rng.standard_normal((2, 2, 48), np.float32), literal.seed) for _ in range(2)
    )
    fading = FadingFilter(old, 50)
    pieces = [fading.apply(*step) for step in [(old, history, 0, 100), (new, history, 100, 7)]]
    found = np.hstack([*pieces, fading.apply(new, history, 107, 193)])
    ramp = np.clip((np.arange(300) - 99) / 50, 0, 1)
    wanted = (1 - ramp) * literal.convolved(old, signals) + ramp * literal.convolved(new, signals)
    assert literal.error(found, wanted) < 1e-5
