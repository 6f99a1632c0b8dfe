"""A node's local problem: its statistics, and the spatial filter that they call for."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import cholesky, output_power
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.spatial.subspace import (
    outside_power,
    project,
    track_subspace,
    wiener_gains,
)
from dansf_audio.settings import Settings

LOADING = 1e-4
_EARLY_LOADING = 0.01
_ITERATIONS = 2  # per solve; each solve starts where the last one ended


class Beamformer:
    """Bins come last in every array.

    vectors: (components, inputs, bins) the leading generalised eigenvectors
    values: (components, bins) their ratios of mixture to noise
    images: (components, inputs, bins) the mixture's covariance times each vector
    factor: the noise covariance's Cholesky factor; None before the first solve
    """

    def __init__(self, n_inputs: int, framing: Framing, settings: Settings) -> None:
        self._settings = settings
        self.statistics = SpeechStatistics(n_inputs, framing, settings.memory_s)
        self._rank = min(settings.rank if settings.problem == "mmse" else 1, n_inputs)
        tracked = min(max(self._rank, settings.streams), n_inputs)
        self.vectors = np.zeros((tracked, n_inputs, framing.n_bins), np.complex64)
        self.images = np.zeros_like(self.vectors)
        self.values = np.zeros((tracked, framing.n_bins), np.float32)
        self.factor: NDArray[np.complex64] | None = None

    def solve(self, reference: int) -> NDArray[np.complex64]:
        """(inputs, bins). Until speech has been heard, it passes the reference as it is."""
        mixture, noise = self.statistics.matrices()
        self.factor = cholesky(noise, LOADING + _EARLY_LOADING * self.statistics.noise.scarcity())
        values, images = track_subspace(mixture, self.factor, self.vectors, _ITERATIONS)
        self.values, self.images = values, images
        trust = self.statistics.trust()
        if self._settings.problem == "lcmv":
            gains, direct = trust[None], 1 - trust
        else:
            powers = mixture[reference, reference], noise[reference, reference]
            weight = self._settings.speech_distortion_weight
            gains, rest = wiener_gains(values[: self._rank], images, reference, *powers, weight)
            gains, direct = (gains - rest) * trust, 1 - trust + trust * rest
        out = project(self.vectors, values, images, gains, reference)
        out[reference] += direct
        return out

    def estimate(self, row: int, rank: int) -> NDArray[np.complex64]:
        """The filter that passes the leading components as that input hears them."""
        gains = np.ones_like(self.values[:rank])
        return project(self.vectors, self.values, self.images, gains, row)

    def noise_power(self, weights: NDArray[np.complex64]) -> NDArray[np.float32]:
        return output_power(self.statistics.noise.matrix, weights)

    def outside(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        """See `Observation.outside`."""
        if self.factor is None:
            return np.ones(spectra.shape[1], np.float32)
        return outside_power(self.factor, self.vectors[0], spectra)
