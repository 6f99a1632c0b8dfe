"""The interface of a node's problem: equation (2) of the paper."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData
from dansf_audio.fusion.solvers import Array, adjoint


class Problem(ABC):
    """One node's problem. Its fixed parameters, such as H_k, are the object's attributes.

    `weights` is a filter, (..., channels, outputs). It may enter the cost and the constraints
    only as ``weights^H y`` and ``weights^H B``, and the number of channels differs between calls.
    """

    #: What can be done to a solution's columns and leave it a solution: nothing, a change of
    #: each one's sign or phase, or any unitary mix.
    ambiguity: Literal["phase", "unitary"] | None = None

    @abstractmethod
    def cost(self, weights: Array, data: LocalData) -> Array:
        """The real value to minimise, (...)."""

    def equalities(self, weights: Array, data: LocalData) -> Sequence[Array]:
        """Arrays, real or complex, that must be zero."""
        return ()

    def inequalities(self, weights: Array, data: LocalData) -> Sequence[Array]:
        """Real arrays that must be at most zero."""
        return ()

    def solve(self, data: LocalData) -> Array:
        """A solution, (..., channels, outputs). Unless overridden, scipy.optimize finds it."""
        from dansf_audio.fusion.numerical import minimise

        return minimise(self, data)

    def closest(self, solution: Array, data: LocalData) -> Array:
        """Of the solutions as good as this one, the nearest to `data.current` (step 4a)."""
        if self.ambiguity is None:
            return solution
        overlap = adjoint(solution) @ data.current
        if self.ambiguity == "unitary":
            left, _, right = np.linalg.svd(overlap)
            return solution @ left @ right
        if self.ambiguity == "phase":
            diagonal = np.diagonal(overlap, axis1=-2, axis2=-1)
            return solution * np.sign(np.where(diagonal == 0, 1, diagonal))[..., None, :]
        raise UserError(f'there is no ambiguity {self.ambiguity!r}: use "phase", "unitary" or None')
