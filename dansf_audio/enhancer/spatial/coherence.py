"""A test of which inputs share any sound with a node's reference microphone.

In a few seconds of sound, unrelated signals are correlated by chance. A filter that used such a
correlation would leak the other signal as soon as that grew louder, as when the other person of a
call starts to speak. So an input is used only once its phases have agreed with the reference's far
more than chance allows.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import TINY, Complex, Real
from dansf_audio.dsp.simd import LANES, conj, lane_sum, load, minimum, power, splat, sqrt, store

_N_BINS = 128  # up to 4 kHz, which every sample rate has
_MEMORY_S = 2.0
_HOLD_S = 60.0  # the result stands through pauses of this length
_NOISE_WEIGHT = 0.15  # of a bin without speech; one with speech has 1 more
_CHANCE = 1.2  # overlapping frames raise the chance level by this factor
_MOST_PER_BIN = 8.0  # times the chance level, so that a few tones in common prove nothing
_SIGNIFICANT = 7.0  # standard deviations


class CoherenceTest:
    """related: (inputs,) whether each has been found to share sound with the row `reference`"""

    def __init__(self, n_inputs: int, frame_s: float) -> None:
        self.reference, self._frame_s = 0, frame_s
        self.related = np.arange(n_inputs) == 0
        self._sums = np.zeros((n_inputs, _N_BINS), np.complex64)
        self._chance = np.zeros(_N_BINS, np.float32)
        self._scores = np.zeros(n_inputs, np.float32)
        self._clock_s, self._until_s = 0.0, np.zeros(n_inputs)
        self._dropped = np.zeros(n_inputs, np.bool_)

    def update(self, frames: Complex, presence: Real) -> bool:
        """Take in frames. True if an input that was dropped is related again.

        frames: (frames, inputs, bins); presence: (frames, bins)
        """
        seconds = len(frames) * self._frame_s
        keep = math.exp(-seconds / _MEMORY_S)
        _score(frames, presence, self.reference, keep, self._sums, self._chance, self._scores)
        self._clock_s += seconds
        self._until_s[self._scores > _SIGNIFICANT] = self._clock_s + _HOLD_S
        self.related = self._until_s > self._clock_s
        self.related[self.reference] = True
        returned = self._dropped & self.related
        self._dropped ^= returned
        return bool(returned.any())

    def drop(self, rows: range | NDArray[np.intp]) -> None:
        """Forget these inputs, which have fallen silent."""
        self._sums[rows] = self._until_s[rows] = 0
        self.related[rows], self._dropped[rows] = False, True


@kernel
def _score(
    frames: Complex,
    presence: Real,
    reference: int,
    keep: float,
    sums: Complex,
    chance: Real,
    out: Real,
) -> None:
    """By how many standard deviations each input's sum of phase differences exceeds chance."""
    variance = splat(0.0)
    for f in range(0, _N_BINS, LANES):
        level = load(chance, (f,)) * (keep * keep)
        for t in range(len(frames)):
            weight = load(presence, (t, f)) + _NOISE_WEIGHT
            level += weight * weight * _CHANCE
        store(chance, (f,), level)
        variance += level * level
    for row in range(len(sums)):
        excess = splat(0.0)
        for f in range(0, _N_BINS, LANES):
            total = load(sums, (row, f)) * keep
            for t in range(len(frames)):
                own, other = load(frames, (t, reference, f)), load(frames, (t, row, f))
                size = sqrt(power(own)) * sqrt(power(other)) + TINY
                total += other * conj(own) * ((load(presence, (t, f)) + _NOISE_WEIGHT) / size)
            store(sums, (row, f), total)
            level = load(chance, (f,))
            excess += minimum(power(total), level * _MOST_PER_BIN) - level
        out[row] = lane_sum(excess) / math.sqrt(lane_sum(variance))
