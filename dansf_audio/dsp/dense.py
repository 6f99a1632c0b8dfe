"""The product of small real matrices, compiled. At these sizes BLAS spends long on each call."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.simd import LANES, MAX_LANES, aligned_zeros, fma, load, maximum, splat, store

Matrix = NDArray[np.float32]

COLUMN_STEP = 2 * MAX_LANES


def padded_columns(matrix: np.ndarray) -> Matrix:
    """A copy of (rows, columns), with columns of zeros up to a multiple of `COLUMN_STEP`."""
    n_rows, n_columns = matrix.shape
    out = aligned_zeros((n_rows, n_columns + -n_columns % COLUMN_STEP), np.float32)
    out[:, :n_columns] = matrix
    return out


def column_panels(matrix: np.ndarray) -> Matrix:
    """(inputs, outputs) in the form that `dense` reads from start to end."""
    padded = padded_columns(matrix)
    panels = padded.reshape(len(padded), -1, 2 * LANES).swapaxes(0, 1)
    out = aligned_zeros(panels.shape, np.float32)
    out[:] = panels
    return out


@kernel
def dense(inputs: Matrix, panels: Matrix, offsets: Matrix, floor: float, out: Matrix) -> None:
    """Write max(inputs @ matrix + offsets, floor). A row's result does not depend on the others.

    inputs: (rows, inputs), or with further columns that are ignored
    panels: the matrix, from `column_panels`
    offsets: (any, outputs), repeated down the rows
    out: (rows, outputs), whose number is a multiple of `COLUMN_STEP`; it may be `offsets`
    """
    last = len(out) - 1
    for panel in range(len(panels)):
        left = 2 * LANES * panel
        right = left + LANES
        # Five rows at a time keep ten sums in registers. At the end, the last row is repeated.
        for first in range(0, len(out), 5):
            r1, r2 = min(first + 1, last), min(first + 2, last)
            r3, r4 = min(first + 3, last), min(first + 4, last)
            a0 = a1 = a2 = a3 = a4 = b0 = b1 = b2 = b3 = b4 = splat(0.0)
            for k in range(panels.shape[1]):
                a, b = load(panels, (panel, k, 0)), load(panels, (panel, k, LANES))
                x = inputs[np.uintp(first), k]
                a0, b0 = fma(x, a, a0), fma(x, b, b0)
                x = inputs[np.uintp(r1), k]
                a1, b1 = fma(x, a, a1), fma(x, b, b1)
                x = inputs[np.uintp(r2), k]
                a2, b2 = fma(x, a, a2), fma(x, b, b2)
                x = inputs[np.uintp(r3), k]
                a3, b3 = fma(x, a, a3), fma(x, b, b3)
                x = inputs[np.uintp(r4), k]
                a4, b4 = fma(x, a, a4), fma(x, b, b4)
            source = first % len(offsets)
            for row in range(first, min(first + 5, len(out))):
                store(out, (row, left), maximum(a0 + load(offsets, (source, left)), floor))
                store(out, (row, right), maximum(b0 + load(offsets, (source, right)), floor))
                a0, a1, a2, a3, b0, b1, b2, b3 = a1, a2, a3, a4, b1, b2, b3, b4
                source = source + 1 if source + 1 < len(offsets) else 0
