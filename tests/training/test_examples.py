import numpy as np
from numpy.testing import assert_allclose

from dansf_audio.dsp.framing import Framing
from training.examples import geometry


def test_the_geometry_gives_the_error_of_any_gains():
    framing, rng = Framing(16_000, low_delay=False), np.random.default_rng(0)
    speech, left, right = rng.standard_normal((3, 1, 5, framing.n_bins, 2)) @ [1, 1j]
    passed, removed = 0.8 * speech + 0.3 * left, 0.2j * speech + right - 0.5 * left
    s, a_re, a_im, b, c_re, c_im, d_re, d_im, e = geometry(speech, passed, removed, framing)[
        0
    ].swapaxes(0, 1)
    unit = np.mean(np.abs(speech) ** 2 @ framing.pooling) / np.mean(s**2)
    for g, h in rng.standard_normal((4, 2, 2)) @ [1, 1j]:
        parts = g * (a_re + 1j * a_im) + h * (c_re + 1j * c_im) - s, g * b + h * (d_re + 1j * d_im)
        error = np.abs(parts[0]) ** 2 + np.abs(parts[1]) ** 2 + np.abs(h * e) ** 2
        direct = np.abs(g * passed + h * removed - speech)[0] ** 2 @ framing.pooling
        assert_allclose(unit * error, direct, rtol=1e-2, atol=1e-2)
