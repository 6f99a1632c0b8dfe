"""The course of a training run.

The network sees the spatial filter's output and also steers that filter. So training goes in
rounds, each of which records new scenes with the weights that an earlier round left.
"""

from typing import NamedTuple

import numpy as np

N_ROUNDS = 48
VALIDATION_SCENES = 80
VALIDATION_EVERY = 5  # rounds

_FIRST_SCENES, _SCENES, _STEPS = 130, 80, 400
_KEPT_ROUNDS = 24
_RATE = 3e-3
_DECAY_SHARE = 0.5  # of the run, at its end, over which the learning rate falls to zero


class Round(NamedTuple):
    """Records `scenes`, then takes `steps` on those of every round from `oldest` on.

    The learning rate runs in a straight line between the two `rates`.
    """

    scenes: int
    steps: int
    rates: tuple[float, float]
    oldest: int


def plan_rounds(count: int = N_ROUNDS, *, trained: bool = False) -> list[Round]:
    """Scenes that a poor early network steered are soon left behind.

    trained: whether the run goes on from trained weights. Its scenes are then good from the
        first round, and its learning rate starts at half and falls throughout.
    """
    left = np.linspace(1, 0, count + 1)
    rates = _RATE * (left / 2 if trained else np.minimum(left / _DECAY_SHARE, 1))
    return [
        Round(
            _SCENES if index else _FIRST_SCENES,
            _STEPS,
            (rates[index], rates[index + 1]),
            max(0 if trained else index // 4, index - _KEPT_ROUNDS + 1),
        )
        for index in range(count)
    ]
