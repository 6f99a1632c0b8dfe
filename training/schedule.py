"""The course of a training run.

The network sees the spatial filter's output and also steers that filter. So training goes in
rounds, each of which records new scenes with the weights that an earlier round left.
"""

from typing import NamedTuple

SCENE_S = 12.45
VALIDATION_SCENES = 20
STEPS_PER_CHECKPOINT = 250


class Round(NamedTuple):
    """Records `scenes`, then takes `steps` on those of every round from `oldest` on.

    The learning rate runs in a straight line between the two `rates`.
    """

    scenes: int
    steps: int
    rates: tuple[float, float]
    oldest: int


ROUNDS = (
    Round(scenes=110, steps=750, rates=(5e-3, 3e-3), oldest=0),
    Round(scenes=0, steps=250, rates=(3e-3, 3e-3), oldest=0),
    Round(scenes=44, steps=500, rates=(3e-3, 3e-3), oldest=1),
    Round(scenes=40, steps=500, rates=(3e-3, 3e-3), oldest=1),
    Round(scenes=40, steps=750, rates=(3e-3, 3e-3), oldest=1),
    *[Round(scenes=65, steps=750, rates=(3e-3, 3e-3), oldest=1)] * 3,
    *[Round(scenes=75, steps=750, rates=(3e-3, 3e-3), oldest=3)] * 3,
    Round(scenes=90, steps=750, rates=(3e-3, 2.4e-3), oldest=4),
    Round(scenes=90, steps=750, rates=(2.4e-3, 1.8e-3), oldest=4),
    Round(scenes=90, steps=750, rates=(1.8e-3, 1.2e-3), oldest=4),
    Round(scenes=90, steps=750, rates=(1.2e-3, 6e-4), oldest=4),
    Round(scenes=90, steps=750, rates=(6e-4, 0), oldest=4),
    Round(scenes=90, steps=250, rates=(8e-4, 8e-4), oldest=15),
    Round(scenes=60, steps=500, rates=(8e-4, 0), oldest=15),
)
