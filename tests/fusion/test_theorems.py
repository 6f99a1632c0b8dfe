import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dansf_audio.fusion.topology import make_graph


@pytest.mark.parametrize("is_complex", [False, True])
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.lists(st.integers(1, 4), min_size=3, max_size=6),
    n_outputs=st.integers(1, 3),
    seed=st.integers(0, 10_000),
)
def test_costs_fall_constraints_hold_and_filters_converge(
    mixture, kind, is_complex, sizes, n_outputs, seed
):
    model = mixture(kind, sizes, n_outputs, seed=seed, is_complex=is_complex)
    network, data = model.network(make_graph("random", len(sizes), seed)), model.exact()
    nodes = range(len(sizes))
    costs = np.full(len(sizes), np.inf)
    for _ in range(2000):
        network.step(data)
        before, costs = costs, np.array([network.cost(k, data) for k in nodes])
        assert (costs <= before + 1e-8 * abs(costs)).all()
        for k in nodes:
            transposed = network.filter(k).conj().T
            if kind == "lcmv":
                assert np.allclose(transposed @ model.matrix, model.mixes[k], atol=1e-8)
            if kind == "trace":
                assert np.trace(transposed @ model.covariance @ transposed.conj().T).real < 1 + 1e-8
        if model.error(network) < 1e-10:
            break
    assert model.error(network) < 1e-10
    for k in nodes:
        assert np.allclose(network.central(k, data), model.optimum(k))
