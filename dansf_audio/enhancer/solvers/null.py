"""LCMV's second constraint: no response to one direction."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import (
    TINY,
    factorise,
    inner,
    multiply,
    solve,
    submatrix,
    unwhiten,
    whiten,
)
from dansf_audio.enhancer.solvers.interface import Solution, Solver
from dansf_audio.enhancer.solvers.posed_problem import PosedProblem
from dansf_audio.enhancer.spatial.subspace import SpeechSubspace
from dansf_audio.enhancer.targets.direction_detector import steering_vectors
from dansf_audio.enhancer.targets.interface import Null

_REGRESSION_LOADING = 1e-3
# Where the two directions look alike, as at low frequencies, a null would raise the noise without
# bound. It gives way instead, so that the noise power rises about this many times at most.
MOST_NOISE_RISE = 10.0


class NullSolver:
    """Adds a null to the filter of another solver, once two inputs of known place are in use."""

    def __init__(self, solver: Solver, null: Null, framing: Framing) -> None:
        self.rank, self._solver = solver.rank, solver
        self._rows, self._steering = null.rows, steering_vectors(null.delays_s, framing)

    @property
    def problem(self) -> PosedProblem:
        return self._solver.problem

    def solve(self, subspace: SpeechSubspace, reference: int) -> Solution:
        weights, span = self._solver.solve(subspace, reference)
        known = subspace.used[self._rows]
        if known.sum() > 1:
            weights = _add_null(weights, subspace, self._rows[known], self._steering[known])
        return Solution(weights, span)


def _add_null(
    weights: NDArray[np.complex64],
    subspace: SpeechSubspace,
    rows: NDArray[np.intp],
    steering: NDArray[np.complex64],
) -> NDArray[np.complex64]:
    """Add to `weights`, (1, inputs, bins), the null that keeps the talker and adds least noise.

    steering: (rows, bins) for the inputs whose place is known. What the other inputs hear from
    that direction is predicted from those, by regression.
    """
    factor, total = subspace.factor, subspace.statistics.total()
    beam = np.zeros_like(weights)
    beam[:, rows] = solve(factorise(submatrix(total, rows), _REGRESSION_LOADING), steering[None])
    unwanted = multiply(total, beam)
    unwanted[:, rows] = steering

    talker, white = whiten(factor, subspace.images[:1]), whiten(factor, unwanted)
    apart = white - talker * (inner(talker, white) / (inner(talker, talker).real + TINY))
    leak, room = inner(unwanted, weights), inner(apart, apart).real + TINY
    allowed = (MOST_NOISE_RISE - 1) * subspace.statistics.noise_power(weights)
    depth = np.minimum(np.sqrt(allowed * room) / (np.abs(leak) + TINY), 1)
    return weights - unwhiten(factor, apart) * (depth * leak / room)
