"""Holding a howl to the level of the sound before it, while the canceller learns the path."""

import math

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.hermitian import Real

_ENVELOPE_S, _RELEASE_S = 0.002, 0.01
# Levels are peaks of the power's envelope. Their rise and fall are shares per block.
_FIRST_LEVEL, _LEAST_LEVEL = 1e-4, 1e-8
_FALL, _RISE, _RISE_IN_HOWL = 0.003, 0.15, 0.015
_HOWL_CEILING, _LOOP_CEILING = 1.6, 16.0  # times the level
_HOLD_BLOCKS = 7
_ENVELOPE, _PEAK, _GAIN = range(3)


class HowlLimiter:
    """It keeps the microphones from clipping, and the enhancer from learning the howl as speech.

    Without a loop, it acts only on the first moment of a sound that clips.
    level: of the recent sound, without howls
    """

    def __init__(self, sample_rate: int) -> None:
        self.level, self._ceiling, self._held = _FIRST_LEVEL, math.inf, 0
        self._rates = 1 / (_ENVELOPE_S * sample_rate), 1 / (_RELEASE_S * sample_rate)
        self._state = np.array([0.0, 0.0, 1.0])

    @property
    def is_surging(self) -> bool:
        """Whether this block is far louder than the sound before it."""
        return self._state[_PEAK] > _LOOP_CEILING * self.level

    def limit(self, samples: Real) -> None:
        """Turn (microphones, samples) down in place, all alike."""
        _limit(samples, self._ceiling, *self._rates, self._state)

    def end_block(self, *, howls: bool, clips: bool, has_loop: bool) -> None:
        self._held = _HOLD_BLOCKS if howls or clips else max(self._held - 1, 0)
        # What still clips after it was turned down is no howl, so the level follows it.
        rise = _RISE_IN_HOWL if howls or (self._held and not clips) else _RISE
        peak, self._state[_PEAK] = float(self._state[_PEAK]), 0
        self.level = max(min(peak, self.level * (1 + rise)), self.level * (1 - _FALL), _LEAST_LEVEL)
        if self._held:
            self._ceiling = _HOWL_CEILING * self.level
        else:
            self._ceiling = _LOOP_CEILING * self.level if has_loop else math.inf


@audio_kernel
def _limit(samples: Real, ceiling: float, attack: float, release: float, state: np.ndarray) -> None:
    envelope, peak, gain = state[_ENVELOPE], state[_PEAK], state[_GAIN]
    for i in range(samples.shape[1]):
        total = 1e-20
        for row in range(len(samples)):
            total += samples[row, i] ** 2
        envelope += attack * (total / len(samples) - envelope)
        peak = max(peak, envelope)
        gain += release * (1 - gain)
        if gain * gain * envelope > ceiling:
            gain = math.sqrt(ceiling / envelope)
        for row in range(len(samples)):
            samples[row, i] *= gain
    state[_ENVELOPE], state[_PEAK], state[_GAIN] = envelope, peak, gain
