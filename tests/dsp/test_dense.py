import numpy as np
import pytest

from dansf_audio.dsp.dense import NO_FLOOR, dense, make_layer, padded_columns


@pytest.mark.parametrize(("n_rows", "n_offsets"), [(1, 1), (7, 1), (12, 4), (10, 10)])
def test_dense_is_a_matrix_product_at_any_scale(literal, n_rows, n_offsets):
    inputs, matrix, offsets = (
        literal.rng.standard_normal(shape) for shape in [(n_rows, 41), (37, 41), (n_offsets, 37)]
    )
    inputs *= 10 ** literal.rng.uniform(-3, 3, (n_rows, 1))
    layer = make_layer(matrix, offsets)
    out = dense(padded_columns(inputs), layer, layer.offsets, 0.0)
    wanted = np.maximum(inputs @ matrix.T + np.tile(offsets, (n_rows // n_offsets, 1)), 0)
    assert max(map(literal.error, out[:, :37], wanted)) < 1e-3


def test_the_largest_sums_do_not_overflow():
    ones = np.ones((1, 512))
    layer = make_layer(ones)
    assert dense(padded_columns(-ones), layer, layer.offsets, NO_FLOOR)[0, 0] == pytest.approx(-512)
