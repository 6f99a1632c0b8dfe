"""The signal path of a networked node. No other module here uses the enhancer's `Device`."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.clocks.tracker import TRACK_S
from dansf_audio.dsp.ring import Ring
from dansf_audio.enhancer.links.ear_reports import ReportRelay
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.node.driver import Heard, HopDriver
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.targets.turns import Turn
from dansf_audio.network.messages import Payload
from dansf_audio.network.peer import Peer

# When a peer returns, the filters stay as they are while the statistics take in its streams.
_RELEARN_S = 1.0


class NodeProcessor:
    """Runs one node hop by hop, playing out its peers' streams after the fixed link delay.

    position: the source's next sample; the enhancer's own clock counts from the first one
    reference: the reference microphone by position, for clock estimation
    used: the peers whose streams are in use
    """

    def __init__(self, plan: Plan, index: int, peers: Mapping[int, Peer]) -> None:
        self.position = self._relearnt_at = 0
        self._rate = plan.framing.sample_rate
        self.reference = Ring(round(TRACK_S * self._rate), 1)
        self.used = frozenset(peers)
        self._plan, self._index, self._peers, self._hop = plan, index, peers, plan.framing.hop
        self._driver = HopDriver(plan, [index])
        self._device, self._output = self._driver.devices[0], self._driver.outputs[0]
        self._audio = self._device.audio
        self._side_info: SideInfo = np.zeros((2, plan.side_format.n_bands), np.uint8)
        self._rows = plan.rows(index)
        self._columns = [*plan.layout.nodes[index], *plan.layout.playback]
        self._block = np.zeros((self._hop, plan.layout.n_channels), np.float32)
        self._filled = dict.fromkeys(peers, 0)  # how far each peer's rows have been written
        self._concealed: deque[tuple[int, int]] = deque()

    def process(self, block: NDArray[np.float32]) -> tuple[NDArray[np.float32], dict[int, Payload]]:
        """Returns the output, (hop,), and a payload for each neighbour that has a route.

        block: (hop, channels), the microphones and then the playback
        """
        plan, audio, filters = self._plan, self._audio, self._device.filters
        self._block[:, self._columns] = block
        audio.hear(self._block, filters)
        reference = audio.inputs.read(audio.clock, self._hop)[filters.reference]
        self.reference.write_at(self.position, reference[:, None])
        for sender in self._peers:
            self._receive(sender)
        streams = {k: audio.send(k) for k in self._peers if (self._index, k) in plan.routes}
        output = audio.output()[0]
        self.position += self._hop
        self._adapt()
        relay = self._device.wearer.relay
        return output, {
            k: Payload(
                plan.compressor_lag((self._index, k)), self._side_info, streams[k], relay.message(k)
            )
            for k in streams
        }

    def rewire(self, used: frozenset[int]) -> None:
        """Follow the plan's present routes, and use only these peers' streams from now on."""
        plan, returned = self._plan, used - self.used
        frame_start = self._audio.clock - plan.input_lag - plan.framing.length
        for sender in self.used - used:  # no later frame may hold any of its audio
            self._silence(sender, frame_start, self._filled[sender])
        for sender in returned:  # every later frame must hold its audio
            link = sender, self._index
            self._filled[sender] = stop = self._audio.clock - plan.stream_lag(link)
            start = self._position(frame_start) - plan.skew(link)
            streams, _ = self._peers[sender].read(start, stop - frame_start)
            self._audio.inputs.write(self._rows[sender].start, frame_start, streams)
            self._relearnt_at = self.position + round(_RELEARN_S * self._rate)
        self.used = used
        self._device.rewire(self._peers.keys() - used, returned)

    def turns(self) -> list[Turn]:
        """When this node's talker has spoken, in the source's time, if the target is nearest."""
        turns, first_s = self._output.turns(), self._position(0) / self._rate
        return [Turn(node, first_s + start_s, first_s + end_s) for node, start_s, end_s in turns]

    def _position(self, clock: int) -> int:
        return clock + self.position - self._audio.clock

    def _receive(self, sender: int) -> None:
        plan, audio, link = self._plan, self._audio, (sender, self._index)
        routed = link in plan.routes
        start = audio.clock - (plan.stream_lag(link) if routed else 0)
        lag = plan.skew(link) if routed else plan.input_lag
        streams, weights = self._peers[sender].play_out(self._position(start) - lag, self._hop)
        if sender not in self.used:
            streams[:] = 0
        elif len(missing := np.flatnonzero(weights == 0)):
            self._concealed.append((start + missing[0], start + missing[-1] + 1))
        self._silence(sender, self._filled[sender], start)  # skipped if the route became shorter
        audio.receive(sender, streams, weights if sender in self.used else None)
        self._filled[sender] = start + self._hop

    def _silence(self, sender: int, start: int, stop: int) -> None:
        if start < stop:
            rows = self._rows[sender]
            silence = np.zeros((len(rows), stop - start), np.float32)
            self._audio.inputs.write(rows.start, start, silence)

    def _adapt(self) -> None:
        """One control hop. Each step waits for its first whole frame, as in one process."""
        plan, clock = self._plan, self._audio.clock
        n_frames = -((plan.input_lag - clock) // self._hop)
        if n_frames < 1:
            return
        then = self.position - plan.side_lag_hops * self._hop
        received = {k: side for k in sorted(self.used) if (side := self._peers[k].side_info(then))}

        def exchange(side_infos: Sequence[SideInfo]) -> list[Heard] | None:
            (self._side_info,) = side_infos
            if n_frames <= plan.side_lag_hops:
                return None
            return [{k: rows for k, (rows, _) in received.items()}]

        def hear_reports(relays: Sequence[ReportRelay]) -> None:
            relays[0].hear({k: reports for k, (_, reports) in received.items()})

        updating = plan.updating_node((then - plan.input_lag) // self._hop)
        if self.position < self._relearnt_at:
            updating = None
        intact = self._is_intact(clock - plan.input_lag)
        self._driver.step(clock, exchange, updating, exchange_reports=hear_reports, intact=intact)

    def _is_intact(self, end: int) -> bool:
        """Whether the frame that ends at `end` holds no concealed sample."""
        start = end - self._plan.framing.length
        while self._concealed and self._concealed[0][1] <= start:
            self._concealed.popleft()
        return not any(first < end and last > start for first, last in self._concealed)
