"""Products with stages of many sizes, which run packed, against a plain loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import apply

import flowgraph as fg
from flowgraph.algorithms.matrices import choppy, evaluation
from flowgraph.architectures.chains import PackedGain

COUNT = 60


@pytest.fixture(autouse=True)
def packed_at_once(monkeypatch):
    monkeypatch.setattr(evaluation, "LONG", 1)
    monkeypatch.setattr(choppy, "_WINDOWS", (64,))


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


@pytest.mark.slow
@pytest.mark.parametrize(("outlier", "imaginary"), [(2, 0), (2, 0.3j), (150, 0)])
def test_products_from_both_sides(rng, outlier, imaginary):
    matrices = ragged(rng, outlier=outlier, imaginary=imaginary)
    T = fg.Realization(*matrices)
    dense = by_loop(matrices, np.eye(T.shape[1]))
    for trailing in [(), (), (2,), ()]:
        u, y = (rng.standard_normal((size, *trailing)) for size in T.shape[::-1])
        assert_allclose(T @ u, dense @ u, atol=1e-13)
        assert_allclose(T.H @ y, dense.conj().T @ y, atol=1e-13)
        assert_allclose(y.T @ T, y.T @ dense, atol=1e-13)


def test_one_large_stage_does_not_swell_the_others(rng, monkeypatch):
    widths, build = [], choppy.packed_state_space
    monkeypatch.setattr(choppy, "_graph", lambda n, *more: widths.append(n) or build(n, *more))
    T = fg.Realization(*ragged(rng, outlier=150))
    T @ np.ones(T.shape[1])
    assert widths[0] == widths[-1] == 8 < max(widths)


def test_more_columns_than_run_at_once(rng):
    matrices = ragged(rng)
    T = fg.Realization(*matrices)
    assert_allclose(T.to_dense(), by_loop(matrices, np.eye(T.shape[1])), atol=1e-13)


def test_a_packed_gain_on_both_engines(engine):
    places = [[0, 2, 2], [3, 1, 3], [6, 0, 1], [1, 3, 0]]
    signals = {"entries": [np.arange(6)] * 4, "place": places, "right": [[[1], [10], [100]]] * 4}
    found = apply(PackedGain(3), engine, **signals)["out"][:, :, 0]
    assert found.tolist() == [[10, 32, 0], [543, 0, 0], [0, 0, 0], [0, 0, 0]]
    with pytest.raises(fg.NodeError):
        apply(PackedGain(3), engine, **signals | {"place": [*places[:3], [4, 1, 3]]})


def test_a_realization_keeps_its_own_copy_of_any_layout(rng):
    D = [rng.standard_normal((3, 2)).T, rng.standard_normal((4, 4))[::2], np.zeros((0, 3))]
    B, C = [np.zeros((0, x.shape[1])) for x in D], [np.zeros((len(x), 0)) for x in D]
    T, expected = fg.Realization(np.zeros((0, 0)), B, C, D), [x.copy() for x in D]
    D[0][:] = np.nan
    assert all(map(np.array_equal, T.D, expected))
    assert not T.D[1].flags.writeable
    with pytest.raises(fg.DataError, match=r"D\[0\] holds NaN"):
        fg.Realization(np.zeros((0, 0)), B, C, D)


def test_a_nan_does_not_pass_a_boundary_without_state(rng):
    matrices = ragged(rng)
    T = fg.Realization(*matrices)
    u = rng.standard_normal(T.shape[1])
    u[:10] = np.nan
    assert np.isfinite((T @ u)[-10:]).all()
    assert_allclose(T @ u, by_loop(matrices, u), atol=1e-13)
