"""Which streams each link carries, and where they lie among the receiver's inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from dansf_audio.errors import UserError
from dansf_audio.fusion.routes import Link, origins, plan_routes
from dansf_audio.fusion.topology import make_graph
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

# On a capped link, one stream coded well is worth more than two coded coarsely.
_KBPS_PER_STREAM = 56
# With `auto_streams`, a node with many neighbours takes one stream from each. More would cost
# much, and a few seconds of statistics could not make use of them.
_MOST_RECEIVED = 16


class StreamNeeds(NamedTuple):
    """What the targets need of every link.

    n_talkers: it carries at least as many streams, if `streams` allows
    references: its first streams are the reference microphones of all the nodes behind it
    """

    n_talkers: int
    references: bool


class Routing:
    """The links of a network and their widths.

    routes: for each link in use, the neighbours whose streams the sender forwards on it
    widths: the number of streams on each link of the whole graph
    hops: for each link in use, the most links that a signal on it has crossed, itself included
    """

    def __init__(
        self, layout: Layout, settings: Settings, graph: nx.Graph, needs: StreamNeeds
    ) -> None:
        self.layout, self.settings, self.graph, self.needs = layout, settings, graph, needs
        self.reroute(self.graph)
        self.widths: dict[Link, int] = {}
        for link in self.routes:
            self.widths[link] = min(self.n_sources(link), self._most_streams(link))

    def reroute(self, graph: nx.Graph) -> None:
        """Use only this part of the graph from now on. The widths stay."""
        self.routes = plan_routes(graph)
        self.hops: dict[Link, int] = {}
        for link, forwarded in self.routes.items():
            self.hops[link] = 1 + max((self.hops[n, link[0]] for n in forwarded), default=0)

    def rows(self, node: int) -> dict[int, range]:
        """Where each source lies among a node's inputs: itself first, then its neighbours."""
        rows = {node: range(len(self.layout.nodes[node]))}
        first = len(rows[node])
        for neighbour in sorted(self.graph[node]):
            rows[neighbour] = range(first, first + self.widths[neighbour, node])
            first = rows[neighbour].stop
        return rows

    def n_inputs(self, node: int) -> int:
        """How many microphones and received streams a node has."""
        return sum(map(len, self.rows(node).values()))

    def n_sources(self, link: Link) -> int:
        """How many signals the sender compresses for this link."""
        forwarded = (self.widths[neighbour, link[0]] for neighbour in self.routes[link])
        return len(self.layout.nodes[link[0]]) + sum(forwarded)

    def reference_rows(self, node: int, neighbours: Sequence[int]) -> list[int]:
        """With `needs.references`, the rows from these neighbours that are such microphones.

        A message starts with those of all the nodes behind it, as far as its width goes.
        """
        rows = self.rows(node)
        found: list[int] = []
        for sender in neighbours:
            count = 1 + len(self.reference_rows(sender, self.routes[sender, node]))
            found += rows[sender][:count]
        return found

    def _most_streams(self, link: Link) -> int:
        settings = self.settings
        if settings.mode == "central":
            return self.n_sources(link)
        needed, most = self.needs.n_talkers, settings.streams
        if self.needs.references:
            needed = len(origins(self.routes, link))
            most = min(most, needed + 1)
        if settings.auto_streams:
            most = min(most, max(_MOST_RECEIVED // len(self.graph[link[1]]), needed))
        if settings.link_kbps:
            most = min(most, max(int(settings.link_kbps // _KBPS_PER_STREAM), needed))
        return most


def find_graph(layout: Layout, settings: Settings) -> nx.Graph:
    """The links between the nodes, in the mode and topology that the settings name."""
    count = len(layout.nodes)
    if settings.edges is None:
        graph = make_graph(settings.topology, count, settings.seed)
    else:
        graph = nx.empty_graph(count)
        for edge in settings.edges:
            ends = [_node_index(end, layout.names) for end in edge]
            if ends[0] == ends[1]:
                raise UserError(f"the edge {list(edge)} links a node to itself: remove it")
            graph.add_edge(*ends)
        if apart := sorted(set(graph) - nx.node_connected_component(graph, 0)):
            raise UserError(
                f"the topology is disconnected: no path leads from {layout.names[0]} to "
                f"{', '.join(layout.names[k] for k in apart)}; add an edge between them"
            )
    if settings.mode == "dansf":
        return graph
    return nx.complete_graph(count) if settings.mode == "central" else nx.empty_graph(count)


def _node_index(end: int | str, names: Sequence[str]) -> int:
    if isinstance(end, int) and 1 <= end <= len(names):
        return end - 1
    if end in names:
        return names.index(end)
    raise UserError(
        f"an edge names node {end!r}, which does not exist: "
        f"use 1 to {len(names)}, or one of {', '.join(names)}"
    )
