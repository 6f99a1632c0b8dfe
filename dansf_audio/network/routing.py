"""The enhancer's plan for a network in which nodes and links can fail."""

from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.plan import Plan


class NetworkPlan(Plan):
    """Each node has its own, and prunes it anew whenever the working links change."""

    def __init__(self, *arguments: Any, relay: bool, **options: Any) -> None:
        self._relay = relay
        super().__init__(*arguments, **options)

    @cached_property
    def adjacency(self) -> NDArray[np.bool_]:
        """The links of the network file, (nodes, nodes)."""
        return nx.to_numpy_array(self.graph, sorted(self.graph)) != 0

    def prune(self, working: nx.Graph) -> None:
        """Route over the working links, if the output's fixed delay leaves time for that tree.

        Only in a fully connected network can it be too deep. There nothing is forwarded then.
        """
        self.reroute(working)
        if any(self.stream_lag(link) > self.input_lag for link in self.routes):
            self.reroute(self.graph.subgraph(working))

    def _most_hops(self) -> int:
        """With `relay`, a fully connected network has time to forward around a broken link."""
        has_detour = self._relay and not nx.is_forest(self.graph)
        return max(super()._most_hops(), 2 * has_detour)
