import numpy as np
import pytest


def settled_error(model, network, n_iterations, n_samples, move=lambda iteration: None):
    errors = []
    for iteration in range(n_iterations):
        move(iteration)
        network.step(model.block(n_samples))
        errors.append(model.error(network))
    return np.median(errors[n_iterations // 2 :])


@pytest.mark.parametrize(("topology", "is_complex"), [("full", False), ("line", True)])
def test_running_statistics_cut_the_error_of_short_blocks(mixture, kind, topology, is_complex):
    model = mixture(kind, [3, 1, 2, 3], 2, is_complex=is_complex)
    alone = settled_error(model, model.network(topology), 40, 40)
    running = settled_error(model, model.network(topology, forgetting=0.9), 200, 40)
    assert running < alone / 6


def test_running_statistics_of_a_steady_scene_reach_the_optimum(mixture, kind):
    model = mixture(kind, [3, 2, 3], 2)
    network, data = model.network("line", forgetting=0.5), model.exact()
    for _ in range(150):
        network.step(data)
    assert model.error(network) < 1e-10


def test_constraints_hold_exactly_on_running_statistics(mixture):
    model = mixture("lcmv", [3, 2, 3], 2)
    network = model.network("line", forgetting=0.9)
    for _ in range(10):
        network.step(model.block(30))
        for k in range(3):
            assert np.allclose(network.filter(k).T @ model.matrix, model.mixes[k])


@pytest.mark.parametrize(("forgetting", "n_samples"), [(0, 2000), (0.6, 500)])
def test_a_slowly_turning_mixture_is_tracked(mixture, forgetting, n_samples):
    model = mixture("mmse", [3, 3, 3], 2)
    first, last, at_first = model.mixing, model.draw(9, 2), model.optimum(0)

    def move(iteration):
        angle = np.pi / 2 * iteration / 200
        model.mixing = np.cos(angle) * first + np.sin(angle) * last

    network = model.network("line", forgetting=forgetting)
    assert settled_error(model, network, 200, n_samples, move) < 0.03
    assert np.linalg.norm(at_first - model.optimum(0)) > np.linalg.norm(model.optimum(0))


def test_running_statistics_survive_a_change_of_graph(mixture):
    model = mixture("mmse", [2, 3, 2, 3], 2)
    network = model.network("ring", forgetting=0.8)
    settled_error(model, network, 20, 200)
    network.graph.remove_edge(0, 1)
    network.graph.add_edge(0, 2)
    assert settled_error(model, network, 60, 200) < 0.03
