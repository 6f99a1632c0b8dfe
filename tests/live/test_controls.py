from functools import reduce

import pytest

from dansf_audio.live.controls import apply_key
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
