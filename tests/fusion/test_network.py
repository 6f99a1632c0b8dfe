import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.fusion import LCMV, MMSE, Block, Exact, MinTrace, Network


def run(network, data, n_iterations):
    for _ in range(n_iterations):
        network.step(data)


def test_each_link_carries_q_streams_each_way_whatever_the_size(mixture):
    for n_nodes in (3, 12):
        model = mixture("lcmv", [4] * n_nodes, 2, is_complex=True)
        network = model.network("line")
        network.step(model.block(50))
        expected = {}
        for near, far in network.graph.edges:
            for link in ((near, far), (far, near)):
                expected |= {(*link, "y"): 2 * 2 * 50, (*link, "B"): 2 * 2 * 2}
            expected[near, far, "update"] = 2 * 2 * 2 * 2
        assert network.traffic() == expected


def test_a_node_learns_of_another_only_through_its_messages(mixture):
    model = mixture("mmse", [3, 3, 3], 1)
    start, (y, d) = model.draw(9, 1), model.samples(50)
    sent = start[6:] / np.linalg.norm(start[6:])
    change = model.draw(3, 50)

    def output(added):
        network = model.network("line", start=start)
        network.step(Block({"y": y + np.vstack([np.zeros((6, 50)), added])}, own={"d": d}))
        return network.output(0)

    unchanged = output(0 * change)
    assert np.allclose(output(change - sent @ sent.T @ change), unchanged)
    assert not np.allclose(output(change), unchanged)


def test_the_output_is_the_full_filter_applied_to_the_block(mixture):
    model = mixture("mmse", [1, 3, 2], 2)
    network = model.network("star", forgetting=0.5)
    for _ in range(5):
        y, d = model.samples(30)
        network.step(Block({"y": y}, own={"d": d}))
        assert all(np.allclose(network.output(k), network.filter(k).T @ y) for k in range(3))


def test_pruning_and_order_can_be_replaced(mixture):
    model = mixture("trace", [3] * 4, 2)
    roots = []

    def prune(graph, root):
        roots.append(root)
        return nx.path_graph(4)

    network = model.network(prune=prune, order=lambda i, nodes: nodes[-1 - i % len(nodes)])
    run(network, model.exact(), 80)
    assert roots[:5] == [3, 2, 1, 0, 3]
    assert {abs(sender - receiver) for sender, receiver, _ in network.traffic()} == {1}
    assert model.error(network) < 1e-10


def test_links_may_fail_at_random(mixture, kind):
    model = mixture(kind, [3] * 5, 2)
    network, data = model.network("ring"), model.exact()
    ring = list(network.graph.edges)
    for _ in range(150):
        network.graph.add_edges_from(ring)
        network.graph.remove_edge(*ring[model.rng.integers(5)])
        network.step(data)
    assert model.error(network) < 1e-10


def test_parts_that_are_cut_off_carry_on_and_rejoin(mixture, kind):
    model = mixture(kind, [3] * 4, 2)
    network, data = model.network("line"), model.exact()
    run(network, data, 5)
    network.graph.remove_edge(1, 2)
    run(network, data, 40)
    assert np.allclose(network.filter(0)[:6], model.optimum(0, slice(6)), atol=1e-5)
    assert np.allclose(network.filter(3)[6:], model.optimum(3, slice(6, 12)), atol=1e-5)
    assert not network.filter(0)[6:].any()
    network.graph.add_edge(0, 3)
    run(network, data, 80)
    assert model.error(network) < 1e-10


def test_a_node_may_leave_and_come_back(mixture, kind):
    model = mixture(kind, [3] * 4, 2)
    network, data = model.network("ring"), model.exact()
    run(network, data, 6)
    network.graph.remove_node(3)
    run(network, data, 60)
    assert np.allclose(network.filter(1)[:9], model.optimum(1, slice(9)), atol=1e-5)
    with pytest.raises(UserError, match="node 3 took no part"):
        network.filter(3)
    cost = network.cost(1, data)
    network.graph.add_edge(3, 0)
    network.step(data)
    assert network.cost(1, data) <= cost + 1e-10
    run(network, data, 80)
    assert model.error(network) < 1e-10


