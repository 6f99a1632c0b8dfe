"""Detecting acoustic feedback from a loudspeaker that the microphones can hear."""

import numpy as np
from numpy.typing import NDArray

HOWL_S = 1.0
_LOBE_BINS = 3


class HowlDetector:
    """A howl grows until something saturates, and then holds one pitch. Speech does not."""

    def __init__(self) -> None:
        self._pitch = 0
        self._since_s: float | None = None

    def howling(self, played: NDArray[np.float32], saturated: bool, now_s: float) -> bool:
        """Whether one saturated tone has lasted for `HOWL_S`. Call it several times a second.

        played: (samples, ears), the newest 60 ms or so
        """
        pitch = _dominant_bin(played) if saturated else None
        if pitch is None:
            self._since_s = None
            return False
        if self._since_s is None or abs(pitch - self._pitch) > 1:
            self._pitch, self._since_s = pitch, now_s
        return now_s - self._since_s >= HOWL_S


def _dominant_bin(sound: NDArray[np.float32]) -> int | None:
    """The bin of the tone that holds most of the power of `sound`, (samples, ears), if any."""
    windowed = (sound - sound.mean(axis=0)).T * np.hanning(len(sound))
    power = (np.abs(np.fft.rfft(windowed)) ** 2).sum(axis=0)
    peak = int(power.argmax())
    lobe = power[max(peak - _LOBE_BINS, 0) : peak + _LOBE_BINS + 1]
    return peak if lobe.sum() > power.sum() / 2 else None
