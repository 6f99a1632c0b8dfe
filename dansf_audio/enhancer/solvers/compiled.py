"""The fast solver for `mmse` and `lcmv`: the compiled form of `fusion.gevd`'s two filters."""

from functools import cached_property

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real, Tiled
from dansf_audio.dsp.simd import LANES, conj, load, maximum, minimum, power, real, splat, store
from dansf_audio.enhancer.masks import MASKS
from dansf_audio.enhancer.solvers.interface import Solution
from dansf_audio.enhancer.solvers.posed_problem import PosedProblem
from dansf_audio.enhancer.spatial.subspace import SpeechSubspace
from dansf_audio.fusion.gevd import BlindLCMV, LowRankWiener
from dansf_audio.settings import Settings

# Weighting by presence makes the later components look cleaner than they are, so their speech
# distortion weight is this many times the first one's.
LATER_WEIGHT = 3.0
_REST_FROM = 4.0  # the ratio of mixture to noise from which the rest of the reference is kept


class CompiledSolver:
    """Builds the filter on the tracked subspace, which is also the span for the compressors."""

    def __init__(self, settings: Settings, framing: Framing) -> None:
        self._settings, self._n_bins = settings, framing.n_audio_bins
        if settings.problem == "lcmv":
            self.rank, weight, self._least_gain = 1, 1.0, 1.0
        else:
            self.rank, weight = settings.rank, settings.speech_distortion_weight
            gain_follows = settings.attenuation_db > 0
            self._least_gain = MASKS[settings.mask].least_spatial_gain if gain_follows else 0.0
        self._distortion_weights = np.full(self.rank, LATER_WEIGHT * weight, np.float32)
        self._distortion_weights[0] = weight

    @cached_property
    def problem(self) -> PosedProblem:
        settings = self._settings
        wiener = LowRankWiener(
            self.rank, speech_distortion_weight=settings.speech_distortion_weight
        )
        problem = BlindLCMV(1) if settings.problem == "lcmv" else wiener
        return PosedProblem(problem, self.rank, self._n_bins, {})

    def solve(self, subspace: SpeechSubspace, reference: int) -> Solution:
        weights = np.empty_like(subspace.vectors[:1])
        _speech_filter(
            subspace.values[: min(self.rank, subspace.n_used)],
            subspace.vectors,
            subspace.images,
            subspace.mixture,
            subspace.noise,
            reference,
            self._distortion_weights,
            self._least_gain,
            subspace.statistics.confidence(),
            weights[0],
        )
        return Solution(weights, subspace.vectors)


@kernel
def _speech_filter(
    values: Real,
    vectors: Complex,
    images: Complex,
    mixture: Tiled,
    noise: Tiled,
    reference: int,
    distortion_weights: Real,
    least_gain: float,
    confidence: Real,
    out: Complex,
) -> None:
    """Write the filter that passes each component as `reference` hears it, times its gain.

    A filter of low rank drops the rest of the reference, reverberation above all, even where there
    is no noise. So the rest is kept where it is several times as strong with speech as without,
    or nearly as clean as the first component is.
    values, vectors, images: of a `SpeechSubspace`; as many components are used as `values` has
    distortion_weights: (components,) the speech distortion weight of each
    least_gain: the first component's Wiener gain is raised to this; 1 makes it distortionless
    confidence: (bins,) at 0 the filter passes the reference as it is
    out: (channels, bins)
    """
    for tile in range(len(mixture)):
        f = tile * LANES
        noise_power = rest_noise = real(load(noise, (tile, reference, reference)))
        rest_mixture = real(load(mixture, (tile, reference, reference)))
        gain = splat(1.0)
        for n in range(len(values)):
            value = load(values, (n, f)) + TINY
            heard = power(load(images, (n, reference, f)) / value)
            rest_mixture, rest_noise = rest_mixture - heard * value, rest_noise - heard
            speech = maximum(value - 1, 0)
            gain = speech / (speech + distortion_weights[n] + TINY)
        ratio = rest_mixture / (maximum(rest_noise, noise_power * 1e-3) + TINY)
        excess = maximum(ratio - _REST_FROM, 0)
        rest = excess / (excess + distortion_weights[0] * _REST_FROM + TINY)
        alike = maximum(ratio - 1, 0) / maximum(load(values, (0, f)) - 1, 0.1)
        rest = minimum(maximum(rest, alike * alike), gain)
        confident = load(confidence, (f,))
        for i in range(len(out)):
            store(out, (i, f), (1 - confident + confident * rest) * np.float32(i == reference))
        for n in range(len(values)):
            value = load(values, (n, f)) + TINY
            speech = maximum(value - 1, 0)
            gain = speech / (speech + distortion_weights[n] + TINY)
            gain = maximum(gain, least_gain if n == 0 else 0.0)
            weight = conj(load(images, (n, reference, f))) * ((gain - rest) * confident / value)
            for i in range(len(out)):
                store(out, (i, f), load(out, (i, f)) + load(vectors, (n, i, f)) * weight)
