import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from dansf_audio.errors import UserError
from dansf_audio.fusion import BlindLCMV, Block, Exact, LowRankWiener, Network, gevd
from dansf_audio.fusion.solvers import adjoint, lcmv
from dansf_audio.fusion.topology import make_graph


def references(model):
    """Each node's first Q channels."""
    return [slice(first, first + model.n_outputs) for first in np.cumsum([0, *model.sizes[:-1]])]


def blind_statistics(model):
    covariances = {"y": model.covariance, "noise": model.noise @ adjoint(model.noise)}
    own = {("y", "reference"): [model.covariance[..., rows] for rows in references(model)]}
    return Exact(covariances, own=own)


def textbook(model, node, weight):
    """From the true speech, which the problems are not given. A weight of 0 is LCMV."""
    noise, rows = model.noise @ adjoint(model.noise), references(model)[node]
    if not weight:
        return lcmv(noise, model.mixing, model.mixing[..., rows, :])
    speech = model.mixing @ adjoint(model.mixing)
    return np.linalg.solve(speech + weight * noise, speech[..., rows])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("weight", [0, 1, 5])
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.lists(st.integers(2, 4), min_size=3, max_size=5),
    n_outputs=st.integers(1, 2),
    seed=st.integers(0, 10_000),
)
def test_costs_fall_and_filters_reach_those_of_the_true_speech(
    mixture, weight, is_complex, sizes, n_outputs, seed
):
    model = mixture("mmse", sizes, n_outputs, seed=seed, is_complex=is_complex, batch=(2,))
    problem = LowRankWiener(speech_distortion_weight=weight) if weight else BlindLCMV()
    nodes, data = range(len(sizes)), blind_statistics(model)
    network = Network(
        [problem] * len(sizes), sizes, n_outputs, make_graph("random", len(sizes), seed)
    )
    optima, costs = [textbook(model, k, weight) for k in nodes], np.inf
    for _ in range(1000):
        network.step(data)
        before, costs = costs, np.array([network.cost(k, data) for k in nodes])
        assert (costs <= before + 1e-6 * abs(costs)).all()
        error = max(abs(network.filter(k) - optima[k]).max() for k in nodes)
        if error < 1e-6:
            break
    assert error < 1e-6
    assert network.diagnose(data)


@pytest.mark.parametrize("problem", [LowRankWiener(), LowRankWiener(1), BlindLCMV(), BlindLCMV(1)])
def test_measured_statistics_of_full_rank_reach_the_central_filter(mixture, problem):
    model = mixture("mmse", [3, 2, 3], 2, is_complex=True, batch=(3,))
    y, noise = model.samples(300)[0], model.noise @ model.draw(8, 200)
    own = {"reference": [y[:, rows] for rows in references(model)]}
    data, network = (
        Block({"y": y, "noise": noise}, own=own),
        Network([problem] * 3, model.sizes, 2, "line"),
    )
    for _ in range(150):
        network.step(data)
    assert all(
        np.allclose(network.filter(k), network.central(k, data), atol=1e-6) for k in range(3)
    )


def test_the_wiener_filter_is_that_of_the_truncated_speech_covariance(mixture):
    model = mixture("mmse", [5], 4, is_complex=True)
    noisy, noise = model.covariance, model.noise @ adjoint(model.noise)
    values, vectors = scipy.linalg.eigh(noisy, noise)
    steering = noise @ vectors[:, -2:]
    speech = steering * (values[-2:] - 1) @ adjoint(steering)
    expected = np.linalg.solve(speech + 3 * noise, speech[:, :1])
    assert np.allclose(gevd.low_rank_wiener(noisy, noise, noisy[:, :1], 2, 3), expected)
    expected = lcmv(noise, steering, steering[:1])
    assert np.allclose(gevd.blind_lcmv(noisy, noise, noisy[:, :1], 2), expected)


@pytest.mark.parametrize("weight", [0, 1])
@pytest.mark.parametrize("level", [0, 0.5])
def test_a_mixture_no_louder_than_its_noise_is_removed(level, weight):
    noisy = level * np.eye(3)
    assert not gevd.low_rank_wiener(noisy, np.eye(3), noisy[:, :1], 2, weight).any()


def test_the_running_covariance_is_a_weighted_mean(mixture):
    model = mixture("mmse", [3], 1, is_complex=True, batch=(2,))
    frames, weights = model.draw(3, 20), model.rng.random((2, 20)) * (np.arange(20) > 1)
    covariance, total = np.zeros((2, 3, 3)), np.zeros(2)
    for frame in range(20):
        covariance, total = gevd.add_frame(
            covariance, total, frames[..., frame], weights[:, frame], 0.9
        )
    aged = (weights * 0.9 ** np.arange(20)[::-1])[:, None]
    assert np.allclose(covariance, frames * aged @ adjoint(frames) / aged.sum(-1, keepdims=True))


def test_loading_follows_each_channels_level():
    assert np.allclose(gevd.loaded(np.array([[1.0, 2], [2, 100]]), 0.1), [[1.1, 2], [2, 110]])


def test_a_wrong_rank_or_weight_is_refused(mixture):
    with pytest.raises(UserError, match="the rank is 0"):
        BlindLCMV(0)
    with pytest.raises(UserError, match="the weight is -1"):
        LowRankWiener(speech_distortion_weight=-1)
    with pytest.raises(UserError, match="raise n_outputs to 2"):
        Network([BlindLCMV(2)], 3, 1).step(blind_statistics(mixture("mmse", [3], 1)))
