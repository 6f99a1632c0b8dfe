"""A node's local problem: its statistics, and the spatial filter that they call for."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.framing import Framing
from dansf_audio.enhancer.hermitian import TINY, cholesky, inner, multiply
from dansf_audio.enhancer.statistics import RunningCovariance
from dansf_audio.enhancer.subspace import outside_power, project, track_subspace
from dansf_audio.settings import Settings

K = dict(
    load=1e-4, early=0.0, iters=2, npow=4, spow=1, sm=1.0, nm=1.0, act=0.0, trust=0.3, rest=4.0,
    leak=1e-4, norm=0.0, snorm=0.0, sub=1.0,
)


class Beamformer:
    """Bins come last in every array."""

    def __init__(self, n_inputs: int, framing: Framing, settings: Settings) -> None:
        bins = framing.n_bins
        self._settings = settings
        self._frame_s = framing.length / 2 / framing.sample_rate
        self.mixture = RunningCovariance(n_inputs, bins)
        self.noise = RunningCovariance(n_inputs, bins)
        self.rank = min(settings.rank if settings.problem == "mmse" else 1, n_inputs)
        tracked = min(max(self.rank, settings.streams), n_inputs)
        self.vectors = np.zeros((tracked, n_inputs, bins), np.complex64)
        self.factor: NDArray[np.complex64] | None = None
        self.trust = np.zeros(bins, np.float32)

    def learn(self, spectra: NDArray[np.complex64], presence: NDArray[np.float32]) -> None:
        rate = self._frame_s / self._settings.memory_s
        activity = 1 - K["act"] + K["act"] * float(presence[:128].mean()) / 0.25
        speech, noise = presence ** K["spow"], (1 - presence) ** K["npow"]
        if K["norm"] or K["snorm"]:
            level = (np.abs(spectra) ** 2).mean(0) + 1e-20
            self.level = getattr(self, "level", level) * 0.99 + 0.01 * level
            ratio = self.level / (level + 0.1 * self.level)
            noise, speech = noise * ratio ** K["norm"], speech * ratio ** K["snorm"]
        self.mixture.add(spectra, speech, np.exp(-rate * activity / K["sm"]))
        self.noise.add(spectra, noise, np.exp(-rate / K["nm"]))

    def relearn(self) -> None:
        """Let new frames outweigh the old ones at once, because the inputs have changed."""
        for covariance in (self.mixture, self.noise):
            np.minimum(covariance.weight, 1, out=covariance.weight)

    def solve(self, reference: int) -> NDArray[np.complex64]:
        mixture = self.mixture.matrix
        noise = self.noise.matrix + np.float32(K["leak"]) * mixture
        loading = K["load"] + K["early"] * (len(noise) / (self.noise.weight + 0.5)) ** 2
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
        self.trust = trust = self.mixture.weight / (self.mixture.weight + K["trust"])
        out = project(self.vectors, values, images, gains * trust, reference)
        out[reference] += 1 - trust + trust * rest
        return out

    def metric(self) -> NDArray[np.complex64]:
        """The covariance of all that the node hears."""
        share = self.mixture.weight / (self.mixture.weight + self.noise.weight + TINY)
        return self.noise.matrix + share * (self.mixture.matrix - self.noise.matrix)

    def noise_power(self, weights: NDArray[np.complex64]) -> NDArray[np.float32]:
        return np.maximum(inner(weights, multiply(self.noise.matrix, weights)).real, 0)

    def outside(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        if self.factor is None:
            return np.ones(spectra.shape[1], np.float32)
        return outside_power(self.factor, self.vectors[0], spectra)
