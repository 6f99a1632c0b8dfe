"""How late each signal is, and what each node listens for. Every node works this out alone."""

from collections.abc import Container
from functools import cached_property
from itertools import pairwise

import networkx as nx

from dansf_audio.audiogram import Audiogram, Ear
from dansf_audio.dsp.framing import LOW_DELAY_MS, Framing
from dansf_audio.enhancer.links.coding import LEAST_BITS_PER_STREAM, BlockCoder
from dansf_audio.enhancer.links.routing import Routing
from dansf_audio.enhancer.links.side_info import COARSEST, GAIN, PRESENCE, choose_side_format
from dansf_audio.enhancer.masks.interface import WHOLE_TAKE_GAIN_LAG
from dansf_audio.enhancer.spatial.dereverberation import Predictors, choose_predictors
from dansf_audio.enhancer.targets.selection import (
    InputGroup,
    find_arrival_delays,
    find_presence_sources,
    find_targets,
)
from dansf_audio.errors import UserError
from dansf_audio.fusion.routes import Link
from dansf_audio.layout import Layout
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Settings

COMPRESSOR_LOOKAHEAD_S = 0.008
LOW_DELAY_COMPRESSOR_S = 0.001
LOW_DELAY_GAIN_SHARE = 0.3
UNCAPPED_BITS_PER_SAMPLE = 8.5  # between processes
_MOST_BLOCK_HALVINGS = 4
NO_WHOLE_TAKE = (
    "the studio configuration reads a whole take twice, which a live stream does not "
    "allow: choose default or hearing-aid, or record first and use enhance"
)


