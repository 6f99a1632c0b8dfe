"""A node's received streams: the neighbours' messages, played out after the fixed link delay."""

from collections import deque
from collections.abc import Collection, Mapping

import numpy as np

from dansf_audio.enhancer.links.concealment import Concealer
from dansf_audio.enhancer.node import Node
from dansf_audio.enhancer.plan import Plan
from dansf_audio.network.peer import Peer


class Playout:
    """first: the position of the node's first sample; the node itself counts from 0."""

    def __init__(
        self, plan: Plan, index: int, node: Node, peers: Mapping[int, Peer], first: int
    ) -> None:
        self._plan, self._index, self._node, self._peers = plan, index, node, peers
        self._first, self._rows = first, plan.rows(index)
        self._concealer = Concealer(
            plan.framing,
            len(plan.layout.nodes[index]),
            plan.link_delay,
            node.control.statistics.total,
        )
        self._filled = dict.fromkeys(peers, 0)
        self._gaps: deque[tuple[int, int]] = deque()

    def receive(self, used: Collection[int]) -> None:
        """Between `hear` and `send`, for one hop."""
        plan, audio, hop = self._plan, self._node.audio, self._plan.framing.hop
        for sender, peer in self._peers.items():
            link, rows = (sender, self._index), self._rows[sender]
            routed = link in plan.routes
            start = audio.clock - (plan.stream_lag(link) if routed else 0)
            lag = plan.skew(link) if routed else plan.input_lag
            streams, there = peer.take(self._first + start - lag, hop)
            if sender not in used:
                streams[:] = 0
            elif there.min() < 1:
                streams += (1 - there) * self._concealer.predict(audio.inputs, rows, start, hop)
                missing = np.flatnonzero(there == 0)
                if len(missing):
                    self._gaps.append((start + missing[0], start + missing[-1] + 1))
            self._silence(sender, start)  # what is skipped if the route has become shorter
            audio.receive(sender, streams)
            self._filled[sender] = start + hop

    def drop(self, sender: int) -> None:
        """Let no frame from now on hold any of this neighbour's sound."""
        plan, filled = self._plan, self._filled[sender]
        self._filled[sender] = self._node.audio.clock - plan.input_lag - plan.framing.length
        self._silence(sender, filled)

    def restore(self, sender: int) -> None:
        """Let every frame from now on hold this neighbour's sound."""
        plan, audio, link = self._plan, self._node.audio, (sender, self._index)
        start = audio.clock - plan.input_lag - plan.framing.length
        self._filled[sender] = stop = audio.clock - plan.stream_lag(link)
        streams, _ = self._peers[sender].read(self._first + start - plan.skew(link), stop - start)
        audio.inputs.write(self._rows[sender].start, start, streams)

    def _silence(self, sender: int, stop: int) -> None:
        rows, start = self._rows[sender], self._filled[sender]
        if start < stop:
            silence = np.zeros((len(rows), stop - start), np.float32)
            self._node.audio.inputs.write(rows.start, start, silence)
        self._filled[sender] = stop

    def intact(self) -> bool:
        """Whether the frame that the node is about to analyse holds no made-up sample."""
        end = self._node.audio.clock - self._plan.input_lag
        start = end - self._plan.framing.length
        while self._gaps and self._gaps[0][1] <= start:
            self._gaps.popleft()
        return not any(first < end and last > start for first, last in self._gaps)
