"""What each key does to the listener's choices."""

from dataclasses import replace

from dansf_audio.live.mixer import Listening

QUIT = ("q", "Q")
MIN_VOLUME_DB, MAX_VOLUME_DB = -60.0, 40.0
VOLUME_STEP_DB = 2.0
STRENGTH_STEP = 0.1

_VOLUME = {"+": 1, "=": 1, "up": 1, "-": -1, "_": -1, "down": -1}
_STRENGTH = {"]": 1, "right": 1, "[": -1, "left": -1}


def loudest_db(fitted: bool) -> float:
    """A prescription has its own ceiling, which the volume must not lift."""
    return 0.0 if fitted else MAX_VOLUME_DB


def press(now: Listening, key: str, n_nodes: int) -> Listening:
    """key: a character, or up, down, left or right. One with no meaning changes nothing."""
    key = key.lower()
    if key in (" ", "r"):
        return replace(now, raw=not now.raw)
    if key == "m":
        return replace(now, muted=not now.muted)
    if key == "s":
        following = 0 if now.solo is None else now.solo + 1
        return replace(now, solo=following if following < n_nodes else None)
    if key in tuple("0123456789") and int(key) <= n_nodes:
        node = int(key) - 1
        return replace(now, solo=None if node in (-1, now.solo) else node)
    if key in _VOLUME:
        volume_db = max(now.volume_db + _VOLUME[key] * VOLUME_STEP_DB, MIN_VOLUME_DB)
        return replace(now, volume_db=min(volume_db, loudest_db(now.fitted)))
    if key in _STRENGTH:
        strength = round(now.strength + _STRENGTH[key] * STRENGTH_STEP, 2)
        return replace(now, strength=min(max(strength, 0.0), 1.0))
    return now
