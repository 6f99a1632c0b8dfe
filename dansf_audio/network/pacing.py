"""When a file plays: microphones in a room hear each sound together, and files have to as well."""

from dansf_audio.clocks.tracker import MAX_OFFSET_S
from dansf_audio.network.node import Station
from dansf_audio.network.peer import TRANSIT_WINDOW_S

CATCH_UP_S = 2.0  # a file that joins later than this skips to where the others are
_CONNECTING_S = 0.3  # from when all are there until the last link is up both ways
_LEAST_LEAD_S = 0.004
_PRESSING = 0.25  # of the link delay; blind offsets need not add up to zero around a cycle
_MAX_HELD_SHARE = 1e-3  # beyond the offset: far more than two clocks drift


class FilePacer:
    """Starts a file with its neighbours' files, and holds it back where it is ahead of them.

    wait_s: the longest that it waits at the start for the other nodes
    held_s: for how long it has been held in all
    """

    def __init__(self, station: Station, now: float, wait_s: float) -> None:
        self.held_s = 0.0
        self._station, self._deadline = station, now + wait_s
        self._settled_at = now

    def due(self, now: float) -> float | None:
        """The time at which the next hop is complete. None while the file has yet to start."""
        station = self._station
        if station.origin is None:
            self._start(now)
        elif now >= self._settled_at:
            self._hold(now)
        if station.origin is None:
            return None
        return station.origin + (station.position + station.hop) / station.rate

    def _start(self, now: float) -> None:
        station, hop = self._station, self._station.hop
        origins = [
            peer.heard_at - (peer.newest.hop * hop + peer.newest.behind) / station.rate
            for peer in station.peers.values()
            if peer.newest and peer.newest.recorded and peer.newest.hop
        ]
        if len(station.roster.present(now)) == len(station.plan.graph):
            self._deadline = min(self._deadline, now + _CONNECTING_S)
        if origins:
            origin = min(max(origins), now)
            skipped = int((now - origin) * station.rate / hop) if now - origin > CATCH_UP_S else 0
            station.begin(origin, skipped * hop)
        elif not station.peers or now >= self._deadline:
            station.begin(now)

    def _hold(self, now: float) -> None:
        """A slow link delays both directions. What delays only one is a lead of one file."""
        station = self._station
        assert station.origin is not None
        leads = [
            (mine - peer.newest.transit) / 2 / station.rate
            for peer in station.peers.values()
            if peer.newest
            and peer.newest.transit is not None
            and (mine := peer.transit) is not None
            if now - peer.heard_at < TRANSIT_WINDOW_S and mine > _PRESSING * station.plan.link_delay
        ]
        allowed_s = 2 * MAX_OFFSET_S + _MAX_HELD_SHARE * station.position / station.rate
        lead_s = min(max(leads, default=0.0), allowed_s - self.held_s)
        if lead_s > _LEAST_LEAD_S:
            station.origin += lead_s
            self.held_s += lead_s
            # Until the neighbours have measured anew, and their word has come back.
            round_trip_s = 2 * station.plan.link_delay / station.rate
            self._settled_at = now + lead_s + TRANSIT_WINDOW_S + round_trip_s
            for peer in station.peers.values():
                peer.retime()
