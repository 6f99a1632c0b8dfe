"""Filters that need no wanted signal and no steering vector, only a mixture and its noise.

Both rest on the leading generalised eigenvectors of the two covariances. The functions are also
the plain form of the Enhancer's compiled update.
"""

from abc import abstractmethod

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.solvers import Array, adjoint


def add_frame(
    covariance: Array, total: Array, frame: Array, weight: Array, keep: float
) -> tuple[Array, Array]:
    """A weighted running mean of outer products, and its total weight, one frame later.

    covariance: (..., channels, channels)
    total: (...), which is first multiplied by `keep`
    frame: (..., channels)
    weight: (...)
    """
    total = keep * total + weight
    share = (weight / np.where(total > 0, total, 1))[..., None, None]
    outer = frame[..., :, None] * frame[..., None, :].conj()
    return covariance + share * (outer - covariance), total


def loaded(covariance: Array, loading: float) -> Array:
    """Diagonal loading: scale the diagonal of (..., channels, channels) by 1 + `loading`."""
    return covariance * (1 + loading * np.eye(covariance.shape[-1], dtype=covariance.real.dtype))


def speech_subspace(mixture: Array, noise: Array, rank: int) -> tuple[Array, Array]:
    """The `rank` filters with the best ratio of mixture to noise, best first.

    mixture, noise: (..., channels, channels)
    returns: the ratios, (..., rank), and the filters, (..., channels, rank), of unit noise power
    """
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    values, vectors = np.linalg.eigh(whitener @ mixture @ adjoint(whitener))
    return values[..., ::-1][..., :rank], adjoint(whitener) @ vectors[..., ::-1][..., :rank]


def wiener_gains(values: Array, speech_distortion_weight: float) -> Array:
    """Each component's gain (..., rank), from its ratio of mixture to noise (..., rank)."""
    speech = np.maximum(values - 1, 0)
    return speech / np.where(speech > 0, speech + speech_distortion_weight, 1)


def project(values: Array, vectors: Array, cross_covariance: Array, gains: Array | float) -> Array:
    """The filter for each component's image at the reference channels, times its gain.

    values, vectors: from `speech_subspace`
    cross_covariance: (..., channels, outputs), the mixture's columns for the reference channels
    gains: (..., rank)
    returns: (..., channels, outputs)
    """
    scale = gains / np.where(values > 0, values, np.inf)
    return vectors @ (scale[..., None] * (adjoint(vectors) @ cross_covariance))


def low_rank_wiener(
    mixture: Array,
    noise: Array,
    cross_covariance: Array,
    rank: int,
    speech_distortion_weight: float = 1.0,
) -> Array:
    """The speech-distortion-weighted Wiener filter of that rank. Shapes are as in `project`."""
    values, vectors = speech_subspace(mixture, noise, rank)
    gains = wiener_gains(values, speech_distortion_weight)
    return project(values, vectors, cross_covariance, gains)


def blind_lcmv(mixture: Array, noise: Array, cross_covariance: Array, rank: int = 1) -> Array:
    """The LCMV filter that keeps the `rank` strongest sources. Shapes are as in `project`."""
    return project(*speech_subspace(mixture, noise, rank), cross_covariance, 1.0)


class _SubspaceProblem(Problem):
    """The cost is minus the sum of the output's ratios of mixture to noise.

    It is the same for every filter that spans one subspace; `solve` picks among them.
    """

    def __init__(self, rank: int | None, signal: str, noise: str, reference: str) -> None:
        if rank is not None and (not isinstance(rank, int | np.integer) or rank < 1):
            raise UserError(f"the rank is {rank!r}: give a whole number, 1 or more")
        self.rank, self.signal, self.noise, self.reference = rank, signal, noise, reference

    def cost(self, weights: Array, data: LocalData) -> Array:
        mixture, noise = (
            adjoint(weights) @ data.covariances[name] @ weights
            for name in (self.signal, self.noise)
        )
        ratios = np.linalg.pinv(noise, rcond=1e-12, hermitian=True) @ mixture
        return -np.trace(ratios, axis1=-2, axis2=-1).real

    def solve(self, data: LocalData) -> Array:
        n_outputs = data.current.shape[-1]
        rank = self.rank or n_outputs
        if rank > n_outputs:
            raise UserError(f"a rank of {rank} needs as many outputs: raise n_outputs to {rank}")
        covariances = data.covariances
        values, vectors = speech_subspace(covariances[self.signal], covariances[self.noise], rank)
        cross_covariance = covariances[self.signal, self.reference]
        return project(values, vectors, cross_covariance, self._gains(values))

    @abstractmethod
    def _gains(self, values: Array) -> Array:
        """One for each component, (..., rank)."""


class LowRankWiener(_SubspaceProblem):
    """The GEVD Wiener filter for the speech in Q of the node's own microphones.

    rank: how many sources the speech has, at most Q; Q if None
    speech_distortion_weight: above 1 removes more noise, below 1 distorts less
    reference: the node's own signal that holds those Q microphones of the mixture
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        speech_distortion_weight: float = 1.0,
        signal: str = "y",
        noise: str = "noise",
        reference: str = "reference",
    ) -> None:
        super().__init__(rank, signal, noise, reference)
        if not 0 <= speech_distortion_weight < np.inf:
            raise UserError(f"the weight is {speech_distortion_weight}: give 0 or more")
        self.speech_distortion_weight = speech_distortion_weight

    def _gains(self, values: Array) -> Array:
        return wiener_gains(values, self.speech_distortion_weight)


class BlindLCMV(_SubspaceProblem):
    """LCMV whose constraints are the estimated responses of the `rank` strongest sources.

    The arguments are those of `LowRankWiener`.
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        signal: str = "y",
        noise: str = "noise",
        reference: str = "reference",
    ) -> None:
        super().__init__(rank, signal, noise, reference)

    def _gains(self, values: Array) -> Array:
        return np.ones_like(values)
