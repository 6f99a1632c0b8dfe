"""What the network is given in one iteration: a block of samples, or exact statistics."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.errors import UserError
from dansf_audio.fusion.data import Key, LocalData, transform_covariances
from dansf_audio.fusion.solvers import Array, adjoint

# Named arrays, (..., channels, columns), that one filter acts on: signals and matrices alike.
NamedArrays = dict[str, Array]
PerNode = Sequence[ArrayLike] | Mapping[int, ArrayLike] | Array


def checked_matrix(value: ArrayLike, name: object) -> Array:
    """`value` in double precision, with two axes or more, and finite."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim < 2 or array.size == 0:
        raise UserError(f"{name} has shape {array.shape}: give numbers, (..., rows, columns)")
    if not np.isfinite(array).all():
        raise UserError(f"{name} holds NaN or infinity: remove them")
    return array.astype(np.result_type(array, np.float64), copy=False)


class IterationData(ABC):
    """The data of one iteration. Its rows are the channels of node 0, then node 1, and so on."""

    def __init__(
        self,
        shared: Mapping[Key, ArrayLike],
        matrices: Mapping[str, ArrayLike] | None,
        own: Mapping[Key, PerNode] | None,
    ) -> None:
        if not isinstance(shared, Mapping) or not shared:
            raise UserError('the signals need names: give a dictionary, such as {"y": y}')
        self._shared = {key: checked_matrix(value, repr(key)) for key, value in shared.items()}
        self._matrices = {
            name: checked_matrix(value, repr(name)) for name, value in (matrices or {}).items()
        }
        self._own: dict[int, dict[Key, Array]] = {}
        for key, values in (own or {}).items():
            for node, value in values.items() if isinstance(values, Mapping) else enumerate(values):
                self._own.setdefault(node, {})[key] = checked_matrix(value, f"{key!r}[{node}]")
        keys = [*self._shared, *self._matrices, *(own or {})]
        if len(set(keys)) < len(keys):
            raise UserError(f"{max(keys, key=keys.count)!r} names two things: rename one")

        arrays = [*self._shared.values(), *self._matrices.values()]
        arrays += [array for node in self._own.values() for array in node.values()]
        self.dtype = np.result_type(*{array.dtype for array in arrays})
        try:
            self.batch = np.broadcast_shapes(*{array.shape[:-2] for array in arrays})
        except ValueError:
            raise UserError("the arrays' batch axes differ: make them broadcast") from None

    def check_channels(self, n_channels: int) -> None:
        for key, array in [*self._shared.items(), *self._matrices.items()]:
            if array.shape[-2] != n_channels:
                raise UserError(
                    f"{key!r} has shape {array.shape}, and the network has {n_channels} channels: "
                    f"give (..., {n_channels}, columns)"
                )

    def sense(self, rows: slice) -> NamedArrays:
        """One node's rows of every signal and matrix."""
        sensed = {**self._signals(), **self._matrices}
        return {name: array[..., rows, :] for name, array in sensed.items()}

    @abstractmethod
    def describe(self, node: int, arrays: NamedArrays, current: Array) -> LocalData:
        """The statistics of `arrays` and of the node's own signals."""

    @abstractmethod
    def _signals(self) -> NamedArrays:
        """The arrays that nodes compress into messages."""


class Block(IterationData):
    """N fresh samples, as in the paper.

    signals: {"y": (..., channels, samples)}
    matrices: {"B": (..., channels, columns)}
    own: {"d": one (..., rows, samples) per node}, known only at that node
    """

    def __init__(
        self,
        signals: Mapping[str, ArrayLike],
        *,
        matrices: Mapping[str, ArrayLike] | None = None,
        own: Mapping[str, PerNode] | None = None,
    ) -> None:
        super().__init__(signals, matrices, own)  # type: ignore[arg-type]

    def describe(self, node: int, arrays: NamedArrays, current: Array) -> LocalData:
        own = {str(name): array for name, array in self._own.get(node, {}).items()}
        samples = {name: arrays[name] for name in self._signals()} | own
        covariances: dict[Key, Array] = {
            name: signal @ adjoint(signal) / signal.shape[-1] for name, signal in samples.items()
        }
        for (first, left), (second, right) in combinations(samples.items(), 2):
            if left.shape[-1] == right.shape[-1]:
                covariances[first, second] = left @ adjoint(right) / left.shape[-1]
                covariances[second, first] = adjoint(covariances[first, second])
        matrices = {name: arrays[name] for name in self._matrices}
        return LocalData(
            covariances, matrices, current=current, samples=samples, own=frozenset(own)
        )

    def _signals(self) -> NamedArrays:
        return self._shared  # type: ignore[return-value]


class Exact(IterationData):
    """The statistics that infinitely long blocks would give, for the study of convergence.

    covariances: {"y": E[y y^H], (..., channels, channels)}, and ("y", "v") for E[y v^H]
    matrices: {"B": (..., channels, columns)}
    own: {("y", "d"): one E[y d_k^H] per node, "d": one E[d_k d_k^H] per node}

    In place of samples, a message carries the weights that would have made them from y.
    """

    _WEIGHTS = "weights"

    def __init__(
        self,
        covariances: Mapping[Key, ArrayLike],
        *,
        matrices: Mapping[str, ArrayLike] | None = None,
        own: Mapping[Key, PerNode] | None = None,
    ) -> None:
        super().__init__(covariances, matrices, own)
        if self._WEIGHTS in self._matrices:
            raise UserError(f"the name {self._WEIGHTS!r} is taken: give the matrix another")
        for key, array in self._shared.items():
            if array.shape[-1] != array.shape[-2] or (
                isinstance(key, str) and abs(array - adjoint(array)).max() > 1e-6 * abs(array).max()
            ):
                raise UserError(f"{key!r} is no covariance: give a square, Hermitian matrix")
        self._identity = np.eye(next(iter(self._shared.values())).shape[-1])
        self._own_names = frozenset(_names(own or {}) - _names(self._shared))
        self._last: tuple[Array | None, dict[Key, Array]] = (None, {})

    def check_channels(self, n_channels: int) -> None:
        super().check_channels(n_channels)
        for node, own in self._own.items():
            for key, array in own.items():
                names = (key, key) if isinstance(key, str) else key
                sizes = zip(names, array.shape[-2:], strict=True)
                if any(size != n_channels for name, size in sizes if name not in self._own_names):
                    raise UserError(
                        f"{key!r}[{node}] has shape {array.shape}: "
                        f"give it all {n_channels} channels of the network"
                    )

    def describe(self, node: int, arrays: NamedArrays, current: Array) -> LocalData:
        weights = arrays[self._WEIGHTS]
        # Every node is sent the same z_q, so its statistics are worked out once.
        last, shared = self._last
        if weights is not last:
            shared = transform_covariances(self._shared, adjoint(weights), frozenset())
            self._last = (weights, shared)
        own = transform_covariances(self._own.get(node, {}), adjoint(weights), self._own_names)
        matrices = {name: arrays[name] for name in self._matrices}
        return LocalData(shared | own, matrices, current=current, own=self._own_names)

    def _signals(self) -> NamedArrays:
        return {self._WEIGHTS: self._identity}


def _names(keyed: Mapping[Key, object]) -> set[str]:
    return {name for key in keyed for name in ([key] if isinstance(key, str) else key)}
