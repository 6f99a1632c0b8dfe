from functools import reduce

import pytest

from dansf_audio import Talker
from dansf_audio.live.controls import apply_key, choose_talker
from dansf_audio.live.mixer import PlaybackState


@pytest.mark.parametrize(
    ("keys", "changes"),
    [
        (" ", {"raw": True}),
        (" R", {}),
        ("m", {"muted": True}),
        ("3", {"solo": 2}),
        ("33", {}),
        ("24", {"solo": 1}),
        ("20", {}),
        ("ss", {"solo": 1}),
        ("ssss", {}),
        ("+" * 99, {"volume_db": 40}),
        ("-" * 99, {"volume_db": -60}),
        ("][[[", {"strength": 0.7}),
        ("[" * 99, {"strength": 0}),
        (["", "x", "\xb2"], {}),
    ],
)
def test_keys(keys, changes):
    after = reduce(lambda now, key: apply_key(now, key, 3), keys, PlaybackState((0, 1)))
    assert after == PlaybackState((0, 1), **changes)


def test_a_fitting_is_never_turned_up_past_its_ceiling():
    assert apply_key(PlaybackState((0, 1), fitted=True), "up", 2).volume_db == 0


@pytest.mark.parametrize(
    ("keys", "kept"), [("t", 2), ("tt", 5), ("tttT", 2), ("k", 5), ("kt", 6), ("ta", None)]
)
def test_keys_choose_a_talker(keys, kept):
    talkers = [Talker(2, 0.0, 3.0), Talker(5, 90.0, 0.1), Talker(6, -90.0, 0.4)]
    assert reduce(lambda now, key: choose_talker(key, talkers, now), keys, None) == kept
    assert choose_talker(keys[0], [], None) is None
