"""A networked node without sockets or a wall clock: samples and messages go in and come out."""

from collections import Counter
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.network.config import NetworkConfig
from dansf_audio.network.membership import Membership
from dansf_audio.network.messages import Message, Payload, Rejected, claimed_sender
from dansf_audio.network.peer import Peer
from dansf_audio.network.processor import NodeProcessor
from dansf_audio.realtime.warmup import warm_up_run

_TRACK_CLOCKS_EVERY_S = 0.128

State = Literal["used", "gone", "late", "unaligned"]
Outbox = list[tuple[int, bytes]]  # receiver, message


class Event(NamedTuple):
    """A peer's new state, at a position in samples."""

    position: int
    peer: int
    state: State


class NetworkNode:
    """Call `begin` once, then `process` for each hop. Times are seconds on any steady clock.

    start_time: of the source's sample 0; whoever paces the source keeps it up to date
    message_size: in bytes, on the widest link
    strays: counts of dropped messages that name no neighbour as their sender
    used_hops, payload_hops: of `n_hops`, those in which each peer was used, and was sent audio
    """

    def __init__(self, network: NetworkConfig, index: int, session: int) -> None:
        self.plan = plan = network.plan(index)
        self.index, self.hop, self.rate = index, plan.framing.hop, network.sample_rate
        self.from_file = network.nodes[index].file is not None
        self.peers = {
            k: Peer(plan, k, index, from_file=self.from_file, align=network.align)
            for k in sorted(plan.graph[index])
        }
        codecs = [codec for peer in self.peers.values() for codec in (peer.incoming, peer.outgoing)]
        self.message_size = max((codec.size for codec in codecs), default=0)
        self.membership = Membership(plan, index)
        self.start_time: float | None = None
        self.strays: Counter[str] = Counter()
        self.events: list[Event] = []
        self.used_hops: Counter[int] = Counter()
        self.payload_hops: Counter[int] = Counter()
        self.n_hops = 0
        self._session = session
        self._processor = NodeProcessor(plan, index, self.peers)
        self.turns = self._processor.turns
        self._states: dict[int, State] = {}
        self._graph = plan.graph

    @property
    def position(self) -> int:
        """The source's next sample."""
        return self._processor.position

    def begin(self, start_time: float, position: int = 0) -> None:
        """Start at `position`: a whole number of hops, for a file that joins late."""
        self.start_time, self._processor.position = start_time, position
        for peer in self.peers.values():
            if peer.clock.known:
                peer.assume_in_step()

    def deliver(self, data: bytes, now: float, sender: int | None = None) -> None:
        """Take in one message. `sender` is given if the transport has authenticated it."""
        sender = claimed_sender(data) if sender is None else sender
        if sender is None or sender not in self.peers:
            self.strays["oversized" if len(data) > self.message_size else "malformed"] += 1
            return
        peer = self.peers[sender]
        try:
            message = peer.incoming.decode(data)
        except Rejected as rejected:
            peer.counts[rejected.fault] += 1
            return
        if peer.accept(message, now, None if self.start_time is None else self._position_at(now)):
            self.membership.update(sender, message.link_state, now)

    def heartbeat(self, now: float) -> Outbox:
        """Messages without audio, for when the source is waiting."""
        return self._messages(now, {})

    def process(self, block: NDArray[np.float32], now: float) -> tuple[NDArray[np.float32], Outbox]:
        """Returns the output, (hop,), which is `plan.lookahead` late, and the messages to send.

        block: (hop, channels), the microphones and then the playback
        """
        self._update_routes(now)
        output, payloads = self._processor.process(block)
        self.used_hops.update(self._processor.used)
        self.payload_hops.update(payloads.keys())
        self.n_hops += 1
        period = round(_TRACK_CLOCKS_EVERY_S * self.rate / self.hop)
        for hop, peer in enumerate(self.peers.values(), self.position // self.hop):
            if hop % period == 0:  # peers take turns, to spread the load
                peer.track_clock(self._processor.reference)
        return output, self._messages(now, payloads)

    def _position_at(self, now: float) -> float:
        return self.position if self.start_time is None else (now - self.start_time) * self.rate

    def _messages(self, now: float, payloads: Mapping[int, Payload]) -> Outbox:
        hop, send_delay = self.position // self.hop, round(self._position_at(now) - self.position)
        header = self._session, hop, self.from_file, send_delay
        state = self.membership.link_state(now)
        return [
            (k, peer.outgoing.encode(Message(*header, peer.transit, state, payloads.get(k))))
            for k, peer in self.peers.items()
        ]

    def _update_routes(self, now: float) -> None:
        graph = self.membership.graph(now)
        used = frozenset(k for k in graph[self.index] if self.peers[k].usable)
        if graph is not self._graph:
            self.plan.prune(graph)
        if graph is not self._graph or used != self._processor.used:
            self._graph = graph
            self._processor.rewire(used)
        for k, peer in self.peers.items():
            reason = peer.drop_reason(now) if k in graph[self.index] else "gone"
            state: State = "used" if k in used else reason
            if self._states.get(k) != state:
                self._states[k] = state
                self.events.append(Event(self.position, k, state))


def warm_up_node(network: NetworkConfig, index: int) -> None:
    """Run temporary copies of a node and one neighbour, through an update and a lost message."""
    node = NetworkNode(network, index, 0)
    plan, hop, rate = node.plan, node.hop, node.rate
    nodes = {index: node} | {k: NetworkNode(network, k, 0) for k in list(node.peers)[:1]}
    # Start so that the node's own update comes once frames have filled its statistics.
    settling = 2 * plan.lookahead // hop + 2
    own_update = (settling * len(plan.graph) + index + 1) * plan.hops_per_update
    first = own_update + plan.side_lag_hops + -(-plan.input_lag // hop) - settling

    def send(outbox: Outbox, now: float) -> None:
        for receiver, data in outbox:
            if receiver in nodes:
                nodes[receiver].deliver(data, now)

    def process(block: NDArray[np.float32]) -> None:
        now, lost = node.position / rate, node.position == (first + settling) * hop
        for k, each in nodes.items():
            columns = [*plan.layout.nodes[k], *each.plan.layout.playback]
            _, outbox = each.process(block[:, columns], now)
            send([] if lost else outbox, now)

    for each in nodes.values():
        each.begin(0.0, first * hop)
    for each in [*nodes.values()] * 2:  # the second round tells each that it is heard
        send(each.heartbeat(first * hop / rate), first * hop / rate)
    for each in nodes.values():
        for peer in each.peers.values():
            peer.assume_in_step()
    shape = 2 * settling, hop, max(each.plan.layout.n_channels for each in nodes.values())
    warm_up_run(process, rate, shape, plan.layout.nodes[index][0])
