"""When a track holds speech, and how loud that usually is."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d

from dansf_audio.mixing.analysis import SILENT_POWER, Mask, Real, count_frames

_FLOOR_PERCENTILE = 10
_ABOVE_FLOOR = 10 ** (8 / 10)
_RELATIVE_GATE = 10 ** (-10 / 10)  # as in ITU-R BS.1770
_SPEECH_RANGE = 10 ** (-35 / 10)  # under a track's usual power
_AROUND_VOICING_S = 0.25  # for consonants


class Activity(NamedTuple):
    """One track's sound. Each mask is (frames,).

    usual_power: of its speech, or else of its sound
    least_power: under which it is in a pause
    voiced: vowels that stand out from the noise
    speech: those, and the sound beside them
    """

    usual_power: float
    least_power: float
    voiced: Mask
    speech: Mask


def find_activity(power: Real, voiced: Mask, allowed: Mask) -> Activity:
    """Each argument is (frames,). allowed: where the track's own talker may be speaking"""
    above_floor = _ABOVE_FLOOR * float(np.percentile(power, _FLOOR_PERCENTILE)) + SILENT_POWER
    voiced = binary_opening(voiced & allowed & (power > above_floor), np.ones(2))
    usual = gated_mean(power[widen(voiced, _AROUND_VOICING_S)] if voiced.any() else power)
    least = float(np.clip(above_floor, _SPEECH_RANGE * usual, _RELATIVE_GATE * usual))
    voiced &= power > least
    return Activity(usual, least, voiced, widen(voiced, _AROUND_VOICING_S) & (power > least))


def gated_mean(power: Real) -> float:
    """The mean power without the pauses, over blocks of 0.4 s as in ITU-R BS.1770."""
    length = min(count_frames(0.4), len(power))
    blocks = np.convolve(power, np.full(length, 1 / length), "valid")
    return float(blocks[blocks >= _RELATIVE_GATE * blocks.mean()].mean()) + SILENT_POWER


def widen(mask: Mask, seconds: float) -> Mask:
    """The (frames,) mask, extended by that time on both sides."""
    return maximum_filter1d(mask, 2 * count_frames(seconds) + 1)
