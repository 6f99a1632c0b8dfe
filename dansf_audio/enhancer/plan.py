"""How late each signal of a network is. Every node works this out alone."""

from collections.abc import Container
from functools import cached_property
from itertools import pairwise

import networkx as nx

from dansf_audio.audiogram import Audiogram
from dansf_audio.dsp.framing import LOW_DELAY_MS, Framing
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.fitting.compression import find_ears
from dansf_audio.enhancer.fitting.linking import count_level_bytes
from dansf_audio.enhancer.links.coding import BlockCoder, choose_coder
from dansf_audio.enhancer.links.ear_reports import ReportRoutes
from dansf_audio.enhancer.links.impairment import Impairment
from dansf_audio.enhancer.links.routing import Routing, find_graph
from dansf_audio.enhancer.links.side_info import choose_side_format
from dansf_audio.enhancer.masks import MASKS
from dansf_audio.enhancer.targets import find_stream_needs, find_targets
from dansf_audio.enhancer.targets.assignment import Assignment
from dansf_audio.enhancer.targets.interface import InputGroup, NodeTargets, TargetFinder
from dansf_audio.errors import UserError
from dansf_audio.fusion.routes import Link
from dansf_audio.layout import Layout
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Settings

COMPRESSOR_LOOKAHEAD_S = 0.008
LOW_DELAY_COMPRESSOR_S = 0.001
LOW_DELAY_GAIN_SHARE = 0.3
_MOST_BLOCK_HALVINGS = 4
_HISTORY_S = 1.0
# Streams that are later than either of these do harm: this many times the spatial filter's
# look-ahead, and most of half a frame.
_MOST_SKEW_SHARE, _MOST_SKEW_S = 1.15, 0.012
NO_WHOLE_TAKE = (
    "the studio configuration reads a whole take twice, which a live stream does not "
    "allow: choose default or hearing-aid, or record first and use enhance"
)


