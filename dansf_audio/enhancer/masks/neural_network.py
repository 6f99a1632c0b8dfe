"""The network's forward pass, on compiled kernels. training/network.py is the same in torch."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.dense import Dense, Matrix, padded_columns
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.simd import LANES, fma, load, maximum, minimum, splat, store
from dansf_audio.enhancer.masks.interface import WHOLE_TAKE_GAIN_LAG

GROUP = 4  # bands that are processed together
N_GROUPS = N_BANDS // GROUP
MARGIN = 2  # bands on either side that a group also sees
N_OUTPUTS = 3  # presence, gain, restore
HINDSIGHT_LAGS = (0, WHOLE_TAKE_GAIN_LAG // 2, WHOLE_TAKE_GAIN_LAG)

Weights = Mapping[str, NDArray[np.floating]]


class _LSTM:
    """state: (2, rows, units), the output and then the cell"""

    def __init__(self, n_rows: int, weights: Weights, name: str) -> None:
        bias = weights[f"{name}.bias_ih_l0"].astype(np.float32) + weights[f"{name}.bias_hh_l0"]
        self._input = Dense(n_rows, weights[f"{name}.weight_ih_l0"], bias)
        self._feedback = Dense(n_rows, weights[f"{name}.weight_hh_l0"])
        self.state = padded_columns(np.zeros((2 * n_rows, len(bias) // 4))).reshape(2, n_rows, -1)

    def __call__(self, inputs: Matrix) -> Matrix:
        _step_cells(self._feedback(self.state[0], self._input(inputs)), self.state)
        return self.state[0]


class _Exchange:
    """Each group hears two blends of the others."""

    def __init__(self, n_rows: int, weights: Weights, name: str) -> None:
        self._blends = np.array(weights[f"{name}.blends"], np.float32)
        matrix = weights[f"{name}.layer.weight"]
        self._layer = Dense(n_rows, matrix, weights[f"{name}.layer.bias"], relu=True)
        self._joined = padded_columns(np.zeros((n_rows, matrix.shape[1])))

    def __call__(self, hidden: Matrix) -> Matrix:
        _blend(hidden, self._blends, self._joined)
        return hidden + self._layer(self._joined)


class _Decoder:
    """From hidden values and a frame's own features to its outputs."""

    def __init__(self, n_rows: int, weights: Weights, name: str) -> None:
        self._own = padded_columns(np.zeros((n_rows, weights[f"{name}.skip.weight"].shape[1])))
        self._skip = Dense(n_rows, weights[f"{name}.skip.weight"], weights[f"{name}.layer.bias"])
        self._layer = Dense(n_rows, weights[f"{name}.layer.weight"], relu=True)
        self._head = Dense(n_rows, weights[f"{name}.head.weight"], weights[f"{name}.head.bias"])

    def __call__(self, hidden: Matrix, features: NDArray[np.float32]) -> NDArray[np.float32]:
        self._own[:, : GROUP * features.shape[2]] = features.reshape(len(hidden), -1)
        own = self._skip(self._own)
        out = np.empty((N_OUTPUTS, len(features), N_BANDS), np.float32)
        _read_outputs(self._head(self._layer(hidden, own)), out)
        return out


