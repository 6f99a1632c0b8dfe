"""The message between two nodes, and its binary form. docs/network.md has the table of fields."""

import struct
import zlib
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.links.packing import pack, packed_size, unpack
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.plan import Plan

VERSION = 1
NEVER = 0xFFFF  # an age

_MAGIC = b"DA"
_HEADER = struct.Struct("<2s4B4I2i")
_PAYLOAD, _FROM_FILE = 1, 2  # flags
_UNKNOWN = -(2**31)

Fault = Literal["malformed", "oversized", "mismatched"]


class Rejected(Exception):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class Payload(NamedTuple):
    """What the enhancer sends on one link in one hop.

    lag: the streams end this many samples before the hop does
    streams: (streams, hop)
    """

    lag: int
    side_info: SideInfo
    streams: NDArray[np.float32]


class Message(NamedTuple):
    """One hop on one link. Without a payload it is a heartbeat.

    session: differs each time that the sender is started
    hop: the number of hops that the sender has processed
    from_file: whether the sender's source is a file
    send_delay: how many samples after the end of its hop it was sent
    transit: the transit time of the opposite direction, in samples
    ages_ms: (nodes,) how long ago each node was last heard of
    """

    session: int
    hop: int
    from_file: bool
    send_delay: int
    transit: int | None
    ages_ms: NDArray[np.uint16]
    payload: Payload | None = None


class Codec:
    """Encodes and decodes the messages of one link direction. Their sizes follow from the plan."""

    def __init__(self, plan: Plan, sender: int, receiver: int) -> None:
        self._ends, self._max_lag = (sender, receiver), plan.lookahead
        self._fingerprint = fingerprint(plan)
        self._shape = plan.widths[sender, receiver], plan.framing.hop
        self._n_nodes = len(plan.graph)
        # The gain is for the other ear only.
        self._side_size = N_BANDS * (2 if plan.layout.partner(sender) == receiver else 1)
        self._payload_size = self._side_size + packed_size(*self._shape)
        self._heartbeat_size = _HEADER.size + 2 * self._n_nodes
        self.size = self._heartbeat_size + self._payload_size

    def encode(self, message: Message) -> bytes:
        payload = message.payload
        flags = _PAYLOAD * bool(payload) + _FROM_FILE * message.from_file
        header = _HEADER.pack(
            *(_MAGIC, VERSION, flags, *self._ends, self._fingerprint, message.session),
            *(message.hop, payload.lag if payload else 0, _signed(message.send_delay)),
            _UNKNOWN if message.transit is None else _signed(message.transit),
        )
        data = header + message.ages_ms.astype("<u2").tobytes()
        return data + self._encode_payload(payload) if payload else data

    def decode(self, data: bytes) -> Message:
        """Parse a message, or raise Rejected. Whatever the bytes, the streams are finite."""
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise Rejected("oversized" if len(data) > self.size else "malformed")
        _, version, flags, sender, receiver, shape, *fields = _HEADER.unpack_from(data)
        session, hop, lag, send_delay, transit = fields
        if version != VERSION or shape != self._fingerprint:
            raise Rejected("mismatched")
        if len(data) > self.size:
            raise Rejected("oversized")
        size = self.size if flags & _PAYLOAD else self._heartbeat_size
        valid = flags <= _PAYLOAD + _FROM_FILE and (sender, receiver) == self._ends
        if not valid or lag > self._max_lag or len(data) != size:
            raise Rejected("malformed")
        return Message(
            *(session, hop, bool(flags & _FROM_FILE), send_delay),
            None if transit == _UNKNOWN else transit,
            np.frombuffer(data, "<u2", self._n_nodes, _HEADER.size),
            self._decode_payload(data[self._heartbeat_size :], lag) if flags & _PAYLOAD else None,
        )

    def _encode_payload(self, payload: Payload) -> bytes:
        return payload.side_info[: self._side_size].tobytes() + pack(payload.streams)

    def _decode_payload(self, data: bytes, lag: int) -> Payload:
        side_info = np.frombuffer(data, np.uint8, self._side_size).copy()
        return Payload(lag, side_info, unpack(data[self._side_size :], *self._shape))


def claimed_sender(data: bytes) -> int | None:
    return data[4] if len(data) > 4 and data.startswith(_MAGIC) else None


def fingerprint(plan: Plan) -> int:
    """A checksum of all that two nodes must agree on to understand each other."""
    shape = (
        *(plan.framing.sample_rate, plan.framing.hop, plan.link_delay, plan.input_lag),
        *(plan.compressor_lookahead, plan.layout.listeners, sorted(plan.widths.items())),
    )
    return zlib.crc32(repr(shape).encode())


def _signed(samples: int) -> int:
    return min(max(samples, _UNKNOWN + 1), -_UNKNOWN - 1)
