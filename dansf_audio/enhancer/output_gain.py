"""The gain after the spatial filter: the mask's, within the user's limits, then the fitting's."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.fitting.compression import Fitting
from dansf_audio.enhancer.links.side_info import GAIN, LEVELS, SideInfo
from dansf_audio.enhancer.masks.interface import Observation
from dansf_audio.enhancer.plan import Plan


class OutputGain:
    """output = shape * (bands[0] * fused + bands[1] * (reference - fused))

    bands: (2, bands); shape: (bins,) the hearing-aid gain, or None without an audiogram
    """

    def __init__(self, plan: Plan, index: int) -> None:
        settings, ear = plan.settings, plan.ears.get(index)
        self._floor = 10 ** (-settings.attenuation_db / 20)
        self._restores = settings.attenuation_db > 0
        self._keep_noise = settings.keep_noise
        self._fitting = ear and Fitting(ear, plan.framing, settings.full_scale_db_spl)
        self._nothing = np.zeros(N_BANDS, np.float32)
        self.strength = 1.0
        self.bands = np.ones((2, N_BANDS), np.float32)
        self.shape: NDArray[np.float32] | None = None

    def update(
        self,
        own: SideInfo,
        partner: SideInfo,
        restore: NDArray[np.float32] | None,
        seen: Observation,
    ) -> None:
        """Both ears take the mean of their gains, which keeps the level difference."""
        if restore is None or not self._restores:
            restore = self._nothing
        kept = 1 - self.strength * (1 - self._keep_noise)
        self.bands = _mix(own[GAIN], partner[GAIN], restore, self._floor, kept)
        if self._fitting:
            # Metered before the mask's gain, or compression would bring the noise back up.
            heard = seen.fused + np.float32(kept) * (seen.reference - seen.fused)
            self.shape = self._fitting.gain(heard.real**2 + heard.imag**2)


@kernel
def _mix(
    own: np.ndarray, partner: np.ndarray, restore: np.ndarray, floor: float, kept: float
) -> np.ndarray:
    """The share `kept` of the output is the reference microphone as it is."""
    out = np.empty((2, len(own)), np.float32)
    for band in range(len(own)):
        gain = max((float(own[band]) + float(partner[band])) / (2 * LEVELS), floor)
        out[0, band] = kept + (1 - kept) * gain
        out[1, band] = kept + (1 - kept) * gain * restore[band]
    return out
