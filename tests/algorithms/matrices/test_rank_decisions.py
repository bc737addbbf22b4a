"""Singular, badly scaled and ill-conditioned problems, against closed forms, LAPACK and mpmath."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from support import assert_close, dense_of, normal, random_matrix

import flowgraph as fg
from flowgraph import architectures


def banded(matrix):
    bands = {k: np.diagonal(matrix, k) for k in (-1, 0, 1)}
    return fg.Quasiseparable.from_bands(bands, shape=matrix.shape)


@pytest.fixture(params=["structured", "dense"])
def solve(request):
    form = banded if request.param == "structured" else np.asarray
    return lambda matrix, b, **options: fg.lstsq(form(matrix), b, **{"level": "block", **options})


def queue(n, rate=10.0):
    """The generator of a birth-death chain. Its kernel grows by ``rate`` from entry to entry."""
    moves = rate * np.eye(n, k=-1) + np.eye(n, k=1)
    return moves - np.diag(moves.sum(0))


def laplacian(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def exact(matrix, b):
    """For a matrix of full rank."""
    with mpmath.workdps(150):
        A, b = mpmath.matrix(matrix.tolist()), mpmath.matrix(b.tolist())
        tall = A.rows >= A.cols
        x = mpmath.lu_solve(A.T * A, A.T * b) if tall else A.T * mpmath.lu_solve(A * A.T, b)
        return np.array(x.tolist(), float)[:, 0]


@pytest.mark.slow
def test_a_kernel_that_no_pivot_shows(solve, level):
    x = solve(queue(8), np.eye(8)[0], level=level)
    assert_close(x, np.linalg.pinv(queue(8), 1e-13)[:, 0])
    assert np.linalg.norm(x) == pytest.approx(0.1607, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "matrix",
    [
        queue(40).T,
        queue(30) * np.exp(1j * np.arange(30)),
        np.vstack([queue(30), np.zeros(30)]),
        np.c_[queue(30), np.zeros(30)],
        np.eye(80) + 2 * np.eye(80, k=-1),
        scipy.linalg.block_diag(*(queue(12, rate) for rate in (50, 0.02, 30, 40, 60, 1))),
    ],
)
def test_a_few_null_directions(matrix, solve, rng):
    b = normal(rng, (len(matrix), 2))
    assert_close(solve(matrix, b), np.linalg.pinv(matrix, 1e-13) @ b, 1e-11)


@pytest.mark.slow
def test_a_long_singular_matrix_whose_kernel_underflows(rng):
    n = 20_000
    diagonal = np.r_[-10, np.full(n - 2, -11), -1]
    T = fg.Quasiseparable.from_bands({-1: 10, 0: diagonal, 1: 1}, shape=(n, n))
    kernel, x = 0.1 ** np.arange(n)[::-1], rng.standard_normal(n)
    x -= kernel * (kernel @ x) / (kernel @ kernel)
    assert_close(fg.lstsq(T, T @ x + 1), x, 1e-9)  # the ones are out of its range


@pytest.mark.slow
def test_too_many_null_directions_to_hold(rng):
    block, b = queue(20), rng.standard_normal((100, 20))
    T = banded(scipy.linalg.block_diag(*[block] * 100))
    assert_close(fg.lstsq(T, b.ravel()), (b @ np.linalg.pinv(block, 1e-13).T).ravel(), 1e-11)


def test_a_long_memory_is_singular_within_its_own_rounding(rng):
    n = 100_000
    half, b = fg.Realization(1, 1, -1 / n, 0.5 - 0.5 / n, stages=n), rng.standard_normal(n)
    assert_close(fg.lstsq(fg.Quasiseparable(half, half.T), b), b - b.mean(), 1e-11)


@pytest.mark.slow
def test_a_long_regular_matrix_is_not_taken_for_a_singular_one():
    n = 100_000
    k = np.arange(1.0, n + 1)
    T = fg.Quasiseparable.from_bands({-1: -1, 0: 2, 1: -1}, shape=(n, n))
    assert_close(fg.lstsq(T, np.ones(n)), k * (n + 1 - k) / 2, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "ends"), [(1e20, (1, 2)), (1e60, (1.1, -2.3))])
def test_boundary_values_by_penalty(penalty, ends, solve):
    matrix, b = laplacian(50), np.zeros(50)
    matrix[0, 0] = matrix[-1, -1] = penalty
    b[[0, -1]] = penalty * np.array(ends)
    assert_close(solve(matrix, b), np.linspace(*ends, 50))


@pytest.mark.slow
@pytest.mark.parametrize(("down", "across"), [(20, 0), (0, 20), (4, 4), (20, 20)])
def test_units_of_rows_and_columns(down, across, solve, rng):
    matrix, b = laplacian(16) + np.diag(normal(rng, 15), 1) / 10, normal(rng, 16)
    rows, columns = 10 ** (rng.uniform(-1, 1, (2, 16)) * [[down], [across]])
    x = solve(rows[:, None] * matrix * columns, rows * b)
    assert_close(x * columns, np.linalg.solve(matrix, b))


@pytest.mark.slow
@pytest.mark.parametrize("is_wide", [False, True])
def test_weights_are_part_of_the_problem(is_wide, solve, rng):
    weights = 10 ** rng.uniform(-12, 12, 14)
    matrix, b = weights[:, None] * laplacian(14)[:, :-1], weights * normal(rng, 14)
    matrix, b = (matrix.T, normal(rng, 13)) if is_wide else (matrix, b)
    assert_close(solve(matrix, b), exact(matrix, b), 1e-11)


@pytest.mark.slow
def test_a_singular_matrix_with_weighted_rows(solve, rng):
    matrix, weights = queue(12, 2.0), 10 ** rng.uniform(-15, 15, 12)
    x = np.linalg.pinv(matrix, 1e-13) @ normal(rng, 12)
    assert_close(solve(weights[:, None] * matrix, weights * (matrix @ x)), x)


@pytest.mark.parametrize("seed", [21, 33, 36])
def test_several_dependent_rows_of_any_weight(seed):
    rng = np.random.default_rng(seed)
    matrix = dense_of(random_matrix(rng, "mixed", is_complex=seed % 2, deficient=True))
    weights = 10 ** rng.uniform(-10, 10, len(matrix))
    x = np.linalg.pinv(matrix, 1e-11) @ normal(rng, len(matrix))
    assert_close(
        fg.lstsq(weights[:, None] * matrix, weights * (matrix @ x), level="block"), x, 1e-10
    )


def test_a_constraint_by_weight_on_dependent_regressors(rng):
    free, b = normal(rng, (90, 3)), normal(rng, 90)
    free[40], b[40] = 1e25 * free[40], 1e25 * b[40]
    x, kernel = np.append(exact(free, b), 0), np.array([1, 1, 0, -1])
    found = fg.lstsq(np.c_[free, free[:, 0] + free[:, 1]], b)
    assert_close(found, x - kernel * (kernel @ x) / 3)


@pytest.mark.slow
def test_the_least_input_of_an_unstable_system_over_many_steps():
    A, B = np.array([[1.2, 1], [0, 0.5]]), np.array([0, 1])
    reach = np.array([np.linalg.matrix_power(A, k) @ B for k in range(200)][::-1]).T
    u = fg.least_energy_input(fg.Realization(A, B, [1, 0], 0), [1, 1], 200)
    assert_close(u[:, 0], exact(reach, np.ones(2)))


@pytest.mark.slow
def test_a_tolerance_takes_small_rows_for_noise(solve):
    matrix = np.array([[1, 1], [1e-9, -1e-9]])
    assert_close(solve(matrix, [2, 2e-9]), [2, 0])
    assert_close(solve(matrix, [2, 2e-9], tol=1e-6), [1, 1], 1e-8)


def test_regularization_below_the_rounding_gives_the_least_norm(solve):
    x = solve(queue(8), np.eye(8)[0], regularization=1e-40)
    assert_close(x, np.linalg.pinv(queue(8), 1e-13)[:, 0])


def test_a_solution_that_changes_with_the_rounding_is_reported(solve):
    with pytest.warns(fg.AccuracyWarning, match="changes with the rounding") as caught:
        solve(queue(8, 0.3), np.eye(8)[0], regularization=1e-20)
    assert caught[0].message.digits < 4


@pytest.mark.slow
def test_rounding_that_a_long_sweep_gathers_is_no_rank():
    # Two integrators, whose sum at the output cancels.
    T = fg.Realization(np.eye(2), [0.7, -0.3], [0.3, 0.7], 0, stages=300_000)
    assert fg.inner_outer(T)[1].shape[0] == 0
    assert fg.outer_inner(T)[0].shape[1] == 0


def test_a_short_sweep_keeps_a_pivot_just_above_its_rounding():
    T = fg.Realization.from_dense([[1, 1], [0, 5e-14]], rows=[2], columns=[2])
    assert fg.inner_outer(T)[1].shape == (2, 2)


@pytest.mark.parametrize("n", [60, 5000])
@pytest.mark.parametrize(("below", "above"), [(-0.1, -2), (-2, -0.1), (3j, 0.02)])
def test_a_determinant_needs_no_rank(n, below, above):
    before, determinant = mpmath.mpc(1), mpmath.mpc(1)
    for _ in range(n - 1):
        before, determinant = determinant, determinant - below * above * before
    T = fg.Quasiseparable.from_bands({-1: below, 0: 1, 1: above}, shape=(n, n))
    expected = complex(mpmath.sign(determinant)), float(mpmath.log(abs(determinant)))
    assert fg.slogdet(T) == pytest.approx(expected, abs=1e-10)


def test_a_determinant_follows_the_units(rng):
    matrix, (rows, columns) = (
        np.triu(np.tril(normal(rng, (30, 30)), 1), -1),
        10 ** rng.uniform(-30, 30, (2, 30)),
    )
    sign, size = np.linalg.slogdet(matrix)
    expected = sign, size + np.log(rows * columns).sum()
    assert fg.slogdet(banded(rows[:, None] * matrix * columns)) == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "regularization"),
    [(architectures.rls, 0), (architectures.rls, 0.1), (architectures.inverse_rls, 1e-6)],
)
@pytest.mark.parametrize(("forgetting", "units"), [(0.99, 1), (0.9, [1e6, 1e-3, 3e4]), (1, 1)])
def test_rls_with_dependent_regressors(array, regularization, forgetting, units, level):
    k = np.arange(5000)
    g = 1.0 * (k % 3 == 0)
    x, d = np.c_[np.ones(5000), g, 1 - g] * units, 1 + 2 * g + 0.1 * np.sin(k)
    graph = array(3, forgetting, regularization=regularization, level=level)
    weights = fg.run(graph, {"x": x, "d": d})["weights"]
    assert np.abs(weights * units).max() < 10
    ages, plain = np.sqrt(forgetting) ** k[::-1], x / units
    prior = np.sqrt(forgetting**5000 * regularization) * np.eye(3)
    fit = np.linalg.lstsq(np.r_[prior, ages[:, None] * plain], np.r_[0, 0, 0, ages * d], 1e-9)[0]
    assert_close(x[-3:] @ weights[-1], plain[-3:] @ fit, 1e-6)


@pytest.mark.parametrize("array", [architectures.rls, architectures.inverse_rls])
def test_rls_learns_again_when_the_rank_returns(array, rng):
    x = rng.standard_normal((30_000, 3))
    x[200:-500, 2] = 0.3 * x[200:-500, 0] - x[200:-500, 1]
    d = np.r_[x[:-500] @ [1, 2, 3] + 0.01 * rng.standard_normal(29_500), x[-500:] @ [-1, 0, 5]]
    weights = fg.run(array(3, 0.9), {"x": x, "d": d})["weights"]
    assert np.abs(weights[:-500]).max() < 10
    assert_close(weights[-1], [-1, 0, 5], 1e-9)
