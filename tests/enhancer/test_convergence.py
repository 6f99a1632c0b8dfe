"""On stationary signals with known activity, the Enhancer finds `fusion`'s central solution."""

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.interface import Estimate
from dansf_audio.fusion import BlindLCMV, Block, LowRankWiener, Network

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
    """The mixture, and its exact covariances with and without the talker, (bins, 9, 9)."""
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
    )


def central_filters(problem, mixture, noise):
    """(nodes, bins, channels), from `fusion` on blocks that have exactly these covariances."""
    kind = LowRankWiener if problem == "mmse" else BlindLCMV
    signals = {"y": 3 * np.linalg.cholesky(mixture), "noise": 3 * np.linalg.cholesky(noise)}
    block = Block(signals, own={"reference": [signals["y"][:, node[:1]] for node in NODES]})
    network = Network([kind(1)] * len(NODES), channels=3, n_outputs=1)
    return np.array([network.central(k, block)[..., 0] for k in range(len(NODES))])


def applied_filters(enhancer):
    """(nodes, bins, channels): the response to an impulse at each microphone, through the links."""
    impulses = np.zeros((10, 4 * LENGTH, 9), np.float32)
    impulses[range(1, 10), 0, range(9)] = 1
    responses = enhancer.filter(impulses.reshape(-1, 9)).reshape(10, 4 * LENGTH, 3)[1:]
    lags = np.arange(4 * LENGTH) - enhancer.lookahead
    return np.einsum("ctk,tf->kfc", responses, np.exp(2j * np.pi * np.outer(lags, BINS) / LENGTH))


def excess(scene, problem, **keys):
    """The power of each node's output less the central one, as a share of the central one's."""
    mixture, with_speech, noise = scene
    settings = Settings(
        problem=problem,
        streams=1,
        rank=1,
        dereverb=False,
        max_attenuation_db=0,
        memory_s=30,
        **keys,
    )
    enhancer = Enhancer(RATE, NODES, settings, mask=KnownActivity)
    enhancer.process(mixture)
    central = central_filters(problem, with_speech, noise)

    def power(filters):
        return np.einsum("kfi,fij,kfj->k", filters.conj(), with_speech, filters).real

    return power(applied_filters(enhancer) - central) / power(central)


@pytest.mark.parametrize("topology", ["full", "line"])
@pytest.mark.parametrize("problem", ["mmse", "lcmv"])
def test_the_filters_converge_to_the_central_solution(scene, problem, topology):
    assert excess(scene, problem, topology=topology).max() < 0.04


def test_frozen_compressors_do_not(scene):
    assert excess(scene, "mmse", compressor_step=0).min() > 0.08
