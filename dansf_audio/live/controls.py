"""What each key does to the listener's choices."""

from collections.abc import Sequence
from dataclasses import replace

from dansf_audio.enhancer.locating.tracking import Talker
from dansf_audio.live.mixer import PlaybackState

QUIT = ("q", "Q")
STEERING = tuple("tTkKaA")
MIN_VOLUME_DB, MAX_VOLUME_DB = -60.0, 40.0
VOLUME_STEP_DB = 2.0
STRENGTH_STEP = 0.1

_VOLUME = {"+": 1, "=": 1, "up": 1, "-": -1, "_": -1, "down": -1}
_STRENGTH = {"]": 1, "right": 1, "[": -1, "left": -1}


def max_volume_db(fitted: bool) -> float:
    """The highest volume. A fitting has its own ceiling, which the volume must not lift."""
    return 0.0 if fitted else MAX_VOLUME_DB


def apply_key(state: PlaybackState, key: str, n_nodes: int) -> PlaybackState:
    """The state after `key`: a character, or up, down, left or right. Others change nothing."""
    key = key.lower()
    if key in (" ", "r"):
        return replace(state, raw=not state.raw)
    if key == "m":
        return replace(state, muted=not state.muted)
    if key == "s":
        following = 0 if state.solo is None else state.solo + 1
        return replace(state, solo=following if following < n_nodes else None)
    if key in tuple("0123456789") and int(key) <= n_nodes:
        node = int(key) - 1
        return replace(state, solo=None if node in (-1, state.solo) else node)
    if key in _VOLUME:
        volume_db = max(state.volume_db + _VOLUME[key] * VOLUME_STEP_DB, MIN_VOLUME_DB)
        return replace(state, volume_db=min(volume_db, max_volume_db(state.fitted)))
    if key in _STRENGTH:
        strength = round(state.strength + _STRENGTH[key] * STRENGTH_STEP, 2)
        return replace(state, strength=min(max(strength, 0.0), 1.0))
    return state


def choose_talker(key: str, talkers: Sequence[Talker], kept: int | None) -> int | None:
    """The talker to keep after a key of `STEERING`: the next, the one heard last, or none."""
    if key.lower() == "a" or not talkers:
        return None
    if key.lower() == "k":
        return min(talkers, key=lambda talker: talker.silent_s).number
    return next((t.number for t in talkers if t.number > (kept or 0)), talkers[0].number)
