"""Singular statistics, and solutions that are not unique."""

import numpy as np
import pytest
import scipy.linalg

from dansf_audio.fusion import LCMV, MMSE, Block, Exact, LocalData, Network, Problem
from dansf_audio.fusion.local import solve_locally


class MaxRatio(Problem):
    """The generalised eigenvectors of two signals: any phase, or any rotation, will do."""

    def __init__(self, ambiguity):
        self.ambiguity = ambiguity

    def cost(self, weights, data):
        return -np.trace(weights.conj().T @ data.covariances["y"] @ weights).real

    def solve(self, data):
        vectors = scipy.linalg.eigh(data.covariances["y"], data.covariances["noise"])[1]
        return vectors[:, ::-1][:, : data.current.shape[1]]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("ambiguity", ["phase", "unitary"])
def test_filters_settle_although_solutions_are_many(mixture, ambiguity, is_complex):
    model = mixture("mmse", [3, 2, 3], 2, is_complex=is_complex)
    data = Exact({"y": model.covariance, "noise": model.noise @ model.noise.conj().T})
    network = Network([MaxRatio(ambiguity)] * 3, model.sizes, 2, "line")
    for _ in range(60):
        network.step(data)
    settled = [network.filter(k) for k in range(3)]
    for _ in range(3):
        network.step(data)
        assert all(np.allclose(network.filter(k), settled[k], atol=1e-6) for k in range(3))
    assert all(np.allclose(network.central(k, data), settled[k], atol=1e-6) for k in range(3))


def test_of_many_least_squares_solutions_the_nearest_is_taken():
    current = np.array([[5.0], [1.0]])
    covariances = {"y": np.ones((2, 2)), ("y", "d"): 2 * np.ones((2, 1))}
    twice = LocalData(covariances, current=current, own=frozenset("d"))
    assert np.allclose(solve_locally(MMSE(), twice, 0), [[3.0], [-1.0]])


def test_dead_repeated_and_faint_microphones_reach_the_least_error(mixture):
    model = mixture("mmse", [3, 3, 2], 2, batch=(4,))
    y, d = model.samples(200)
    y[0, 1], y[1, 4], y[2, 6:], y[3] = 0, y[1, 3], 1e-7 * y[2, 6:], 0
    data, network = Block({"y": y}, own={"d": d}), model.network("line")
    for _ in range(60):
        network.step(data)
    for k in range(3):
        best = d[k] @ np.linalg.pinv(y, rcond=1e-12) @ y
        assert np.allclose(network.output(k), best, atol=1e-5)


def test_more_outputs_than_wanted_sources(mixture):
    model = mixture("mmse", [3, 3, 3], 1)
    y, d = model.samples(100)
    d = [model.draw(2, 1) @ wanted for wanted in d]
    data, network = Block({"y": y}, own={"d": d}), Network([MMSE()] * 3, 3, 2, "line")
    for _ in range(60):
        network.step(data)
    assert all(np.allclose(network.output(k), d[k] @ np.linalg.pinv(y) @ y) for k in range(3))


@pytest.mark.parametrize("n_constraints", [1, 3])
def test_lcmv_with_fewer_or_more_constraints_than_outputs(mixture, n_constraints):
    model = mixture("lcmv", [3, 3, 3], 2, is_complex=True)
    matrix, common = model.draw(9, n_constraints), model.draw(2, n_constraints)
    data = Exact({"y": model.covariance}, matrices={"B": matrix})
    network = Network([LCMV(mix @ common) for mix in model.mixes], 3, 2, "line")
    for _ in range(100):
        network.step(data)
    whitened = np.linalg.solve(model.covariance, matrix)
    for k, mix in enumerate(model.mixes):
        best = whitened @ np.linalg.solve(matrix.conj().T @ whitened, (mix @ common).conj().T)
        assert np.allclose(network.filter(k), best, atol=1e-6)
