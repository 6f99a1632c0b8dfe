"""The solver for any problem of `fusion`."""

from collections.abc import Mapping

import numpy as np

from dansf_audio.enhancer.solvers.interface import Solution
from dansf_audio.enhancer.solvers.posed_problem import Covariances, PosedProblem
from dansf_audio.enhancer.spatial.subspace import SpeechSubspace
from dansf_audio.fusion.solvers import Array


class GeneralSolver:
    """The solution's first column is the output's filter, and the compressors take its span.

    Streams that the solution leaves free follow the speech subspace.
    matrices: each (bins, inputs, columns); the device keeps the received rows up to date
    """

    rank = 1

    def __init__(
        self, problem: PosedProblem, node: int, n_inputs: int, matrices: Mapping[str, Array]
    ) -> None:
        self.problem, self._node, self._matrices = problem, node, matrices
        first_inputs = np.eye(n_inputs, problem.n_outputs, dtype=complex)
        self._current = np.tile(first_inputs, (problem.n_bins, 1, 1))

    def solve(self, subspace: SpeechSubspace, reference: int) -> Solution:
        n_bins, inputs = self.problem.n_bins, np.flatnonzero(subspace.used)
        solution = np.zeros_like(self._current)
        solution[:, inputs] = self.problem.solve(
            Covariances.from_tiled(subspace.mixture, subspace.noise, subspace.loading, n_bins),
            inputs=inputs,
            references=np.array([reference, *inputs[inputs != reference]]),
            matrices={name: matrix[:, inputs] for name, matrix in self._matrices.items()},
            current=self._current[:, inputs],
            node=self._node,
        )
        self._current = solution

        confidence = subspace.statistics.confidence()[:n_bins]
        weights = np.zeros_like(subspace.vectors[:1])
        weights[0, :, :n_bins] = confidence * solution[:, :, 0].T
        weights[0, reference, :n_bins] += 1 - confidence

        span = subspace.vectors.copy()
        columns = solution.T[: min(self.problem.rank, len(span))]
        sizes = np.linalg.norm(columns, axis=1, keepdims=True)
        np.divide(columns, sizes, out=span[: len(columns), :, :n_bins], where=sizes > 0)
        return Solution(weights, span)
