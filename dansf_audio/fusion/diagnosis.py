"""A test of Assumption 1: each node's solution is every other's times a Q x Q matrix."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dansf_audio.fusion.solvers import Array, adjoint, inner


@dataclass(frozen=True)
class Diagnosis:
    """Whether Assumption 1 holds in a batch's worst entry. Printed, it says what is wrong.

    mismatch: the largest share (in norm) of one node's solution that another's cannot give
    nodes: those two nodes, in that order
    n_outputs: Q
    n_outputs_needed: the dimension of all solutions together
    """

    holds: bool
    mismatch: float
    nodes: tuple[int, int]
    n_outputs: int
    n_outputs_needed: int

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.holds:
            return f"Assumption 1 holds: the solutions share a subspace to {self.mismatch:.0e}."
        fault = (
            f"Assumption 1 fails: {100 * self.mismatch:.3g}% of node {self.nodes[0]}'s solution "
            f"is outside the span of node {self.nodes[1]}'s, so the filters will not converge. "
        )
        if self.n_outputs_needed > self.n_outputs:
            return fault + (
                f"The solutions span {self.n_outputs_needed} dimensions and Q is {self.n_outputs}: "
                f"give each node {self.n_outputs_needed} outputs that mix all the wanted sources."
            )
        return fault + (
            f"Q is large enough: make node {self.nodes[1]}'s outputs independent mixes of all "
            f"{self.n_outputs_needed} wanted sources."
        )


def diagnose(solutions: Mapping[int, Array], tolerance: float) -> Diagnosis:
    """Compare the spans of the nodes' central filters, (..., channels, outputs) each."""
    nodes = list(solutions)
    filters = np.stack(np.broadcast_arrays(*solutions.values()))
    norms = np.sqrt(inner(filters, filters))[..., None, None]
    filters = filters / np.where(norms > 0, norms, 1)

    bases, values, _ = np.linalg.svd(filters, full_matrices=False)
    bases = bases * (values > tolerance**2)[..., None, :]
    misses = np.empty((len(nodes), len(nodes)))
    for column, basis in enumerate(bases):
        outside = filters - basis @ (adjoint(basis) @ filters)
        misses[:, column] = np.sqrt(inner(outside, outside)).reshape(len(nodes), -1).max(axis=1)
    # Two nodes often miss each other equally. Rounding must not decide which one is named.
    missed, spanning = np.argwhere(misses >= (1 - 1e-9) * misses.max())[-1]

    together = np.linalg.svd(np.concatenate(list(filters), axis=-1), compute_uv=False)
    return Diagnosis(
        holds=bool(misses.max() <= tolerance),
        mismatch=float(misses.max()),
        nodes=(nodes[missed], nodes[spanning]),
        n_outputs=filters.shape[-1],
        n_outputs_needed=int((together > tolerance / 2).sum(axis=-1).max()),
    )
