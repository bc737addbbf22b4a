"""Dense least squares at sizes where the rows pass through a compiled triangle in blocks."""

import numpy as np
import pytest
from support import assert_close, low_rank, normal

import flowgraph as fg


@pytest.mark.parametrize(
    ("rows", "columns", "rank", "is_complex"),
    [(4500, 30, 30, False), (4500, 30, 12, False), (30, 1100, 30, False), (1025, 30, 30, True)],
)
def test_against_numpy(rows, columns, rank, is_complex, rng):
    matrix, b = low_rank(rng, rows, columns, rank, is_complex), normal(rng, (rows, 2))
    assert_close(fg.lstsq(matrix, b), np.linalg.lstsq(matrix, b)[0], 1e-10)


def test_the_engines_agree_on_a_real_matrix_with_a_complex_side(rng):
    matrix, b = normal(rng, (1100, 5)), normal(rng, 1100, True)
    assert_close(fg.lstsq(matrix, b), fg.lstsq(matrix, b, engine="tokens"))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_columns_in_any_unit_beside_one_of_zeros(scale, rng):
    matrix, x = normal(rng, (1500, 30)), normal(rng, (30, 2))
    matrix[:, 7], x[7] = 0, 0
    units = np.where(np.arange(30) % 2, scale, 1.0)
    assert_close(fg.lstsq(matrix * units, matrix @ x) * units[:, None], x)
