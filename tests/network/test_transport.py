"""Real sockets, on loopback ports that are free."""

import errno
import socket
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from dansf_audio.errors import UserError
from dansf_audio.network.keys import load_keys, make_keys
from dansf_audio.network.transport import MAX_MESSAGE_BYTES, Transport

pytest.importorskip("zmq")
PATIENCE_S = 20
MESSAGE_BYTES = 700


@pytest.fixture
def net(network):
    """A line a - b - c, with keys."""
    made = network(topology="line", keys="keys")
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in "abc"]
        nodes = [
            replace(node, address=node.address._replace(port=port.getsockname()[1]))
            for node, port in zip(made.nodes, ports, strict=True)
        ]
    make_keys(made, "abc", overwrite=False)
    return replace(made, nodes=nodes)


@pytest.fixture
def connect():
    with ExitStack() as stack:
        yield lambda net, index, neighbours: stack.enter_context(
            closing(
                Transport(net, index, neighbours, load_keys(net, index, neighbours), MESSAGE_BYTES)
            )
        )


def talk(sends, until):
    """Send again and again. Returns what each transport has received once `until` holds."""
    got, deadline = [set() for _ in sends], time.monotonic() + PATIENCE_S
    while not until(got):
        assert time.monotonic() < deadline, got
        for (transport, receiver, data), received in zip(sends, got, strict=True):
            transport.send(receiver, data)
            received.update(transport.receive(0.01))
    return got


def test_the_key_proves_the_sender(net, connect):
    sends = [(connect(net, 0, [1]), 1, b"from a"), (connect(net, 1, [0, 2]), 0, b"from b")]
    assert talk(sends, all) == [{(b"from b", 1)}, {(b"from a", 0)}]


def test_an_unlisted_key_gets_nothing_in_or_out(net, connect, tmp_path):
    # A board set up in a's place with a key pair of its own, which b does not list.
    other = replace(net, key_folder=tmp_path / "other")
    make_keys(other, "a", overwrite=False)
    (other.key_folder / "b.key").write_bytes((net.key_folder / "b.key").read_bytes())
    stranger, b, c = connect(other, 0, [1]), connect(net, 1, [0, 2]), connect(net, 2, [1])
    sends = [(stranger, 1, b"let me in"), (b, 0, b"sound"), (c, 1, b"from c")]
    got = talk(sends, lambda got: b.refused and stranger.broken and got[1])
    assert got[:2] == [set(), {(b"from c", 2)}]
    assert b.sent[0] == 0


def test_a_listed_node_that_is_no_neighbour_is_refused(net, connect):
    a, c = connect(net, 0, [1]), connect(net, 2, [0])
    assert talk([(a, 1, b"x"), (c, 0, b"from c")], lambda _: a.refused)[0] == set()


def test_a_huge_message_breaks_only_its_connection(net, connect):
    a, b = connect(net, 0, [1]), connect(net, 1, [0])
    got = talk([(a, 1, bytes(MAX_MESSAGE_BYTES + 1)), (b, 0, b"x")], lambda _: b.broken)
    assert got[1] == set()
    a.connect(1)
    assert talk([(a, 1, b"small"), (b, 0, b"x")], all)[1] == {(b"small", 0)}


def test_sending_to_nobody_returns_at_once_and_a_taken_port_is_named(net, connect, monkeypatch):
    monkeypatch.setattr(errno, "EADDRINUSE", 10048)  # Python's on Windows; ZeroMQ keeps its own
    a = connect(net, 0, [1])
    for _ in range(500):
        a.send(1, b"x")
    assert (a.sent[1], a.unsent[1]) == (0, 500)
    with pytest.raises(UserError, match="stop the node that is running there"):
        connect(net, 0, [1])


def test_a_receiver_that_stalls_is_left_a_short_backlog(net, connect):
    a, b = connect(net, 0, [1]), connect(net, 1, [0])
    talk([(a, 1, b"x"), (b, 0, b"x")], all)
    for _ in range(100):
        for _ in range(50):
            a.send(1, bytes(MESSAGE_BYTES))
        time.sleep(0.002)
    assert 0 < a.sent_bytes[1] < 600 * MESSAGE_BYTES


def test_keys_are_private_kept_and_checked(net):
    from zmq.auth import load_certificate

    folder = net.key_folder
    keys = load_keys(net, 0, [1])
    assert load_certificate(folder / "a.key_secret") == (keys.public[0], keys.secret)
    assert keys.secret not in (folder / "a.key").read_bytes()
    assert sys.platform == "win32" or not (folder / "a.key_secret").stat().st_mode & 0o077
    with pytest.raises(UserError, match="--overwrite"):
        make_keys(net, "a", overwrite=False)
    (folder / "b.key").write_text((folder / "b.key").read_text(), "utf-16")
    assert load_keys(net, 0, [1]) == keys
    (folder / "a.key").write_bytes((folder / "b.key").read_bytes())
    with pytest.raises(UserError, match="not a pair"):
        load_keys(net, 0, [1])
    with pytest.raises(UserError, match="the same key"):
        load_keys(net, 1, [0])
    (folder / "c.key").write_text(f'public-key = "{"#" * 40}"')
    with pytest.raises(UserError, match="no valid public-key"):
        load_keys(net, 1, [2])
