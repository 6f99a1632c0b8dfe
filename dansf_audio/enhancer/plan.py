"""Who sends what to whom, and how late each signal is. Every node works this out alone."""

from collections.abc import Sequence
from functools import cached_property

import networkx as nx

from dansf_audio.audiogram import Audiogram, Ear
from dansf_audio.dsp.framing import LOW_DELAY_MS, Framing
from dansf_audio.enhancer.targets.selection import InputGroup, find_arrival_delays, find_targets
from dansf_audio.errors import UserError
from dansf_audio.fusion.routes import Link, plan_routes
from dansf_audio.fusion.topology import make_graph
from dansf_audio.layout import Layout
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Settings

COMPRESSOR_LOOKAHEAD_S = 0.008
LOW_DELAY_COMPRESSOR_S = 0.001
LOW_DELAY_GAIN_SHARE = 0.3


class Plan:
    """The fixed shape of a network's audio path. Lengths and lags are in samples.

    A signal's lag is how far it is behind the microphones when it becomes available.
    audiogram: of the first listener
    link_delay: the time that a message spends on a link; none within one process
    """

    def __init__(
        self,
        sample_rate: int,
        layout: Layout,
        settings: Settings,
        *,
        audiogram: Audiogram | None = None,
        link_delay: int = 0,
    ) -> None:
        if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE:
            raise UserError(
                f"a sample rate of {sample_rate} Hz is not supported: "
                f"resample to between {MIN_SAMPLE_RATE} and {MAX_SAMPLE_RATE} Hz"
            )
        self.layout, self.settings, self.link_delay = layout, settings, link_delay
        self.graph = _graph(layout, settings)
        self.reroute(self.graph)
        self.widths: dict[Link, int] = {}
        for link in self.routes:
            inputs = self._n_sources(link)
            self.widths[link] = min(
                inputs, inputs if settings.mode == "central" else settings.streams
            )

        budget = int(settings.lookahead_ms * sample_rate / 1000)
        self.framing = Framing(sample_rate, settings.lookahead_ms < LOW_DELAY_MS)
        hops = self._most_hops()
        if self.framing.low_delay:
            self.gain_lookahead = round(LOW_DELAY_GAIN_SHARE * budget)
            self.fusion_lookahead = min(budget - self.gain_lookahead, self.framing.length // 4)
            # The streams are left this much out of step, so hops add nothing to the look-ahead.
            late = round(LOW_DELAY_COMPRESSOR_S * sample_rate)
            self.compressor_lookahead = min(late, self.fusion_lookahead // (2 * max(hops, 1)))
            self._hop_lag = link_delay
        else:
            self.gain_lookahead = self.fusion_lookahead = min(self.framing.length, budget) // 2
            spare = (budget - 2 * self.fusion_lookahead) // max(hops, 1)
            wanted = round(COMPRESSOR_LOOKAHEAD_S * sample_rate)
            self.compressor_lookahead = min(wanted, spare) if settings.mode == "dansf" else 0
            self._hop_lag = link_delay + self.compressor_lookahead
        if settings.mode == "central":
            self.compressor_lookahead = 0

        self.input_lag = hops * self._hop_lag
        self.side_lag_hops = -(-link_delay // self.framing.hop)
        self.fused_lag = (
            self.input_lag + self.side_lag_hops * self.framing.hop + self.fusion_lookahead
        )
        self.lookahead = self.fused_lag + self.gain_lookahead

        self.broadcast = settings.outputs == "broadcast" and bool(self.routes)
        # A null is exact only on inputs whose place is known, which a compressor would mix up.
        self.compressor_step = settings.compressor_step if settings.null_deg is None else 0.0
        self.ears = _ears(layout, audiogram)
        self.targets = find_targets(layout, settings, self.graph)
        self.arrival_delays = [
            find_arrival_delays(layout, target, self._input_groups(node), settings.null_deg)
            for node, target in enumerate(self.targets)
        ]

    @cached_property
    def hops_per_update(self) -> int:
        hop_ms = 1000 * self.framing.hop / self.framing.sample_rate
        return max(1, round(self.settings.frame_ms / hop_ms))

    def updating_node(self, hop: int) -> int | None:
        """Whose turn it is, round-robin, if a frame ends with this hop. Hops count from 1."""
        frame, within = divmod(hop, self.hops_per_update)
        return None if within else (frame - 1) % len(self.graph)

    def reroute(self, graph: nx.Graph) -> None:
        """Use only this part of the graph from now on. Widths and the look-ahead stay."""
        self.routes = plan_routes(graph)
        self._hops: dict[Link, int] = {}
        for link, forwarded in self.routes.items():
            self._hops[link] = 1 + max((self._hops[n, link[0]] for n in forwarded), default=0)

    def stream_lag(self, link: Link) -> int:
        """The lag of a link's streams at the receiver."""
        return self._hops[link] * self._hop_lag

    def compressor_lag(self, link: Link) -> int:
        """The lag of a link's streams at the sender."""
        return (self._hops[link] - 1) * self._hop_lag + self.compressor_lookahead

    def skew(self, link: Link) -> int:
        """How far a link's streams are left behind the receiver's own microphones."""
        return self.compressor_lag(link) + self.link_delay - self.stream_lag(link)

    def is_plain(self, link: Link) -> bool:
        """Whether a link's streams are the sender's first inputs as they are."""
        return not self.compressor_step or self.widths[link] >= self._n_sources(link)

    def rows(self, node: int) -> dict[int, range]:
        """Where each source lies among a node's inputs: itself first, then its neighbours."""
        rows = {node: range(len(self.layout.nodes[node]))}
        first = len(rows[node])
        for neighbour in sorted(self.graph[node]):
            rows[neighbour] = range(first, first + self.widths[neighbour, node])
            first = rows[neighbour].stop
        return rows

    def _input_groups(self, node: int) -> list[InputGroup]:
        own, *others = self.rows(node).items()
        rate = self.framing.sample_rate
        return [
            InputGroup(*own, True, 0.0),
            *(
                InputGroup(k, rows, self.is_plain((k, node)), self.skew((k, node)) / rate)
                for k, rows in others
            ),
        ]

    def _n_sources(self, link: Link) -> int:
        forwarded = (self.widths[neighbour, link[0]] for neighbour in self.routes[link])
        return len(self.layout.nodes[link[0]]) + sum(forwarded)

    def _most_hops(self) -> int:
        hops = max(self._hops.values(), default=0)
        # Where nodes can be lost, what is left of a graph with cycles may be a longer tree.
        if self.link_delay and nx.density(self.graph) < 1 and not nx.is_forest(self.graph):
            return len(self.graph) - 1
        return hops


def _ears(layout: Layout, audiogram: Audiogram | None) -> dict[int, Ear]:
    if audiogram is None:
        return {}
    if not layout.listeners:
        raise UserError("an audiogram needs a listener: give a left and a right node")
    left, right = layout.listeners[0]
    return {left: audiogram.left, right: audiogram.right}


def _graph(layout: Layout, settings: Settings) -> nx.Graph:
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
