"""The one kind of message, in its fixed binary form. docs/network.md has the table of fields."""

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
_SOUND, _RECORDED = 1, 2  # flags
_UNKNOWN = -(2**31)

Fault = Literal["malformed", "oversized", "mismatched"]


class Rejected(Exception):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class Message(NamedTuple):
    """One hop's news on one link. Without `streams` it only says that the sender is there.

    session: differs each time that the sender is started
    hop: the sender has heard this many hops
    recorded: whether its source is a file
    lag: the streams end this many samples before its hop does
    behind: how many samples after the end of its hop it was sent
    transit: in samples, how late the receiver's own messages reach the sender
    ages_ms: (nodes,) how long ago each node was last heard of
    """

    session: int
    hop: int
    recorded: bool
    lag: int
    behind: int
    transit: int | None
    ages_ms: NDArray[np.uint16]
    side_info: SideInfo | None = None
    streams: NDArray[np.float32] | None = None


class Codec:
    """The messages of one direction of one link, whose sizes follow from the plan."""

    def __init__(self, plan: Plan, sender: int, receiver: int) -> None:
        self._ends, self._max_lag = (sender, receiver), plan.lookahead
        self._fingerprint = fingerprint(plan)
        self._shape = plan.widths[sender, receiver], plan.framing.hop
        self._n_nodes = len(plan.graph)
        # The gain is for the other ear only.
        self._side = N_BANDS * (2 if plan.layout.partner(sender) == receiver else 1)
        self._bare_size = _HEADER.size + 2 * self._n_nodes
        self.size = self._bare_size + self._side + packed_size(*self._shape)

    def encode(self, message: Message) -> bytes:
        flags = _SOUND * (message.streams is not None) + _RECORDED * message.recorded
        header = _HEADER.pack(
            *(_MAGIC, VERSION, flags, *self._ends, self._fingerprint),
            *(message.session, message.hop, message.lag, _signed(message.behind)),
            _UNKNOWN if message.transit is None else _signed(message.transit),
        )
        data = header + message.ages_ms.astype("<u2").tobytes()
        if message.streams is None or message.side_info is None:
            return data
        return data + message.side_info[: self._side].tobytes() + pack(message.streams)

    def decode(self, data: bytes) -> Message:
        """Raises Rejected. Whatever the bytes, the streams that it gives are finite."""
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise Rejected("oversized" if len(data) > self.size else "malformed")
        _, version, flags, sender, receiver, shape, *fields = _HEADER.unpack_from(data)
        session, hop, lag, behind, transit = fields
        if version != VERSION or shape != self._fingerprint:
            raise Rejected("mismatched")
        if len(data) > self.size:
            raise Rejected("oversized")
        size = self.size if flags & _SOUND else self._bare_size
        odd = flags > _SOUND + _RECORDED or (sender, receiver) != self._ends or lag > self._max_lag
        if odd or len(data) != size:
            raise Rejected("malformed")
        message = Message(
            *(session, hop, bool(flags & _RECORDED), lag, behind),
            None if transit == _UNKNOWN else transit,
            np.frombuffer(data, "<u2", self._n_nodes, _HEADER.size),
        )
        if not flags & _SOUND:
            return message
        side_info = np.frombuffer(data, np.uint8, self._side, self._bare_size).copy()
        sound = data[self._bare_size + self._side :]
        return message._replace(side_info=side_info, streams=unpack(sound, *self._shape))


def claimed_sender(data: bytes) -> int | None:
    return data[4] if len(data) > 4 and data.startswith(_MAGIC) else None


def fingerprint(plan: Plan) -> int:
    """Of all that two nodes must agree on to understand each other."""
    shape = (
        *(plan.framing.sample_rate, plan.framing.hop, plan.link_delay, plan.input_lag),
        *(plan.compressor_lookahead, plan.layout.listeners, sorted(plan.widths.items())),
    )
    return zlib.crc32(repr(shape).encode())


def _signed(samples: int) -> int:
    return min(max(samples, _UNKNOWN + 1), -_UNKNOWN - 1)
