import numpy as np
import pytest

from dansf_audio.dsp.ring import Ring
from dansf_audio.live.mixer import Mixer, PlaybackState

RATE = 8000


def mix(mixer, start=RATE):
    """Nodes put out 1, 2 and 3, and their references hear 10, 20 and NaN."""
    heard = Ring(RATE, 3)
    heard.write(np.tile([10, 20, np.nan], (RATE, 1)))
    return mixer.mix(np.tile(np.float32([1, 2, 3]), (RATE, 1)), heard, start)


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (PlaybackState((2, 0)), [3, 1]),
        (PlaybackState((0, 1), raw=True), [10, 20]),
        (PlaybackState((0, 1), solo=2), [3, 3]),
        (PlaybackState((0, 1), solo=2, raw=True), [0, 0]),
        (PlaybackState((0, 1), solo=1, fitted=True), [0, 2]),
        (PlaybackState((0, 1), volume_db=-20), [0.1, 0.2]),
        (PlaybackState((0, 1), muted=True), [0, 0]),
    ],
)
def test_each_choice_fades_in(state, expected):
    mixer = Mixer(RATE, [0, 1, 2], PlaybackState((0, 1)), 2)
    mixer.set_state(state)
    sound = mix(mixer)
    np.testing.assert_allclose(sound[-1], expected, rtol=1e-6)
    steps = np.diff(sound, axis=0, prepend=[[1, 2]])
    assert np.abs(steps).max() < 0.02 * np.abs(np.subtract(expected, [1, 2])).max()


def test_the_sound_fades_in():
    sound = mix(Mixer(RATE, [0, 1, 2], PlaybackState((0, 1)), 2), start=-40)[:, 0]
    assert sound[RATE // 10] < 0.05
    assert (np.diff(sound) >= 0).all()
    assert (sound[0], sound[-1]) == (0, 1)


def test_a_mono_output_gets_both_ears():
    assert mix(Mixer(RATE, [0, 1, 2], PlaybackState((0, 1)), 1))[-1] == [1.5]
