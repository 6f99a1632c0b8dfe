"""What the listener hears: which nodes, processed or raw, and how loud."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.ring import Ring

FADE_IN_S = 0.5
SWITCH_S = 0.008  # the time constant with which every change glides in


@dataclass(frozen=True)
class Listening:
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
    heard: np.ndarray,
    start: int,
    references: np.ndarray,
    wanted: np.ndarray,
    gains: np.ndarray,
    glide: float,
    fade_in: int,
) -> np.ndarray:
    """Gains are (ears, nodes, 2), on each node's output and its reference from `start` on."""
    out = np.zeros((len(enhanced), len(gains)), np.float32)
    for i in range(len(enhanced)):
        fade = min(max(start + i, 0) / fade_in, 1.0) ** 2
        for node in range(len(references)):
            for kind in range(2):
                raw = heard[(start + i) % len(heard), references[node]]
                value = raw if kind else enhanced[i, node]
                for ear in range(len(gains)):
                    gap = wanted[ear, node, kind] - gains[ear, node, kind]
                    gains[ear, node, kind] += glide * gap if abs(gap) > 1e-6 else gap
                    if math.isfinite(value):
                        out[i, ear] += fade * gains[ear, node, kind] * value
    return out


class Mixer:
    """Any thread may `choose`; the audio thread calls `mix`. The result is not yet limited.

    references: for each node, the input column that is played as its raw sound
    """

    def __init__(
        self, sample_rate: int, references: Sequence[int], listening: Listening, n_ears: int
    ) -> None:
        self.references = np.array(references, np.intp)
        self._n_ears = n_ears
        self._glide = 1 - math.exp(-1 / (SWITCH_S * sample_rate))
        self._fade_in = round(FADE_IN_S * sample_rate)
        self.choose(listening)
        self._gains = self._wanted.copy()

    def choose(self, listening: Listening) -> None:
        wanted = np.zeros((2, len(self.references), 2))
        for ear, own in enumerate(listening.ears):
            node = own if listening.solo is None else listening.solo
            wrong_ear = listening.fitted and node != own and node in listening.ears
            if not (listening.muted or wrong_ear):
                wanted[ear, node, int(listening.raw)] = 10 ** (listening.volume_db / 20)
        self.listening = listening
        self._wanted = wanted if self._n_ears == 2 else wanted.mean(axis=0, keepdims=True)

    def mix(self, enhanced: NDArray[np.float32], heard: Ring, start: int) -> NDArray[np.float32]:
        """(samples, ears). `enhanced` is the output for the input's samples from `start` on."""
        return _mix(
            enhanced,
            heard.samples,
            start,
            self.references,
            self._wanted,
            self._gains,
            self._glide,
            self._fade_in,
        )
