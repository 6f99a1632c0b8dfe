"""One node: its problem, its compressor, and its steps of Algorithm 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dansf_audio.fusion.data import LocalData, change_basis, total_covariance
from dansf_audio.fusion.local import solve_locally
from dansf_audio.fusion.observations import IterationData, NamedArrays
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.running import RunningStatistics
from dansf_audio.fusion.solvers import Array, adjoint, nearest_mix


class Node:
    """Node k, which knows the other nodes only through their messages.

    block: its rows of the last updating node's filter, X_qk, (..., own channels, outputs)
    mix: F_kq, which turns that filter's output into this node's, (..., outputs, outputs)
    """

    def __init__(
        self, index: int, problem: Problem, block: Array, *, forgetting: float, as_printed: bool
    ) -> None:
        self.index = index
        self.problem = problem
        self.block = block
        self._identity = np.eye(block.shape[-1])
        self.mix: Array = self._identity
        self._as_printed = as_printed
        self._running = forgetting > 0
        self._local_statistics = RunningStatistics(forgetting)
        self._output_statistics = RunningStatistics(forgetting)
        self.fused: NamedArrays = {}

    @property
    def compressor(self) -> Array:
        return self.block @ self.mix if self._as_printed else self.block

    def clear_branch_statistics(self) -> None:
        """Call this when the tree has changed, so that the links carry other sums."""
        self._local_statistics.clear()

    def restart(self) -> None:
        """Send zeros until its own update, which leaves the others' filters as they are."""
        self.block, self.mix = np.zeros(self.block.shape[-2:]), self._identity
        self._local_statistics.clear()
        self._output_statistics.clear()

    def forward(self, sensed: NamedArrays, received: Sequence[NamedArrays]) -> NamedArrays:
        """Compress (4), and add what its children in the tree sent (5)."""
        weights = adjoint(self.compressor)
        return {
            name: sum((message[name] for message in received), start=weights @ array)
            for name, array in sensed.items()
        }

    def update(
        self, data: IterationData, sensed: NamedArrays, received: Sequence[NamedArrays]
    ) -> tuple[list[Array], Array]:
        """Steps 4a to 4c. Leaves z_q and Z_q in `fused`.

        returns: G for each branch, and the Q x Q mix of the new z_q that is nearest to the old
        """
        before = stack_rows([self.compressor, *[self._identity] * len(received)])
        stacked = {
            name: stack_rows([array, *(message[name] for message in received)])
            for name, array in sensed.items()
        }
        current = before if self._as_printed else before @ self.mix
        local = data.describe(self.index, stacked, current)
        if self._running:
            solution = self._solve_running(local)
        else:
            solution = solve_locally(self.problem, local, self.index)

        self.block, *gains = self._split(solution)
        self.fused = {name: adjoint(solution) @ array for name, array in stacked.items()}
        self.mix = self._identity
        if self._running:
            self._solve_mix(data, self.mix)
        return gains, nearest_mix(solution, before, total_covariance(local))

    def apply_update(
        self, data: IterationData, gain: Array, realignment: Array, fused: NamedArrays
    ) -> None:
        """Apply its branch's G (11), then solve for F (13).

        gain, realignment: (..., outputs, outputs) from `update`; the second gives step 4a its F
        """
        self.block = self.compressor @ gain
        self.fused = fused
        self._solve_mix(data, realignment @ self.mix)

    def _solve_mix(self, data: IterationData, current: Array) -> None:
        local = data.describe(self.index, self.fused, current)
        if self._running:
            # The present matrices, so that constraints on them hold exactly.
            local = replace(self._output_statistics.add(local), matrices=local.matrices)
        self.mix = solve_locally(self.problem, local, self.index)
        self._output_statistics.store_solution(self.mix)

    def _solve_running(self, local: LocalData) -> Array:
        """Solve on running statistics, kept in this node's basis since the streams' varies."""
        _, *mixes = self._split(local.current)
        to_own = self._on_branches(mixes)
        identities = [self._identity] * len(mixes)
        block = change_basis(local, to_own, stack_rows([self.block @ self.mix, *identities]))
        solution = solve_locally(self.problem, self._local_statistics.add(block), self.index)
        own, *gains = self._split(solution)
        self._local_statistics.store_solution(
            stack_rows([own, *identities]), self._on_branches(gains)
        )
        return to_own @ solution

    def _split(self, weights: Array) -> list[Array]:
        """A local filter's rows for the node's own channels, then for each branch (10)."""
        n_channels, n_outputs = self.block.shape[-2:]
        rows = range(n_channels, weights.shape[-2], n_outputs)
        return [weights[..., :n_channels, :], *(weights[..., r : r + n_outputs, :] for r in rows)]

    def _on_branches(self, mixes: Sequence[Array]) -> Array:
        """The block-diagonal matrix that mixes each branch and leaves the own channels."""
        n_channels, n_outputs = self.block.shape[-2:]
        rows = self._split(np.eye(n_channels + n_outputs * len(mixes)))
        return stack_rows([rows[0], *(mix @ row for mix, row in zip(mixes, rows[1:], strict=True))])


def stack_rows(parts: Sequence[Array]) -> Array:
    """Concatenate matrices (..., rows, columns) by rows, broadcasting their batch axes."""
    batches = {part.shape[:-2] for part in parts}
    if len(batches) > 1:
        batch = np.broadcast_shapes(*batches)
        parts = [np.broadcast_to(part, batch + part.shape[-2:]) for part in parts]
    return np.concatenate(parts, axis=-2)
