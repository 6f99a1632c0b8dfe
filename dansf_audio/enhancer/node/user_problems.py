"""The problems that a user brings, and their matrices, which are compressed and sent."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.dsp.fir import Taps
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.solvers.posed_problem import PosedProblem
from dansf_audio.errors import UserError
from dansf_audio.fusion.observations import checked_matrix
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.solvers import Array


class UserProblems:
    """Each node's problem, and the matrices of all channels, both checked.

    problem: one for all nodes, or one for each
    """

    def __init__(
        self, plan: Plan, problem: Problem | Sequence[Problem], matrices: Mapping[str, ArrayLike]
    ) -> None:
        self.matrices = _checked_matrices(plan, matrices)
        n_nodes = len(plan.layout.nodes)
        n_streams = 1 if plan.needs.references else plan.settings.streams

        def pose(each: Problem) -> PosedProblem:
            return PosedProblem(each, n_streams, plan.framing.n_audio_bins, self.matrices)

        if not isinstance(problem, Sequence) or isinstance(problem, str):
            self.problems = [pose(problem)] * n_nodes
        elif len(problem) == n_nodes:
            self.problems = [pose(each) for each in problem]
        else:
            raise UserError(f"there are {len(problem)} problems: give one, or one for each node")


def _checked_matrices(plan: Plan, matrices: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Each as (bins, channels, columns), or a UserError."""
    if matrices and plan.settings.link_kbps:
        raise UserError("matrices are sent uncoded, which a capped link forbids: unset link_kbps")
    n_bins, n_channels = plan.framing.n_audio_bins, 1 + max(map(max, plan.layout.nodes))
    checked = {}
    for name, given in matrices.items():
        matrix = checked_matrix(given, repr(name))
        if matrix.shape[:-2] not in ((), (n_bins,)) or matrix.shape[-2] < n_channels:
            raise UserError(
                f"{name!r} has shape {matrix.shape}: give ({n_bins}, {n_channels}, columns), "
                "with a row for each input channel"
            )
        checked[name] = np.broadcast_to(matrix, (n_bins, *matrix.shape[-2:]))
    return checked


class NodeMatrices:
    """The rows of a node's own microphones, and those that came with its streams.

    rows: (bins, inputs, columns) of all matrices, side by side
    """

    def __init__(self, plan: Plan, node: int, matrices: Mapping[str, Array]) -> None:
        self._plan, self._node, self._sources = plan, node, plan.rows(node)
        ends = np.cumsum([0, *(matrix.shape[-1] for matrix in matrices.values())])
        self._columns = {name: slice(*ends[k : k + 2]) for k, name in enumerate(matrices)}
        self.rows = np.zeros((plan.framing.n_audio_bins, plan.n_inputs(node), ends[-1]), complex)
        for name, matrix in self.by_name(self.rows).items():
            matrix[:, self._sources[node]] = matrices[name][:, plan.layout.nodes[node]]

    def by_name(self, side_by_side: Array) -> dict[str, Array]:
        """A view of each matrix in an array whose columns are those of `rows`."""
        return {name: side_by_side[..., columns] for name, columns in self._columns.items()}

    def compress(self, receiver: int, taps: Taps) -> Array:
        """(bins, streams, columns): what the compressor with these taps makes of the rows."""
        plan, link, length = self._plan, (self._node, receiver), taps.values.shape[-1]
        lags = np.arange(length) + taps.lookahead + 1 - length - plan.skew(link)
        bins = np.arange(len(self.rows))
        phases = np.exp(2j * np.pi * np.outer(bins, lags) / plan.framing.length)
        response = np.einsum("fl,sil->fsi", phases, taps.values[: plan.widths[link]])
        return response @ self.rows[:, taps.rows]

    def receive(self, sender: int, rows: Array) -> None:
        self.rows[:, self._sources[sender]] = rows
