import numpy as np
import pytest

from dansf_audio import Enhancer

RATE = 8000


def in_one_process(network, signals, **changes):
    settings = network.settings.model_copy(update=changes)
    enhancer = Enhancer(RATE, network.layout, settings)
    return np.concatenate([enhancer.process(np.hstack(signals)), enhancer.flush()])[:, 0]


def times(node, peer, state):
    return [e.position / RATE for e in node.events if (e.peer, e.state) == (peer, state)]


def quietest_and_loudest(output, microphone):
    """Of each 20 ms, against the microphone's mean level."""
    levels = np.sqrt((output.reshape(-1, 160) ** 2).mean(axis=1)) / microphone.std()
    return levels.min(), levels.max()


@pytest.mark.parametrize(
    "keys", [{}, {"topology": "line"}, {"topology": "line", "config": "hearing-aid"}], ids=str
)
def test_a_network_does_as_well_as_one_process(network, simulation, room, keys):
    net, signals = network(**keys), room.signals(seconds=5)
    running = simulation(net, signals).start().run(6)
    together, alone = (
        room.gain_db(in_one_process(net, signals, mode=mode), 2, 5) for mode in ("dansf", "local")
    )
    assert together > alone + 1
    assert room.gain_db(running.outputs[0], 2, 5) > together - 0.5
    assert [event.state for event in running[1].events] == ["used", "used"]
    assert running[0].peers[1].clock.peer_index(40_000) == pytest.approx(40_000, abs=0.2)


def test_loss_and_jitter_cost_little(network, simulation, room):
    net = network(**{"impairment.loss": 0.05, "impairment.jitter_ms": 20})
    signals = room.signals(seconds=5)
    running = simulation(net, signals).start().run(5.5)
    counts = running[0].peers[1].counts
    assert 0.02 < counts["lost"] / counts["received"] < 0.1
    assert counts["late"] == 0
    whole = room.gain_db(in_one_process(net, signals), 2, 5)
    assert room.gain_db(running.outputs[0], 2, 5) > 0.8 * whole


def test_a_killed_node_is_left_out_and_taken_back(network, simulation, room):
    net, signals = network(2, 2, 2, 2), room.signals(4, seconds=9)
    running = simulation(net, signals).start().run(3.3)
    running.kill(3)
    running.run(5.8).start(3).run(10)
    assert times(running[0], 3, "gone") == [pytest.approx(3.5, abs=0.3)]
    assert times(running[0], 3, "used") == [0, pytest.approx(6, abs=0.5)]
    alone, output = in_one_process(net, signals, mode="local"), running.outputs[0]
    for span in (3, 5.5), (5.5, 7), (7, 9):
        assert room.gain_db(output, *span) > room.gain_db(alone, *span), span
    quietest, loudest = quietest_and_loudest(output[RATE:], signals[0][:, 0])
    assert quietest > 1e-3
    assert loudest < 1.25 * quietest_and_loudest(signals[0][:, 0], signals[0][:, 0])[1]


def test_a_ring_is_pruned_anew_by_nodes_that_never_heard_the_lost_one(network, simulation, room):
    net = network(2, 2, 2, 2, topology="ring", link_delay_ms=40)
    signals = room.signals(4, seconds=7)
    running = simulation(net, signals).start().run(1.5)
    before = running[3].plan.routes
    running.kill(1)
    running.run(5.3)
    line = {(0, 3): (), (2, 3): (), (3, 0): (2,), (3, 2): (0,)}
    assert [running[k].plan.routes for k in (0, 2, 3)] == [line] * 3
    alone = in_one_process(net, signals, mode="local")
    assert room.gain_db(running.outputs[0], 3, 4.5) > room.gain_db(alone, 3, 4.5) + 1
    running.start(1).run(6.8)
    assert [running[k].plan.routes for k in range(4)] == [before] * 4
    assert times(running[0], 1, "used")[-1] > 4.5


@pytest.mark.parametrize(
    ("topology", "widths", "cut", "route"),
    [
        ("ring", (2, 2, 2, 2), {(0, 1), (1, 0)}, {(3, 0): (2,), (2, 3): (1,)}),
        ("full", (2, 2, 2), {(0, 1), (1, 0)}, {(2, 0): (1,), (2, 1): (0,)}),
        ("full", (2, 2, 2), {(0, 1)}, {(2, 0): (1,), (2, 1): (0,)}),
    ],
    ids=["ring", "full", "full, one way"],
)
def test_a_broken_link_is_routed_around_and_taken_back(
    network, simulation, room, topology, widths, cut, route
):
    net, signals = network(*widths, topology=topology), room.signals(len(widths), seconds=9)
    running, nodes = simulation(net, signals).start().run(1), range(len(widths))
    before = running[0].plan.routes
    running.cut = cut
    running.run(6.5)  # for longer than a jitter buffer's span
    pruned = running[0].plan.routes
    assert [running[k].plan.routes for k in nodes] == [pruned] * len(nodes)
    assert route.items() <= pruned.items()
    assert not {(0, 1), (1, 0)} & pruned.keys()

    # Node 0 does as well as in a network that never had the link.
    left = [["abcd"[a], "abcd"[b]] for a, b in net.plan().graph.edges if {a, b} != {0, 1}]
    unbroken = simulation(network(*widths, links=left), signals).start().run(6.5)
    gains = [room.gain_db(each.outputs[0], 4, 5.5) for each in (running, unbroken)]
    assert gains[0] > gains[1] - 0.5

    running.cut = set()
    running.run(8)
    assert [running[k].plan.routes for k in nodes] == [before] * len(nodes)
    assert [event.state for event in running[0].events if event.peer == 1][-1] == "used"
    assert running[0].peers[1].counts["malformed"] == 0


