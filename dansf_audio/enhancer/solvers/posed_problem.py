"""A problem of `fusion`, posed on speech and noise statistics. docs/api.md lists the data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import TINY, Real, Tiled, batched
from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData
from dansf_audio.fusion.gevd import speech_subspace
from dansf_audio.fusion.local import solve_locally
from dansf_audio.fusion.observations import Block
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.solvers import Array, adjoint
from dansf_audio.settings import MAX_STREAMS

_MIXTURE_LOADING = 1e-5  # outweighs the rounding of 32-bit statistics


class Covariances(NamedTuple):
    """Positive definite covariances with and without speech, both (bins, channels, channels)."""

    mixture: Array
    noise: Array

    @classmethod
    def from_tiled(cls, mixture: Tiled, noise: Tiled, loading: Real, n_bins: int) -> "Covariances":
        """The first bins. Both diagonals are raised alike, so that the speech is their difference.

        loading: (bins,) by this share of the noise's diagonal
        """
        with_speech, without = (batched(each)[:n_bins].astype(complex) for each in (mixture, noise))
        added = loading[:n_bins, None] * without.diagonal(0, 1, 2).real
        added += _MIXTURE_LOADING * with_speech.diagonal(0, 1, 2).real + TINY
        diagonal = added[:, :, None] * np.eye(added.shape[1])
        return cls(with_speech + diagonal, without + diagonal)


class PosedProblem:
    """A problem, with what one trial on made-up statistics has shown of it.

    n_streams: the outputs that it is asked for, unless it needs more or gives a fixed number
    matrices: those that it will be given, each (bins, channels, columns)
    n_outputs: the columns of its solution, of which the first is the node's output
    rank: how many of those are independent
    """

    def __init__(
        self, problem: Problem, n_streams: int, n_bins: int, matrices: Mapping[str, Array]
    ) -> None:
        if not isinstance(problem, Problem):
            raise UserError(
                f"the problem is {problem!r}: give an object of dansf_audio.fusion.Problem, such "
                "as LowRankWiener(1), or one for each node"
            )
        self._problem, self.n_bins, self._estimates_b = problem, n_bins, False
        solution = self._try_outputs(n_streams, matrices)
        self.n_outputs = solution.shape[-1]
        self.rank = max(int(np.linalg.matrix_rank(solution, rtol=1e-6).max()), 1)

    def solve(
        self,
        covariances: Covariances,
        *,
        inputs: NDArray[np.intp],
        references: NDArray[np.intp],
        matrices: Mapping[str, Array],
        current: Array,
        node: int,
    ) -> Array:
        """The solution, (bins, inputs, outputs).

        inputs: the channels of `covariances` that the filter acts on
        references: those whose speech is wanted, one for each output; they repeat if too few
        matrices: each (bins, inputs, columns)
        current: the last solution
        """
        data = self._describe(covariances, inputs, references, matrices, current)
        return solve_locally(self._problem, data, node)

    def _describe(
        self,
        covariances: Covariances,
        inputs: NDArray[np.intp],
        references: NDArray[np.intp],
        matrices: Mapping[str, Array],
        current: Array,
    ) -> LocalData:
        """The data of a block of made-up samples, which have exactly these covariances."""
        mixture, noise = covariances
        references, size = np.resize(references, current.shape[-1]), mixture.shape[-1]
        heard = np.sqrt(size) * np.linalg.cholesky(mixture)
        speech = adjoint(np.linalg.solve(mixture, (mixture - noise)[:, :, references])) @ heard
        # With one more sample, the noise is not paired with the other signals.
        alone = np.sqrt(size + 1) * np.pad(np.linalg.cholesky(noise), [(0, 0), (0, 0), (0, 1)])
        if self._estimates_b:
            matrices = {**matrices, "B": _transfer_function(covariances, inputs, references[0])}
        block = Block(
            {"y": heard[:, inputs], "noise": alone[:, inputs]},
            matrices=matrices,
            own={"reference": [heard[:, references]], "d": [speech]},
        )
        return block.describe(0, block.sense(slice(None)), current)

    def _try_outputs(self, n_streams: int, matrices: Mapping[str, Array]) -> Array:
        """A solution with `n_streams` outputs, or with the fewest more that the problem takes."""
        errors = []
        for n_outputs in range(n_streams, MAX_STREAMS + 1):
            try:
                return self._try(n_outputs, matrices)
            except UserError as error:
                errors.append(error)
        raise errors[0]

    def _try(self, n_outputs: int, matrices: Mapping[str, Array]) -> Array:
        rng, n_bins = np.random.default_rng(0), self.n_bins
        size = 1 + max([n_outputs, *(matrix.shape[-1] for matrix in matrices.values())])

        def normal(n_columns: int) -> Array:
            return rng.standard_normal((n_bins, size, 2 * n_columns)).view(complex)

        speech, rows = normal(size), np.arange(size)
        noise = np.broadcast_to(np.eye(size, dtype=complex), speech.shape)
        data = self._describe(
            Covariances(noise + speech @ adjoint(speech), noise),
            rows,
            rows,
            {name: normal(matrix.shape[-1]) for name, matrix in matrices.items()},
            noise[:, :, :n_outputs].copy(),
        )
        try:
            solution = np.asarray(self._problem.solve(data))
        except KeyError as error:
            if error.args == ("B",) and "B" not in data.matrices:
                self._estimates_b = True
                return self._try(n_outputs, matrices)
            raise UserError(
                f"the problem needs {error}: on audio it has the signals y, noise, reference "
                "and d, the matrix B, and any other that is given in matrices"
            ) from error
        if solution.shape[:-1] != (n_bins, size) or not np.isfinite(solution).all():
            raise UserError(
                f"the problem's solution for {n_bins} bins and {size} channels has shape "
                f"{solution.shape}: give finite numbers, (bins, channels, outputs)"
            )
        return solution


def _transfer_function(covariances: Covariances, inputs: NDArray[np.intp], reference: int) -> Array:
    """The strongest talker at the inputs, relative to the reference: (bins, inputs, 1)."""
    mixture, noise = (each[:, inputs][:, :, inputs] for each in covariances)
    images = covariances.mixture[:, :, inputs] @ speech_subspace(mixture, noise, 1)[1]
    at_reference = images[:, reference, None]
    floor = 1e-12 * (np.abs(images) ** 2).sum(axis=1, keepdims=True)
    return images[:, inputs] * at_reference.conj() / (np.abs(at_reference) ** 2 + floor)
