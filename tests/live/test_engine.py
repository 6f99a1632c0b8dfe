import numpy as np
import pytest

from dansf_audio.enhancer.streaming import Enhancer
from dansf_audio.layout import Layout
from dansf_audio.live.engine import Engine
from dansf_audio.live.load import LoadMeter
from dansf_audio.live.mixer import PlaybackState
from dansf_audio.realtime.playback import CEILING_DB
from dansf_audio.settings import Settings

RATE = 8000
SETTINGS = Settings(mask="classic", lookahead_ms=5)


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, (seconds * RATE, 4)).astype(np.float32)


def play(sound, block=128, *, adapt=True, **choices):
    enhancer = Enhancer(RATE, [[0, 1], [2, 3]], SETTINGS)
    engine = Engine(enhancer, 4, PlaybackState((0, 1), **choices))
    played = np.full((len(sound), 2), np.nan, np.float32)
    for first in range(0, len(sound), block):
        engine.on_input(sound[first : first + block], played[first : first + block])
        while adapt and enhancer.adapt():
            pass
    return played, enhancer


def lag(later, earlier):
    return np.correlate(later[-2000:], earlier[-2000:-200]).argmax()


def test_raw_has_the_delay_of_processed():
    sound = noise(1)
    raw, enhancer = play(sound, raw=True)
    late = enhancer.lookahead
    np.testing.assert_array_equal(raw[-1000:], sound[-1000 - late : -late, [0, 2]])
    assert lag(play(sound)[0][:, 0], sound[:, 0]) == late


def test_the_sound_goes_on_without_adaptation_whatever_the_block_size():
    played, _ = play(noise(1), adapt=False)
    assert played[-1000:].std() == pytest.approx(0.05, rel=0.1)
    np.testing.assert_array_equal(play(noise(1), 37, adapt=False)[0], played)


@pytest.mark.parametrize("raw", [False, True])
def test_nothing_harmful_reaches_the_ears(raw):
    sound = noise(2)
    sound[5000:5100], sound[6000], sound[7000], sound[9000:9500] = np.nan, np.inf, 3e38, 1e6
    played, _ = play(sound, raw=raw, volume_db=30)
    assert 0.5 < np.abs(played).max() <= 10 ** (CEILING_DB / 20)


@pytest.mark.parametrize("fault", ["digital silence", "identical channels", "a dead reference"])
def test_it_recovers_from(fault):
    sound = noise(4)
    if fault == "digital silence":
        sound[:RATE] = sound[2 * RATE : 3 * RATE] = 0
    elif fault == "identical channels":
        sound[:] = sound[:, :1]
    else:
        sound[:, 0] = 0
    played, _ = play(sound)
    assert (played[-2000:].std(axis=0) > 0.05 / 300).all()
    assert played[-2000:].std() < 0.05


@pytest.mark.parametrize("device_rate", [None, 16_000])
def test_with_feedback_the_playback_is_what_is_played_a_block_later(device_rate):
    settings = SETTINGS.model_copy(update={"feedback": True})
    enhancer = Enhancer(RATE, Layout([[0, 1], [2, 3]], playback=(4, 5)), settings)
    engine = Engine(enhancer, 4, PlaybackState((0, 1), volume_db=30), device_rate=device_rate)
    played = np.zeros((RATE, 2), np.float32)
    for block, output in zip(np.split(noise(1), 40), np.split(played, 40), strict=True):
        engine.on_input(block, output)
    if device_rate:
        played = engine.playback.bridge._ring.newest(RATE)
    assert 0.6 < np.abs(played).max() <= 10 ** (CEILING_DB / 20)
    np.testing.assert_array_equal(engine.inputs.newest(RATE - 200)[:, 4:], played[:-200])


def test_load_percentiles():
    meter = LoadMeter()
    assert meter.percentile(99) == 0
    for elapsed in [1] * 98 + [2.5, 900]:
        meter.add(elapsed, 10)
    figures = [meter.percentile(percent) for percent in (50, 99, 100)]
    assert figures == pytest.approx([0.1, 0.25, 4], abs=0.0011)
    assert meter.late == 1
