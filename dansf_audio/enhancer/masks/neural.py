"""The project's own mask: a small recurrent network. docs/model.md describes it."""

from collections import deque
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.masks.interface import Estimate, NamedMask, Observation
from dansf_audio.enhancer.masks.neural_features import Features
from dansf_audio.enhancer.masks.neural_network import WHOLE_TAKE_GAIN_LAG, MaskNetwork, Weights

WEIGHTS_FILE = Path(__file__).with_name("neural_weights.npz")


def read_weights(path: Path) -> Weights:
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)


@cache
def shipped_weights() -> Weights:
    return read_weights(WEIGHTS_FILE)


class NeuralMask(NamedMask):
    """One set of weights serves every rate, delay and layout."""

    whole_take_gain_lag = WHOLE_TAKE_GAIN_LAG
    least_spatial_gain = 0.6  # so that the model still sees a talker whom the statistics missed

    def __init__(self, framing: Framing, n_outputs: int, weights: Weights | None = None) -> None:
        self._features = Features(framing, n_outputs)
        self._network = MaskNetwork(
            weights or shipped_weights(), n_outputs, hindsight=framing.gain_lag > 0
        )
        self._idle: deque[list[int]] = deque(maxlen=framing.gain_lag + 1)

    def step(self, observations: Sequence[Observation]) -> Estimate:
        features, conditions = self._features.step(observations)
        self._idle.append(self._features.idle)
        out = self._network.step(features, conditions, self._idle[-1])
        if self._idle[0] or self._idle[-1]:  # the next sound is not turned down unheard
            out[0, self._idle[-1]], out[1:, self._idle[0]] = 0, 1
        return Estimate(out[0], out[1], out[2], selective=True)
