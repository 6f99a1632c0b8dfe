"""What the listener hears: which nodes, processed or raw, and how loud."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.ring import Ring

FADE_IN_S = 0.5
SWITCH_S = 0.008  # the time constant with which every gain is smoothed


@dataclass(frozen=True)
class PlaybackState:
    """The listener's choices. `ears` and `solo` are node indexes.

    fitted: the ears' nodes carry a prescription, which must never reach the other ear
    """

    ears: tuple[int, int]
    raw: bool = False
    solo: int | None = None
    muted: bool = False
    volume_db: float = 0.0
    strength: float = 1.0
    fitted: bool = False


@audio_kernel
def _mix(
    enhanced: np.ndarray,
    inputs: np.ndarray,
    start: int,
    references: np.ndarray,
    target: np.ndarray,
    gains: np.ndarray,
    smoothing: float,
    fade_in: int,
) -> np.ndarray:
    """target, gains: (ears, nodes, 2), on each node's output and on its raw reference."""
    out = np.zeros((len(enhanced), len(gains)), np.float32)
    for i in range(len(enhanced)):
        fade = min(max(start + i, 0) / fade_in, 1.0) ** 2
        for node in range(len(references)):
            for kind in range(2):
                raw = inputs[(start + i) % len(inputs), references[node]]
                value = raw if kind else enhanced[i, node]
                for ear in range(len(gains)):
                    gap = target[ear, node, kind] - gains[ear, node, kind]
                    gains[ear, node, kind] += smoothing * gap if abs(gap) > 1e-6 else gap
                    if math.isfinite(value):
                        out[i, ear] += fade * gains[ear, node, kind] * value
    return out


class Mixer:
    """Any thread may call `set_state`; the audio thread calls `mix`. The result is not yet limited.

    references: for each node, the input column that is played as its raw sound
    feedback: never play an input column, since that would go round the feedback canceller
    """

    def __init__(
        self,
        sample_rate: int,
        references: Sequence[int],
        state: PlaybackState,
        n_ears: int,
        *,
        feedback: bool = False,
    ) -> None:
        self.references = np.array(references, np.intp)
        self._n_ears, self._feedback = n_ears, feedback
        self._smoothing = 1 - math.exp(-1 / (SWITCH_S * sample_rate))
        self._fade_in = round(FADE_IN_S * sample_rate)
        self.set_state(state)
        self._gains = self._target.copy()

    def set_state(self, state: PlaybackState) -> None:
        target = np.zeros((2, len(self.references), 2))
        raw = state.raw and not self._feedback
        for ear, own in enumerate(state.ears):
            node = own if state.solo is None else state.solo
            wrong_ear = state.fitted and node != own and node in state.ears
            if not (state.muted or wrong_ear):
                target[ear, node, int(raw)] = 10 ** (state.volume_db / 20)
        self.state = state
        self._target = target if self._n_ears == 2 else target.mean(axis=0, keepdims=True)

    def mix(self, enhanced: NDArray[np.float32], inputs: Ring, start: int) -> NDArray[np.float32]:
        """Returns (samples, ears).

        enhanced: (samples, nodes), the output for the samples of `inputs` from `start` on
        """
        return _mix(
            enhanced,
            inputs.samples,
            start,
            self.references,
            self._target,
            self._gains,
            self._smoothing,
            self._fade_in,
        )
