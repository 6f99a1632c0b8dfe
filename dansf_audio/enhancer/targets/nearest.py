"""The target `nearest`: each node keeps the person who is nearest to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.enhancer.targets.cue import Detector
from dansf_audio.enhancer.targets.interface import InputGroup, NodeTargets, Selector, Target
from dansf_audio.enhancer.targets.nearness_detector import NearnessDetector
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


@dataclass(frozen=True)
class Nearest(Target):
    """The talker who is nearest to this node."""

    node: int
    shares_gain = False
    has_turns = True
    forwards_references = True

    def selector(self, routing: Routing, inputs: Sequence[InputGroup]) -> Selector:
        return _NearnessSelector(routing, self.node)


def find_nearest(layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    return [(Nearest(node),) for node in range(len(layout.nodes))]


class _NearnessSelector:
    """Compares the node's reference microphone with those of all nodes that it hears from."""

    raw_senders: frozenset[int] = frozenset()
    compares_phases = False
    null = None

    def __init__(self, routing: Routing, node: int) -> None:
        self._routing, self._node = routing, node

    def detector(self, framing: Framing, previous: Detector | None) -> Detector | None:
        routing, node = self._routing, self._node
        senders = [sender for sender in routing.rows(node) if (sender, node) in routing.routes]
        rows = routing.reference_rows(node, senders)
        if isinstance(previous, NearnessDetector) and previous.rows.tolist() == rows:
            return previous
        return NearnessDetector(np.array(rows), framing) if rows else None