def test_relaying_beats_doing_without_the_link_and_costs_one_link_delay(network, simulation, room):
    gains, delays = [], []
    for relay in True, False:
        linear = network(relay=relay, settings={"max_attenuation_db": 0})
        running = simulation(linear, room.signals(seconds=6), cut={(0, 1), (1, 0)})
        gains.append(room.gain_db(running.start().run(7).outputs[0], 3, 6))
        delays.append(1000 * running[0].plan.lookahead / RATE)
    assert gains[0] > gains[1] + 0.2
    assert delays == [240, 168]


def test_a_node_alone_gives_what_the_local_mode_gives(network, simulation, room):
    net, signals = network(), room.signals(seconds=4)
    running = simulation(net, signals).start(0).run(5.5)
    alone = room.gain_db(in_one_process(net, signals, mode="local"), 1, 4)
    assert room.gain_db(running.outputs[0], 1, 4) == pytest.approx(alone, abs=0.5)


def test_a_peer_that_is_always_late_is_counted_and_not_used(network, simulation, room):
    running = simulation(network(2, 2), room.signals(2, 3), extra_delay_s={0: 0.2, 1: 0.2})
    running.start().run(3.5)
    peer = running[0].peers[1]
    assert running[0].events[-1].state == "late"
    assert peer.counts["late"] > 10 * peer.counts["received"]
    assert running.nodes[0].pacer.held_s == 0


def test_files_of_other_starts_and_clocks_are_brought_into_step(network, simulation, room):
    net, clocks = network(), [(0, 0), (0.5, 100), (2, -200)]
    running = simulation(net, room.signals(3, 9, clocks)).start().run(10)
    for k in 1, 2:
        clock = running[0].peers[k].clock
        assert clock.peer_index(0) / RATE == pytest.approx(-clocks[k][0], abs=0.003)
        assert 1e6 * clock.drift == pytest.approx(clocks[k][1], abs=2)
        assert running.nodes[k].pacer.held_s == pytest.approx(clocks[k][0], abs=0.03)
    in_step = room.gain_db(in_one_process(net, room.signals(3, 9)), 6, 9)
    assert room.gain_db(running.outputs[0], 6, 9) > 0.85 * in_step


def test_devices_started_long_apart_find_each_other(network, simulation, room):
    net = network(2, 2, source="device")
    running = simulation(net, room.signals(2, 9, [(0, 0), (5, 60)])).start(0).run(5)
    running.start(1).run(8.5)
    assert 5 < times(running[0], 1, "used")[0] < 7
    assert running[0].peers[1].clock.peer_index(6 * RATE) == pytest.approx(RATE, abs=25)
    assert running[1].peers[0].clock.drift == pytest.approx(-60e-6, abs=5e-6)


def test_a_peer_in_another_room_is_given_up(network, simulation, room):
    elsewhere = np.random.default_rng(5).normal(0, 0.05, (7 * RATE, 2)).astype(np.float32)
    running = simulation(network(2, 2), [*room.signals(1, 7), elsewhere]).start().run(7)
    assert [event.state for event in running[0].events] == ["used", "unaligned"]


def test_bad_messages_are_counted_and_change_nothing(network, simulation, room):
    net, signals = network(2, 2), room.signals(2, 1)
    clean = simulation(net, signals).start().run(1.6)
    running = simulation(net, signals).start().run(0.8)
    node, put, seen = running[0], running.inboxes[0].put, []
    running.inboxes[0].put = lambda data, *rest: (seen.append(data), put(data, *rest))
    running.run(0.9)
    good = seen[0]
    codec = node.peers[1].incoming
    message = codec.decode(good)
    for data in (
        *(good, codec.encode(message._replace(session=99))),
        *(good[:-1], good[:10], codec.encode(message._replace(hop=2**31))),
        good + b"\0",
        good[:2] + b"\1" + good[3:],
        *(b"", b"hello", bytes(10_000)),
    ):
        node.deliver(data, running.now)
    running.run(1.6)
    extra = node.peers[1].counts - clean[0].peers[1].counts
    assert extra == {"repeated": 2, "malformed": 3, "oversized": 1, "mismatched": 1}
    assert node.strays == {"malformed": 2, "oversized": 1}
    assert np.array_equal(running.outputs[0], clean.outputs[0])


def test_a_link_that_keeps_stalling_does_not_undo_the_node_s_own_gain(network, simulation, room):
    net, signals = network(2, 2), room.signals(2, 10)
    running = simulation(net, signals).start()
    for second in range(1, 10):
        for delay_s, until_s in (0.001, second + 0.5), (0.7, second + 1):
            running.extra_delay_s = {0: delay_s, 1: delay_s}
            running.run(until_s)
    assert len(times(running[0], 1, "used")) <= 3
    alone = room.gain_db(in_one_process(net, signals, mode="local"), 4, 9)
    assert room.gain_db(running.outputs[0], 4, 9) > alone - 1
