import numpy as np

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

    first, middle, last = (node.control.filters for node in enhancer._nodes)
    microphones = [mixture.T[node] for node in nodes]
    from_last = literal.convolved(last.compressors[()], microphones[2])
    unused = np.zeros_like(from_last)  # where node 2 keeps what node 1 sends it
    forwarded = literal.convolved(
        middle.compressors[2,], np.vstack([microphones[1], unused, from_last])
    )
    fused = literal.convolved(first.fusion, np.vstack([microphones[0], forwarded]))
    wanted = literal.convolved(first.gain, np.vstack([fused, microphones[0][0] - fused]))[0]
    wanted = wanted[16_384:][: len(found)]
    # The rest is the audio path's high-pass at 2 Hz.
    assert literal.error(found[2000:], wanted[2000:]) < 0.03
