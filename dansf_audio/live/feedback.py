"""Detecting acoustic feedback from a loudspeaker that the microphones can hear."""

import numpy as np
from numpy.typing import NDArray

HOWL_S, SHIFTED_HOWL_S = 1.0, 4.0
_LOBE_BINS = 3


class HowlDetector:
    """A howl grows until something saturates, and then holds one pitch. Speech does not.

    shifted: the feedback canceller shifts the output's frequencies, so that no howl holds its
        pitch. Then saturation alone counts, if it lasts for `SHIFTED_HOWL_S` without a break
    """

    def __init__(self, *, shifted: bool = False) -> None:
        self._shifted = shifted
        self._pitch = 0
        self._saturated_since_s: float | None = None
        self._since_s: float | None = None

    def howling(self, played: NDArray[np.float32], saturated: bool, now_s: float) -> bool:
        """Whether a howl has lasted long enough to be sure. Call it several times a second.

        played: (samples, ears), the newest 60 ms or so
        """
        if not saturated:
            self._saturated_since_s = None
        elif self._saturated_since_s is None:
            self._saturated_since_s = now_s
        elif self._shifted and now_s - self._saturated_since_s >= SHIFTED_HOWL_S:
            return True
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
