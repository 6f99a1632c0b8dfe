import networkx as nx
import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.fusion.topology import as_graph, make_graph, shortest_path_tree


@pytest.mark.parametrize("topology", ["full", "line", "ring", "star", "random"])
@pytest.mark.parametrize("n_nodes", [1, 2, 3, 9])
def test_pruning_keeps_shortest_paths_and_so_the_roots_links(topology, n_nodes):
    graph = make_graph(topology, n_nodes, seed=3)
    assert sorted(graph) == list(range(n_nodes))
    assert not nx.number_of_selfloops(graph)
    for root in graph:
        tree, hops = shortest_path_tree(graph, root), nx.shortest_path_length(graph, root)
        assert {root, *tree} == set(graph)
        assert all(graph.has_edge(k, up) and hops[k] == hops[up] + 1 for k, up in tree.items())


def test_every_description_gives_the_same_graph():
    ring = nx.cycle_graph(4)
    matrix = nx.to_numpy_array(ring)
    for form in (ring, "ring", matrix + np.eye(4), matrix.tolist(), nx.to_scipy_sparse_array(ring)):
        assert nx.utils.edges_equal(as_graph(form, 4).edges, ring.edges)


def test_link_weights_are_kept_for_a_pruning_function():
    assert as_graph(nx.Graph([(0, 1, {"weight": 3})]), 2).edges[0, 1] == {"weight": 3}


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("mesh", "no topology 'mesh'"),
        (np.eye(3), "disconnected"),
        (np.ones((2, 2)), "give 3 x 3"),
        (np.triu(np.ones((3, 3))), "one way only"),
        (nx.path_graph([1, 2, 3]), "must be 0 to 2"),
    ],
)
def test_a_wrong_graph_is_refused(graph, message):
    with pytest.raises(UserError, match=message):
        as_graph(graph, 3)
