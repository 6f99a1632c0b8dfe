"""A node knows its own microphones and its messages, and nothing else."""

import numpy as np
import pytest

from dansf_audio.fusion import LCMV
from dansf_audio.fusion.links import Links

NODES = [[0, 1, 2], [3, 4, 5], [6]]


@pytest.mark.parametrize(
    "settings",
    [
        {"mask": "neural"},
        {"topology": "line", "streams": 1, "lookahead_ms": 5},
        {"target": "front"},
        {"outputs": "broadcast"},
        {"target": "nearest", "topology": "line"},
        {"whole_take": True},
        {"options": {"problem": LCMV([[1]]), "matrices": {"B": np.ones((7, 1))}}},
    ],
    ids=lambda settings: " ".join(settings),
)
def test_others_reach_a_node_through_messages_only(make_sound, enhance, monkeypatch, settings):
    mixture = make_sound(7, 1).mixture
    changed = mixture.copy()
    changed[:, 3:] = make_sound(7, 1, seed=1).mixture[:, 3:]
    send, heard = Links.multicast, []

    def record(links, sender, receivers, kind, payload):
        if 0 in receivers:
            heard.append(payload.copy())
        return send(links, sender, receivers, kind, payload)

    def replay(links, sender, receivers, kind, payload):
        return heard.pop(0) if 0 in receivers else payload

    free = enhance(changed, NODES, **settings)
    monkeypatch.setattr(Links, "multicast", record)
    first = enhance(mixture, NODES, **settings)
    monkeypatch.setattr(Links, "multicast", replay)
    replayed = enhance(changed, NODES, **settings)

    assert not heard
    assert np.abs(free[:, 0] - first[:, 0]).max() > 0.1 * first[:, 0].std()
    np.testing.assert_array_equal(replayed[:, 0], first[:, 0])


def test_a_node_in_local_mode_is_as_if_alone(make_sound, enhance):
    mixture = make_sound(7, 1).mixture
    together = enhance(mixture, NODES, mode="local")
    np.testing.assert_allclose(together[:, 1:2], enhance(mixture, NODES[1:2]), atol=1e-5)
