"""On stationary signals with known activity, the Enhancer finds `fusion`'s central solution."""

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.interface import Estimate
from dansf_audio.fusion import LCMV, BlindLCMV, Block, LowRankWiener, Network, Problem

RATE, SECONDS, LENGTH = 8000, 40, 256
NODES = [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
BINS = np.arange(8, 120, 12)
N_NOISES, SENSOR_NOISE = 5, 0.3


def speaking(samples):
    return samples // RATE % 2 == 1


class KnownActivity:
    presence_lag = 0

    def __init__(self, framing, n_nodes):
        self._ones = np.ones((n_nodes, N_BANDS), np.float32)

    def step(self, observations):
        end = observations[0].end
        return Estimate(self._ones * (speaking(end - 1) or speaking(end - LENGTH)), self._ones)


@pytest.fixture(scope="module")
def scene():
    """The mixture, its exact covariances with and without the talker, and the steering vector."""
    rng, n = np.random.default_rng(0), SECONDS * RATE
    delays, gains = rng.integers(4, size=(9, 1 + N_NOISES)), rng.uniform(0.5, 1, (9, 1 + N_NOISES))
    sources = rng.standard_normal((1 + N_NOISES, n))
    sources[0] *= speaking(np.arange(n))
    heard = [
        sum(map(lambda g, s, d: g * np.roll(s, d), row, sources, lags))
        for row, lags in zip(gains, delays, strict=True)
    ]
    mixture = np.transpose(heard) + SENSOR_NOISE * rng.standard_normal((n, 9))
    mixing = gains * np.exp(-2j * np.pi * BINS[:, None, None] * delays / LENGTH)
    hiss = SENSOR_NOISE**2 * np.eye(9)
    return (
        0.02 * mixture,
        mixing @ mixing.conj().mT + hiss,
        mixing[..., 1:] @ mixing[..., 1:].conj().mT + hiss,
        gains[:, 0] * np.exp(-2j * np.pi * np.arange(129)[:, None] * delays[:, 0] / LENGTH),
    )


class WeightedWiener(Problem):
    """A user's own problem: the distortion of the first eigenvector's speech, plus its noise."""

    def __init__(self, weight):
        self.weight = weight

    def cost(self, weights, data):
        raise AssertionError("a problem with a solve method is never asked for its cost")

    def solve(self, data):
        mixture, noise = data.covariances["y"], data.covariances["noise"]
        values, vectors = np.linalg.eig(np.linalg.solve(noise, mixture))
        best = values.real.argmax(axis=-1)[:, None, None]
        vector, ratio = np.take_along_axis(vectors, best, 2), values.real.max(-1)[:, None, None]
        image = vector.conj().mT @ data.covariances["y", "reference"]
        image = image / (vector.conj().mT @ mixture @ vector)
        return vector * image * (ratio - 1) / (ratio - 1 + self.weight + 1e-9)


def central_filters(problems, scene):
    """(nodes, bins, channels), from `fusion` on blocks that have exactly these covariances."""
    _, mixture, noise, steering = scene
    signals = {"y": 3 * np.linalg.cholesky(mixture), "noise": 3 * np.linalg.cholesky(noise)}
    block = Block(
        signals,
        matrices={"B": steering[BINS, :, None]},
        own={"reference": [signals["y"][:, node[:1]] for node in NODES]},
    )
    network = Network(problems, channels=3, n_outputs=1)
    return np.array([network.central(k, block)[..., 0] for k in range(len(NODES))])


def applied_filters(enhancer):
    """(nodes, bins, channels): the response to an impulse at each microphone, through the links."""
    impulses = np.zeros((10, 4 * LENGTH, 9), np.float32)
    impulses[range(1, 10), 0, range(9)] = 1
    responses = enhancer.filter(impulses.reshape(-1, 9)).reshape(10, 4 * LENGTH, 3)[1:]
    lags = np.arange(4 * LENGTH) - enhancer.lookahead
    return np.einsum("ctk,tf->kfc", responses, np.exp(2j * np.pi * np.outer(lags, BINS) / LENGTH))


def excess(scene, problems, options=None, **keys):
    """The power of each node's output less the central one, as a share of the central one's."""
    mixture, with_speech, *_ = scene
    settings = Settings(
        streams=1, rank=1, dereverb=False, max_attenuation_db=0, memory_s=30, **keys
    )
    enhancer = Enhancer(RATE, NODES, settings, mask=KnownActivity, **options or {})
    enhancer.process(mixture)
    central = central_filters(problems, scene)

    def power(filters):
        return np.einsum("kfi,fij,kfj->k", filters.conj(), with_speech, filters).real

    return power(applied_filters(enhancer) - central) / power(central)


@pytest.mark.parametrize("topology", ["full", "line"])
@pytest.mark.parametrize("problem", ["mmse", "lcmv"])
def test_the_filters_converge_to_the_central_solution(scene, problem, topology):
    problems = [LowRankWiener(1) if problem == "mmse" else BlindLCMV(1)] * 3
    assert excess(scene, problems, problem=problem, topology=topology).max() < 0.04


def test_frozen_compressors_do_not(scene):
    assert excess(scene, [LowRankWiener(1)] * 3, compressor_step=0).min() > 0.08


def test_a_users_own_problems_converge_to_their_central_solutions(scene):
    problems = [WeightedWiener(weight) for weight in (1, 3, 10)]
    assert (
        excess(scene, problems, {"problem": problems}, topology="line", frame_ms=192).max() < 0.04
    )


def test_so_does_a_problem_whose_matrix_is_compressed_and_sent(scene):
    problems = [LCMV([[response]], signal="noise") for response in (1, -0.5, 2)]
    options = {"problem": problems, "matrices": {"B": scene[3][:, :, None]}}
    assert excess(scene, problems, options, topology="line", frame_ms=192).max() < 0.04
