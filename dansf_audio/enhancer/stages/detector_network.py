"""The small network that the own-voice and warning detectors share, each with its own weights.

One layer describes each band. A gated recurrent unit follows the maximum and the mean of those
descriptions over time, and two more layers judge each band in that context.
`python -m training.detectors` makes the weights.
"""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.hermitian import Real


class DetectorWeights(NamedTuple):
    """Matrices are (inputs, outputs). The gates are in the order reset, update, new."""

    describe: Real
    band_bias: Real  # (bands, units)
    input_gates: Real
    input_bias: Real
    state_gates: Real
    state_bias: Real
    context: Real
    context_bias: Real
    judge: Real
    read_out: Real  # (units + 1,), with the bias last


@cache
def shipped_weights(name: str) -> DetectorWeights:
    with np.load(Path(__file__).with_name(f"{name}_weights.npz"), allow_pickle=False) as stored:
        return DetectorWeights(**{key: stored[key].astype(np.float32) for key in stored})


class DetectorNetwork:
    def __init__(self, weights: DetectorWeights) -> None:
        self._weights = weights
        self._state = np.zeros(len(weights.state_gates), np.float32)

    def step(self, features: Real) -> Real:
        """From one frame's features, (bands, features), to log odds, (bands,)."""
        return _step(features, self._state, *self._weights)


@kernel
def _step(
    features: Real,
    state: Real,
    describe: Real,
    band_bias: Real,
    input_gates: Real,
    input_bias: Real,
    state_gates: Real,
    state_bias: Real,
    context: Real,
    context_bias: Real,
    judge: Real,
    read_out: Real,
) -> Real:
    n_bands, n_units = band_bias.shape
    described, pooled = band_bias.copy(), np.zeros(2 * n_units, np.float32)
    for band in range(n_bands):
        _add_product(features[band], describe, described[band])
        for unit in range(n_units):
            value = described[band, unit] = max(described[band, unit], np.float32(0))
            pooled[unit] = max(pooled[unit], value)
            pooled[n_units + unit] += value / n_bands

    from_input, from_state, size = input_bias.copy(), state_bias.copy(), len(state)
    _add_product(pooled, input_gates, from_input)
    _add_product(state, state_gates, from_state)
    for i in range(size):
        reset = 1 / (1 + math.exp(-from_input[i] - from_state[i]))
        update = 1 / (1 + math.exp(-from_input[size + i] - from_state[size + i]))
        new = math.tanh(from_input[2 * size + i] + reset * from_state[2 * size + i])
        state[i] = new + update * (state[i] - new)

    shared, hidden = context_bias.copy(), context_bias.copy()
    _add_product(state, context, shared)
    odds = np.empty(n_bands, np.float32)
    for band in range(n_bands):
        for unit in range(n_units):
            hidden[unit] = shared[unit]
        _add_product(described[band], judge, hidden)
        odds[band] = read_out[n_units]
        for unit in range(n_units):
            odds[band] += read_out[unit] * max(hidden[unit], np.float32(0))
    return odds


@kernel
def _add_product(vector: Real, matrix: Real, out: Real) -> None:
    for row in range(len(vector)):
        value = vector[row]
        if value != 0:
            for column in range(len(out)):
                out[column] += value * matrix[row, column]
