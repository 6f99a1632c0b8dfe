"""A node's local problem: its statistics, and the spatial filter that they call for."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.framing import Framing
from dansf_audio.enhancer.hermitian import TINY, cholesky, inner, multiply
from dansf_audio.enhancer.statistics import SpeechStatistics
from dansf_audio.enhancer.subspace import outside_power, project, track_subspace
from dansf_audio.settings import Settings

LOADING = 1e-4
K = dict(load=1e-4, early=0.0, iters=2, rest=4.0, sub=1.0)


class Beamformer:
    """Bins come last in every array."""

    def __init__(self, n_inputs: int, framing: Framing, settings: Settings) -> None:
        bins = framing.n_bins
        self._settings = settings
        self.statistics = SpeechStatistics(n_inputs, framing, settings.memory_s)
        self.rank = min(settings.rank if settings.problem == "mmse" else 1, n_inputs)
        tracked = min(max(self.rank, settings.streams), n_inputs)
        self.vectors = np.zeros((tracked, n_inputs, bins), np.complex64)
        self.images = np.zeros_like(self.vectors)
        self.values = np.zeros((tracked, bins), np.float32)
        self.factor: NDArray[np.complex64] | None = None

    def solve(self, reference: int) -> NDArray[np.complex64]:
        mixture, noise = self.statistics.matrices()
        loading = K["load"] + K["early"] * (len(noise) / (self.statistics.noise.weight + 0.5)) ** 2
        self.factor = cholesky(noise, loading.astype(np.float32))
        self.values, self.images = values, images = track_subspace(mixture, self.factor, self.vectors, K["iters"])
        rank = self.rank
        if self._settings.problem == "lcmv":
            gains, rest = np.ones_like(values[:1]), np.zeros_like(values[0])
        else:
            mu = self._settings.speech_distortion_weight
            speech = np.maximum(values[:rank] - K["sub"], 0)
            heard = np.abs(images[:rank, reference]) ** 2 / (values[:rank] + TINY)
            left = mixture[reference, reference].real - heard.sum(0)
            under = noise[reference, reference].real
            under = np.maximum(under - (heard / (values[:rank] + TINY)).sum(0), 1e-3 * under)
            over = np.maximum(left / (under + TINY) - K["rest"], 0)
            gains = speech / (speech + mu + K["sub"] - 1 + TINY)
            rest = np.minimum(over / (over + mu * K["rest"] + TINY), gains[-1])
            gains = gains - rest
        trust = self.statistics.trust()
        out = project(self.vectors, values, images, gains * trust, reference)
        out[reference] += 1 - trust + trust * rest
        return out

    def estimate(self, row: int, rank: int) -> NDArray[np.complex64]:
        """The filter that passes the leading components as that input hears them."""
        gains = np.ones_like(self.values[:rank])
        return project(self.vectors, self.values, self.images, gains, row)

    def noise_power(self, weights: NDArray[np.complex64]) -> NDArray[np.float32]:
        return np.maximum(inner(weights, multiply(self.statistics.noise.matrix, weights)).real, 0)

    def outside(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        if self.factor is None:
            return np.ones(spectra.shape[1], np.float32)
        return outside_power(self.factor, self.vectors[0], spectra)
