"""The target `each`: every node has an output for each person that a survey of the take found."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.enhancer.targets.cue import Detector
from dansf_audio.enhancer.targets.interface import InputGroup, NodeTargets, Selector, Target
from dansf_audio.errors import UserError
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


@dataclass(frozen=True)
class OneOfSeveral(Target):
    """The person with this index. The first node tells them from others, and the rest follow."""

    index: int
    shares_gain = False
    has_turns = True
    speaking_share = 0.1  # all people share one microphone, where the softer of two has little

    def selector(self, routing: Routing, inputs: Sequence[InputGroup]) -> Selector | None:
        return _SelectorInAdvance() if inputs[0].source == 0 else None


def find_each(count: int, layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    return [tuple(OneOfSeveral(index) for index in range(count)) for _ in layout.nodes]


def refuse_each(layout: Layout, settings: Settings, graph: nx.Graph) -> NodeTargets:
    """Without a survey nobody is known."""
    raise UserError(
        "the target each needs the whole take, and only `dansf-audio enhance` has it: record "
        "first, or keep one talker with the keys t and k of live, a direction or the target nearest"
    )


class _SelectorInAdvance:
    """It has no detector, since the node has worked out every frame's selection beforehand."""

    raw_senders: frozenset[int] = frozenset()
    compares_phases = False
    null = None

    def detector(self, framing: Framing, previous: Detector | None) -> None:
        return None
