import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.masks.neural import (
    WEIGHTS_FILE,
    NeuralMask,
    read_weights,
    shipped_weights,
)
from dansf_audio.reports.metrics import si_sdr_db

NODES = [[0, 1], [2, 3]]
both_delays = pytest.mark.parametrize("delay", [{}, {"lookahead_ms": 5}], ids=["default", "5 ms"])


def test_the_weights_are_few_small_and_finite():
    weights = shipped_weights().values()
    assert 50_000 <= sum(value.size for value in weights) <= 600_000
    assert WEIGHTS_FILE.stat().st_size < 1.2e6
    assert all(np.isfinite(value).all() for value in weights)


def test_weights_that_hold_python_objects_are_refused(tmp_path):
    np.savez(tmp_path / "weights.npz", place=np.array([{}]))
    with pytest.raises(ValueError, match="allow_pickle"):
        read_weights(tmp_path / "weights.npz")


def test_inference_imports_no_torch():
    check = (
        "import sys, dansf_audio.enhancer.masks.neural;"
        "sys.exit(bool({'torch', 'training'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize("low_delay", [False, True])
def test_a_node_in_a_batch_is_as_if_alone(noisy_voice, observe, low_delay):
    framing, (speech, mixture) = Framing(16_000, low_delay), noisy_voice(1)
    signals = np.zeros(len(speech)), mixture[:, 0], 100 * speech[::-1, 0]
    nodes = [observe(signal, framing, k) for k, signal in enumerate(signals)]
    batch, alone = NeuralMask(framing, 3), NeuralMask(framing, 1)
    for observations in zip(*nodes, strict=True):
        together, own = (
            np.array(batch.step(observations)[:3]),
            np.array(alone.step(observations[1:2])[:3]),
        )
        assert_array_equal(together[:, 1], own[:, 0])
        assert together.min() >= 0 and together.max() <= 1
    assert not np.array_equal(together[:, 1], together[:, 2])


@both_delays
@pytest.mark.parametrize("scale", [2.0**-14, 2.0**10])
def test_the_level_changes_nothing(noisy_voice, enhance, delay, scale):
    _, mixture = noisy_voice(1.5)
    plain, scaled = (enhance(k * mixture, NODES, mask="neural", **delay) for k in (1, scale))
    assert_allclose(scaled / scale, plain, atol=0.02 * np.abs(plain).max())


@both_delays
@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 96_000])
def test_one_microphone_loses_noise_at_every_rate(noisy_voice, enhance, delay, rate):
    """With one microphone no spatial filter can help, so the gain is the model's."""
    speech, mixture = noisy_voice(3, rate)
    out = enhance(mixture[:, :1], [[0]], rate=rate, mask="neural", **delay)
    assert si_sdr_db(out[:, 0], speech[:, 0]) > si_sdr_db(mixture[:, 0], speech[:, 0]) + 4


@both_delays
def test_noise_alone_is_turned_down(noisy_voice, enhance, delay):
    speech, mixture = noisy_voice(3)
    noise = (mixture - speech)[:, :1]
    out = enhance(noise, [[0]], mask="neural", **delay)
    assert out[16_000:].std() < 0.2 * noise.std()


@both_delays
@pytest.mark.parametrize("silent_samples", [1024, 16_384])
def test_digital_silence_at_the_start_costs_nothing(noisy_voice, enhance, delay, silent_samples):
    speech, mixture = noisy_voice(3)
    plain = enhance(mixture, NODES, mask="neural", **delay)
    late = enhance(np.pad(mixture, [(silent_samples, 0), (0, 0)]), NODES, mask="neural", **delay)
    assert si_sdr_db(late[silent_samples:, 0], speech[:, 0]) > (
        si_sdr_db(plain[:, 0], speech[:, 0]) - 1
    )


@both_delays
def test_noise_that_fades_in_is_not_taken_for_speech(make_sound, enhance, delay):
    noise = make_sound(4, 2).noise
    noise *= np.clip((np.arange(len(noise)) - 60) / 600, 1e-3, 1)[:, None]
    out = enhance(noise, NODES, mask="neural", **delay)
    assert out[8000:].std() < 0.1 * noise.std()
