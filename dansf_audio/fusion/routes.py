"""Fixed routes for a network whose links all carry streams in every frame.

Running statistics need every node's inputs in every frame, and a link has room for one message.
So the network is pruned once, by shortest paths from its centre, and sum-and-forward runs both
ways on that tree. No link is lost: off the tree, a node sends its own compressed signal.
"""

from functools import cache

import networkx as nx

from dansf_audio.fusion.topology import shortest_path_tree

Link = tuple[int, int]  # sender, receiver


def plan_routes(graph: nx.Graph) -> dict[Link, tuple[int, ...]]:
    """For each link, the neighbours whose messages the sender adds to its own signal.

    A link comes after all the links that it forwards. Each part of a split graph is routed alone.
    """
    tree = nx.empty_graph(graph)
    for part in nx.connected_components(graph):
        centre = min(nx.center(graph.subgraph(part)))
        tree.add_edges_from(shortest_path_tree(graph, centre).items())

    routes: dict[Link, tuple[int, ...]] = {}

    @cache
    def subtree(node: int, parent: int) -> set[int]:
        return set(nx.dfs_tree(nx.restricted_view(tree, [parent], []), node))

    def is_redundant(branch: int, sender: int, receiver: int) -> bool:
        """Whether every node beyond this link has a direct link to all of the branch."""
        return all(subtree(branch, sender) <= set(graph[n]) for n in subtree(receiver, sender))

    def route(sender: int, receiver: int) -> None:
        if (sender, receiver) in routes:
            return
        branches = sorted(set(tree[sender]) - {receiver}) if receiver in tree[sender] else []
        forwarded = tuple(n for n in branches if not is_redundant(n, sender, receiver))
        for neighbour in forwarded:
            route(neighbour, sender)
        routes[sender, receiver] = forwarded

    for sender in sorted(graph):
        for receiver in sorted(graph[sender]):
            route(sender, receiver)
    return routes


def origins(routes: dict[Link, tuple[int, ...]], link: Link) -> set[int]:
    """The nodes whose signals a link's message holds."""
    return {link[0]}.union(*(origins(routes, (n, link[0])) for n in routes[link]))
