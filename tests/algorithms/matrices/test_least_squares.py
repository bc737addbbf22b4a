"""Least squares and the arrays behind it, against LAPACK."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from support import assert_close, dense_of, low_rank, normal, random_matrix

import flowgraph as fg
from flowgraph import architectures
from flowgraph.algorithms.matrices.solvers import structured

KINDS = ("causal", "anticausal", "mixed")


def check(matrix, dense, b, **options):
    values = np.linalg.svd(dense, compute_uv=False)
    condition = values[0] / values[values > 1e-11 * values[0]][-1]
    expected = np.linalg.lstsq(dense / values[0], b / values[0], rcond=1e-11)[0]
    assert_close(fg.lstsq(matrix, b, **options), expected, 1e-13 * condition)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(90))
def test_structured_matrices_of_any_shape_and_rank(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** (0, -100, 100)[seed // 30]
    T = random_matrix(
        rng, KINDS[seed % 3], is_complex=seed % 2, deficient=seed % 5 > 1, scale=scale
    )
    b = normal(rng, (T.shape[0], 2)[: 1 + seed % 4 // 2], seed % 7 == 0)
    check(T, dense_of(T), b, level="rotor" if seed % 11 == 0 else None)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(12, 12), (14, 9), (9, 14)])
@pytest.mark.parametrize("rank", [3, 9])
def test_a_matrix_that_was_dense(shape, rank, engine, rng):
    dense = low_rank(rng, *shape, rank)
    dense[:, 2] = 0
    check(fg.Quasiseparable.from_dense(dense), dense, normal(rng, shape[0]), engine=engine)


def test_a_system_whose_inverse_is_unstable_has_a_harmless_tall_form(rng):
    T = fg.Realization.from_bands({0: 1, -1: 2}, shape=(3001, 3000))
    x = rng.standard_normal(3000)
    assert_close(fg.lstsq(T, T @ x), x)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "diagonal"), [((40, 40), 5), ((43, 40), 5j), ((40, 43), 5)])
def test_only_a_doubtful_matrix_needs_the_sweep_with_rank_decisions(
    shape, diagonal, engine, rng, monkeypatch
):
    calls, sweep = [], structured.least_squares_sweep
    monkeypatch.setattr(structured, "least_squares_sweep", lambda *x: calls.append(x) or sweep(*x))
    matrix = fg.Quasiseparable.from_bands({-2: 1, -1: -2, 0: diagonal, 1: 0.5, 2: 1}, shape=shape)
    check(matrix, matrix.to_dense(), rng.standard_normal((shape[0], 2)), engine=engine)
    assert bool(calls) == (shape[0] < shape[1])


@pytest.mark.slow
def test_a_long_band_against_lapack(rng):
    bands = rng.standard_normal((3, 20_000))
    S = fg.Quasiseparable.from_bands({1: bands[0, 1:], 0: bands[1], -1: bands[2, :-1]})
    b = rng.standard_normal(20_000)
    assert_close(fg.lstsq(S, b), scipy.linalg.solve_banded((1, 1), bands, b), 1e-8)


@pytest.mark.parametrize("kind", [*KINDS, "dense"])
@pytest.mark.parametrize("sizes", [(1, 2), (2, 1)])
def test_regularization(kind, sizes, rng):
    T = random_matrix(
        rng, kind.replace("dense", "mixed"), *np.outer(sizes, [1] * 5), is_complex=True
    )
    dense, b = dense_of(T), normal(rng, T.shape[0])
    expected = np.linalg.solve(
        dense.conj().T @ dense + 0.3 * np.eye(T.shape[1]), dense.conj().T @ b
    )
    assert_close(fg.lstsq(dense if kind == "dense" else T, b, regularization=0.3), expected)


@pytest.mark.parametrize("seed", range(24))
def test_the_log_determinant(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 4, 6)
    columns = rng.permutation(rows) if seed % 4 > 1 else rows
    scale = 10.0 ** (0, -100, 100)[seed // 8]
    T = random_matrix(rng, KINDS[seed % 3], rows, columns, is_complex=seed % 2, scale=scale)
    dense = dense_of(T)
    singular = np.linalg.matrix_rank(dense) < len(dense)
    assert fg.slogdet(T) == pytest.approx(
        (0, -np.inf) if singular else tuple(np.linalg.slogdet(dense))
    )


@pytest.mark.parametrize(
    ("shape", "rank"), [((9, 4), 4), ((4, 4), 4), ((3, 7), 3), ((8, 5), 2), ((4, 6), 3)]
)
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_dense_matrices(shape, rank, scale, level, rng):
    dense = low_rank(rng, *shape, rank, scale == 1) * scale
    check(dense, dense, normal(rng, (shape[0], 2)), level=level)


def test_dense_matrices_compiled_empty_and_zero(level, engine, rng):
    dense = normal(rng, (30, 3))
    check(dense, dense, normal(rng, 30), level=level, engine=engine)
    for shape in [(0, 2), (2, 0), (3, 2)]:
        assert_close(fg.lstsq(np.zeros(shape), np.ones(shape[0]), level=level), np.zeros(shape[1]))


def test_an_ill_conditioned_polynomial_fit_against_mpmath(rng):
    dense, b = np.vander(np.linspace(-9, -3, 60), 10), rng.standard_normal(60)
    with mpmath.workdps(60):
        exact = np.array(mpmath.qr_solve(dense.tolist(), b.tolist())[0].tolist(), float)[:, 0]
    Q, R = np.linalg.qr(dense)
    ours, householder = (
        abs(x / exact - 1).max() for x in (fg.lstsq(dense, b), np.linalg.solve(R, Q.T @ b))
    )
    assert ours < 10 * householder < 1e-3


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_gentleman_kung_triangle(is_complex, level, engine, rng):
    rows = normal(rng, (12, 5), is_complex)
    result = fg.run(
        architectures.gentleman_kung(3, extra=2, level=level), {"row": rows}, engine=engine
    )
    expected = np.linalg.qr(rows, mode="r")[:3]
    assert_close(result["triangle"][-1], expected * np.sign(np.diagonal(expected).real)[:, None])
    before = rows[-1, 3:] - rows[-1, :3] @ np.linalg.lstsq(rows[:-1, :3], rows[:-1, 3:])[0]
    ratio = result["remainder"][-1] / before
    assert_close(ratio, np.abs(ratio[::-1]))
    assert_close(
        (abs(result["remainder"]) ** 2).sum(0), np.linalg.lstsq(rows[:, :3], rows[:, 3:])[1]
    )


def test_back_substitution(engine, rng):
    R, z = np.triu(normal(rng, (4, 4), True)), normal(rng, 4)
    x = fg.run(architectures.back_substitution(4), {"triangle": [np.c_[R, z]]}, engine=engine)["x"]
    assert_close(x[0], np.linalg.solve(R, z))


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_the_echelon_array_follows_the_data(scale, rng):
    rows = low_rank(rng, 6, 5, 3, True) * scale
    rows[:, 1] = 3 * rows[:, 0]
    simulation = fg.Simulation(architectures.echelon(5), {"row": rows})
    simulation.run()
    forms = simulation.outputs["echelon"]
    assert [len(form) for form in forms] == [1, 2, 3, 3, 3, 3]
    assert [np.flatnonzero(row)[0] for row in forms[-1]] == [0, 2, 3]
    assert_close(forms[-1].conj().T @ forms[-1], rows.conj().T @ rows)
    assert {"keep", "clear"} <= {firing.function for firing in simulation.trace}


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_one_pass_solver_and_inverse(is_complex, level, engine, rng):
    matrices = normal(rng, (4, 3, 3), is_complex) * np.array([1, 1e-100, 1e100, 1])[:, None, None]
    b = normal(rng, (4, 3), is_complex)
    x = fg.run(
        architectures.one_pass_solver(3, level=level), {"matrix": matrices, "b": b}, engine=engine
    )
    inverses = fg.run(
        architectures.one_pass_inverse(3, level=level), {"matrix": matrices}, engine=engine
    )
    assert x.engine == inverses.engine == engine
    for k, matrix in enumerate(matrices):
        assert_close(x["x"][k], np.linalg.solve(matrix, b[k]))
        assert_close(inverses["inverse"][k], np.linalg.inv(matrix))


def weighted_fit(x, d, forgetting, regularization):
    ages = np.sqrt(forgetting) ** np.arange(len(x))[::-1]
    prior = np.sqrt(forgetting ** len(x) * regularization) * np.eye(x.shape[1])
    return np.linalg.lstsq(np.r_[prior, ages[:, None] * x], np.r_[0 * prior[0], ages * d])[0]


@pytest.mark.parametrize(
    ("array", "regularization"),
    [(architectures.rls, 0.0), (architectures.rls, 2.0), (architectures.inverse_rls, 2.0)],
)
@pytest.mark.parametrize(("forgetting", "is_complex"), [(1.0, False), (0.9, True)])
def test_rls_is_weighted_least_squares(
    array, regularization, forgetting, is_complex, level, engine, rng
):
    x, d = normal(rng, (30, 3), is_complex), normal(rng, 30, is_complex)
    x[10:15] = 0
    graph = array(3, forgetting, regularization=regularization, level=level)
    result = fg.run(graph, {"x": x, "d": d}, engine=engine)
    assert result.engine == engine
    for k in (2, 14, 15, 29):
        assert_close(
            result["weights"][k],
            weighted_fit(x[: k + 1], d[: k + 1], forgetting, regularization),
            1e-11,
        )
    assert_close(result["error"], d - np.sum(x * np.r_[[np.zeros(3)], result["weights"][:-1]], 1))


@pytest.mark.parametrize("array", [architectures.rls, architectures.inverse_rls])
@pytest.mark.parametrize("silent", [np.s_[:], np.s_[1]])
def test_rls_survives_long_silence(array, silent, level, rng):
    x, old, new = rng.standard_normal((40_600, 3)), [1, 2, 3], [-1, 0, 5]
    x[300:-300, silent] = 0
    d = np.r_[x[:-300] @ old, x[-300:] @ new]
    weights = fg.run(array(3, 0.9, level=level), {"x": x, "d": d})["weights"]
    assert_close(weights[299:-300], np.tile(old, (40_001, 1)), 1e-9)
    assert_close(weights[-1], new, 1e-9)


def test_rls_stays_bounded_when_the_input_has_too_little_rank(rng):
    x = np.outer(rng.standard_normal(200), [0.1, 0.7, 0.3])
    result = fg.run(architectures.rls(3), {"x": x, "d": x[:, 0] + 0.01 * rng.standard_normal(200)})
    assert np.abs(result["weights"][20:]).max() < 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.lstsq(np.eye(2), [1, 2, 3]), "Give b 2 rows"),
        (lambda: fg.lstsq(np.eye(2), [1, np.nan]), r"b\[1\] is NaN"),
        (lambda: fg.lstsq([1, 2], [1, 2]), "2-D"),
        (lambda: fg.lstsq(np.eye(2), [1, 2], regularization=-1), "0 or more"),
        (lambda: fg.lstsq(fg.Realization(1, 1, 1, 1), [1]), "stages=N"),
        (lambda: fg.lstsq([[1e-200]], [1e200]), "overflows"),
        (lambda: fg.slogdet(fg.Realization.from_dense([[1], [1]])), "square"),
        (lambda: architectures.rls(2, 1.5), "at most 1"),
        (lambda: architectures.inverse_rls(2, regularization=0), "use rls"),
        (lambda: fg.run(architectures.rls(1), {"x": [1, np.nan], "d": [1, 1]}), "firing 1.*NaN"),
        (lambda: fg.run(architectures.rls(2), {"x": [[1, 2, 3]], "d": [1]}), r"x has shape \(3,\)"),
        (
            lambda: fg.run(architectures.one_pass_inverse(2), {"matrix": [np.diag([1, 0])]}),
            "singular",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_a_regular_matrix_needs_no_rank_decisions_in_any_unit(scale, rng, monkeypatch):
    monkeypatch.setattr(structured, "least_squares_sweep", lambda *x: pytest.fail("swept again"))
    matrix = scale * fg.Quasiseparable.from_bands({-1: -2, 0: 5, 1: 0.5}, shape=(12, 12))
    check(matrix, matrix.to_dense(), rng.standard_normal(12))
