"""Running statistics that stay valid while the compressors change.

A node's own G only mixes the streams of a branch, so it is applied to the stored statistics
exactly. Other nodes' changes are unknown, and stale statistics would undo them at each update.
The statistics therefore get a rank-Q correction, after which the node's current filter has the
output that its last solution had. Old blocks then cause no step, and a new block causes its share.
"""

from dataclasses import replace

import numpy as np

from dansf_audio.fusion.data import LocalData, change_basis, total_covariance
from dansf_audio.fusion.solvers import Array, nearest_mix


class RunningStatistics:
    """An exponentially weighted mean of the blocks' covariances and matrices."""

    def __init__(self, forgetting: float) -> None:
        self._forgetting = forgetting
        self.clear()

    def clear(self) -> None:
        self._mean: LocalData | None = None
        self._weight = 0.0

    def add(self, block: LocalData) -> LocalData:
        """Add a block, and return the new mean."""
        old = self._mean
        if old is None or _shapes(old) != _shapes(block):
            self._mean, self._weight = block, 1.0
            return block
        identity = np.eye(block.current.shape[-2])
        along = nearest_mix(block.current, identity, total_covariance(old))
        old = change_basis(old, identity + (old.current - block.current) @ along, block.current)

        self._weight = self._forgetting * self._weight + 1
        share = 1 / self._weight
        self._mean = replace(
            block,
            covariances={
                key: (1 - share) * old.covariances[key] + share * new
                for key, new in block.covariances.items()
            },
            matrices={
                key: (1 - share) * old.matrices[key] + share * new
                for key, new in block.matrices.items()
            },
        )
        return self._mean

    def store_solution(self, solution: Array, basis: Array | None = None) -> None:
        """Store the filter (..., channels, outputs) for the new channels ``basis^H y``."""
        if self._mean is not None:
            basis = np.eye(solution.shape[-2]) if basis is None else basis
            self._mean = change_basis(replace(self._mean, samples={}), basis, solution)


def _shapes(data: LocalData) -> dict[object, tuple[int, ...]]:
    arrays = [*data.covariances.items(), *data.matrices.items()]
    return {key: array.shape[-2:] for key, array in arrays}
