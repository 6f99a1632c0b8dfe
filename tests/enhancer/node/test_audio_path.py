import numpy as np
import pytest

from dansf_audio import Enhancer, Settings


def test_the_audio_path_is_compress_forward_fuse_and_gain(make_sound, literal):
    """With adaptation stopped, node 1 of a line is four convolutions of the raw microphones."""
    nodes, settings = (
        [[0, 1], [2, 3, 4], [5, 6, 7]],
        Settings(mask="classic", topology="line", dereverb=False),
    )
    enhancer, mixture = (
        Enhancer(16_000, nodes, settings),
        make_sound(8, 2).mixture,
    )
    enhancer.process(mixture[:16_384])
    found = enhancer.filter(mixture[16_384:])[enhancer.lookahead :, 0]

    first, middle, last = (device.filters for device in enhancer._driver.devices)
    microphones = [mixture.T[node] for node in nodes]
    from_last = literal.convolved(last.compressors[()], microphones[2])
    unused = np.zeros_like(from_last)  # where node 2 keeps what node 1 sends it
    forwarded = literal.convolved(
        middle.compressors[2,], np.vstack([microphones[1], unused, from_last])
    )
    fused = literal.convolved(first.outputs[0].spatial, np.vstack([microphones[0], forwarded]))
    wanted = literal.convolved(
        first.outputs[0].gain, np.vstack([fused, microphones[0][0] - fused])
    )[0]
    wanted = wanted[16_384:][: len(found)]
    # The rest is the audio path's high-pass at 2 Hz.
    assert literal.error(found[2000:], wanted[2000:]) < 0.03


def unfiltered(samples):
    enhancer = Enhancer(16_000, [[0]], Settings(mask="classic", keep_noise=1, dereverb=False))
    return np.concatenate([enhancer.process(samples[:, None]), enhancer.flush()])[:, 0]


@pytest.mark.parametrize("offset", [2, -40, 300])
def test_a_zero_sample_under_a_dc_offset_is_no_click(offset):
    steps = np.rint(np.random.default_rng(0).normal(0, abs(offset), 16_000))
    assert np.count_nonzero(steps + offset == 0) > 5
    plain, shifted = (unfiltered((steps + each).astype(np.int16)) for each in (10_000, offset))
    assert np.abs(shifted - plain)[1000:-1000].max() < 0.01 * abs(offset) / 2**15


def test_digital_silence_under_a_dc_offset_neither_clicks_nor_thumps():
    samples = 0.3 + np.random.default_rng(0).normal(0, 0.001, 24_000)
    samples[8000:16_000] = 0
    out = unfiltered(samples)
    assert not out[8600:15_400].any()
    assert np.abs(out).max() < 0.006
