"""Products with stages of many sizes, which run with zeros added, against a plain loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowgraph as fg
from flowgraph.systems.padding import with_zeros

COUNT = 60


def ragged(rng, *, outlier=0, imaginary=0):
    n, m, p = rng.integers(0, 4, (3, COUNT + 1))
    n[20], n[30] = 0, outlier
    return [
        [
            rng.standard_normal((rows[k], columns[k])) * (0.3 + imaginary * (k % 2))
            for k in range(COUNT)
        ]
        for rows, columns in [(n[1:], n), (n[1:], m), (p, n), (p, m)]
    ]


def by_loop(matrices, u):
    x, start, outputs = np.zeros((matrices[0][0].shape[1], *u.shape[1:])), 0, []
    for A, B, C, D in zip(*matrices, strict=True):
        sample, start = u[start : start + D.shape[1]], start + D.shape[1]
        outputs.append(C @ x + D @ sample)
        x = A @ x + B @ sample
    return np.concatenate(outputs)


@pytest.mark.parametrize("outlier", [2, 150])
@pytest.mark.parametrize("imaginary", [0, 0.3j])
def test_products_from_both_sides(rng, outlier, imaginary):
    matrices = ragged(rng, outlier=outlier, imaginary=imaginary)
    T = fg.Realization(*matrices)
    dense = by_loop(matrices, np.eye(T.shape[1]))
    for trailing in [(), (), (2,), ()]:
        u, y = (rng.standard_normal((size, *trailing)) for size in T.shape[::-1])
        assert_allclose(T @ u, dense @ u, atol=1e-13)
        assert_allclose(T.H @ y, dense.conj().T @ y, atol=1e-13)
        assert_allclose(y.T @ T, y.T @ dense, atol=1e-13)


def test_one_large_stage_does_not_swell_the_others(rng):
    filled = with_zeros(fg.Realization(*ragged(rng, outlier=150))).system
    assert sum(size > 3 for size in filled.state_dims) <= 4


def test_a_nan_does_not_pass_a_boundary_without_state(rng):
    matrices = ragged(rng)
    T = fg.Realization(*matrices)
    u = rng.standard_normal(T.shape[1])
    u[:10] = np.nan
    assert np.isfinite((T @ u)[-10:]).all()
    assert_allclose(T @ u, by_loop(matrices, u), atol=1e-13)
