import numpy as np
import pytest

from dansf_audio.enhancer.echo.delay_finder import DelayFinder, find_shift
from dansf_audio.enhancer.echo.estimator import new_history


def find(heard, playback, block):
    microphones, history = new_history(1, block), new_history(len(playback), block)
    microphones.write(0, 0, heard[None].astype("f4"))
    history.write(0, 0, playback.astype("f4"))
    finder = DelayFinder(block, 35 * block, history)
    for end in range(block, len(heard), block):
        finder.add(microphones, 0, end)
    return finder.find()


@pytest.mark.parametrize("block", [128, 256, 720])
@pytest.mark.parametrize("blocks_late", [0, 0.5, 7.3, 31.25])
def test_a_delay_is_found_under_louder_noise_in_either_channel(block, blocks_late):
    noise, *playback = np.random.default_rng(0).normal(size=(3, 80 * block))
    delay = round(blocks_late * block)
    found = find(2 * noise - np.roll(playback[1], delay), np.array(playback), block)
    assert found == pytest.approx(delay, abs=3 * block / 128)


def test_the_direct_sound_is_found_before_a_stronger_reflection():
    playback = np.random.default_rng(0).normal(size=20_000)
    heard = np.roll(playback, 1024) + 1.2 * np.roll(playback, 1280)
    assert find(heard, playback[None], 256) == 1024


@pytest.mark.parametrize("level", [0, 1e-5, 1])
def test_nothing_is_found_in_an_unrelated_signal(level):
    heard, playback = np.random.default_rng(0).normal(size=(2, 20_000))
    assert find(heard, level * playback[None], 256) is None


def test_a_known_path_is_placed_to_a_fraction_of_a_sample(delayed):
    rng = np.random.default_rng(0)
    response, played = rng.normal(size=200), rng.normal(size=8000)
    echo = delayed(np.convolve(played, response)[:8000], np.array([-0.4]), 1)[:, 0]
    place, gain = find_shift(response[None], played[None], 0.5 * echo[3000:4500])
    assert place == pytest.approx(3000.4, abs=0.15)
    assert gain == pytest.approx(0.5, rel=0.3)