class Network:
    """Holds each node's recurrent state. `weights` has the names and shapes that torch gives.

    hindsight: whether the gain and restore are those of the frame `WHOLE_TAKE_GAIN_LAG` hops ago
    """

    def __init__(self, weights: Weights, n_nodes: int, *, hindsight: bool = False) -> None:
        n_rows = n_nodes * N_GROUPS
        encoder = np.hstack([weights["encoder.weight"], weights["conditioner.weight"]])
        self._windows = padded_columns(np.zeros((n_rows, encoder.shape[1])))
        self._encoder = Dense(n_rows, encoder, weights["place"], relu=True)
        self._early, self._late = (_Exchange(n_rows, weights, name) for name in ("early", "late"))
        self._squeeze = Dense(n_rows, weights["squeeze.weight"])
        self._n_squeezed = len(weights["squeeze.weight"])
        self._wide, self._narrow = _LSTM(n_nodes, weights, "wide"), _LSTM(n_rows, weights, "narrow")
        self._expand = Dense(n_nodes, weights["expand.weight"], weights["expand.bias"])
        self._context = padded_columns(np.zeros((n_rows, weights["inject.weight"].shape[1])))
        self._inject = Dense(n_rows, weights["inject.weight"])
        self._decoder = _Decoder(n_rows, weights, "decoder")
        self._hindsight = _Decoder(n_rows, weights, "hindsight") if hindsight else None
        self._past: deque[tuple[Matrix, NDArray[np.float32]]] = deque(
            maxlen=WHOLE_TAKE_GAIN_LAG + 1
        )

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
        n_nodes = len(features)
        states = [
            each.state.reshape(2, n_nodes, -1) for each in (self._wide, self._narrow) if resting
        ]
        kept = [state[:, resting] for state in states]
        _gather_windows(features.reshape(n_nodes, -1), conditions, self._windows)
        hidden = self._early(self._encoder(self._windows))
        summary = self._squeeze(hidden)[:, : self._n_squeezed].reshape(n_nodes, -1)
        context = self._expand(self._wide(summary)).reshape(len(hidden), -1)
        self._context[:, : context.shape[1]] = context
        hidden = self._inject(self._context, hidden)
        hidden = self._late(hidden + self._narrow(hidden))
        for state, values in zip(states, kept, strict=True):
            state[:, resting] = values
        out = self._decoder(hidden, features)
        if self._hindsight:
            self._past.appendleft((hidden, features))
            frames = [self._past[min(lag, len(self._past) - 1)] for lag in HINDSIGHT_LAGS]
            out[1:] = self._hindsight(np.hstack([frame[0] for frame in frames]), frames[-1][1])[1:]
        return out


@kernel
def _gather_windows(features: np.ndarray, conditions: np.ndarray, out: np.ndarray) -> None:
    """For each node and group: the features of its bands and margins, and then the conditions."""
    per_band = features.shape[1] // N_BANDS
    size = (GROUP + 2 * MARGIN) * per_band
    for row in range(len(out)):
        node, first = row // N_GROUPS, (row % N_GROUPS * GROUP - MARGIN) * per_band
        for i in range(max(-first, 0), min(size, features.shape[1] - first)):
            out[row, np.uintp(i)] = features[node, np.uintp(first + i)]
        for i in range(conditions.shape[1]):
            out[row, size + i] = conditions[node, i]


@kernel
def _blend(hidden: np.ndarray, blends: np.ndarray, out: np.ndarray) -> None:
    """Write each row of `hidden`, and beside it the two blends of its node's rows."""
    width = hidden.shape[1]
    for row in range(len(hidden)):
        group = row % N_GROUPS
        for i in range(0, width, 2 * LANES):
            a = b = c = d = splat(0.0)
            for other in range(N_GROUPS):
                left = load(hidden, (row - group + other, i))
                right = load(hidden, (row - group + other, i + LANES))
                first, second = blends[0, group, other], blends[1, group, other]
                a, b, c, d = (
                    fma(first, left, a),
                    fma(first, right, b),
                    fma(second, left, c),
                    fma(second, right, d),
                )
            store(out, (row, i), load(hidden, (row, i)))
            store(out, (row, i + LANES), load(hidden, (row, i + LANES)))
            store(out, (row, width + i), a)
            store(out, (row, width + i + LANES), b)
            store(out, (row, 2 * width + i), c)
            store(out, (row, 2 * width + i + LANES), d)


@kernel
def _step_cells(gates: np.ndarray, state: np.ndarray) -> None:
    width = state.shape[2]
    for row in range(len(gates)):
        for i in range(0, width, LANES):
            cell = _sigmoid(load(gates, (row, width + i))) * load(state, (1, row, i))
            cell += _sigmoid(load(gates, (row, i))) * _tanh(load(gates, (row, 2 * width + i)))
            store(state, (1, row, i), cell)
            store(state, (0, row, i), _sigmoid(load(gates, (row, 3 * width + i))) * _tanh(cell))


@kernel
def _read_outputs(logits: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(logits)):
        for i in range(0, N_OUTPUTS * GROUP, LANES):
            store(logits, (row, i), minimum(maximum(_sigmoid(load(logits, (row, i))), 0), 1))
        for i in range(N_OUTPUTS * GROUP):
            out[i // GROUP, row // N_GROUPS, row % N_GROUPS * GROUP + i % GROUP] = logits[row, i]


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
