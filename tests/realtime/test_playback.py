import time

import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.realtime.playback import Playback

RECORDING = np.arange(1, 451, dtype=np.float32)[:, None]


def take(playback, count):
    playback.start()
    heard = []
    while len(heard) < count:
        before, block = playback.dropouts, playback.take(30)
        if playback.dropouts == before:
            heard.extend(block[:, 0])
        else:
            time.sleep(0.02)
    playback.close()
    return heard[:count]


def test_a_recording_longer_than_the_ring_comes_whole_and_then_silence():
    playback = Playback(lambda: [RECORDING[:7], RECORDING[7:]], 100, 1)
    assert take(playback, 500) == [*range(1, 451), *[0] * 50]
    assert playback.length == 450


def test_it_can_loop():
    playback = Playback(lambda: [RECORDING], 100, 1, loop=True)
    assert take(playback, 900) == [*range(1, 451)] * 2
    assert playback.length is None


def test_an_empty_loop_ends():
    playback = Playback(list, 100, 1, loop=True)
    playback.start()
    assert playback.length == 0


def test_a_reading_error_reaches_the_main_thread():
    def broken():
        raise UserError("damaged")

    with pytest.raises(UserError, match="damaged"):
        Playback(broken, 100, 1).start()
