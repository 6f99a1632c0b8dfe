"""Speech presence without a model.

The noise at the reference microphone is tracked through its speech-presence probability
(Gerkmann and Hendriks, 2012). The gain is a Wiener gain on a decision-directed SNR
(Ephraim and Malah, 1984). Both take steady sound for noise and the rest for speech.
"""

from collections.abc import Sequence

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY
from dansf_audio.enhancer.masks.interface import Estimate, NamedMask, Observation

SPEECH_SNR = 10.0  # assumed where speech is present
# What the spatial filter removes is put back from about this many times the noise's power. It is
# then a talker whom the filter has not learnt yet.
RESTORED_FROM = 2.0
NOISE_TIME_S = 0.15
STUCK_TIME_S = 0.3
SNR_TIME_S = 0.1
FIRST_S = 0.1  # taken for noise, for want of anything better


class ClassicMask(NamedMask):
    def __init__(self, framing: Framing, n_outputs: int) -> None:
        hop_s = framing.hop / framing.sample_rate
        self._pooling = framing.extended_pooling
        self._rates = (hop_s / np.array([NOISE_TIME_S, STUCK_TIME_S, SNR_TIME_S])).astype("f4")
        self._first = round(FIRST_S / hop_s)
        self._state = np.zeros((n_outputs, 3, framing.n_bins), np.float32)
        self._heard = np.zeros((n_outputs, 1), np.int64)
        self._out = np.zeros((3, n_outputs, framing.n_bins), np.float32)

    def step(self, observations: Sequence[Observation]) -> Estimate:
        for k, seen in enumerate(observations):
            _step(
                seen.reference, seen.fused, seen.noise_power, seen.null_space_power,
                self._state[k], self._heard[k], self._first, self._rates,
                self._out[0, k], self._out[1, k], self._out[2, k],
            )  # fmt: skip
        presence, gain, restore = np.minimum(self._out @ self._pooling, 1)
        return Estimate(presence, gain, restore)


@kernel
def _step(
    reference: np.ndarray,
    fused: np.ndarray,
    fused_noise: np.ndarray,
    null_space_power: np.ndarray,
    state: np.ndarray,
    heard: np.ndarray,
    first: int,
    rates: np.ndarray,
    presence: np.ndarray,
    gain: np.ndarray,
    restore: np.ndarray,
) -> None:
    noise, stuck, speech = state[0], state[1], state[2]
    if reference[1] == 0:  # digital silence says nothing about the noise
        return
    heard[0] += 1
    for f in range(len(reference)):
        level = reference[f].real ** 2 + reference[f].imag ** 2
        if heard[0] <= first:
            noise[f] += (level - noise[f]) / heard[0]
        odds = (1 + SPEECH_SNR) * np.exp(-level / (noise[f] + TINY) * SPEECH_SNR / (1 + SPEECH_SNR))
        presence[f] = 1 / (1 + odds)
        stuck[f] += rates[1] * (presence[f] - stuck[f])
        absent = max(1 - presence[f], 0.02) if stuck[f] > 0.95 else 1 - presence[f]
        noise[f] += rates[0] * absent * (level - noise[f])

        removed = reference[f] - fused[f]
        excess = min((removed.real**2 + removed.imag**2) / (noise[f] + TINY), 1e6) ** 2
        restore[f] = excess / (excess + RESTORED_FROM**2)

        kept = fused[f] + restore[f] * removed
        level = kept.real**2 + kept.imag**2
        residue = min(fused_noise[f] * np.sqrt(max(null_space_power[f], 1)), noise[f])
        residue += restore[f] ** 2 * (noise[f] - residue) + TINY
        estimate = speech[f] + rates[2] * (max(level - residue, 0) - speech[f])
        gain[f] = estimate / (estimate + residue)
        speech[f] = gain[f] * gain[f] * level
        gain[f] = np.sqrt(gain[f])
