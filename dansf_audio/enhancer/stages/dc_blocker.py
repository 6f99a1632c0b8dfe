"""The first stage: it removes each microphone's offset, and samples that are no sound."""

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Signals, Stage

CORNER_HZ = 2.0
# Samples outside this range are no sound. They would overflow, or slow the arithmetic down.
QUIETEST, LOUDEST = 1e-10, 1e10
_MOST_ZEROS = 32  # in a row, that can be part of a sound


class DcBlocker(Stage):
    """Subtracts a running mean. Digital silence stays silent, and NaN becomes silence."""

    signals = Signals.MICROPHONES

    def __init__(self, plan: Plan, node: int) -> None:
        self._state = np.zeros((3, len(plan.layout.nodes[node]) + len(plan.layout.playback)))
        self._leak = 2 * np.pi * CORNER_HZ / plan.framing.sample_rate

    def process(self, samples: Real, start: int, coefficients: None) -> Real:
        return _subtract_means(samples, self._state, start, self._leak)


@audio_kernel
def _subtract_means(samples: Real, state: np.ndarray, start: int, leak: float) -> Real:
    out = np.empty(samples.shape, np.float32)
    offsets, peaks, n_zeros = state[0], state[1], state[2]
    for i in range(samples.shape[1]):
        share = max(leak, 1 / (start + i + 1))
        for row in range(len(samples)):
            sample = samples[row, i]
            value = sample - offsets[row]
            n_zeros[row] = n_zeros[row] + 1 if sample == 0 else 0
            # A zero far outside the signal's range is a mute, after which the offset will be back.
            is_muted = sample == 0 and abs(value) > 2 * peaks[row] and share == leak
            out[row, i] = 0
            if not is_muted and QUIETEST < abs(value) < LOUDEST:
                offsets[row] += share * value
                peaks[row] = max(peaks[row], abs(value)) * (1 - share)
                if n_zeros[row] <= _MOST_ZEROS:
                    out[row, i] = value * (1 - share)
    return out
