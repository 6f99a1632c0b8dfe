"""ZeroMQ: one socket that listens, and one to each neighbour. Nothing here ever blocks a sender."""

import errno
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from dansf_audio.errors import UserError
from dansf_audio.network.description import Network
from dansf_audio.network.keys import Keys, load_zmq

# Past this, ZeroMQ breaks the connection before it takes the message into memory.
MAX_MESSAGE_BYTES = 1_000_000
_QUEUE = 64  # messages; a fuller queue holds only sound that would come too late
_BATCH = 256  # the most that is read at once, so that a flood cannot hold up the sound
_RECONNECT_MS, _HANDSHAKE_MS, _KEEPALIVE_S, _LINGER_MS = 100, 2000, 10, 200
_ZAP = "inproc://zeromq.zap.01"


class Transport:
    """With keys, a node sends only to the holder of the listed key, and admits only neighbours.

    sent, unsent: messages per neighbour; sent_bytes: their sizes, without ZeroMQ's and TCP's share
    refused: connections with a key that is not a neighbour's
    broken: connections that ended, which is also the fate of one with a huge message
    """

    def __init__(
        self, network: Network, index: int, neighbours: Iterable[int], keys: Keys | None
    ) -> None:
        self.sent: Counter[int] = Counter()
        self.sent_bytes: Counter[int] = Counter()
        self.unsent: Counter[int] = Counter()
        self.refused = self.broken = 0
        self._zmq = zmq = load_zmq()
        self._members, self._index, self._keys = network.members, index, keys
        self._context, self._poller = zmq.Context(), zmq.Poller()
        self._outlets: dict[int, Any] = {}
        self._gate = self._socket(zmq.REP)
        self._inlet = self._socket(zmq.PULL)
        self._monitor = self._inlet.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        for socket in (self._gate, self._inlet, self._monitor):
            self._poller.register(socket, zmq.POLLIN)
        try:
            self._listen()
            for neighbour in neighbours:
                self.dial(neighbour)
        except BaseException:
            self.close()
            raise

    def dial(self, neighbour: int) -> None:
        """A fresh connection. After a power cut or a refusal, the old one would never recover."""
        if neighbour in self._outlets:
            self._outlets[neighbour].close(0)
        self._outlets[neighbour] = outlet = self._socket(self._zmq.PUSH)
        outlet.immediate = True
        if self._keys:
            outlet.curve_secretkey = self._keys.secret
            outlet.curve_publickey = self._keys.public[self._index]
            outlet.curve_serverkey = self._keys.public[neighbour]
        address = self._members[neighbour].address
        outlet.ipv6 = address.host.version == 6
        outlet.connect(f"tcp://{address}")

    def send(self, neighbour: int, data: bytes) -> None:
        try:
            self._outlets[neighbour].send(data, self._zmq.DONTWAIT)
        except self._zmq.Again:
            self.unsent[neighbour] += 1
        else:
            self.sent[neighbour] += 1
            self.sent_bytes[neighbour] += len(data)

    def receive(self, timeout_s: float) -> Iterator[tuple[bytes, int | None]]:
        """What has come, or comes first in that time, each with the sender that its key proves."""
        ready = dict(self._poller.poll(math.ceil(1000 * max(timeout_s, 0))))
        if self._gate in ready:
            self._admit()
        if self._monitor in ready:
            self._monitor.recv_multipart()
            self.broken += 1
        for _ in range(_BATCH if self._inlet in ready else 0):
            try:
                frame = self._inlet.recv(self._zmq.DONTWAIT, copy=False)
            except self._zmq.Again:
                return
            yield frame.bytes, int(frame.get("User-Id")) if self._keys else None

    def close(self) -> None:
        for outlet in self._outlets.values():
            outlet.close(_LINGER_MS)
        self._inlet.disable_monitor()
        self._context.destroy(linger=0)

    def _socket(self, kind: int) -> Any:
        socket = self._context.socket(kind)
        socket.linger, socket.sndhwm, socket.rcvhwm = 0, _QUEUE, _QUEUE
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.reconnect_ivl, socket.handshake_ivl = _RECONNECT_MS, _HANDSHAKE_MS
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, _KEEPALIVE_S
        return socket

    def _listen(self) -> None:
        inlet, member = self._inlet, self._members[self._index]
        self._gate.bind(_ZAP)
        if self._keys:
            inlet.curve_server, inlet.curve_secretkey = True, self._keys.secret
            inlet.zap_domain = b"dansf"
        inlet.ipv6 = member.address.host.version == 6
        try:
            inlet.bind(f"tcp://{member.address}")
        except self._zmq.ZMQError as error:
            cure = "run it on the machine with that address, or correct the address"
            if error.errno in (errno.EADDRINUSE, errno.EACCES):
                cure = "stop the node that is running there, or give it another port"
            cause = self._zmq.strerror(error.errno)
            raise UserError(
                f"{member.name} cannot listen at {member.address} ({cause}): {cure}"
            ) from None

    def _admit(self) -> None:
        """Answer one request of ZeroMQ's authentication protocol, naming the key's holder."""
        from zmq.utils.z85 import encode

        version, request, *_, mechanism, key = self._gate.recv_multipart()
        listed = self._keys.public if self._keys and mechanism == b"CURVE" else {}
        holder = next((k for k in self._outlets if k in listed and listed[k] == encode(key)), None)
        self.refused += holder is None
        answer = (b"400", b"", b"") if holder is None else (b"200", b"", b"%d" % holder)
        self._gate.send_multipart([version, request, *answer, b""])
