"""ZeroMQ: one socket that listens, and one to each neighbour. Nothing here ever blocks a sender."""

import asyncio
import errno
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from dansf_audio.errors import UserError
from dansf_audio.network.config import NetworkConfig
from dansf_audio.network.keys import Keys, load_zmq

# Past this, ZeroMQ breaks the connection before it takes the message into memory.
MAX_MESSAGE_BYTES = 1_000_000
_QUEUE = 64  # messages; a fuller queue holds only sound that would come too late
_MIN_BUFFER_BYTES = 16_384
_BATCH = 256  # the most that is read at once, so that a flood cannot hold up the sound
_RECONNECT_MS, _HANDSHAKE_MS, _KEEPALIVE_S, _LINGER_MS = 100, 2000, 10, 200
_ZAP_DOMAIN = "dansf"


class Transport:
    """With keys, a node sends only to the holder of the listed key, and admits only neighbours.

    message_size: the usual one, in bytes, by which the system's buffers are sized
    sent, unsent: messages per neighbour; sent_bytes: their sizes, without ZeroMQ's and TCP's share
    refused: connections with a key that is not a neighbour's
    broken: connections that ended, including those that carried a huge message
    """

    def __init__(
        self,
        network: NetworkConfig,
        index: int,
        neighbours: Iterable[int],
        keys: Keys | None,
        message_size: int,
    ) -> None:
        from zmq.auth import Authenticator

        self.sent: Counter[int] = Counter()
        self.sent_bytes: Counter[int] = Counter()
        self.unsent: Counter[int] = Counter()
        self.refused = self.broken = 0
        self._buffer_bytes = max(_QUEUE * message_size, _MIN_BUFFER_BYTES)
        self._zmq = zmq = load_zmq()
        self._nodes, self._index, self._keys = network.nodes, index, keys
        self._context, self._poller = zmq.Context(), zmq.Poller()
        self._outgoing: dict[int, Any] = {}
        # `receive` polls it: ThreadAuthenticator needs an asyncio loop that Windows lacks.
        self._auth = Authenticator(self._context)
        self._auth.start()
        self._auth.configure_curve_callback(_ZAP_DOMAIN, self)
        self._senders = (
            {key.decode(): k for k, key in keys.public.items() if k != index} if keys else {}
        )
        self._incoming = self._socket(zmq.PULL)
        self._monitor = self._incoming.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        for socket in (self._auth.zap_socket, self._incoming, self._monitor):
            self._poller.register(socket, zmq.POLLIN)
        try:
            self._listen()
            for neighbour in neighbours:
                self.connect(neighbour)
        except BaseException:
            self.close()
            raise

    def connect(self, neighbour: int) -> None:
        """Open a new connection. After a power cut or a refusal, the old one never recovers."""
        if neighbour in self._outgoing:
            self._outgoing[neighbour].close(0)
        self._outgoing[neighbour] = socket = self._socket(self._zmq.PUSH)
        socket.immediate = True
        if self._keys:
            socket.curve_secretkey = self._keys.secret
            socket.curve_publickey = self._keys.public[self._index]
            socket.curve_serverkey = self._keys.public[neighbour]
        address = self._nodes[neighbour].address
        socket.ipv6 = address.host.version == 6
        socket.connect(f"tcp://{address}")

    def send(self, neighbour: int, data: bytes) -> None:
        try:
            self._outgoing[neighbour].send(data, self._zmq.DONTWAIT)
        except self._zmq.Again:
            self.unsent[neighbour] += 1
        else:
            self.sent[neighbour] += 1
            self.sent_bytes[neighbour] += len(data)

    def receive(self, timeout_s: float) -> Iterator[tuple[bytes, int | None]]:
        """Wait up to `timeout_s` for messages. Each comes with the sender that its key proves."""
        ready = dict(self._poller.poll(math.ceil(1000 * max(timeout_s, 0))))
        if self._auth.zap_socket in ready:
            asyncio.run(self._auth.handle_zap_message(self._auth.zap_socket.recv_multipart()))
        if self._monitor in ready:
            self._monitor.recv_multipart()
            self.broken += 1
        for _ in range(_BATCH if self._incoming in ready else 0):
            try:
                frame = self._incoming.recv(self._zmq.DONTWAIT, copy=False)
            except self._zmq.Again:
                return
            yield frame.bytes, self._senders[frame.get("User-Id")] if self._keys else None

    def close(self) -> None:
        for socket in self._outgoing.values():
            socket.close(_LINGER_MS)
        self._incoming.disable_monitor()
        self._context.destroy(linger=0)

    def _socket(self, kind: int) -> Any:
        socket = self._context.socket(kind)
        socket.linger, socket.sndhwm, socket.rcvhwm = 0, _QUEUE, _QUEUE
        # ZeroMQ's limits leave out the system's buffers, which would grow to minutes of audio.
        socket.sndbuf = socket.rcvbuf = self._buffer_bytes
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.reconnect_ivl, socket.handshake_ivl = _RECONNECT_MS, _HANDSHAKE_MS
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, _KEEPALIVE_S
        return socket

    def _listen(self) -> None:
        socket, node = self._incoming, self._nodes[self._index]
        if self._keys:
            socket.curve_server, socket.curve_secretkey = True, self._keys.secret
            socket.zap_domain = _ZAP_DOMAIN.encode()
        socket.ipv6 = node.address.host.version == 6
        try:
            socket.bind(f"tcp://{node.address}")
        except self._zmq.ZMQError as error:
            cure = "run it on the machine with that address, or correct the address"
            if error.errno in (self._zmq.EADDRINUSE, errno.EACCES):  # Python's differs on Windows
                cure = "stop the node that is running there, or give it another port"
            cause = self._zmq.strerror(error.errno)
            raise UserError(
                f"{node.name} cannot listen at {node.address} ({cause}): {cure}"
            ) from None

    def callback(self, domain: str, key: bytes) -> bool:
        """Tell `zmq.auth` whether a client's public key is a neighbour's."""
        self.refused += key.decode() not in self._senders
        return key.decode() in self._senders
