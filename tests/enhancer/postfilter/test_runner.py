import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfiltfilt

from dansf_audio.enhancer.postfilter import runner
from dansf_audio.enhancer.postfilter.features import EARLY, N_TAPS, OUTPUT
from dansf_audio.errors import UserError


class FixedNetwork:
    """Gives every bin the same gain and real weights, and notes how many frames it is shown."""

    def __init__(self, gain, weights):
        self.gain, self.weights, self.n_frames = gain, weights, []

    def run(self, names, inputs):
        ones = np.ones(inputs["features"].shape[:3], np.float32)
        self.n_frames.append(len(ones))
        return self.gain * ones, np.multiply.outer(np.float32([*self.weights, *[0] * N_TAPS]), ones)


@pytest.fixture
def make(monkeypatch):
    def make(rate, gain=1.0, weights=(0,) * N_TAPS):
        network = FixedNetwork(gain, weights)
        monkeypatch.setattr(runner, "_load", lambda path: network)
        return runner.PostFilter(rate, dereverberates=True, selects=False), network

    return make


def low_noise(rate, n):
    noise = np.random.default_rng(0).standard_normal((4, n))
    noise = sosfiltfilt(butter(8, 2500, fs=rate, output="sos"), noise)
    return (noise * np.hanning(n)).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 44_100, 192_000])
def test_a_neutral_network_passes_the_first_output_with_no_delay(make, rate):
    signals = low_noise(rate, rate + 1)
    assert_allclose(make(rate)[0].process(signals), signals[OUTPUT], atol=2e-3)


def test_chunks_stay_short_and_join_without_a_seam(make):
    signals = low_noise(8000, 8000 * 30)
    postfilter, network = make(8000, gain=0.5, weights=(1, 0, 0, 1, 0))
    assert_allclose(postfilter.process(signals), (signals[OUTPUT] + signals[EARLY]) / 2, atol=1e-5)
    assert len(network.n_frames) > 3
    assert max(network.n_frames) < 600


@pytest.mark.parametrize("rate", [16_000, 48_000])
@pytest.mark.parametrize("n", [0, 1, 300])
def test_a_take_shorter_than_a_frame_keeps_its_length(make, rate, n):
    found = make(rate)[0].process(np.ones((4, n), np.float32))
    assert found.shape == (n,)
    assert np.isfinite(found).all()


def test_digital_silence_stays_silent(make):
    signals = np.pad(low_noise(48_000, 4800), [(0, 0), (0, 20 * 48_000)])
    assert_array_equal(make(48_000)[0].process(signals)[9600:], 0)


def test_missing_weights_are_named(tmp_path):
    with pytest.raises(UserError, match=r"lost\.onnx are missing"):
        runner.PostFilter(
            16_000, dereverberates=True, selects=False, weights=tmp_path / "lost.onnx"
        )
