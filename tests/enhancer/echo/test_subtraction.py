from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import fftconvolve

from dansf_audio.dsp.fir import TAP_STEP, Taps
from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.enhancer.echo.delay_line import N_TERMS, Loudspeaker
from dansf_audio.enhancer.echo.estimator import new_history
from dansf_audio.enhancer.echo.subtraction import EchoFilter, EchoSubtractor


@pytest.mark.parametrize(
    ("block", "delay", "drift"), [(256, 0.0, 0.0), (256, 700.3, -5e-4), (360, 40.0, 5e-4)]
)
def test_the_partitioned_filter_is_a_resampler_and_a_plain_convolution(block, delay, drift):
    rng, n, n_partitions = np.random.default_rng(0), 140 * block, 6
    playback, heard = rng.normal(size=(2, 2, n)).astype("f4")
    responses = rng.normal(0, 0.03, (2, 2, n_partitions * block))
    parts = responses.reshape(2, 2, n_partitions, block).transpose(0, 2, 1, 3)
    head = np.pad(parts[:, 0, :, ::-1], [(0, 0), (0, 0), (-block % TAP_STEP, 0)])
    echo_filter = EchoFilter(
        identity=object(),
        loudspeaker=Loudspeaker(0, delay, drift, np.zeros(N_TERMS, "f4"), 1.0),
        head=Taps(np.arange(2), np.ascontiguousarray(head, "f4"), 0),
        weights=Fourier(2 * block).spectra(np.pad(parts, [(0, 0)] * 3 + [(0, block)])),
    )
    history = new_history(2, block)
    subtractor, out, first = EchoSubtractor(block, history), [], 10 * block
    cuts = np.union1d(np.arange(0, n + 1, block), rng.integers(0, n, 100)).tolist()
    for start, stop in pairwise(cuts):
        history.write(0, start, playback[:, start:stop].copy())
        chosen = echo_filter if start >= first else None
        out.append(subtractor.subtract(heard[:, start:stop].copy(), start, chosen))

    padded = np.pad(playback.T, [(0, 1000), (0, 0)])
    played = Resampler().read(np.ascontiguousarray(padded), -delay, 1 - drift, n).T
    expected = heard - fftconvolve(played[None], responses, axes=2).sum(axis=1)[:, :n]
    expected[:, :first] = heard[:, :first]
    np.testing.assert_allclose(np.hstack(out), expected, atol=1e-4)
