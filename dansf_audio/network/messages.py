"""The message between two nodes, and its binary form. docs/network.md has the table of fields."""

import struct
import zlib
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.links.ear_reports import NO_REPORT, Report
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.network.routing import NetworkPlan

VERSION = 2
NEVER = 0xFFFF  # an age

_MAGIC = b"DA"
_HEADER = struct.Struct("<2s4B4I2i")
_PAYLOAD, _FROM_FILE, _UNHEARD = 1, 2, 4  # flags
_UNKNOWN = -(2**31)

Fault = Literal["malformed", "oversized", "mismatched"]


class Rejected(Exception):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class LinkState(NamedTuple):
    """The newest report that the sender has from each node.

    ages_ms: (nodes,) the age of each report, or NEVER
    unheard: (nodes, nodes) whether the row's node does not hear its neighbour in that column
    """

    ages_ms: NDArray[np.uint16]
    unheard: NDArray[np.bool_]


class Payload(NamedTuple):
    """What the enhancer sends on one link in one hop.

    lag: the streams end this many samples before the hop does
    side_info: all of it when sent, and the rows that the link carries when received
    streams: (streams, hop)
    reports: the ears' reports that the link carries
    """

    lag: int
    side_info: SideInfo
    streams: NDArray[np.float32]
    reports: Report = NO_REPORT


class Message(NamedTuple):
    """One hop on one link. Without a payload it is a heartbeat.

    session: differs each time that the sender is started
    hop: the number of hops that the sender has processed
    from_file: whether the sender's source is a file
    send_delay: how many samples after the end of its hop it was sent
    transit: the transit time of the opposite direction, in samples
    """

    session: int
    hop: int
    from_file: bool
    send_delay: int
    transit: int | None
    link_state: LinkState
    payload: Payload | None = None


class Codec:
    """Encodes and decodes the messages of one link direction.

    size: of a message with a payload, while all links work
    payload_size: of its streams and side data
    """

    def __init__(self, plan: NetworkPlan, sender: int, receiver: int) -> None:
        self._ends, self._max_lag = (sender, receiver), plan.lookahead
        self._fingerprint = fingerprint(plan)
        self._coder, self._side_format = plan.coders[sender, receiver], plan.side_format
        self._n_nodes, self._links = len(plan.graph), plan.adjacency
        self._unheard_size = -(-int(self._links.sum()) // 8)
        self._side_rows = rows = plan.assignments[0].side_rows(sender, receiver)
        self._side_size = (rows.stop - rows.start) * plan.side_format.n_bytes
        self._reports_size = plan.reports.n_bytes((sender, receiver))
        self.payload_size = self._side_size + self._reports_size + self._coder.n_bytes
        self._heartbeat_size = _HEADER.size + 2 * self._n_nodes
        self.size = self._heartbeat_size + self.payload_size

    def encode(self, message: Message) -> bytes:
        payload, unheard = message.payload, message.link_state.unheard[self._links]
        flags = _PAYLOAD * bool(payload) + _FROM_FILE * message.from_file
        flags += _UNHEARD * bool(unheard.any())
        header = _HEADER.pack(
            *(_MAGIC, VERSION, flags, *self._ends, self._fingerprint, message.session),
            *(message.hop, payload.lag if payload else 0, _signed(message.send_delay)),
            _UNKNOWN if message.transit is None else _signed(message.transit),
        )
        data = header + message.link_state.ages_ms.astype("<u2").tobytes()
        if flags & _UNHEARD:
            data += np.packbits(unheard).tobytes()
        return data + self._encode_payload(payload) if payload else data

    def decode(self, data: bytes) -> Message:
        """Parse a message, or raise Rejected. Whatever the bytes, the streams are finite."""
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise Rejected("oversized" if len(data) > self.size else "malformed")
        _, version, flags, sender, receiver, shape, *fields = _HEADER.unpack_from(data)
        session, hop, lag, send_delay, transit = fields
        if version != VERSION or shape != self._fingerprint:
            raise Rejected("mismatched")
        end = self._heartbeat_size + self._unheard_size * bool(flags & _UNHEARD)
        if len(data) > end + self.payload_size:
            raise Rejected("oversized")
        size = end + self.payload_size * bool(flags & _PAYLOAD)
        valid = flags <= _PAYLOAD + _FROM_FILE + _UNHEARD and (sender, receiver) == self._ends
        if not valid or lag > self._max_lag or len(data) != size:
            raise Rejected("malformed")
        return Message(
            *(session, hop, bool(flags & _FROM_FILE), send_delay),
            None if transit == _UNKNOWN else transit,
            self._decode_link_state(data[_HEADER.size : end]),
            self._decode_payload(data[end:], lag) if flags & _PAYLOAD else None,
        )

    def _decode_link_state(self, data: bytes) -> LinkState:
        unheard = np.zeros_like(self._links)
        if bits := data[2 * self._n_nodes :]:
            unheard[self._links] = np.unpackbits(np.frombuffer(bits, np.uint8))[: self._links.sum()]
        return LinkState(np.frombuffer(data, "<u2", self._n_nodes), unheard)

    def _encode_payload(self, payload: Payload) -> bytes:
        side = self._side_format.to_bytes(payload.side_info[self._side_rows])
        return side + payload.reports.tobytes() + self._coder.encode(payload.streams).tobytes()

    def _decode_payload(self, data: bytes, lag: int) -> Payload:
        side_info = self._side_format.from_bytes(data[: self._side_size])
        reports, coded = np.split(
            np.frombuffer(data[self._side_size :], np.uint8), [self._reports_size]
        )
        return Payload(lag, side_info, self._coder.decode(coded), reports)


def claimed_sender(data: bytes) -> int | None:
    return data[4] if len(data) > 4 and data.startswith(_MAGIC) else None


def fingerprint(plan: NetworkPlan) -> int:
    """A checksum of all that two nodes must agree on to understand each other."""
    side_rows = plan.assignments[0].side_rows
    shape = (
        *(plan.framing.sample_rate, plan.framing.hop, plan.link_delay, plan.input_lag),
        *(plan.compressor_lookahead, plan.layout.listeners, sorted(plan.widths.items())),
        [(coder.n_bytes, side_rows(*link)) for link, coder in sorted(plan.coders.items())],
        *sorted(plan.reports.carried.items()),
    )
    return zlib.crc32(repr(shape).encode())


def _signed(samples: int) -> int:
    return min(max(samples, _UNKNOWN + 1), -_UNKNOWN - 1)