class Plan(Routing):
    """The fixed shape of a network's audio path. Lengths and lags are in samples.

    A signal's lag is how far it is behind the microphones when it becomes available.
    audiogram: of the first listener
    link_delay: the time that a message spends on a link between processes. The output waits for it
    impairment: the delay and the losses of links within one process, if they have any. The output
        waits only as long as the look-ahead allows
    links_are_too_slow: whether that delay is so long that the nodes work alone
    coding_delay: the block that a capped link within one process waits for
    assignments: the targets of the nodes' first outputs, of their second ones, and so on
    """

    def __init__(
        self,
        sample_rate: int,
        layout: Layout,
        settings: Settings,
        *,
        audiogram: Audiogram | None = None,
        link_delay: int = 0,
        target_finder: TargetFinder = find_targets,
    ) -> None:
        if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE:
            raise UserError(
                f"a sample rate of {sample_rate} Hz is not supported: "
                f"resample to between {MIN_SAMPLE_RATE} and {MAX_SAMPLE_RATE} Hz"
            )
        if settings.whole_take and link_delay:
            raise UserError(NO_WHOLE_TAKE)
        if link_delay and (settings.link_loss or settings.link_delay_ms):
            raise UserError(
                "link_loss and link_delay_ms act within one process: for networked nodes, leave "
                "them out and use the network file's impairment"
            )
        graph = find_graph(layout, settings)
        targets = target_finder(layout, settings, graph)
        super().__init__(layout, settings, graph, find_stream_needs(layout, targets))
        self.link_delay = link_delay
        self.broadcast = settings.outputs == "broadcast" and bool(self.routes)

        waits = settings.whole_take and not self.broadcast
        gain_lag = MASKS[settings.mask].whole_take_gain_lag if waits else 0
        self.framing = Framing(sample_rate, settings.lookahead_ms < LOW_DELAY_MS, gain_lag)
        hop = self.framing.hop
        self._simulated_delay = round(settings.link_delay_ms * sample_rate / 1000)
        budget = int(settings.lookahead_ms * sample_rate / 1000)
        self._share_lookahead(budget)
        self.links_are_too_slow = self._are_links_too_slow()
        if self.links_are_too_slow:
            super().__init__(layout, settings, nx.empty_graph(graph), self.needs)
            self._share_lookahead(budget)
        self.impairment = self._find_impairment()
        transit = self.impairment.delay if self.impairment else link_delay
        self.side_lag_hops = -(-transit // hop)
        side_wait = self.side_lag_hops * hop if link_delay else 0
        self.fused_lag = self.input_lag + side_wait + self.spatial_lookahead
        self.lookahead = self.fused_lag + self.gain_lookahead + gain_lag * hop

        # A null is exact only on inputs whose place is known, which a compressor would mix up.
        self.compressor_step = settings.compressor_step if settings.null_deg is None else 0.0
        self.ears = find_ears(layout, audiogram)
        self.side_format = choose_side_format(settings.link_kbps, sample_rate / hop)
        self.reports = ReportRoutes(self, self.ears, count_level_bytes(self.side_format.coarse))
        self.retarget(targets)
        coded = self.routes if link_delay or settings.link_kbps else ()
        self.coders = {link: self._coder(link) for link in coded}

    def retarget(self, targets: NodeTargets, selecting: Container[int] | None = None) -> None:
        """Assign other targets, which must need no more of the links.

        selecting: the nodes that tell their target from other talkers, if not all may
        """
        inputs = [self._input_groups(node) for node in range(len(targets))]
        assignments = []
        for of_nodes in zip(*targets, strict=True):
            selectors = [
                target.selector(self, inputs[node])
                if selecting is None or node in selecting
                else None
                for node, target in enumerate(of_nodes)
            ]
            assignments.append(Assignment(self, self.side_format, of_nodes, selectors))
        self.assignments = assignments

    @cached_property
    def hops_per_update(self) -> int:
        hop_ms = 1000 * self.framing.hop / self.framing.sample_rate
        return max(1, round(self.settings.frame_ms / hop_ms))

    def updating_node(self, hop: int) -> int | None:
        """Whose turn it is, round-robin, if a frame ends with this hop. Hops count from 1."""
        frame, within = divmod(hop, self.hops_per_update)
        return None if within else (frame - 1) % len(self.graph)

    @property
    def loses_messages(self) -> bool:
        return bool(self.routes and (self.link_delay or self.settings.link_loss))

    def stream_lag(self, link: Link) -> int:
        """The lag of a link's streams at the receiver."""
        return self.hops[link] * self.lag_per_link

    def compressor_lag(self, link: Link) -> int:
        """The lag of a link's streams at the sender."""
        return (self.hops[link] - 1) * self.lag_per_link + self.compressor_lookahead

    def skew(self, link: Link) -> int:
        """How far a link's streams are left behind the receiver's own microphones."""
        transit = self.link_delay + self._simulated_delay + self.coding_delay
        return self.compressor_lag(link) + transit - self.stream_lag(link)

    def new_history(self, n_rows: int) -> History:
        """A history that reaches back far enough for a control half that is late."""
        capacity = round(_HISTORY_S * self.framing.sample_rate) + self.lookahead
        return History(n_rows, capacity, 2 * self.framing.length)  # a filter's taps and a block

    def _are_links_too_slow(self) -> bool:
        most = min(
            _MOST_SKEW_SHARE * self.spatial_lookahead, _MOST_SKEW_S * self.framing.sample_rate
        )
        return bool(self._simulated_delay) and any(self.skew(link) > most for link in self.routes)

    def _find_impairment(self) -> Impairment | None:
        settings, framing = self.settings, self.framing
        if not (self.routes and (settings.link_loss or self._simulated_delay)):
            return None
        uncoded_length = framing.hop // 4 if framing.low_delay else framing.hop
        return Impairment(
            delay=self._simulated_delay,
            message_length=self.coding_delay or uncoded_length,
            loss=settings.link_loss,
            burst_length=settings.link_burst_ms * framing.sample_rate / 1000,
            seed=settings.seed,
        )

    def _coder(self, link: Link) -> BlockCoder:
        n_side_rows = 0
        for assignment in self.assignments:
            rows = assignment.side_rows(*link)
            relays = [] if self.link_delay else assignment.gain_relays()
            n_side_rows += rows.stop - rows.start + sum(link in pairwise(path) for path in relays)
        rate, hop = self.framing.sample_rate, self.framing.hop
        return choose_coder(
            n_streams=self.widths[link],
            n_samples=self.coding_delay or hop,
            sample_rate=rate,
            kbps=self.settings.link_kbps,
            side_kbps=8 * n_side_rows * self.side_format.n_bytes * rate / hop / 1000,
            report_kbps=8 * self.reports.n_bytes(link) * rate / hop / 1000,
        )

    def _share_lookahead(self, budget: int) -> None:
        """Divide the look-ahead among the links, the spatial filter and the output gain."""
        framing, hops = self.framing, self._most_hops()
        if framing.low_delay:
            self.gain_lookahead = round(LOW_DELAY_GAIN_SHARE * budget)
            self.spatial_lookahead = min(budget - self.gain_lookahead, framing.length // 4)
            # The streams are left this much out of step, so hops add nothing to the look-ahead.
            capped = self.settings.link_kbps and not self.link_delay
            per_hop = int((0.75 if capped else 0.5) * self.spatial_lookahead) // max(hops, 1)
            wanted = round(LOW_DELAY_COMPRESSOR_S * framing.sample_rate)
        else:
            self.gain_lookahead = self.spatial_lookahead = min(framing.length, budget) // 2
            per_hop = (budget - 2 * self.spatial_lookahead) // max(hops, 1)
            wanted = round(COMPRESSOR_LOOKAHEAD_S * framing.sample_rate)
            if self.settings.whole_take:
                per_hop = wanted + framing.hop
        self.coding_delay = self._coding_block(per_hop) if hops else 0
        compresses = self.settings.mode == "dansf"
        self.compressor_lookahead = min(wanted, per_hop - self.coding_delay) if compresses else 0
        self.lag_per_link = self.link_delay
        if not framing.low_delay:
            self.lag_per_link += self.coding_delay + self.compressor_lookahead
            spare = per_hop - self.coding_delay - self.compressor_lookahead
            waited = self._simulated_delay
            self.lag_per_link += waited if self.settings.whole_take else min(waited, spare)
        self.input_lag = hops * self.lag_per_link

    def _coding_block(self, most: int) -> int:
        """The longest block that leaves the compressor a little of `most`."""
        if self.settings.link_kbps is None or self.link_delay:  # messages are whole hops already
            return 0
        blocks = [self.framing.hop >> count for count in range(_MOST_BLOCK_HALVINGS + 1)]
        shortest = self.framing.sample_rate // 1100
        if fitting := [block for block in blocks if shortest <= block <= 0.8 * most]:
            return fitting[0]
        raise UserError(
            f"link_kbps codes blocks of 1 ms or more, which do not fit into a look-ahead of "
            f"{self.settings.lookahead_ms:g} ms on this topology: raise lookahead_ms, or link the "
            "nodes directly"
        )

    def _input_groups(self, node: int) -> list[InputGroup]:
        own, *others = self.rows(node).items()
        groups = [InputGroup(*own, True, 0.0)]
        for sender, rows in others:
            link = sender, node
            plain = not self.compressor_step or self.widths[link] >= self.n_sources(link)
            groups.append(
                InputGroup(sender, rows, plain, self.skew(link) / self.framing.sample_rate)
            )
        return groups

    def _most_hops(self) -> int:
        hops = max(self.hops.values(), default=0)
        # Where nodes can be lost, what is left of a graph with cycles may be a longer tree.
        if self.link_delay and nx.density(self.graph) < 1 and not nx.is_forest(self.graph):
            return len(self.graph) - 1
        return hops
