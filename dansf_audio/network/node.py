"""A networked node with no sockets and no wall clock: samples and bytes go in and come out."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.clocks.tracker import TRACK_S
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks import mask_factory
from dansf_audio.enhancer.node import Node, estimate_side_info
from dansf_audio.network.description import Network
from dansf_audio.network.membership import Roster
from dansf_audio.network.messages import Message, Rejected, claimed_sender
from dansf_audio.network.peer import Peer
from dansf_audio.network.playout import Playout

_FOLLOW_EVERY_S = 0.128
# When a peer returns, the filters that do without it are kept while the statistics take it in.
_RELEARN_S = 1.0

State = Literal["used", "gone", "late", "unaligned"]
Outbox = list[tuple[int, bytes]]  # receiver, message


class Event(NamedTuple):
    """A neighbour's new state, at a position in samples."""

    position: int
    peer: int
    state: State


class Station:
    """Times are seconds on any steady clock. Call `begin` once, then `process` for each hop.

    origin: the time of the source's sample 0, which whoever paces the source keeps up to date
    position: the source's next sample
    strays: counts of dropped messages that name no neighbour as their sender
    """

    def __init__(self, network: Network, index: int, session: int) -> None:
        self.plan = plan = network.plan()
        self.index, self.hop, self.rate = index, plan.framing.hop, network.sample_rate
        self.recorded = network.members[index].file is not None
        self.peers = {
            k: Peer(plan, k, index, recorded=self.recorded, align=network.align)
            for k in sorted(plan.graph[index])
        }
        self.roster = Roster(plan, index)
        self.origin: float | None = None
        self.position = self._relearnt_at = 0
        self.strays: Counter[str] = Counter()
        self.events: list[Event] = []
        self.used_hops: Counter[int] = Counter()
        self._states: dict[int, State] = {}
        self._session = session
        self._mask = mask_factory(network.settings.mask)(plan.framing, 1)
        self._node = Node(plan, index, self._mask.presence_lag)
        self._columns = list(plan.layout.nodes[index])
        self._block = np.zeros((self.hop, plan.layout.n_channels), np.float32)
        self._track = Ring(round(TRACK_S * self.rate), 1)
        self._follow_hops = round(_FOLLOW_EVERY_S * self.rate / self.hop)
        self._present, self._used = frozenset(plan.graph), frozenset(self.peers)

    def begin(self, origin: float, position: int = 0) -> None:
        """position: a whole number of hops, for a file that joins others under way"""
        self.origin, self.position, self._track.written = origin, position, position
        self._playout = Playout(self.plan, self.index, self._node, self.peers, position)
        for peer in self.peers.values():
            if peer.clock.known:
                peer.assume(0)

    def deliver(self, data: bytes, now: float, sender: int | None = None) -> None:
        """sender: who it is from, if the transport has proof of that"""
        sender = claimed_sender(data) if sender is None else sender
        if sender is None or sender not in self.peers:
            longest = max((peer.incoming.size for peer in self.peers.values()), default=0)
            self.strays["oversized" if len(data) > longest else "malformed"] += 1
            return
        peer = self.peers[sender]
        try:
            message = peer.incoming.decode(data)
        except Rejected as rejected:
            peer.counts[rejected.fault] += 1
            return
        if peer.accept(message, now, None if self.origin is None else self._position_at(now)):
            self.roster.hear(message.ages_ms, now)

    def greet(self, now: float) -> Outbox:
        """Messages for a moment in which the source stands still."""
        return [(k, self._message(k, now, None, None)) for k in self.peers]

    def process(self, block: NDArray[np.float32], now: float) -> tuple[NDArray[np.float32], Outbox]:
        """block: (hop, microphones). The output, (hop,), is `plan.lookahead` behind it."""
        plan, audio, control = self.plan, self._node.audio, self._node.control
        self._rewire(now)
        self._block[:, self._columns] = block
        audio.hear(self._block, control.filters)
        self._track.write(
            audio.inputs.read(audio.clock, self.hop)[control.filters.reference, :, None]
        )
        self._playout.receive(self._used)
        streams = {k: audio.send(k) for k in self.peers if (self.index, k) in plan.routes}
        output = audio.output()
        self.position += self.hop
        self.used_hops.update(self._used)
        side_info, hops = self._control(), self.position // self.hop
        for turn, peer in enumerate(self.peers.values()):
            if (hops + turn) % self._follow_hops == 0:
                peer.follow(self._track)
        return output, [(k, self._message(k, now, streams.get(k), side_info)) for k in self.peers]

    def _control(self) -> SideInfo:
        """Each stage waits for its first real frame, and so starts as it does in one process."""
        plan, audio, control = self.plan, self._node.audio, self._node.control
        frames = -((plan.input_lag - audio.clock) // self.hop)
        if frames < 1:
            return np.zeros(2 * N_BANDS, np.uint8)
        intact = self._playout.intact()
        (side_info,) = estimate_side_info([self._node], self._mask, audio.clock, intact=intact)
        if frames > plan.side_lag_hops:
            then = self.position - plan.side_lag_hops * self.hop
            heard = {k: self.peers[k].side_info(then) for k in sorted(self._used)}
            updating = plan.updating_node((then - plan.input_lag) // self.hop)
            if self.position < self._relearnt_at:
                updating = None
            control.adapt({k: v for k, v in heard.items() if v is not None}, updating)
        return side_info

    def _position_at(self, now: float) -> float:
        return self.position if self.origin is None else (now - self.origin) * self.rate

    def _message(
        self,
        receiver: int,
        now: float,
        streams: NDArray[np.float32] | None,
        side_info: SideInfo | None,
    ) -> bytes:
        peer = self.peers[receiver]
        message = Message(
            self._session,
            self.position // self.hop,
            self.recorded,
            0 if streams is None else self.plan.compressor_lag((self.index, receiver)),
            round(self._position_at(now) - self.position),
            peer.transit,
            self.roster.ages_ms(now),
            side_info,
            streams,
        )
        return peer.outgoing.encode(message)

    def _rewire(self, now: float) -> None:
        present = self.roster.present(now)
        used = frozenset(k for k, peer in self.peers.items() if peer.usable and k in present)
        if present != self._present:
            self.plan.reroute(self.plan.graph.subgraph(present))
        if (present, used) != (self._present, self._used):
            for k in self._used - used:
                self._playout.drop(k)
            for k in (returned := used - self._used):
                self._playout.restore(k)
                self._relearnt_at = self.position + round(_RELEARN_S * self.rate)
            self._present, self._used = present, used
            self._node.control.rewire(self.peers.keys() - used, returned)
        for k, peer in self.peers.items():
            state: State = "used" if k in used else peer.excuse(now)
            if self._states.get(k) != state:
                self._states[k] = state
                self.events.append(Event(self.position, k, state))
