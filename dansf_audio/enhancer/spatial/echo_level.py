"""How far a microphone's sound exceeds the echo of streams that are in step with that echo."""

import math

import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex

_MEMORY_S = 2.0
_DECAY_DB_PER_S = 150.0  # of the echo's reverberation


class EchoLevel:
    """Predicts the echo's power in each bin, through one least-squares gain per stream."""

    def __init__(self, n_streams: int, framing: Framing) -> None:
        hop_s = framing.hop / framing.sample_rate
        self._keep, self._decay = (
            math.exp(-hop_s / _MEMORY_S),
            0.1 ** (_DECAY_DB_PER_S * hop_s / 10),
        )
        self._cross = np.zeros((n_streams, framing.n_bins), np.complex128)
        self._power, self._held = np.zeros((2, n_streams, framing.n_bins))

    def excess_db(self, microphone: Complex, streams: Complex) -> float:
        """Take the next frame. microphone: (bins,); streams: (streams, bins)"""
        power = np.abs(streams) ** 2
        self._cross = self._keep * self._cross + microphone * streams.conj()
        self._power = self._keep * self._power + power
        self._held = np.maximum(self._decay * self._held, power)
        echo = np.sum(np.abs(self._cross / (self._power + TINY)) ** 2 * self._held)
        return 10 * math.log10((np.sum(np.abs(microphone) ** 2) + TINY) / (echo + TINY))
