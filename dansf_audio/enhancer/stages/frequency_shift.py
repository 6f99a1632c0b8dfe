"""A small frequency shift of the output, by which feedback differs from a sound that lasts."""

import math
from typing import Self

import numpy as np
from scipy.special import ellipj, ellipkm1

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.feedback import SHIFT_HZ
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Signals, Stage

_LOWEST_HZ, _HIGHEST_SHARE = 80.0, 0.48  # the second is a share of the sample rate
# The most that is shifted down instead, as an amplitude. Less would delay low tones for longer.
_IMAGE = 0.02
_SILENT = 1e-20  # a state below this would soon slow the arithmetic down


class FrequencyShifter(Stage):
    """Single-sideband modulation, with two all-pass filters whose phases are 90 degrees apart.

    The carrier's phase follows from the sample count alone, so two ears keep their cues.
    """

    signals = Signals.OUTPUTS

    def __init__(self, plan: Plan, node: int) -> None:
        rate = plan.framing.sample_rate
        self._poles = _design_all_passes(rate)
        self._state = np.zeros((len(plan.assignments), len(self._poles)))
        self._step = 2 * math.pi * SHIFT_HZ / rate

    @classmethod
    def for_node(cls, plan: Plan, node: int) -> Self | None:
        return cls(plan, node) if plan.settings.feedback else None

    def process(self, samples: Real, start: int, coefficients: None) -> Real:
        return _shift(samples, start, self._step, self._poles, self._state)


def _design_all_passes(sample_rate: int) -> np.ndarray:
    """The poles of an equiripple pair, from the lowest corner up, for each filter in turn."""
    low, high = math.tan(math.pi * _LOWEST_HZ / sample_rate), math.tan(math.pi * _HIGHEST_SHARE)
    count = math.ceil(2 * math.log(2 / _IMAGE) * math.log(4 * high / low) / math.pi**2)
    complement = (low / high) ** 2
    places = (np.arange(count) + 0.5) / count * ellipkm1(complement)
    sine, cosine, _, _ = ellipj(places, 1 - complement)
    corners = low * sine / cosine
    return (1 - corners) / (1 + corners)


@audio_kernel
def _shift(samples: Real, start: int, step: float, poles: np.ndarray, state: np.ndarray) -> Real:
    out = np.empty(samples.shape, np.float32)
    pair = np.empty(2)
    for i in range(samples.shape[1]):
        phase = step * (start + i)
        cos, sin = math.cos(phase), math.sin(phase)
        for row in range(len(samples)):
            pair[0] = pair[1] = samples[row, i]
            for k in range(len(poles)):
                passed = state[row, k] - poles[k] * pair[k % 2]
                kept = pair[k % 2] + poles[k] * passed
                state[row, k] = kept if _SILENT < abs(kept) < math.inf else 0.0
                pair[k % 2] = passed
            out[row, i] = pair[1] * cos - pair[0] * sin
    return out
