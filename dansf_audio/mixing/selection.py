"""Which tracks are heard in each frame, so that nobody is added twice."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.ndimage import uniform_filter1d

from dansf_audio.mixing.activity import Activity, widen
from dansf_audio.mixing.analysis import SILENT_POWER, Frames, Mask, count_frames

_SMOOTHING_S = 0.35
_HYSTERESIS_DB = 4.0
_OPENS_EARLY_S = 0.1
_LEAST_COPIED_SHARE = 0.4  # of the time in which two tracks both sound


def select_tracks(frames: Frames, activities: Sequence[Activity]) -> Mask:
    """(frames, tracks): of the tracks that hold the same sound, only the strongest is open.

    A track that holds a sound of its own is open too. In its pauses, a track stays as it was.
    """
    strength = _strength_db(frames, activities)
    audible = frames.power > [activity.least_power for activity in activities]
    sounding = np.column_stack([widen(own, _OPENS_EARLY_S) for own in audible.T])
    is_open = np.zeros(len(activities), bool)
    is_open[np.argmax([activity.usual_power for activity in activities])] = True
    bonus = _HYSTERESIS_DB * is_open  # for the tracks that were last chosen over a copy
    selected = np.zeros(frames.power.shape, bool)
    for frame, copies in enumerate(frames.copies & _related(frames, audible)):
        chosen: list[int] = []
        for track in np.argsort(-(strength[frame] + bonus), kind="stable").tolist():
            if not (is_open[track] or sounding[frame, track]):
                continue
            original = next((other for other in chosen if copies[track] >> other & 1), None)
            is_open[track] = original is None
            if original is None:
                chosen.append(track)
            else:
                bonus[original], bonus[track] = _HYSTERESIS_DB, 0.0
        selected[frame] = is_open
    return selected


def _related(frames: Frames, audible: Mask) -> np.ndarray:
    """(tracks,), in which bit j says that track j often holds the same sound.

    Two voices on separate tracks can meet at one pitch for a moment, and neither is then a copy.
    """
    n_tracks = audible.shape[1]
    related = np.zeros(n_tracks, np.int64)
    for track, other in permutations(range(n_tracks), 2):
        copied = frames.copies[audible[:, track] & audible[:, other], track] >> other & 1
        if copied.sum() >= _LEAST_COPIED_SHARE * len(copied):
            related[track] |= 1 << other
    return related


def _strength_db(frames: Frames, activities: Sequence[Activity]) -> np.ndarray:
    """(frames, tracks): the level, which is the same for all tracks in a pause.

    A track's usual level may be low because of its gain, or because it is far from everyone.
    The first should not count against it and the second should, so half of it is made up for.
    """
    scale = np.array([activity.usual_power**-0.5 for activity in activities], np.float32)
    pause = max(scale * [activity.least_power for activity in activities]) + SILENT_POWER
    level_db = 10 * np.log10(np.maximum(frames.power * scale, np.float32(pause)))
    return uniform_filter1d(level_db, count_frames(_SMOOTHING_S), axis=0)
