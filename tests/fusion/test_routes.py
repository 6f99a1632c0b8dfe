import networkx as nx
import pytest

from dansf_audio.fusion.routes import origins, plan_routes
from dansf_audio.fusion.topology import make_graph


@pytest.mark.parametrize("seed", range(20))
def test_every_node_hears_all_others_and_never_itself(seed):
    graph = make_graph("random", 2 + seed % 9, seed)
    routes = plan_routes(graph)
    assert set(routes) == set(graph.to_directed().edges)
    for node in graph:
        heard = set().union(*(origins(routes, (sender, node)) for sender in graph[node]))
        assert heard == set(graph) - {node}
    order = list(routes)
    for link, forwarded in routes.items():
        assert all(order.index((source, link[0])) < order.index(link) for source in forwarded)


def test_nothing_is_forwarded_when_all_are_linked():
    assert not any(plan_routes(nx.complete_graph(5)).values())


def test_the_parts_of_a_split_graph_are_routed_apart():
    routes = plan_routes(nx.Graph([(0, 1), (1, 2), (3, 4)]))
    assert origins(routes, (1, 0)) == {1, 2}
    assert origins(routes, (3, 4)) == {3}
