"""What the enhancer needs to know of a target, which is the talker that an output keeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.enhancer.targets.cue import Detector
from dansf_audio.enhancer.targets.turns import SPEAKING_SHARE
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


class InputGroup(NamedTuple):
    """The inputs that a node has from one source: its own microphones, or a neighbour's streams.

    uncompressed: whether they are the source's first microphones as they are
    lag_s: how far they are behind the node's own microphones
    """

    source: int
    rows: range
    uncompressed: bool
    lag_s: float


class Null(NamedTuple):
    """A direction to suppress: when its sound reaches these inputs. Both have shape (inputs,)."""

    rows: NDArray[np.intp]
    delays_s: NDArray[np.float64]


class Selector(Protocol):
    """How one node tells its target from other talkers."""

    @property
    def raw_senders(self) -> frozenset[int]:
        """The neighbours whose first stream has to stay their reference microphone."""

    @property
    def compares_phases(self) -> bool:
        """Whether it relies on the timing between those and the node's own microphones."""

    @property
    def null(self) -> Null | None: ...

    def detector(self, framing: Framing, previous: Detector | None) -> Detector | None:
        """A detector for the present routes. That is `previous`, if it can carry on."""


@dataclass(frozen=True)
class Target:
    """Any speech. Each other target is a subclass, and nodes with equal targets keep one talker.

    shares_gain: whether a listener's two ears take the mean of their output gains
    has_turns: whether the output's speech is listed as one person's turns
    speaking_share: of the reference microphone's power, from which that person is speaking
    forwards_references: whether every message starts with the reference microphones, as they are,
        of all the nodes behind it
    """

    shares_gain: ClassVar[bool] = True
    has_turns: ClassVar[bool] = False
    speaking_share: ClassVar[float] = SPEAKING_SHARE
    forwards_references: ClassVar[bool] = False

    def selector(self, routing: Routing, inputs: Sequence[InputGroup]) -> Selector | None:
        """None if the node cannot tell its target from others, or need not.

        inputs: the node's own microphones first
        """
        return None


# For each node, the target of each of its outputs. All nodes have as many outputs.
NodeTargets = list[tuple[Target, ...]]
TargetFinder = Callable[[Layout, Settings, nx.Graph], NodeTargets]
