import numpy as np

from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.hermitian import batched, factorise, multiply, solve, unwhiten, whiten
from dansf_audio.fusion import gevd

BINS = 32


def test_products_and_solves(literal):
    size = 2 * literal.seed + 1
    matrix, vectors = literal.covariance(size, BINS), literal.normal(2, size, BINS)
    assert literal.error(multiply(literal.tiled(matrix), vectors).T, matrix @ vectors.T) < 1e-5
    factor, wanted = (
        factorise(literal.tiled(matrix), 0.1),
        np.linalg.solve(gevd.loaded(matrix, 0.1), vectors.T),
    )
    assert literal.error(solve(factor, vectors).T, wanted) < 1e-5
    assert literal.error(unwhiten(factor, whiten(factor, vectors)).T, wanted) < 1e-5


def test_a_channel_that_is_not_used_is_as_if_absent(literal):
    matrix, vectors = literal.covariance(4, BINS), literal.normal(1, 4, BINS)
    used = np.arange(4) != literal.seed
    found = solve(factorise(literal.tiled(matrix), 0, used), vectors).T
    wanted = np.linalg.solve(matrix[:, used][:, :, used], vectors.T[:, used])
    assert literal.error(found[:, used], wanted) < 1e-4
    assert not found[:, ~used].any()


def test_running_covariance(literal):
    size = literal.seed + 1
    fast, slow = RunningCovariance(size, BINS), (np.zeros((BINS, size, size)), np.zeros(BINS))
    for count in (1, 5, 2, 16):
        frames, weights = literal.normal(count, size, BINS), literal.rng.random((count, BINS), "f")
        fast.add(frames, weights, 0.9)
        for index in range(count):
            slow = gevd.add_frame(*slow, frames[index].T, weights[index], 1 if index else 0.9)
    assert literal.error(batched(fast.matrix), slow[0]) < 1e-5
