"""Playing the nodes' files in step, as microphones in one room would hear them."""

from dansf_audio.clocks.tracker import MAX_OFFSET_S
from dansf_audio.network.node import NetworkNode
from dansf_audio.network.peer import TRANSIT_WINDOW_S

CATCH_UP_S = 2.0  # a file that joins later than this skips to where the others are
_CONNECTING_S = 0.3  # from when all are there until the last link is up both ways
_MIN_LEAD_S = 0.004
# A file is held only for a transit time above this share of the link delay, because estimated
# offsets need not add up to zero around a cycle.
_MIN_TRANSIT_SHARE = 0.25
_MAX_HELD_SHARE = 1e-3  # beyond the offset: far more than two clocks drift


class FilePacer:
    """Starts a file with its neighbours' files, and holds it back where it is ahead of them.

    wait_s: the longest that it waits at the start for the other nodes
    held_s: for how long it has been held in all
    """

    def __init__(self, node: NetworkNode, now: float, wait_s: float) -> None:
        self.held_s = 0.0
        self._station, self._deadline = node, now + wait_s
        self._settled_at = now

    def due(self, now: float) -> float | None:
        """The time at which the next hop is complete. None while the file has yet to start."""
        node = self._station
        if node.start_time is None:
            self._start(now)
        elif now >= self._settled_at:
            self._hold(now)
        if node.start_time is None:
            return None
        return node.start_time + (node.position + node.hop) / node.rate

    def _start(self, now: float) -> None:
        node, hop = self._station, self._station.hop
        start_times = [
            peer.heard_at - (peer.newest.hop * hop + peer.newest.send_delay) / node.rate
            for peer in node.peers.values()
            if peer.newest and peer.newest.from_file and peer.newest.hop
        ]
        if len(node.membership.graph(now)) == len(node.plan.graph):
            self._deadline = min(self._deadline, now + _CONNECTING_S)
        if start_times:
            start = min(max(start_times), now)
            skipped = int((now - start) * node.rate / hop) if now - start > CATCH_UP_S else 0
            node.begin(start, skipped * hop)
        elif not node.peers or now >= self._deadline:
            node.begin(now)

    def _hold(self, now: float) -> None:
        """Hold the file if it leads: that shows in one direction, and a slow link in both."""
        node = self._station
        assert node.start_time is not None
        leads = [
            (mine - peer.newest.transit) / 2 / node.rate
            for peer in node.peers.values()
            if peer.newest
            and peer.newest.transit is not None
            and (mine := peer.transit) is not None
            and now - peer.heard_at < TRANSIT_WINDOW_S
            and mine > _MIN_TRANSIT_SHARE * node.plan.link_delay
        ]
        allowed_s = 2 * MAX_OFFSET_S + _MAX_HELD_SHARE * node.position / node.rate
        lead_s = min(max(leads, default=0.0), allowed_s - self.held_s)
        if lead_s > _MIN_LEAD_S:
            node.start_time += lead_s
            self.held_s += lead_s
            # Until the neighbours have measured anew, and their result has come back.
            round_trip_s = 2 * node.plan.link_delay / node.rate
            self._settled_at = now + lead_s + TRANSIT_WINDOW_S + round_trip_s
            for peer in node.peers.values():
                peer.reset_transit()
