"""The data that a problem is solved on: covariances and matrices of a node's input channels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dansf_audio.fusion.solvers import Array, adjoint

Key = str | tuple[str, str]


@dataclass(frozen=True)
class LocalData:
    """The data of one problem, whether of the whole network, compressed (8), or of z_q (13).

    covariances: ["y"] is E[y y^H], (..., channels, channels); ["y", "d"] is E[y d^H]
    matrices: each deterministic matrix B, (..., channels, columns)
    current: the node's present filter on these channels, (..., channels, outputs)
    samples: the present block of each signal, (..., channels, samples); empty if there is none
    own: the names of the node's own signals, such as d_k, which no filter acts on
    """

    covariances: Mapping[Key, Array]
    matrices: Mapping[str, Array] = field(default_factory=dict)
    current: Array = field(kw_only=True)
    samples: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    own: frozenset[str] = field(default=frozenset(), kw_only=True)


def filtered_signals(data: LocalData) -> list[Key]:
    """The names of the signals that the filter acts on."""
    return [key for key in data.covariances if isinstance(key, str) and key not in data.own]


def total_covariance(data: LocalData) -> Array:
    """The sum of those signals' covariances, (..., channels, channels)."""
    first, *others = (data.covariances[name] for name in filtered_signals(data))
    return sum(others, start=first)


def transform_covariances(
    covariances: Mapping[Key, Array], basis: Array, own: frozenset[str]
) -> dict[Key, Array]:
    """The covariances of ``basis^H y`` for each y not in `own`. basis: (..., channels, new)."""
    transformed = {}
    for key, covariance in covariances.items():
        left, right = (key, key) if isinstance(key, str) else key
        half = covariance if left in own else adjoint(basis) @ covariance
        transformed[key] = half if right in own else half @ basis
    return transformed


def change_basis(data: LocalData, basis: Array, current: Array) -> LocalData:
    """The data of ``basis^H y``, on which the filter is `current` (..., new, outputs)."""
    return LocalData(
        transform_covariances(data.covariances, basis, data.own),
        {name: adjoint(basis) @ matrix for name, matrix in data.matrices.items()},
        current=current,
        samples={
            name: signal if name in data.own else adjoint(basis) @ signal
            for name, signal in data.samples.items()
        },
        own=data.own,
    )


def batch_entry(data: LocalData, batch: tuple[int, ...], index: tuple[int, ...]) -> LocalData:
    """The data at one index of the batch axes, to which every array broadcasts."""

    def pick(array: Array) -> Array:
        return np.broadcast_to(array, batch + array.shape[-2:])[index]

    def pick_all(arrays: Mapping[Any, Array]) -> dict[Any, Array]:
        return {key: pick(array) for key, array in arrays.items()}

    return LocalData(
        pick_all(data.covariances),
        pick_all(data.matrices),
        current=pick(data.current),
        samples=pick_all(data.samples),
        own=data.own,
    )
