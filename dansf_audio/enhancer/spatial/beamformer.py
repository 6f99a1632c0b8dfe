"""A node's local problem: its statistics, and the spatial filter that they call for."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex, Real, cholesky, output_power, zero_matrices
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.spatial.subspace import (
    describe_frame,
    project,
    speech_filter,
    track_subspace,
)
from dansf_audio.settings import Settings

LOADING = 1e-4
_EARLY_LOADING = 0.01
# Weighting by presence makes the later components look cleaner than they are, so their speech
# distortion weight is this many times the first one's.
LATER_WEIGHT = 3.0
# Where the model's output gain follows, the first component keeps at least this gain. The model
# then still sees a talker whom the statistics have missed.
_LEAST_GAIN = 0.6
_ITERATIONS = 2  # per solve; each solve starts where the last one ended


class Beamformer:
    """The generalised eigenvalue decomposition of a node's two covariances, kept up to date.

    n_streams: the most that one of the node's compressors makes
    vectors: (components, inputs, bins) the leading generalised eigenvectors
    values: (components, bins) their ratios of mixture to noise
    images: (components, inputs, bins) the mixture's covariance times each vector
    factor: the noise covariance's Cholesky factor, zero before the first solve
    used: (inputs,) those that the last solve used
    separable: (bins,) the share of the reference's noise that lies outside the first component
    """

    def __init__(self, n_inputs: int, n_streams: int, framing: Framing, settings: Settings) -> None:
        self.statistics = SpeechStatistics(n_inputs, framing, settings.memory_s)
        self._rank = min(settings.rank if settings.problem == "mmse" else 1, n_inputs)
        weight = settings.speech_distortion_weight if settings.problem == "mmse" else 1.0
        self._weights = np.full(self._rank, LATER_WEIGHT * weight, np.float32)
        self._weights[0] = weight
        gain_follows = settings.mask == "neural" and settings.attenuation_db > 0
        self._least_gain = 1.0 if settings.problem == "lcmv" else _LEAST_GAIN * gain_follows
        tracked = min(max(self._rank, n_streams), n_inputs)
        self.vectors = np.zeros((tracked, n_inputs, framing.n_bins), np.complex64)
        self.images = np.zeros_like(self.vectors)
        self.values = np.zeros((tracked, framing.n_bins), np.float32)
        self.factor = zero_matrices(n_inputs, n_inputs, framing.n_bins)
        self.used, self._n_used = np.arange(n_inputs) == 0, 1
        self.separable = np.zeros(framing.n_bins, np.float32)
        self._whitened = zero_matrices(n_inputs, 1, framing.n_bins)[:, :, 0].copy()

    def solve(self, reference: int) -> Complex:
        """The filter, (1, inputs, bins). Until speech is heard, it passes the reference."""
        statistics = self.statistics
        statistics.coherence.reference = reference
        mixture, noise = statistics.matrices()
        self.used = statistics.coherence.related.copy()
        self._n_used = int(np.count_nonzero(self.used))
        loading = LOADING + _EARLY_LOADING * statistics.noise.scarcity(self._n_used)
        cholesky(noise, loading, self.used, self.factor)
        tracked = track_subspace(mixture, self.factor, self.vectors, _ITERATIONS)
        self.values, self.vectors, self.images = tracked
        out = np.empty_like(self.vectors[:1])
        values = self.values[: min(self._rank, self._n_used)]
        problem = mixture, noise, reference, self._weights, self._least_gain
        results = statistics.trust(), out[0], self.separable
        speech_filter(values, self.vectors, self.images, *problem, *results)
        return out

    def estimate(self, rows: NDArray[np.intp]) -> Complex:
        """For each of these inputs, the filter that passes as many components as it hears them."""
        rank = len(rows)
        return project(self.values[:rank], self.vectors[:rank], self.images[:rank], rows)

    def noise_power(self, weights: Complex) -> Real:
        """The noise at the output of a filter (1, inputs, bins), as (bins,)."""
        return output_power(self.statistics.noise.matrix, weights)[0]

    def describe(self, spectra: Complex, weights: Complex) -> tuple[Complex, Real, Real]:
        """A frame's output through `weights`, its `outside` and its `steadiness`."""
        solution = self.factor, self.vectors, self.separable, self._n_used
        return describe_frame(spectra, weights, *solution, self._whitened)
