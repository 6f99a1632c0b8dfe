import pytest

from dansf_audio import Layout, Settings, UserError
from dansf_audio.enhancer.plan import Plan


def plan(sizes, rate=16_000, names=(), **settings):
    columns = iter(range(sum(sizes)))
    nodes = [[next(columns) for _ in range(size)] for size in sizes]
    return Plan(rate, Layout(nodes, names), Settings(**settings))


def test_a_node_sends_no_more_streams_than_it_has_inputs():
    assert plan([1, 1, 4], topology="line", streams=3).widths == {
        (0, 1): 1,
        (1, 2): 2,
        (2, 1): 3,
        (1, 0): 3,
    }


def test_central_mode_sends_every_microphone_and_local_mode_none():
    assert plan([3, 4], mode="central").widths == {(0, 1): 3, (1, 0): 4}
    assert plan([3, 4], mode="local").widths == {}


@pytest.mark.parametrize("lookahead_ms", [2, 5, 20, 32, 40, 64])
@pytest.mark.parametrize("rate", [8000, 22_050, 44_100, 96_000])
def test_the_longest_line_keeps_to_the_lookahead(rate, lookahead_ms):
    line = plan([2] * 32, rate, topology="line", lookahead_ms=lookahead_ms)
    assert line.lookahead <= lookahead_ms * rate / 1000


def test_edges_take_names_or_numbers():
    named = plan([1, 1, 1], names=["a", "b", "c"], edges=[("a", 3), (2, "c")])
    assert sorted(named.graph.edges) == [(0, 2), (1, 2)]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([(1, 2)], "disconnected: no path leads from node1 to node3"),
        ([(1, 2), (2, 4)], "node 4, which does not exist"),
        ([(1, 2), (2, "phone")], "node 'phone', which does not exist"),
        ([(1, 1)], "to itself"),
    ],
)
def test_wrong_edges_are_refused(edges, message):
    with pytest.raises(UserError, match=message):
        plan([1, 1, 1], edges=edges)
