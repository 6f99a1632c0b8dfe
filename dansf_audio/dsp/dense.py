"""A dense layer of a neural network, compiled.

It multiplies 16-bit integers, which processors do twice as fast as floats, and which halves the
memory that the weights pass through. Each row of inputs and each column of weights has a scale of
its own, and keeps 12 bits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.simd import (
    LANES,
    MAX_LANES,
    add_pair_products,
    aligned_zeros,
    fma,
    from_integers,
    lane_max,
    load,
    maximum,
    pack_pairs,
    splat,
    store,
)

Matrix = NDArray[np.float32]

COLUMN_STEP = 2 * MAX_LANES
NO_FLOOR = -np.inf
_LARGEST = 2047
_MOST_INPUTS = 2**31 // _LARGEST**2  # so that no sum overflows


def padded_columns(matrix: np.ndarray) -> Matrix:
    """A copy of (rows, columns), with columns of zeros up to a multiple of `COLUMN_STEP`."""
    n_rows, n_columns = matrix.shape
    out = aligned_zeros((n_rows, n_columns + -n_columns % COLUMN_STEP), np.float32)
    out[:, :n_columns] = matrix
    return out


class Layer(NamedTuple):
    """A matrix and its offsets, in the form that `dense` reads."""

    panels: Matrix
    scales: Matrix
    offsets: Matrix


def make_layer(matrix: np.ndarray, offsets: np.ndarray | None = None) -> Layer:
    """matrix: (outputs, inputs); offsets: (outputs,) or (any, outputs)"""
    if matrix.shape[1] > _MOST_INPUTS:
        raise ValueError(f"a layer may have {_MOST_INPUTS} inputs at most")
    weights = padded_columns(padded_columns(matrix).T)
    scales = np.abs(weights).max(axis=0) / np.float32(_LARGEST) + np.float32(1e-30)
    whole = np.rint(weights / scales).astype(np.int16)
    # Inputs that are LANES apart form a pair. The kernel reads two vectors of outputs at a time.
    pairs = whole.reshape(-1, 2, LANES, weights.shape[1] // (2 * LANES), 2 * LANES)
    pairs = pairs.transpose(3, 0, 2, 4, 1)
    panels = aligned_zeros((len(pairs), len(weights) // 2, 2 * LANES), np.float32)
    panels.view(np.int16).reshape(pairs.shape)[:] = pairs
    offsets = np.atleast_2d(np.zeros(len(matrix)) if offsets is None else offsets)
    return Layer(panels, scales, padded_columns(offsets))


@kernel
def dense(inputs: Matrix, layer: Layer, offsets: Matrix, floor: float) -> Matrix:
    """The larger of `floor` and inputs @ matrix.T + offsets. No row depends on another.

    Inputs and outputs have their columns padded as by `padded_columns`.
    offsets: the layer's own or any others; they are repeated down the rows
    """
    panels, scales = layer.panels, layer.scales
    n_pairs, last = panels.shape[1], len(inputs) - 1
    packed = np.empty((len(inputs), n_pairs + 1), np.float32)
    out = np.empty((len(inputs), len(scales)), np.float32)
    for row in range(len(out)):
        peaks = splat(1e-20)
        for k in range(0, 2 * n_pairs, LANES):
            value = load(inputs, (row, k))
            peaks = maximum(maximum(value, 0 - value), peaks)
        peak = lane_max(peaks)
        packed[row, n_pairs], gain = peak / _LARGEST, _LARGEST / peak  # the row's scale comes last
        for k in range(0, n_pairs, LANES):
            low, high = load(inputs, (row, 2 * k)), load(inputs, (row, 2 * k + LANES))
            store(packed, (row, k), pack_pairs(low * gain, high * gain))
    for panel in range(len(panels)):
        left = 2 * LANES * panel
        right = left + LANES
        # Five rows at a time keep ten sums in registers. At the end, the last row is repeated.
        for first in range(0, len(out), 5):
            r1, r2 = min(first + 1, last), min(first + 2, last)
            r3, r4 = min(first + 3, last), min(first + 4, last)
            a0 = a1 = a2 = a3 = a4 = b0 = b1 = b2 = b3 = b4 = splat(0.0)
            for k in range(n_pairs):
                a, b = load(panels, (panel, k, 0)), load(panels, (panel, k, LANES))
                x = packed[np.uintp(first), k]
                a0, b0 = add_pair_products(x, a, a0), add_pair_products(x, b, b0)
                x = packed[np.uintp(r1), k]
                a1, b1 = add_pair_products(x, a, a1), add_pair_products(x, b, b1)
                x = packed[np.uintp(r2), k]
                a2, b2 = add_pair_products(x, a, a2), add_pair_products(x, b, b2)
                x = packed[np.uintp(r3), k]
                a3, b3 = add_pair_products(x, a, a3), add_pair_products(x, b, b3)
                x = packed[np.uintp(r4), k]
                a4, b4 = add_pair_products(x, a, a4), add_pair_products(x, b, b4)
            source = first % len(offsets)
            for row in range(first, min(first + 5, len(out))):
                for sums, column in ((a0, left), (b0, right)):
                    scale = load(scales, (column,)) * packed[row, n_pairs]
                    value = fma(from_integers(sums), scale, load(offsets, (source, column)))
                    store(out, (row, column), maximum(value, floor))
                a0, a1, a2, a3, b0, b1, b2, b3 = a1, a2, a3, a4, b1, b2, b3, b4
                source = source + 1 if source + 1 < len(offsets) else 0
    return out
