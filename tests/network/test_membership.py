"""Link states alone, without audio, over links with jitter."""

import heapq
import random
from itertools import count

import networkx as nx
import numpy as np
import pytest

from dansf_audio.network.membership import Membership
from dansf_audio.network.messages import Codec, Message

HOP_S = 0.016


class Gossip:
    """graphs: for each node, every graph that it has come to"""

    def __init__(self, network, seed=0):
        self.plan = plan = network.plan()
        self.nodes = [Membership(plan, k) for k in sorted(plan.graph)]
        self.codecs = {link: Codec(plan, *link) for link in plan.widths}
        self.graphs = [[] for _ in self.nodes]
        self.now, self.queue, self.order, self.random = 0.0, [], count(), random.Random(seed)

    def run(self, seconds, cut=()):
        for _ in range(round(seconds / HOP_S)):
            self.now += HOP_S
            while self.queue and self.queue[0][0] <= self.now:
                time, _, link, data = heapq.heappop(self.queue)
                self.nodes[link[1]].update(link[0], self.codecs[link].decode(data).link_state, time)
            for k, node in enumerate(self.nodes):
                if not self.graphs[k] or node.graph(self.now) is not self.graphs[k][-1]:
                    self.graphs[k].append(node.graph(self.now))
                message = Message(0, 0, False, 0, None, node.link_state(self.now))
                for link in {(k, other) for other in self.plan.graph[k]} - set(cut):
                    due = self.now + self.random.uniform(0, 0.04)
                    data = self.codecs[link].encode(message)
                    heapq.heappush(self.queue, (due, next(self.order), link, data))
        return self

    def changes(self):
        counts = [len(graphs) - 1 for graphs in self.graphs]
        self.graphs = [graphs[-1:] for graphs in self.graphs]
        return counts


@pytest.mark.parametrize("topology", ["full", "ring", "random"])
@pytest.mark.parametrize("seed", range(4))
def test_nodes_that_reach_each_other_agree_whatever_breaks(network, topology, seed):
    net = network(*[1] * 6, topology=topology, settings={"seed": seed})
    gossip = Gossip(net, seed).run(0.6)
    links = sorted(gossip.codecs)
    cut = gossip.random.sample(links, 1 + seed * len(links) // 8)
    gossip.run(1, cut)
    working = gossip.plan.graph.copy()
    working.remove_edges_from(cut)
    for part in nx.connected_components(working):
        routes = []
        for k in part:
            graph, plan = gossip.graphs[k][-1], net.plan()
            assert nx.utils.edges_equal(graph.edges, working.subgraph(part).edges)
            plan.prune(graph)
            assert all(plan.stream_lag(link) <= plan.input_lag for link in plan.routes)
            routes.append(plan.routes)
        assert routes == routes[:1] * len(part)


@pytest.mark.parametrize("topology", ["full", "ring"])
def test_jitter_does_not_make_a_break_or_a_return_flicker(network, topology):
    gossip = Gossip(network(*[1] * 6, topology=topology)).run(0.6)
    gossip.changes()
    assert gossip.run(1, [(0, 1)]).changes() == [1] * 6
    assert gossip.run(0.5).changes() == [1] * 6
    assert nx.utils.edges_equal(gossip.graphs[3][-1].edges, gossip.plan.graph.edges)


def test_a_link_that_keeps_breaking_stays_out_of_the_tree(network):
    gossip = Gossip(network(1, 1, 1)).run(0.5)
    gossip.changes()
    for _ in range(5):
        gossip.run(0.8, [(0, 1)]).run(0.5)
    assert gossip.changes() == [3] * 3  # it breaks, returns, and breaks for good
    assert gossip.run(2).changes() == [1] * 3


def test_a_tree_too_deep_for_the_delay_forwards_nothing(network):
    plan = network(2, 2, 2, 2).plan()
    plan.prune(nx.path_graph(4))
    assert set(plan.routes.values()) == {()}
    assert np.array_equal(plan.adjacency, ~np.eye(4, dtype=bool))
