"""A node's speech presence and output gain: its own, and then combined with those of its peers."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.links.side_info import GAIN, PRESENCE, Bands, PeerAverage, SideInfo
from dansf_audio.enhancer.masks.interface import Estimate, OutputEstimate
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.targets.cue import Selection, wanted_gains, wanted_presence


class _Own(NamedTuple):
    values: Bands  # (2, bands): the presence, and the square root of the gain
    sent: SideInfo
    restore: Bands | None


class SharedEstimates:
    """Keeps the node's own estimates until its peers' for the same frame have come.

    presence: (bands,) the newest that `blend_presence` has made
    """

    def __init__(self, plan: Plan, node: int, output: int) -> None:
        self._plan, self._node, self._output = plan, node, output
        framing, shared = plan.framing, (len(plan.graph), plan.side_format)
        self._presences = PeerAverage(*shared, framing.length / 2 / framing.sample_rate)
        self._gains = PeerAverage(*shared, framing.hop / framing.sample_rate)
        self._own: deque[_Own] = deque(maxlen=plan.side_lag_hops + 1)
        self.presence = np.zeros(N_BANDS, np.float32)
        self.retarget()

    def retarget(self) -> None:
        """Follow the plan's targets."""
        assignment, node = self._plan.assignments[self._output], self._node
        sources, self._partner = assignment.presence_sources[node], assignment.partners[node]
        self.selects = node in sources  # else it cannot tell the talkers apart by itself
        peers = sorted(sources - {node})
        self._peers = [k for k in peers if assignment.side_rows(k, node).start == PRESENCE]

    def select(
        self, estimate: Estimate, row: int, then: Selection | None, now: Selection | None
    ) -> OutputEstimate:
        """The output's row of an estimate, for its own talker alone.

        then, now: the selection in the frames that the presence and the gain are for
        """
        presence, gain = estimate.presence[row], estimate.gain[row]
        restore = None if estimate.restore is None else estimate.restore[row]
        if not self.selects:
            presence, restore = self.presence, None
        if then and not estimate.selective:
            presence = wanted_presence(presence, then.final_odds)
        if now and not estimate.selective:
            gain, restore = wanted_gains(gain, restore, now.final_odds)
        return OutputEstimate(presence, gain, restore)

    def encode(self, own: OutputEstimate) -> SideInfo:
        """Keep the output's own estimate for the newest frame, and return it as side data."""
        values, sent = self._plan.side_format.encode(own.presence, own.gain)
        self._own.append(_Own(values, sent, own.restore))
        return sent

    def blend_presence(self, heard: Mapping[int, SideInfo]) -> bool:
        """Update `presence`. False if there is none for this frame."""
        own = self._own[0]
        peers = [peer for peer in self._peers if peer in heard]
        rows = [heard[peer][0] for peer in peers]
        if self.selects:
            values, sent = own.values[PRESENCE], own.sent[PRESENCE]
            self.presence = self._presences.mean(values, sent, peers, rows)
        elif peers:
            levels = np.array(rows, np.float32).mean(axis=0)
            self.presence = self._plan.side_format.spread(levels)
        return self.selects or bool(peers)

    def blend_gain(self, heard: Mapping[int, SideInfo]) -> tuple[Bands, Bands | None]:
        """The square root of the gain, and the share to restore.

        Two ears take the mean of their gains, which keeps the level difference between them.
        """
        then, partner = self._own[0], self._partner
        # If the output cannot wait for the partner's gain, it applies their last known difference.
        own = then if self._plan.link_delay else self._own[-1]
        values = own.values[GAIN]
        if partner is not None and partner in heard:
            values = self._gains.mean(values, then.sent[GAIN], [partner], [heard[partner][-1]])
        return values, own.restore
