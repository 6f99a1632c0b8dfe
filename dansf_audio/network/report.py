"""A node's report of its links, and its lines on the terminal."""

from typing import TYPE_CHECKING, Any

from dansf_audio.enhancer.plan import Plan
from dansf_audio.network.config import NetworkConfig
from dansf_audio.network.node import Event, NetworkNode

if TYPE_CHECKING:
    from dansf_audio.network.transport import Transport

COUNTS = ("received", "lost", "late", "repeated", "malformed", "oversized", "mismatched")
_STATES = {
    "used": "is in use",
    "gone": "has no working link to this node: carrying on without that link",
    "late": "is heard, but not in time: carrying on without it",
    "unaligned": "is heard: listening for sound in common, to align it",
}
_MANY_LATE = 0.2


def describe_event(node: NetworkNode, event: Event) -> str:
    name = node.plan.layout.names[event.peer]
    return f"{event.position / node.rate:.1f} s: {name} {_STATES[event.state]}"


def describe_node(
    network: NetworkConfig, node: NetworkNode, transport: "Transport"
) -> dict[str, Any]:
    plan, rate, names = node.plan, node.rate, network.layout.names
    uncapped = network.settings.model_copy(update={"link_kbps": None})
    unlinked = Plan(rate, network.layout, uncapped).lookahead
    config = network.nodes[node.index]
    peers = [_describe_peer(node, k, transport) for k in node.peers]
    warnings = [line for peer in peers for line in _warnings(peer)]
    if transport.refused:
        warnings.append(f"refused {transport.refused} connections with a key that is not listed")
    return {
        "node": config.name,
        "file": f"{config.name}.wav",
        "source": str(config.file or config.device),
        "channels": [column + 1 for column in config.channels],
        "playback_channels": [column + 1 for column in config.playback or ()],
        "sample_rate": rate,
        "settings": network.settings.model_dump(mode="json"),
        "encrypted": network.encrypted,
        "impairment": network.impairment.model_dump(),
        "coding_delay_ms": 1000 * plan.coding_delay / rate,
        "delay_ms": 1000 * plan.lookahead / rate,
        "buffer_delay_ms": 1000 * (plan.lookahead - unlinked) / rate,
        "peers": peers,
        "events": [
            {"time_s": round(position / rate, 3), "peer": names[peer], "state": state}
            for position, peer, state in node.events
        ],
        "strays": {fault: node.strays[fault] for fault in ("malformed", "oversized")},
        "refused_connections": transport.refused,
        "broken_connections": transport.broken,
        "warnings": warnings,
    }


def _describe_peer(node: NetworkNode, index: int, transport: "Transport") -> dict[str, Any]:
    peer, plan, rate = node.peers[index], node.plan, node.rate
    clock, transit = peer.clock, peer.transit
    payload_bits = 8 * peer.outgoing.payload_size * node.payload_hops[index]
    start = -clock.peer_index(0) / (1 + clock.drift)
    return {
        "name": plan.layout.names[index],
        "used_s": round(node.used_hops[index] * node.hop / rate, 3),
        "start_s": round(start / rate, 4) + 0.0 if clock.found else None,
        "clock_ppm": round(1e6 * clock.drift, 2) if clock.found else None,
        "transit_ms": None if transit is None else round(1000 * transit / rate, 1),
        "streams_sent": plan.widths[node.index, index],
        "kbps": round(payload_bits * rate / max(node.n_hops * node.hop, 1) / 1000, 2),
        "sent": transport.sent[index],
        "sent_bytes": transport.sent_bytes[index],
        "unsent": transport.unsent[index],
        **{count: peer.counts[count] for count in COUNTS},
    }


def _warnings(peer: dict[str, Any]) -> list[str]:
    name, heard = peer["name"], peer["received"] + peer["late"]
    if peer["mismatched"]:
        return [f"{name} has another network file, flags or release: give all nodes the same"]
    if not heard:
        return [f"{name} was never heard: check that it runs, its address, keys and firewall"]
    if peer["late"] > _MANY_LATE * heard:
        return [f"{peer['late'] / heard:.0%} of {name}'s messages came late: raise link_delay_ms"]
    if not peer["used_s"]:
        return [f"{name} was never aligned: it has to hear the same sounds, within 2 s"]
    return []
