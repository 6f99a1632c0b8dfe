"""Link-state routing: which links work, and so which nodes can be reached.

Each node reports the neighbours that it does not hear, and passes on the newest report of every
other node. All nodes that can reach each other so come to the same graph, and prune the same tree.
A dead node is one whose links are all broken.
"""

import networkx as nx
import numpy as np

from dansf_audio.network.messages import NEVER, LinkState
from dansf_audio.network.peer import STABLE_S, TIMEOUT_S
from dansf_audio.network.routing import NetworkPlan

# Reports on two paths can overtake each other. A link stays broken this long after the last one
# that says so, or it would change back and forth.
_HOLD_S = 0.1
# A link that breaks again soon after its return must then be heard for this long.
_BACKOFF_S = 2.0


class Membership:
    """One node's view of the network. Times are seconds on any steady clock."""

    def __init__(self, plan: NetworkPlan, index: int) -> None:
        n_nodes = len(plan.graph)
        self._index, self._links = index, plan.adjacency
        self._link_delay_s = plan.link_delay / plan.framing.sample_rate
        self._timeout_s = TIMEOUT_S + self._link_delay_s
        self._unheard = self._links.copy()
        self._reported_at, self._heard_at, self._returns_at = np.full((3, n_nodes), -np.inf)
        self._broken_at = np.full((n_nodes, n_nodes), -np.inf)
        self._working = np.zeros_like(self._links)
        self._graph = nx.empty_graph([index])

    def update(self, sender: int, state: LinkState, now: float) -> None:
        """Take in a message from the neighbour `sender`."""
        heard_at = self._heard_at[sender]
        if self._timeout_s < now - heard_at < np.inf:
            unstable = heard_at - self._returns_at[sender] < STABLE_S
            self._returns_at[sender] = now + _BACKOFF_S * unstable
        self._heard_at[sender] = now
        # A report ages on each link by all that the link may take, or it could circle for ever.
        times = now - self._link_delay_s - state.ages_ms / 1000
        newer = (state.ages_ms != NEVER) & (times >= self._reported_at)
        self._reported_at[newer], self._unheard[newer] = times[newer], state.unheard[newer]

    def link_state(self, now: float) -> LinkState:
        """This node's own report and those that it has of the others, to send on."""
        silent = (now - self._heard_at > self._timeout_s) | (now < self._returns_at)
        self._unheard[self._index] = self._links[self._index] & silent
        self._reported_at[self._index] = now
        ages_ms = (1000 * (now - self._reported_at)).clip(0, NEVER).astype(np.uint16)
        return LinkState(ages_ms, self._unheard)

    def graph(self, now: float) -> nx.Graph:
        """The nodes that this one can reach, and the links that work both ways among them.

        It is the same object until it changes.
        """
        unheard = self.link_state(now).unheard
        self._broken_at[unheard | unheard.T] = now
        working = self._links & (now - self._broken_at > _HOLD_S)
        if not np.array_equal(working, self._working):
            self._working, graph = working, nx.from_numpy_array(working)
            graph = graph.subgraph(nx.node_connected_component(graph, self._index))
            if not nx.utils.graphs_equal(graph, self._graph):
                self._graph = graph
        return self._graph
