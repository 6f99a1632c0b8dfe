"""A numerical solver for problems that give only their cost and constraints."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import LocalData, batch_entry, total_covariance
from dansf_audio.fusion.solvers import Array, adjoint

# Steps are measured in units of the current output, and each function in units of its slope.
_DIFFERENCE = 1e-5
_FEASIBLE = 1e-8
_ATTEMPTS = 4


class Objective(Protocol):
    """The part of a `Problem` that the solver evaluates."""

    def cost(self, weights: Array, data: LocalData) -> Array: ...
    def equalities(self, weights: Array, data: LocalData) -> Sequence[Array]: ...
    def inequalities(self, weights: Array, data: LocalData) -> Sequence[Array]: ...


def minimise(problem: Objective, data: LocalData) -> Array:
    """A local minimum near `data.current`, by SLSQP, for each batch entry in turn."""
    arrays = [data.current, *data.covariances.values(), *data.matrices.values()]
    batch = np.broadcast_shapes(*(array.shape[:-2] for array in arrays))
    dtype = np.result_type(*arrays)
    solutions = np.empty(batch + data.current.shape[-2:], dtype)
    for index in np.ndindex(batch):
        entry = batch_entry(data, batch, index)
        weights = entry.current.astype(dtype)
        # The scaling suits only points near the start, so a long search restarts from its end.
        for _ in range(_ATTEMPTS):
            weights, feasible, distance = _search(problem, entry, weights)
            if feasible and distance < 0.5:
                break
        if not feasible:
            raise UserError(
                "scipy.optimize found no filter that meets the constraints: "
                "check that they agree, or give the problem a solve method"
            )
        solutions[index] = weights
    return solutions


def _search(problem: Objective, data: LocalData, start: Array) -> tuple[Array, bool, float]:
    """The best filter found, whether it is feasible, and how far it is from `start`."""
    whitener = _whitener(total_covariance(data), start)
    origin = np.zeros(start.size * (2 if start.dtype.kind == "c" else 1))

    def weights(step: Array) -> Array:
        return start + whitener @ np.array(step).view(start.dtype).reshape(start.shape)

    value = np.asarray(problem.cost(start, data))
    if value.size != 1 or abs(value.imag) > 1e-9 * abs(value):
        raise UserError("the cost is not one real number: return one for each filter")
    cost = _scaled(lambda step: np.ravel(problem.cost(weights(step), data)).real, origin)
    zero = _scaled(lambda step: _reals(problem.equalities(weights(step), data)), origin)
    slack = _scaled(lambda step: -_reals(problem.inequalities(weights(step), data)), origin)

    def feasible(step: Array) -> bool:
        return bool((abs(zero(step)) < _FEASIBLE).all() and (slack(step) > -_FEASIBLE).all())

    rows = _independent_rows(_jacobian(zero, origin))
    constraints = [
        {"type": kind, "fun": function, "jac": lambda step, f=function: _jacobian(f, step)}
        for kind, function in (("eq", lambda step: zero(step)[rows]), ("ineq", slack))
        if function(origin).size
    ]
    step = optimize.minimize(
        lambda step: cost(step)[0],
        origin,
        jac=lambda step: _jacobian(cost, step)[0],
        method="SLSQP",
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 200},
    ).x
    # A failed search must not undo Theorem 1.
    improved = feasible(step) and cost(step)[0] <= cost(origin)[0]
    if not np.isfinite(step).all() or (feasible(origin) and not improved):
        step = origin
    return weights(step), feasible(step), float(np.linalg.norm(step))


def _whitener(covariance: Array, start: Array) -> Array:
    """A matrix with which a unit step changes the output by about its own size."""
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 1e-12 * values[-1]) if values[-1] > 0 else np.ones_like(values)
    size = np.linalg.norm(np.sqrt(values)[:, None] * (adjoint(vectors) @ start))
    return vectors * ((size or np.sqrt(values[-1])) / np.sqrt(values))


def _reals(arrays: Sequence[Array]) -> Array:
    flat = np.concatenate([np.zeros(0), *(np.ravel(array) for array in arrays)])
    return flat.view(np.float64)


def _jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    steps = _DIFFERENCE * np.eye(point.size)
    slopes = [function(point + step) - function(point - step) for step in steps]
    return np.stack(slopes, axis=-1) / (2 * _DIFFERENCE)


def _scaled(function: Callable[[Array], Array], origin: Array) -> Callable[[Array], Array]:
    """Divide each value of `function` by the most that a unit step changes it."""
    centre = function(origin)
    if not centre.size:
        return lambda step: centre
    scale = np.max([abs(function(step) - centre) for step in np.eye(origin.size)], axis=0)
    # The imaginary part of a real quantity is only rounding, and is not to be magnified.
    scale = np.where(scale > 1e-10 * scale.max(), scale, scale.max() or 1)
    return lambda step: function(step) / scale


def _independent_rows(jacobian: Array) -> Array:
    """The independent equalities. SLSQP fails on repeated ones, such as in X^H R X = I."""
    if not jacobian.size:
        return np.zeros(0, int)
    triangle, order = linalg.qr(jacobian.T, mode="r", pivoting=True)
    return order[: np.count_nonzero(abs(triangle.diagonal()) > 1e-7)]
