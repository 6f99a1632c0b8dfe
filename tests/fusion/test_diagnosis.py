import numpy as np

from dansf_audio.fusion import MMSE, Block, Network
from dansf_audio.fusion.diagnosis import diagnose


def test_coupled_problems_pass(mixture, kind):
    model = mixture(kind, [2, 3, 1], 2, is_complex=True, batch=(3,))
    for data in (model.exact(), model.block(50)):
        diagnosis = model.network().diagnose(data)
        assert diagnosis
        assert diagnosis.n_outputs_needed == 2
        assert "holds" in str(diagnosis)


def test_more_wanted_sources_than_outputs_are_found_and_do_stop_convergence(mixture):
    model = mixture("mmse", [3, 3, 3], 2)
    y, d = model.samples(200)
    data = Block({"y": y}, own={"d": [d[0][:1], d[0][1:], d[0][:1]]})
    network = Network([MMSE()] * 3, 3, 1)
    diagnosis = network.diagnose(data)
    assert not diagnosis
    assert 1 in diagnosis.nodes
    assert "span 2 dimensions and Q is 1" in str(diagnosis)
    for _ in range(30):
        network.step(data)
    assert not np.allclose(network.filter(1), network.central(1, data), atol=1e-2)


def test_a_node_whose_outputs_repeat_is_named(mixture):
    model = mixture("lcmv", [3, 3, 3], 2)
    model.problems[2].response = np.ones((2, 2))
    diagnosis = model.network().diagnose(model.exact())
    assert not diagnosis
    assert "make node 2's outputs independent" in str(diagnosis)


def test_rounding_does_not_decide_between_two_nodes_that_miss_each_other_equally():
    for seed in range(20):
        first, second = np.random.default_rng(seed).standard_normal((2, 6, 1))
        assert diagnose({0: first, 1: second}, 1e-6).nodes == (1, 0)
