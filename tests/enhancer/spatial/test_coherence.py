import numpy as np
import pytest

from dansf_audio.enhancer.spatial.coherence import CoherenceTest


def run(test, frames):
    return [
        test.update(block, np.full((6, 144), 0.5, "f")) for block in frames.reshape(-1, 6, 3, 144)
    ]


@pytest.fixture
def frames(literal):
    """Row 1 shares a quarter of its power with row 0, and row 2 only a loud hum."""
    frames = literal.normal(600, 3, 144)
    frames[:, 1] += 0.6 * frames[:, 0] * np.exp(0.3j * np.arange(144))
    frames[:, :, [2, 3, 5, 8]] += 100
    return frames


def test_shared_sound_is_found_at_once_and_chance_never(frames):
    test = CoherenceTest(3, 0.016)
    run(test, frames[:18])
    assert test.related.tolist() == [True, True, False]
    run(test, frames[18:])
    assert test.related.tolist() == [True, True, False]


def test_a_dropped_input_is_reported_once_when_it_returns(frames):
    test = CoherenceTest(3, 0.016)
    assert not any(run(test, frames[:60]))
    test.drop(range(1, 2))
    assert not test.related[1]
    assert sum(run(test, frames)) == 1
