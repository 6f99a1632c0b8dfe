"""The network's forward pass, on compiled kernels. training/network.py is the same in torch."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.dense import COLUMN_STEP, NO_FLOOR, Layer, Matrix, dense, make_layer
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.simd import LANES, fma, load, maximum, minimum, splat, store

GROUP = 4  # bands that are processed together
N_GROUPS = N_BANDS // GROUP
MARGIN = 2  # bands on either side that a group also sees
N_OUTPUTS = 3  # presence, gain, restore
WHOLE_TAKE_GAIN_LAG = 4  # the hops that the gain looks ahead, where delay does not matter
HINDSIGHT_LAGS = (0, WHOLE_TAKE_GAIN_LAG // 2, WHOLE_TAKE_GAIN_LAG)

Weights = Mapping[str, NDArray[np.floating]]


class MaskNetwork:
    """Holds each node's recurrent state. `weights` has the names and shapes that torch gives.

    hindsight: whether the gain and restore are those of the frame `WHOLE_TAKE_GAIN_LAG` hops ago
    """

    def __init__(self, weights: Weights, n_outputs: int, *, hindsight: bool = False) -> None:
        def linear(name: str) -> Layer:
            return make_layer(weights[f"{name}.weight"], weights.get(f"{name}.bias"))

        def lstm(name: str) -> tuple[Layer, Layer]:
            bias = weights[f"{name}.bias_ih_l0"].astype(np.float32) + weights[f"{name}.bias_hh_l0"]
            inward, feedback = (weights[f"{name}.weight_{part}_l0"] for part in ("ih", "hh"))
            return make_layer(inward, bias), make_layer(feedback)

        def decoder(name: str) -> tuple[Layer, ...]:
            return tuple(linear(f"{name}.{part}") for part in ("skip", "layer", "head"))

        encoder = np.hstack([weights["encoder.weight"], weights["conditioner.weight"]])
        self._layers = (
            make_layer(encoder, weights["place"]),
            *map(linear, ("early.layer", "squeeze", "expand", "inject", "late.layer")),
            *lstm("wide"),
            *lstm("narrow"),
        )
        self._blends = np.array([weights["early.blends"], weights["late.blends"]], np.float32)
        self._n_squeezed = len(weights["squeeze.weight"])
        self._states = tuple(  # each LSTM's output, and then its cells
            np.zeros((2, n_rows, weights[f"{name}.weight_hh_l0"].shape[1]), np.float32)
            for name, n_rows in (("wide", n_outputs), ("narrow", n_outputs * N_GROUPS))
        )
        self._decoder = decoder("decoder")
        self._hindsight = decoder("hindsight") if hindsight else None
        self._past: deque[tuple[Matrix, Matrix]] = deque(maxlen=WHOLE_TAKE_GAIN_LAG + 1)

    def step(
        self,
        features: NDArray[np.float32],
        conditions: NDArray[np.float32],
        resting: Sequence[int] = (),
    ) -> NDArray[np.float32]:
        """The outputs for one frame, (outputs, nodes, bands), each between 0 and 1.

        features: (nodes, bands, features); conditions: (nodes, conditions)
        resting: the nodes whose state is to stay as it is
        """
        flat = features.reshape(len(features), -1)
        kept = [(state, state.copy()) for state in self._states] if resting else []
        hidden = _encode(
            flat, conditions, self._layers, self._blends, self._n_squeezed, *self._states
        )
        for state, before in kept:
            by_node = 2, len(flat), -1
            state.reshape(by_node)[:, resting] = before.reshape(by_node)[:, resting]
        out = _decode(hidden, flat, self._decoder)
        if self._hindsight:
            self._past.appendleft((hidden, flat))
            frames = [self._past[min(lag, len(self._past) - 1)] for lag in HINDSIGHT_LAGS]
            joined = np.hstack([frame[0] for frame in frames])
            out[1:] = _decode(joined, frames[-1][1], self._hindsight)[1:]
        return out


@kernel
def _encode(
    features: Matrix,
    conditions: Matrix,
    layers: tuple[Layer, ...],
    blends: np.ndarray,
    n_squeezed: int,
    wide_state: np.ndarray,
    narrow_state: np.ndarray,
) -> Matrix:
    """The hidden values, (nodes * groups, width). Steps the two states."""
    encoder, early, squeeze, expand, inject, late, wide, wide_back, narrow, narrow_back = layers
    hidden = dense(_windows(features, conditions), encoder, encoder.offsets, 0.0)
    _add(hidden, dense(_blend(hidden, blends[0]), early, early.offsets, 0.0))
    summary = dense(hidden, squeeze, squeeze.offsets, NO_FLOOR)
    _step_cells(_regroup(summary, n_squeezed, len(features)), wide, wide_back, wide_state)
    context = dense(wide_state[0], expand, expand.offsets, NO_FLOOR)
    hidden = dense(_regroup(context, context.shape[1], len(hidden)), inject, hidden, NO_FLOOR)
    _step_cells(hidden, narrow, narrow_back, narrow_state)
    _add(hidden, narrow_state[0])
    _add(hidden, dense(_blend(hidden, blends[1]), late, late.offsets, 0.0))
    return hidden


@kernel
def _decode(hidden: Matrix, features: Matrix, layers: tuple[Layer, ...]) -> np.ndarray:
    """From hidden values and a frame's own features to its outputs."""
    skip, layer, head = layers
    own = dense(_regroup(features, features.shape[1], len(hidden)), skip, layer.offsets, NO_FLOOR)
    logits = dense(dense(hidden, layer, own, 0.0), head, head.offsets, NO_FLOOR)
    out = np.empty((N_OUTPUTS, len(features), N_BANDS), np.float32)
    for row in range(len(logits)):
        for i in range(0, N_OUTPUTS * GROUP, LANES):
            store(logits, (row, i), minimum(maximum(_sigmoid(load(logits, (row, i))), 0), 1))
        for i in range(N_OUTPUTS * GROUP):
            out[i // GROUP, row // N_GROUPS, row % N_GROUPS * GROUP + i % GROUP] = logits[row, i]
    return out


@kernel
def _padded_zeros(n_rows: int, n_columns: int) -> Matrix:
    out = np.empty((n_rows, n_columns + -n_columns % COLUMN_STEP), np.float32)
    for row in range(n_rows):
        for i in range(0, out.shape[1], LANES):
            store(out, (row, i), splat(0.0))
    return out


@kernel
def _windows(features: Matrix, conditions: Matrix) -> Matrix:
    """For each node and group: the features of its bands and margins, and then the conditions."""
    per_band = features.shape[1] // N_BANDS
    size = (GROUP + 2 * MARGIN) * per_band
    out = _padded_zeros(len(features) * N_GROUPS, size + conditions.shape[1])
    for row in range(len(out)):
        node, first = row // N_GROUPS, (row % N_GROUPS * GROUP - MARGIN) * per_band
        for i in range(max(-first, 0), min(size, features.shape[1] - first)):
            out[row, np.uintp(i)] = features[node, np.uintp(first + i)]
        for i in range(conditions.shape[1]):
            out[row, size + i] = conditions[node, i]
    return out


@kernel
def _regroup(matrix: Matrix, n_columns: int, n_rows: int) -> Matrix:
    """matrix[:, :n_columns].reshape(n_rows, -1), padded. Rows are either joined or split."""
    width = len(matrix) * n_columns // n_rows
    out, run = _padded_zeros(n_rows, width), min(width, n_columns)
    for first in range(0, n_rows * width, run):
        (row, column), (source, start) = divmod(first, width), divmod(first, n_columns)
        for i in range(run):
            out[row, np.uintp(column + i)] = matrix[source, np.uintp(start + i)]
    return out


@kernel
def _add(total: Matrix, other: Matrix) -> None:
    for row in range(len(total)):
        for i in range(0, total.shape[1], LANES):
            store(total, (row, i), load(total, (row, i)) + load(other, (row, i)))


@kernel
def _blend(hidden: Matrix, blends: np.ndarray) -> Matrix:
    """Each row of `hidden`, and beside it the two blends of its node's rows."""
    width = hidden.shape[1]
    out = np.empty((len(hidden), 3 * width), np.float32)
    for row in range(len(hidden)):
        group = row % N_GROUPS
        for i in range(0, width, 2 * LANES):
            a = b = c = d = splat(0.0)
            for other in range(N_GROUPS):
                left = load(hidden, (row - group + other, i))
                right = load(hidden, (row - group + other, i + LANES))
                first, second = blends[0, group, other], blends[1, group, other]
                a, b = fma(first, left, a), fma(first, right, b)
                c, d = fma(second, left, c), fma(second, right, d)
            store(out, (row, i), load(hidden, (row, i)))
            store(out, (row, i + LANES), load(hidden, (row, i + LANES)))
            store(out, (row, width + i), a)
            store(out, (row, width + i + LANES), b)
            store(out, (row, 2 * width + i), c)
            store(out, (row, 2 * width + i + LANES), d)
    return out


@kernel
def _step_cells(inputs: Matrix, inward: Layer, feedback: Layer, state: np.ndarray) -> None:
    """One step of an LSTM."""
    gates = dense(state[0], feedback, dense(inputs, inward, inward.offsets, NO_FLOOR), NO_FLOOR)
    width = state.shape[2]
    for row in range(len(gates)):
        for i in range(0, width, LANES):
            cell = _sigmoid(load(gates, (row, width + i))) * load(state, (1, row, i))
            cell += _sigmoid(load(gates, (row, i))) * _tanh(load(gates, (row, 2 * width + i)))
            store(state, (1, row, i), cell)
            store(state, (0, row, i), _sigmoid(load(gates, (row, 3 * width + i))) * _tanh(cell))


@kernel
def _tanh(value: Any) -> Any:
    """Lambert's continued fraction, within 1e-4, of a SIMD vector."""
    x = minimum(maximum(value, -4.97), 4.97)
    square = x * x
    above = fma(square, fma(square, square + 378, 17325), 135135)
    return x * above / fma(square, fma(square, fma(square, 28, 3150), 62370), 135135)


@kernel
def _sigmoid(value: Any) -> Any:
    return fma(_tanh(value * 0.5), 0.5, 0.5)
