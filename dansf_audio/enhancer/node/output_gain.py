"""The gain after the spatial filter: the mask's, within the user's limits, then the fitting's.

The wearer's voice and warning sounds are taken from the reference microphone as it hears them,
because the spatial filter is not made for them and would distort or cancel them.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.hermitian import TINY, Real
from dansf_audio.enhancer.fitting.compression import Fitting
from dansf_audio.enhancer.masks.interface import Observation
from dansf_audio.enhancer.node.wearer import WearerState
from dansf_audio.enhancer.plan import Plan

_ALL_REVERBERATION_FROM = 0.1  # of the raw reference in the output
# A mild Wiener gain keeps the noise from swelling with the wearer's voice.
_NOISE_MARGIN, _LEAST_VOICE_GAIN, _VOICE_RELEASE_S = 1.5, 0.2, 0.04


class OutputGain:
    """output = shape * (bands[0] * fused + bands[1] * (reference - fused))

    reference_noise: gives the noise's power at the reference microphone, (bins,)
    bands: (2, bands); shape: (bins,) the hearing-aid gain, or None where there is none
    kept_reverberation: the share of what the inputs' stages removed that `reference` holds again
    """

    def __init__(self, plan: Plan, node: int, reference_noise: Callable[[], Real]) -> None:
        settings, framing = plan.settings, plan.framing
        self._floor = 10 ** (-settings.attenuation_db / 20)
        # What LCMV removes holds nothing of its talker, so restoring it keeps the constraint.
        self._restores = settings.max_attenuation_db != 0 and settings.null_deg is None
        self._keep_noise, self._framing = settings.keep_noise, framing
        self.fitting, self._is_aided = None, bool(plan.ears.get(node))
        if node in plan.ears:
            self.fitting = Fitting(plan.ears[node], framing, settings.full_scale_db_spl)
        self._reference_noise = reference_noise
        self._voice_level = 10 ** ((settings.own_voice_db or 0) / 20)
        self._voice_release = 1 - framing.hop / framing.sample_rate / _VOICE_RELEASE_S
        self._voice_power = self._nothing = np.zeros(N_BANDS, np.float32)
        self._seen: deque[Observation] = deque(maxlen=framing.gain_lag + 1)
        self.strength = 1.0
        self.bands = np.ones((2, N_BANDS), np.float32)
        self.shape: NDArray[np.float32] | None = None
        self._raw_share = 0.0

    @property
    def kept(self) -> float:
        """The share of the output that is always the reference microphone as it is."""
        return 1 - self.strength * (1 - self._keep_noise)

    @property
    def kept_reverberation(self) -> float:
        return min(max(self.kept / _ALL_REVERBERATION_FROM, self._raw_share), 1.0)

    def update(
        self, root_gain: Real, restore: Real | None, seen: Observation, wearer: WearerState
    ) -> None:
        """Take the square root of the mask's gain, and its share to restore. Both: (bands,)."""
        if restore is None or not self._restores:
            restore = self._nothing
        self._seen.append(seen)
        self.bands = _mix(root_gain, restore, self._floor, self.kept)
        self._raw_share = wearer.own_voice
        if wearer.own_voice:
            self.bands += np.float32(wearer.own_voice) * (self._voice_gain() - self.bands)
        if wearer.warning is not None:
            self.bands += wearer.warning * np.maximum(1 - self.bands, 0)
            self._raw_share = max(self._raw_share, float(wearer.warning.max()))
        if self.fitting:
            self._fit(self.fitting, wearer)

    def _voice_gain(self) -> Real:
        pooling = self._framing.pooling
        power = np.max([np.abs(seen.reference) for seen in self._seen], axis=0) ** 2 @ pooling
        self._voice_power = np.maximum(power, self._voice_release * self._voice_power)
        noise = _NOISE_MARGIN * self._reference_noise() @ pooling
        least = max(_LEAST_VOICE_GAIN, self._floor, self.kept)
        return self._voice_level * np.maximum(1 - noise / (self._voice_power + noise + TINY), least)

    def _fit(self, fitting: Fitting, wearer: WearerState) -> None:
        seen, link = self._seen[0], wearer.link
        # Metered before the mask's gain, or compression would bring the noise back up.
        heard = seen.fused + np.float32(self.kept) * (seen.reference - seen.fused)
        if self._raw_share:
            raw = seen.reference if seen.late is None else seen.reference + seen.late
            heard += np.float32(wearer.own_voice) * (np.float32(self._voice_level) * raw - heard)
            if wearer.warning is not None:
                heard += wearer.warning @ self._framing.bands * (raw - heard)
        shape = fitting.gain(heard.real**2 + heard.imag**2, link.excess_db if link else None)
        if self._is_aided:
            self.shape = shape * np.float32(link.limiter_gain) if link else shape


@kernel
def _mix(root: np.ndarray, restore: np.ndarray, floor: float, kept: float) -> np.ndarray:
    out = np.empty((2, len(root)), np.float32)
    for band in range(len(root)):
        gain = root[band] * root[band]
        out[0, band] = kept + (1 - kept) * max(gain, floor)
        out[1, band] = kept + (1 - kept) * gain * restore[band]
    return out
