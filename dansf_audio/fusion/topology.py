"""Graphs of nodes 0..K-1, and their pruning to a tree."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from dansf_audio.errors import UserError

LINK_PROBABILITY = 0.4


def make_graph(kind: str, n_nodes: int, seed: int = 0) -> nx.Graph:
    """A connected graph: "full", "line", "ring", "star" (around node 0) or "random".

    A random graph is Erdős-Rényi with link probability 0.4, redrawn until it is connected.
    """
    if n_nodes < 1:
        raise UserError(f"a network cannot have {n_nodes} nodes: give at least one")
    match kind:
        case "full":
            return nx.complete_graph(n_nodes)
        case "line":
            return nx.path_graph(n_nodes)
        case "ring":
            return nx.cycle_graph(n_nodes) if n_nodes > 2 else nx.path_graph(n_nodes)
        case "star":
            return nx.star_graph(n_nodes - 1)
        case "random":
            return _random_graph(n_nodes, seed)
    raise UserError(f"there is no topology {kind!r}: use full, line, ring, star or random")


def as_graph(description: Any, n_nodes: int, seed: int = 0) -> nx.Graph:
    """A checked copy of a networkx graph, an adjacency matrix or a topology's name."""
    if isinstance(description, str):
        return make_graph(description, n_nodes, seed)
    attributes = {}
    if isinstance(description, nx.Graph):
        if set(description) != set(range(n_nodes)):
            raise UserError(
                f"the graph's nodes must be 0 to {n_nodes - 1}, one per problem: "
                "relabel them with networkx.convert_node_labels_to_integers"
            )
        attributes = {(a, b): values for a, b, values in description.edges(data=True)}
        description = nx.to_numpy_array(description, nodelist=range(n_nodes), weight=None)
    adjacency = description.toarray() if hasattr(description, "toarray") else description
    linked = np.asarray(adjacency) != 0
    if linked.shape != (n_nodes, n_nodes):
        raise UserError(f"the adjacency matrix is {linked.shape}: give {n_nodes} x {n_nodes}")
    if (linked != linked.T).any():
        raise UserError("a link goes one way only: give an undirected graph or a symmetric matrix")
    graph = nx.from_numpy_array(np.triu(linked, 1), edge_attr=None)
    nx.set_edge_attributes(graph, attributes)
    if cut_off := set(graph) - nx.node_connected_component(graph, 0):
        raise UserError(f"the graph is disconnected: add a path from node 0 to node {min(cut_off)}")
    return graph


def shortest_path_tree(graph: nx.Graph, root: int) -> dict[int, int]:
    """The breadth-first tree from `root`, as {node: parent} with the nearest nodes first.

    The root keeps all its links. Ties depend on node numbers only, not on the order of the
    edges, so that nodes that prune independently get the same tree.
    """
    return {node: parent for parent, node in nx.bfs_edges(graph, root, sort_neighbors=sorted)}


def checked_tree(graph: nx.Graph, root: int, tree: Mapping[int, int] | nx.Graph) -> dict[int, int]:
    """What a user's pruning function returned, as {node: parent}, nearest first."""
    edges = list(tree.edges() if isinstance(tree, nx.Graph) else tree.items())
    pruned = nx.Graph(edges)
    pruned.add_node(root)
    spans = set(pruned) == nx.node_connected_component(graph, root)
    if not (spans and nx.is_tree(pruned) and all(graph.has_edge(*edge) for edge in edges)):
        raise UserError(
            f"the pruning function gave no spanning tree for node {root}: "
            "return {node: parent} or a networkx tree, made of the graph's links"
        )
    return shortest_path_tree(pruned, root)


def _random_graph(n_nodes: int, seed: int) -> nx.Graph:
    generator = np.random.default_rng(seed)
    while True:
        linked = np.triu(generator.random((n_nodes, n_nodes)) < LINK_PROBABILITY, 1)
        graph = nx.from_numpy_array(linked, edge_attr=None)
        if nx.is_connected(graph):
            return graph
