"""The parts that add up to a mixture, and what each of them is to a node."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from dansf_audio.simulation.shoebox import Real


class Role(Enum):
    """What a sound is to a node."""

    SPEECH = "speech"
    NOISE = "noise"
    ECHO = "echo"
    OWN_VOICE = "own_voice"
    ALARM = "alarm"


UNWANTED = (Role.NOISE, Role.ECHO)
# These belong in the output, but they are not the speech that is scored.
UNSCORED = (Role.OWN_VOICE, Role.ALARM)


class Part(NamedTuple):
    """One sound in a mixture.

    samples: (samples, channels); the playback's channels belong to the echo
    roles: per microphone, what the sound is to a node with that reference
    """

    samples: Real
    roles: Sequence[Role]


def sum_by_role(
    parts: Sequence[Part], references: Sequence[int], signals: Sequence[Real] | None = None
) -> dict[Role, Real]:
    """(samples, nodes) for each role that some node has.

    references: each node's reference microphone
    signals: (samples, nodes) for each part; by default, the part at the references
    """
    if signals is None:
        signals = [part.samples[:, list(references)] for part in parts]
    sums: dict[Role, Real] = {}
    for part, signal in zip(parts, signals, strict=True):
        for node, reference in enumerate(references):
            role = part.roles[reference]
            if role not in sums:
                sums[role] = np.zeros_like(signal)
            sums[role][:, node] += signal[:, node]
    return sums


def total(sums: Mapping[Role, Real], roles: Sequence[Role]) -> Real:
    """The sum of those roles, or silence if there is none of them."""
    silence = np.zeros_like(next(iter(sums.values())))
    return sum((sums[role] for role in roles if role in sums), silence)
