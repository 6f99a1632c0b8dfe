import numpy as np
import pytest

from dansf_audio.dsp.dense import column_panels, dense, padded_columns


@pytest.mark.parametrize(("n_rows", "n_offsets"), [(1, 1), (7, 1), (12, 4), (10, 10)])
def test_dense_is_a_matrix_product(literal, n_rows, n_offsets):
    inputs, matrix, offsets = (
        literal.rng.standard_normal(shape, np.float32)
        for shape in [(n_rows, 9), (9, 37), (n_offsets, 37)]
    )
    out = padded_columns(np.zeros((n_rows, 37)))
    dense(inputs, column_panels(matrix), padded_columns(offsets), 0.0, out)
    wanted = np.maximum(inputs @ matrix + np.tile(offsets, (n_rows // n_offsets, 1)), 0)
    assert literal.error(out[:, :37], wanted) < 1e-5
