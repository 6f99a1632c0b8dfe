"""Solve one problem on a node's input channels, which may be linearly dependent.

A branch with fewer microphones than streams, a dead microphone or a node that has just joined
makes the local covariance singular. Solvers get independent channels only, and the filter's part
in the null space, which changes no output, stays as it is (step 4a).
"""

from dataclasses import replace

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData, change_basis, filtered_signals, total_covariance
from dansf_audio.fusion.problem import Problem
from dansf_audio.fusion.solvers import Array, adjoint

# A channel counts as a mix of the others if they leave less than this share of its power.
_DEPENDENT = 1e-13


def solve_locally(
    problem: Problem, data: LocalData, node: int, *, keep_null_space: bool = True
) -> Array:
    """The solution nearest to `data.current`. Its null-space part is kept, or set to zero."""
    if _independent(total_covariance(data)):
        return _solve(problem, data, node)
    basis, padding = _range_basis(_gram(data))
    if not basis.any():
        return data.current
    reduced = change_basis(data, basis, adjoint(basis) @ data.current)
    padded = {name: reduced.covariances[name] + padding for name in filtered_signals(data)}
    reduced = replace(reduced, covariances={**reduced.covariances, **padded})
    solution = basis @ _solve(problem, reduced, node)
    return solution + (data.current - basis @ reduced.current) if keep_null_space else solution


def _solve(problem: Problem, data: LocalData, node: int) -> Array:
    try:
        solution = np.asarray(problem.solve(data))
    except KeyError as error:
        given = ", ".join(map(repr, [*data.covariances, *data.matrices]))
        raise UserError(
            f"node {node}'s problem needs {error}, and has {given}: "
            "add it to the data, with as many samples as the signal it is paired with"
        ) from error
    except np.linalg.LinAlgError as error:
        raise UserError(
            f"node {node}'s problem is singular: give blocks with more samples than channels, "
            "and signals with some noise"
        ) from error
    if solution.shape[-2:] != data.current.shape[-2:]:
        raise UserError(
            f"node {node}'s solution has shape {solution.shape}: the problem must give "
            f"(..., channels, n_outputs), here {data.current.shape[-2:]}"
        )
    if not np.isfinite(solution).all():
        raise UserError(f"node {node}'s solution holds NaN or infinity: check its solver")
    return problem.closest(solution, data)


def _gram(data: LocalData) -> Array:
    """A Gram matrix whose null space holds the filters that affect no signal or matrix."""
    parts = [data.covariances[name] for name in filtered_signals(data)]
    parts += [matrix @ adjoint(matrix) for matrix in data.matrices.values()]
    powers = [np.trace(part, axis1=-2, axis2=-1).real[..., None, None] for part in parts]
    scaled = [part / np.where(p > 0, p, 1) for part, p in zip(parts, powers, strict=True)]
    return sum(scaled[1:], start=scaled[0])


def _independent(gram: Array) -> bool:
    try:
        pivots = np.linalg.cholesky(gram).diagonal(0, -2, -1).real
    except np.linalg.LinAlgError:
        return False
    # Rounding grows from pivot to pivot, so this quick test is the stricter one.
    return bool((pivots**2 > np.sqrt(_DEPENDENT) * gram.diagonal(0, -2, -1).real).all())


def _range_basis(gram: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the range, and the identity on its unused columns.

    Batch entries may differ in rank. The lower ones get zero columns, which stand for channels
    of uncorrelated noise, to which an optimal filter gives no weight.
    """
    power = gram.diagonal(0, -2, -1).real
    scale = np.sqrt(np.where(power > 0, power, 1))[..., None]
    values, vectors = np.linalg.eigh(gram / scale / adjoint(scale))
    used = values[..., ::-1] > _DEPENDENT * np.maximum(values[..., -1:], 1)
    rank = max(int(used.sum(axis=-1).max()), 1)
    used = used[..., None, :rank]
    basis = np.linalg.qr((scale * vectors)[..., ::-1][..., :rank]).Q
    return basis * used, np.eye(rank) * ~used
