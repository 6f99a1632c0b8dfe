"""The network's forward pass, compiled. training/network.py is the same network in torch.

Each matrix product stays below the size at which OpenBLAS would start threads.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS

GROUP = 4  # bands that are processed together
N_GROUPS = N_BANDS // GROUP
MARGIN = 2  # bands on either side that a group also sees
N_OUTPUTS = 3  # presence, gain, restore

Weights = Mapping[str, NDArray[np.floating]]


class Network:
    """Holds each node's recurrent state. `weights` has the names and shapes that torch gives."""

    def __init__(self, weights: Weights, n_nodes: int) -> None:
        def plain(name: str) -> NDArray[np.float32]:
            return np.array(weights[name], np.float32)

        def matrix(*names: str) -> NDArray[np.float32]:
            return np.concatenate([plain(name) for name in names], axis=1).T.copy()

        def linear(name: str) -> tuple[NDArray[np.float32], ...]:
            return matrix(f"{name}.weight"), plain(f"{name}.bias")

        def recurrent(name: str) -> tuple[NDArray[np.float32], ...]:
            joined = matrix(f"{name}.weight_ih_l0", f"{name}.weight_hh_l0")
            bias = plain(f"{name}.bias_ih_l0") + plain(f"{name}.bias_hh_l0")
            return np.stack(np.split(joined, 4, axis=1)), bias.reshape(4, -1)

        self._layers = (
            (matrix("encoder.weight"), plain("place")),
            (plain("early.blends"), *linear("early.layer")),
            (matrix("squeeze.weight"), *linear("expand"), matrix("inject.weight")),
            recurrent("wide"),
            recurrent("narrow"),
            (plain("late.blends"), *linear("late.layer")),
            (matrix("decoder.weight", "skip.weight"), plain("decoder.bias"), *linear("head")),
        )
        wide, narrow = (weights[f"{name}.weight_hh_l0"].shape[1] for name in ("wide", "narrow"))
        self._wide = np.zeros((n_nodes, 2, 1, wide), np.float32)
        self._narrow = np.zeros((n_nodes, 2, N_GROUPS, narrow), np.float32)

    def step(
        self, features: NDArray[np.float32], resting: Sequence[int] = ()
    ) -> NDArray[np.float32]:
        """(nodes, bands, features) to (outputs, nodes, bands), each in [0, 1].

        resting: the nodes whose state is to stay as it is
        """
        states = [(node, self._wide[node].copy(), self._narrow[node].copy()) for node in resting]
        out = _forward(features, self._wide, self._narrow, *self._layers)
        for node, wide, narrow in states:
            self._wide[node], self._narrow[node] = wide, narrow
        return out


@kernel
def _forward(
    features: np.ndarray,
    wide_states: np.ndarray,
    narrow_states: np.ndarray,
    encoder: tuple,
    early: tuple,
    bridge: tuple,
    wide: tuple,
    narrow: tuple,
    late: tuple,
    decoder: tuple,
) -> np.ndarray:
    n_nodes, _, n_features = features.shape
    out = np.empty((N_OUTPUTS, n_nodes, N_BANDS), np.float32)
    for node in range(n_nodes):
        own = features[node].reshape(N_GROUPS, GROUP * n_features)
        hidden = _windows(features[node]) @ encoder[0]
        _add(hidden, encoder[1])
        _rectify(hidden)
        _exchange(hidden, early[0], early[1], early[2])

        summary = (hidden @ bridge[0]).reshape(1, -1)
        _remember(summary, wide_states[node], wide[0], wide[1])
        context = _affine(wide_states[node, 0], bridge[1], bridge[2])
        _add(hidden, context.reshape(N_GROUPS, -1) @ bridge[3])
        _remember(hidden, narrow_states[node], narrow[0], narrow[1])
        _add(hidden, narrow_states[node, 0])
        _exchange(hidden, late[0], late[1], late[2])

        hidden = _affine(_joined(hidden, own), decoder[0], decoder[1])
        _rectify(hidden)
        logits = _affine(hidden, decoder[2], decoder[3])
        for output in range(N_OUTPUTS):
            for band in range(N_BANDS):
                logit = logits[band // GROUP, output * GROUP + band % GROUP]
                out[output, node, band] = min(max(float(_sigmoid(logit)), 0.0), 1.0)
    return out


@kernel
def _windows(features: np.ndarray) -> np.ndarray:
    n_features = features.shape[1]
    out = np.zeros((N_GROUPS, GROUP + 2 * MARGIN, n_features), np.float32)
    for group in range(N_GROUPS):
        first = group * GROUP - MARGIN
        for band in range(max(first, 0), min(first + GROUP + 2 * MARGIN, N_BANDS)):
            _copy(out[group, band - first], features[band])
    return out.reshape(N_GROUPS, -1)


@kernel
def _exchange(hidden: np.ndarray, blends: np.ndarray, matrix: np.ndarray, bias: np.ndarray) -> None:
    """Each group hears two blends of the others."""
    inputs = _joined(hidden, _joined(blends[0] @ hidden, blends[1] @ hidden))
    update = _affine(inputs, matrix, bias)
    _rectify(update)
    _add(hidden, update)


@kernel
def _remember(inputs: np.ndarray, state: np.ndarray, gates: np.ndarray, biases: np.ndarray) -> None:
    """One step of an LSTM. state: (2, rows, units), its output and then its cell."""
    both = _joined(inputs, state[0])
    write = _affine(both, gates[0], biases[0]).reshape(-1)
    keep = _affine(both, gates[1], biases[1]).reshape(-1)
    news = _affine(both, gates[2], biases[2]).reshape(-1)
    read = _affine(both, gates[3], biases[3]).reshape(-1)
    output, cell = state[0].reshape(-1), state[1].reshape(-1)
    for i in range(len(cell)):
        cell[i] = _sigmoid(keep[i]) * cell[i] + _sigmoid(write[i]) * _tanh(news[i])
    for i in range(len(cell)):
        output[i] = _sigmoid(read[i]) * _tanh(cell[i])


@kernel
def _affine(inputs: np.ndarray, matrix: np.ndarray, bias: np.ndarray) -> np.ndarray:
    out = inputs @ matrix
    for row in range(len(out)):
        for i in range(len(bias)):
            out[row, i] += bias[i]
    return out


# Loops, because numba's slice assignment and concatenation are several times slower.
@kernel
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    out = np.empty((len(left), left.shape[1] + right.shape[1]), np.float32)
    for row in range(len(out)):
        _copy(out[row], left[row])
        _copy(out[row, left.shape[1] :], right[row])
    return out


@kernel
def _add(target: np.ndarray, other: np.ndarray) -> None:
    for row in range(len(target)):
        for i in range(target.shape[1]):
            target[row, i] += other[row, i]


@kernel
def _rectify(values: np.ndarray) -> None:
    flat = values.reshape(-1)
    for i in range(len(flat)):
        flat[i] = max(flat[i], np.float32(0))


@kernel
def _tanh(value: np.float32) -> np.float32:
    """Lambert's continued fraction, within 1e-4. Unlike the library's, it vectorises."""
    x = min(max(value, np.float32(-4.97)), np.float32(4.97))
    square = x * x
    above = np.float32(135135) + square * (np.float32(17325) + square * (np.float32(378) + square))
    below = np.float32(62370) + square * (np.float32(3150) + np.float32(28) * square)
    return x * above / (np.float32(135135) + square * below)


@kernel
def _sigmoid(value: np.float32) -> np.float32:
    half = np.float32(0.5)
    return half + half * _tanh(half * value)
