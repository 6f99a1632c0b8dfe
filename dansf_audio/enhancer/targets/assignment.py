"""The targets of one output of every node, and the side data that follows from them."""

from collections.abc import Sequence

import networkx as nx

from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.enhancer.links.side_info import COARSEST, GAIN, PRESENCE, SideFormat
from dansf_audio.enhancer.targets.interface import Selector, Target


class Assignment:
    """All attributes have an entry per node.

    selectors: None where a node does not tell its target from other talkers
    presence_sources: the nodes whose presence weights a node's statistics
    partners: the node that each shares its output gain with, if any
    """

    def __init__(
        self,
        routing: Routing,
        side_format: SideFormat,
        targets: Sequence[Target],
        selectors: Sequence[Selector | None],
    ) -> None:
        self._graph, self._side_format = routing.graph, side_format
        self.targets, self.selectors = targets, selectors
        nodes = range(len(targets))
        self.presence_sources = [self._find_presence_sources(node) for node in nodes]
        self.partners = [self._find_partner(node, routing.layout.partner(node)) for node in nodes]

    def must_send_reference(self, node: int) -> bool:
        """Whether a neighbour needs this node's first stream to stay its reference microphone."""
        return any(selector and node in selector.raw_senders for selector in self.selectors)

    def side_rows(self, sender: int, receiver: int) -> slice:
        """The rows of the sender's side data that the receiver is sent."""
        sources = self.presence_sources[receiver]
        # The thinnest links carry presence only to a node that cannot estimate its own.
        saves_presence = self._side_format == COARSEST and receiver in sources
        first = PRESENCE if sender in sources and not saves_presence else GAIN
        return slice(first, GAIN + 1 if self.partners[sender] == receiver else GAIN)

    def gain_relays(self) -> list[list[int]]:
        """The paths on which gains travel between ears that have no link of their own."""
        paths = (
            nx.shortest_path(self._graph, node, partner)
            for node, partner in enumerate(self.partners)
            if partner is not None and nx.has_path(self._graph, node, partner)
        )
        return [path for path in paths if len(path) > 2]

    def _find_partner(self, node: int, other_ear: int | None) -> int | None:
        if other_ear is None:
            return None
        both_share = self.targets[node].shares_gain and self.targets[other_ear].shares_gain
        return other_ear if both_share else None

    def _find_presence_sources(self, node: int) -> set[int]:
        """The node and its neighbours, as far as they have the same target.

        If that is one talker, only a node with a selector can tell the talkers apart. The others
        pass on the presence of neighbours that are fewer links from such a node.
        """
        same = (k for k, target in enumerate(self.targets) if target == self.targets[node])
        alike = self._graph.subgraph(same)
        around = {node, *alike[node]}
        selecting = {k for k in alike if self.selectors[k]}
        distances = nx.multi_source_dijkstra_path_length(alike, selecting) if selecting else {}
        if node not in distances:
            return around
        return {k for k in around if distances[k] < max(distances[node], 1)}