class Plan(Routing):
    """The fixed shape of a network's audio path. Lengths and lags are in samples.

    A signal's lag is how far it is behind the microphones when it becomes available.
    audiogram: of the first listener
    link_delay: the time that a message spends on a link; none within one process
    coding_delay: the block that a capped link within one process waits for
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
        if settings.whole_take and link_delay:
            raise UserError(NO_WHOLE_TAKE)
        super().__init__(layout, settings)
        self.link_delay = link_delay
        self.broadcast = settings.outputs == "broadcast" and bool(self.routes)
        waits = settings.whole_take and settings.mask == "neural" and not self.broadcast
        low_delay = settings.lookahead_ms < LOW_DELAY_MS
        self.framing = Framing(sample_rate, low_delay, WHOLE_TAKE_GAIN_LAG if waits else 0)
        self._share_lookahead(int(settings.lookahead_ms * sample_rate / 1000))
        self.side_lag_hops = -(-link_delay // self.framing.hop)
        self.fused_lag = (
            self.input_lag + self.side_lag_hops * self.framing.hop + self.fusion_lookahead
        )
        gain_lag = self.framing.gain_lag * self.framing.hop
        self.lookahead = self.fused_lag + self.gain_lookahead + gain_lag

        # A null is exact only on inputs whose place is known, which a compressor would mix up.
        self.compressor_step = settings.compressor_step if settings.null_deg is None else 0.0
        self.ears = _ears(layout, audiogram)
        self.side_format = choose_side_format(settings.link_kbps, sample_rate / self.framing.hop)
        self.retarget(settings)
        self.coders = {
            link: self._coder(link) for link in self.routes if link_delay or settings.link_kbps
        }

    def retarget(self, settings: Settings, locating: Container[int] | None = None) -> None:
        """Work out whom each node keeps under these settings.

        locating: the nodes for which the direction holds, if not all; the others follow them
        """
        self.targets = find_targets(self.layout, settings, self.graph)
        self.arrival_delays = [
            find_arrival_delays(self.layout, target, self._input_groups(node), settings.null_deg)
            if locating is None or node in locating
            else None
            for node, target in enumerate(self.targets)
        ]
        self.presence_sources = [
            find_presence_sources(self.graph, self.targets, self.arrival_delays, node)
            for node in range(len(self.graph))
        ]

    @cached_property
    def hops_per_update(self) -> int:
        hop_ms = 1000 * self.framing.hop / self.framing.sample_rate
        return max(1, round(self.settings.frame_ms / hop_ms))

    def updating_node(self, hop: int) -> int | None:
        """Whose turn it is, round-robin, if a frame ends with this hop. Hops count from 1."""
        frame, within = divmod(hop, self.hops_per_update)
        return None if within else (frame - 1) % len(self.graph)

    def stream_lag(self, link: Link) -> int:
        """The lag of a link's streams at the receiver."""
        return self.hops[link] * self._hop_lag

    def compressor_lag(self, link: Link) -> int:
        """The lag of a link's streams at the sender."""
        return (self.hops[link] - 1) * self._hop_lag + self.compressor_lookahead

    def skew(self, link: Link) -> int:
        """How far a link's streams are left behind the receiver's own microphones."""
        transit = self.link_delay + self.coding_delay
        return self.compressor_lag(link) + transit - self.stream_lag(link)

    def predictors(self, node: int) -> Predictors | None:
        """What a node predicts late reverberation from, or None if it keeps it."""
        groups = list(self.rows(node).values())
        predictors = choose_predictors(groups, self.framing, whole_take=self.settings.whole_take)
        return predictors if self.settings.dereverberates else None

    def partner(self, node: int) -> int | None:
        """The node that this one shares its output gain with."""
        return None if self.settings.target_in_force == "nearest" else self.layout.partner(node)

    @cached_property
    def gain_relays(self) -> list[list[int]]:
        """The paths on which gains travel between ears that have no link of their own."""
        ears = ((node, self.partner(node)) for node in self.graph)
        paths = (
            nx.shortest_path(self.graph, *pair)
            for pair in ears
            if pair[1] is not None and nx.has_path(self.graph, *pair)
        )
        return [path for path in paths if len(path) > 2 and not self.link_delay]

    def side_rows(self, sender: int, receiver: int) -> slice:
        """The rows of the sender's side data that the receiver is sent."""
        sources = self.presence_sources[receiver]
        # The thinnest links carry presence only to a node that cannot estimate its own.
        presence = sender in sources and not (self.side_format == COARSEST and receiver in sources)
        return slice(PRESENCE if presence else GAIN, GAIN + (self.partner(sender) == receiver))

    def _coder(self, link: Link) -> BlockCoder:
        rate, hop, width = self.framing.sample_rate, self.framing.hop, self.widths[link]
        block, kbps = self.coding_delay or hop, self.settings.link_kbps
        n_bytes = int(UNCAPPED_BITS_PER_SAMPLE * width * block / 8)
        if kbps is None:
            return BlockCoder(width, block, rate, n_bytes)
        rows = self.side_rows(*link)
        n_rows = rows.stop - rows.start + sum(link in pairwise(path) for path in self.gain_relays)
        side_kbps = 8 * n_rows * self.side_format.n_bytes * rate / hop / 1000
        least_kbps = side_kbps + LEAST_BITS_PER_STREAM * width * rate / block / 1000
        if kbps < least_kbps:
            raise UserError(
                f"{kbps:g} kbit/s is too little for {width} stream(s) in blocks of "
                f"{1000 * block / rate:.2g} ms: set link_kbps to {int(least_kbps) + 1} or more"
            )
        n_bytes = min(int((kbps - side_kbps) * 1000 * block / rate / 8), 2 * n_bytes)
        return BlockCoder(width, block, rate, n_bytes)

    def _share_lookahead(self, budget: int) -> None:
        """Divide the look-ahead among the links, the fusion filter and the output gain."""
        framing, hops = self.framing, self._most_hops()
        if framing.low_delay:
            self.gain_lookahead = round(LOW_DELAY_GAIN_SHARE * budget)
            self.fusion_lookahead = min(budget - self.gain_lookahead, framing.length // 4)
            # The streams are left this much out of step, so hops add nothing to the look-ahead.
            capped = self.settings.link_kbps and not self.link_delay
            per_hop = int((0.75 if capped else 0.5) * self.fusion_lookahead) // max(hops, 1)
            wanted = round(LOW_DELAY_COMPRESSOR_S * framing.sample_rate)
        else:
            self.gain_lookahead = self.fusion_lookahead = min(framing.length, budget) // 2
            per_hop = (budget - 2 * self.fusion_lookahead) // max(hops, 1)
            wanted = round(COMPRESSOR_LOOKAHEAD_S * framing.sample_rate)
            if self.settings.whole_take:
                per_hop = wanted + framing.hop
        self.coding_delay = self._coding_block(per_hop) if hops else 0
        compresses = self.settings.mode == "dansf"
        self.compressor_lookahead = min(wanted, per_hop - self.coding_delay) if compresses else 0
        self._hop_lag = self.link_delay
        if not framing.low_delay:
            self._hop_lag += self.coding_delay + self.compressor_lookahead
        self.input_lag = hops * self._hop_lag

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


def _ears(layout: Layout, audiogram: Audiogram | None) -> dict[int, Ear]:
    if audiogram is None:
        return {}
    if not layout.listeners:
        raise UserError("an audiogram needs a listener: give a left and a right node")
    left, right = layout.listeners[0]
    return {left: audiogram.left, right: audiogram.right}
