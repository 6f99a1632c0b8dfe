"""Every path of a node, taken once, so that no kernel is loaded while the sound runs."""

import numpy as np

from dansf_audio.clocks.offset import OffsetFinder
from dansf_audio.network.description import Network
from dansf_audio.network.messages import Message
from dansf_audio.network.node import Station


def rehearse(network: Network, index: int) -> None:
    """A station that is then thrown away hears noise from its neighbours, and loses some of it."""
    station, random = Station(network, index, 0), np.random.default_rng(0)
    plan, hop = station.plan, station.hop
    ages, side_info = np.zeros(len(plan.graph), np.uint16), np.full(256, 128, np.uint8)

    def noise(*shape: int) -> np.ndarray:
        return random.normal(0, 0.05, shape).astype(np.float32)

    # Up to just after the node's own turn, and then a few hops in which nothing comes.
    warm, turns = 2 * plan.lookahead // hop + 2, len(plan.graph) * plan.hops_per_update
    lag = plan.side_lag_hops + -(-plan.input_lag // hop)
    first = warm * turns + (index + 1) * plan.hops_per_update + lag - warm
    for count in range(first, first + warm + plan.side_lag_hops + 2):
        now = count * hop / station.rate
        for k, peer in station.peers.items() if count < first + warm else ():
            streams = noise(plan.widths[k, index], hop)
            message = Message(0, count + 1, True, 0, 0, None, ages, side_info, streams)
            station.deliver(peer.incoming.encode(message), now)
        if count == first:
            station.begin(0.0, first * hop)
            for peer in station.peers.values():
                peer.assume(0)
        station.process(noise(hop, len(network.members[index].channels)), now)
    OffsetFinder(station.rate).find(noise(station.rate), noise(station.rate), 0.0, sure=True)
