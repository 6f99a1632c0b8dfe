"""The gain after the spatial filter: the mask's, within the user's limits, then the fitting's."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.fitting.compression import Fitting
from dansf_audio.enhancer.masks.interface import Observation
from dansf_audio.enhancer.plan import Plan


class OutputGain:
    """output = shape * (bands[0] * fused + bands[1] * (reference - fused))

    bands: (2, bands); shape: (bins,) the hearing-aid gain, or None without an audiogram
    """

    def __init__(self, plan: Plan, node: int) -> None:
        settings, ear = plan.settings, plan.ears.get(node)
        self._floor = 10 ** (-settings.attenuation_db / 20)
        # What LCMV removes holds nothing of its talker, so restoring it keeps the constraint.
        self._restores = settings.max_attenuation_db != 0 and settings.null_deg is None
        self._keep_noise = settings.keep_noise
        self._fitting = ear and Fitting(ear, plan.framing, settings.full_scale_db_spl)
        self._nothing = np.zeros(N_BANDS, np.float32)
        self._seen: deque[Observation] = deque(maxlen=plan.framing.gain_lag + 1)
        self.strength = 1.0
        self.bands = np.ones((2, N_BANDS), np.float32)
        self.shape: NDArray[np.float32] | None = None

    @property
    def kept(self) -> float:
        """The share of the output that is the reference microphone as it is."""
        return 1 - self.strength * (1 - self._keep_noise)

    def update(
        self, root_gain: NDArray[np.float32], restore: NDArray[np.float32] | None, seen: Observation
    ) -> None:
        """Take the square root of the mask's gain, and its share to restore. Both: (bands,)."""
        if restore is None or not self._restores:
            restore = self._nothing
        self.bands = _mix(root_gain, restore, self._floor, self.kept)
        if self._fitting:
            self._seen.append(seen)
            fused, reference = self._seen[0].fused, self._seen[0].reference
            # Metered before the mask's gain, or compression would bring the noise back up.
            heard = fused + np.float32(self.kept) * (reference - fused)
            self.shape = self._fitting.gain(heard.real**2 + heard.imag**2)


@kernel
def _mix(root: np.ndarray, restore: np.ndarray, floor: float, kept: float) -> np.ndarray:
    out = np.empty((2, len(root)), np.float32)
    for band in range(len(root)):
        gain = root[band] * root[band]
        out[0, band] = kept + (1 - kept) * max(gain, floor)
        out[1, band] = kept + (1 - kept) * gain * restore[band]
    return out
