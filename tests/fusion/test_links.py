import networkx as nx
import numpy as np
import pytest

from dansf_audio.fusion.links import Links


def test_numbers_are_counted_by_direction_and_kind():
    links, payload = Links(nx.path_graph(3)), np.ones((2, 5), np.float32)
    assert links.send(0, 1, "audio", payload) is payload
    links.send(0, 1, "audio", payload)
    links.send(1, 0, "side", np.ones(3, np.complex64))
    assert links.counts() == {(0, 1, "audio"): 20, (1, 0, "side"): 6}
    links.reset()
    assert links.counts() == {}


def test_a_message_to_several_neighbours_counts_on_each_link():
    links = Links(nx.path_graph(3))
    links.multicast(1, (0, 2), "audio", np.ones(5))
    links.send(1, 2, "audio", np.ones(2))
    assert links.counts() == {(1, 0, "audio"): 5, (1, 2, "audio"): 7}
    with pytest.raises(LookupError, match="no link from node 0 to node 2"):
        links.multicast(0, (1, 2), "audio", np.ones(1))


def test_nothing_passes_where_there_is_no_link():
    with pytest.raises(LookupError, match="no link from node 0 to node 2"):
        Links(nx.path_graph(3)).send(0, 2, "audio", np.ones(1))