def test_a_new_node_may_join(mixture):
    model = mixture("lcmv", [3, 3, 2], 2, is_complex=True, batch=(2,))
    network = Network(model.problems[:2], 3, 2)
    run(network, Exact({"y": model.covariance[:, :6, :6]}, matrices={"B": model.matrix[:, :6]}), 5)
    assert network.add_node(model.problems[2], 2, neighbours=[1]) == 2
    run(network, model.exact(), 50)
    assert model.error(network) < 1e-10


def test_one_node_alone_finds_its_optimum(mixture, kind):
    model = mixture(kind, [4], 2)
    network = model.network()
    network.step(model.exact())
    assert model.error(network) < 1e-20


def test_a_network_that_could_not_step_is_unharmed(mixture):
    model = mixture("mmse", [2, 2], 1)
    network = model.network()
    with pytest.raises(UserError, match=r"needs \('y', 'd'\)"):
        network.step(Block({"y": model.samples(20)[0]}))
    run(network, model.exact(), 20)
    assert model.error(network) < 1e-10


Y = np.random.default_rng(0).standard_normal((4, 20))
DATA = Block({"y": Y}, matrices={"B": Y[:, :1]}, own={"d": [Y[:1], Y[:1]]})


def pair(problem=None, **options):
    return Network([problem or MMSE()] * 2, 2, 1, **options)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Network([], 2, 1), "one problem per node"),
        (lambda: Network(MMSE(), 2, 1), "one problem per node"),
        (lambda: Network([MMSE, MMSE], 2, 1), "no Problem object"),
        (lambda: Network([MMSE()] * 2, [2], 1), "2 problems have 1 sizes"),
        (lambda: Network([MMSE()] * 2, [2, 0], 1), "node 1 has 0 channels"),
        (lambda: Network([MMSE()] * 2, 2, 0), "n_outputs is 0"),
        (lambda: pair(forgetting=1), "forgetting is 1"),
        (lambda: pair(forgetting=0.5, as_printed=True), "no running statistics"),
        (lambda: pair(start=np.ones((3, 1))), "start has shape"),
        (lambda: pair().step(Y), "must be a Block or Exact"),
        (lambda: pair().step(Block({"y": Y.T})), "the network has 4 channels"),
        (lambda: pair().filter(0), "call step"),
        (lambda: pair().central(2, DATA), "there is no node 2"),
        (lambda: pair().add_node(MMSE(), 1, [7]), "node 7 is not in the graph"),
        (lambda: pair(order=lambda i, nodes: 2).step(DATA), "the order chose node 2"),
        (lambda: pair(prune=lambda graph, root: {}).step(DATA), "no spanning tree"),
        (lambda: pair(LCMV(np.ones((1, 2)))).step(DATA), "one column per constraint"),
        (lambda: pair(LCMV(np.ones((2, 1)))).step(DATA), "solution has shape"),
        (lambda: pair(MinTrace(np.ones((2, 1)))).step(DATA), "make them equal"),
        (lambda: Block(Y), "need names"),
        (lambda: Block({"y": Y[0]}), "rows, columns"),
        (lambda: Block({"y": Y * np.nan}), "NaN"),
        (lambda: Block({"y": Y}, matrices={"y": Y}), "names two things"),
        (lambda: Block({"y": np.ones((2, 4, 9)), "v": np.ones((3, 4, 9))}), "batch axes differ"),
        (lambda: Exact({"y": Y}), "no covariance"),
        (lambda: Exact({"y": Y[:, :4]}), "no covariance"),
        (
            lambda: pair().step(Exact({"y": np.eye(4)}, own={("y", "d"): [Y[:2, :1]] * 2})),
            "all 4 channels",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(UserError, match=message):
        mistake()


def test_a_node_added_to_the_graph_alone_is_refused():
    network = pair()
    network.graph.add_edge(1, 2)
    with pytest.raises(UserError, match="use add_node"):
        network.step(DATA)


def test_exact_statistics_give_no_output(mixture):
    model = mixture("trace", [2, 2], 1)
    network = model.network()
    network.step(model.exact())
    with pytest.raises(UserError, match="no samples"):
        network.output(0)


def test_the_seed_draws_the_random_graph():
    first, again, other = (
        set(Network([MMSE()] * 8, 2, 1, "random", seed=seed).graph.edges) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_library_loads_no_optimiser_compiler_or_audio():
    code = "import sys; from dansf_audio.fusion import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.optimize", "numba", "soundfile", "matplotlib"} & set(loaded)
