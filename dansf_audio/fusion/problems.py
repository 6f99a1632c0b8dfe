"""The paper's three problems, real or complex, and one made of plain functions."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData, batch_entry
from dansf_audio.fusion.observations import checked_matrix
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.solvers import Array, adjoint, inner, lcmv, min_trace, mmse

Function = Callable[[Array, LocalData], ArrayLike]


class MMSE(Problem):
    """Minimise E||d_k - X^H y||^2, where d_k is one of the node's own signals.

    Given exact statistics without E[d d^H], the cost leaves out that constant.
    """

    def __init__(self, *, signal: str = "y", desired: str = "d") -> None:
        self.signal, self.desired = signal, desired

    def cost(self, weights: Array, data: LocalData) -> Array:
        covariance = data.covariances[self.signal]
        cross = data.covariances[self.signal, self.desired]
        desired = data.covariances.get(self.desired, np.zeros((1, 1)))
        power = np.trace(desired, axis1=-2, axis2=-1).real
        return power + inner(weights, covariance @ weights - 2 * cross)

    def solve(self, data: LocalData) -> Array:
        return mmse(data.covariances[self.signal], data.covariances[self.signal, self.desired])


class LCMV(Problem):
    """Minimise E||X^H y||^2 subject to X^H B = H_k.

    response: H_k, (..., outputs, constraints)
    """

    def __init__(self, response: ArrayLike, *, signal: str = "y", matrix: str = "B") -> None:
        self.response = checked_matrix(response, "the response")
        self.signal, self.matrix = signal, matrix

    def cost(self, weights: Array, data: LocalData) -> Array:
        return inner(weights, data.covariances[self.signal] @ weights)

    def equalities(self, weights: Array, data: LocalData) -> Sequence[Array]:
        return [adjoint(weights) @ data.matrices[self.matrix] - self.response]

    def solve(self, data: LocalData) -> Array:
        steering = data.matrices[self.matrix]
        if steering.shape[-1] != self.response.shape[-1]:
            raise UserError(
                f"{self.matrix!r} has {steering.shape[-1]} columns and the response has "
                f"{self.response.shape[-1]}: give each one column per constraint"
            )
        return lcmv(data.covariances[self.signal], steering, self.response)


class MinTrace(Problem):
    """Minimise Re trace(X^H B D_k) subject to E||X^H y||^2 <= 1: the paper's simulation.

    mix: D_k, (..., columns of B, outputs)
    """

    def __init__(self, mix: ArrayLike, *, signal: str = "y", matrix: str = "B") -> None:
        self.mix = checked_matrix(mix, "the mix")
        self.signal, self.matrix = signal, matrix

    def cost(self, weights: Array, data: LocalData) -> Array:
        return inner(weights, data.matrices[self.matrix] @ self.mix)

    def inequalities(self, weights: Array, data: LocalData) -> Sequence[Array]:
        return [inner(weights, data.covariances[self.signal] @ weights) - 1]

    def solve(self, data: LocalData) -> Array:
        matrix = data.matrices[self.matrix]
        if matrix.shape[-1] != self.mix.shape[-2]:
            raise UserError(
                f"{self.matrix!r} has {matrix.shape[-1]} columns and the mix has "
                f"{self.mix.shape[-2]} rows: make them equal"
            )
        return min_trace(data.covariances[self.signal], matrix @ self.mix)


class NumericalProblem(Problem):
    """A problem given as functions of (weights, data), and solved by scipy.optimize.

    The solver calls them with one batch entry at a time. Equalities must come to zero, and
    inequalities to zero or less.
    """

    def __init__(
        self,
        cost: Function,
        *,
        equalities: Sequence[Function] = (),
        inequalities: Sequence[Function] = (),
        ambiguity: Literal["phase", "unitary"] | None = None,
    ) -> None:
        if callable(equalities) or callable(inequalities):
            raise UserError("constraints come as a list of functions: put [ ] around it")
        self._cost, self._equalities, self._inequalities = cost, equalities, inequalities
        self.ambiguity = ambiguity

    def cost(self, weights: Array, data: LocalData) -> Array:
        return _each_entry(self._cost, weights, data)

    def equalities(self, weights: Array, data: LocalData) -> Sequence[Array]:
        return [_each_entry(function, weights, data) for function in self._equalities]

    def inequalities(self, weights: Array, data: LocalData) -> Sequence[Array]:
        return [_each_entry(function, weights, data) for function in self._inequalities]


def _each_entry(function: Function, weights: Array, data: LocalData) -> Array:
    batch = weights.shape[:-2]
    if not batch:
        return np.asarray(function(weights, data))
    values = np.array(
        [function(weights[i], batch_entry(data, batch, i)) for i in np.ndindex(batch)]
    )
    return values.reshape(batch + values.shape[1:])
