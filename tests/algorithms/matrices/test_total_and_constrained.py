"""Total least squares against numpy's SVD, and constrained least squares against the KKT system."""

import numpy as np
import pytest
from support import assert_close, low_rank, normal

import flowgraph as fg

kinds = pytest.mark.parametrize(("is_complex", "scale"), [(0, 1), (0, 1e100), (1, 1e-100)])


@kinds
@pytest.mark.parametrize("sides", [(), (2,)])
def test_total_least_squares_is_the_last_singular_vectors(sides, is_complex, scale, rng):
    A, b = normal(rng, (9, 3), is_complex), normal(rng, (9, *sides), is_complex)
    V2 = np.linalg.svd(np.column_stack([A, b])).Vh[3:].conj().T
    expected = (-V2[:3] @ np.linalg.inv(V2[3:])).reshape(3, *sides)
    assert_close(fg.total_least_squares(scale * A, scale * b), expected, 1e-11)


def test_a_line_through_the_origin_is_the_principal_axis(engine, rng):
    points = normal(rng, (20, 2)) @ [[2, 1], [0, 1]]
    x, y = np.linalg.eigh(points.T @ points).eigenvectors[:, -1]
    assert_close(fg.total_least_squares(points[:, :1], points[:, 1], engine=engine), [y / x])


@pytest.mark.parametrize(("rows", "rank"), [(2, 2), (4, 4), (7, 2)])
def test_equations_that_can_be_met_get_the_least_norm(rows, rank, rng):
    A = low_rank(rng, rows, 4, rank)
    b = A @ normal(rng, 4)
    assert_close(fg.total_least_squares(A, b), np.linalg.pinv(A, rcond=1e-12) @ b, 1e-11)


def test_a_tiny_right_hand_side_gives_ordinary_least_squares(rng):
    A, b = normal(rng, (6, 2)), 1e-100 * normal(rng, 6)
    assert_close(fg.total_least_squares(A, b), np.linalg.pinv(A) @ b)
    with pytest.raises(fg.DataError, match="differ in size"):
        fg.total_least_squares(A, 1e200 * b)


@pytest.mark.parametrize("x", [[1e7, 2e7], [1e12, -1e12], [1e-10, 1e10]])
def test_a_large_solution_is_not_taken_for_a_missing_one(x, rng):
    A = normal(rng, (8, 2)) * [x[1] / x[0], 1] / np.sqrt(abs(x[1] / x[0]))
    np.testing.assert_allclose(fg.total_least_squares(A, A @ x), x, 1e-13)


def test_a_problem_without_a_solution_is_refused_and_one_near_it_warns(rng):
    Q = np.linalg.qr(normal(rng, (3, 3))).Q
    for A in (Q[:, :2] * [3, 0.5], Q[:, [0, 0]], np.zeros((3, 2))):
        with pytest.raises(fg.DataError, match="has no solution"):
            fg.total_least_squares(A, Q @ [1, 0, 2])
    with pytest.warns(fg.AccuracyWarning, match="close to one"):
        fg.total_least_squares(Q[:, :2] * [3, 0.5], Q @ [1, 1e-11, 2])


@pytest.mark.parametrize("shape", [(0, 2), (3, 0), (3, 2)])
def test_empty_and_zero_problems(shape):
    A, b, x = np.zeros(shape), np.zeros(shape[0]), np.zeros(shape[1])
    assert_close(fg.total_least_squares(A, b), x)
    assert_close(fg.constrained_least_squares(A, b, A, b), x)


def kkt(A, b, C, d):
    system = np.block([[A.conj().T @ A, C.conj().T], [C, np.zeros((len(C), len(C)))]])
    return (np.linalg.pinv(system, rcond=1e-12) @ np.concatenate([A.conj().T @ b, d]))[: A.shape[1]]


@kinds
@pytest.mark.parametrize("count", [0, 2, 4])
def test_constraints_give_the_kkt_solution(count, is_complex, scale, engine, rng):
    A, b, C, d = (normal(rng, s, is_complex) for s in [(6, 4), (6, 2), (count, 4), (count, 2)])
    found = fg.constrained_least_squares(scale * A, scale * b, C / scale, d / scale, engine=engine)
    assert_close(found, kkt(A, b, C, d), 1e-11)


def test_the_units_of_the_unknowns_do_not_matter(rng):
    A, b, C, d = (normal(rng, shape) for shape in [(6, 4), 6, (2, 4), 2])
    C[0, 0], units = 0, np.array([1e100, 1, 1e-100, 1e-7])
    assert_close(fg.constrained_least_squares(A * units, b, C * units, d) * units, kkt(A, b, C, d))


def test_repeated_constraints_and_unseen_directions_give_the_least_norm(rng):
    C = low_rank(rng, 3, 5, 2) * [1, 10, 1, 0.1, 1]
    d, b = C @ normal(rng, 5), normal(rng, 4)
    for A in (normal(rng, (4, 3)) @ C, low_rank(rng, 4, 5, 1), np.zeros((4, 5))):
        assert_close(fg.constrained_least_squares(A, b, C, d), kkt(A, b, C, d), 1e-9)


@pytest.mark.parametrize(
    ("C", "d", "cause"),
    [
        ([[1, 1], [2, 2]], [1, 3], "contradict"),
        ([[1, 0], [0, 1], [0, 1]], [1e12, 1, 2], "no x meets row 1"),
        ([[0, 0]], [1e-100], "contradict"),
        ([[1, 1, 1]], [1], "as many columns"),
        ([[1, 1]], [1, 2], "Give both 1 rows"),
        ([[1, np.nan]], [1], "NaN"),
    ],
)
def test_bad_constraints_are_named(C, d, cause):
    with pytest.raises(fg.DataError, match=cause):
        fg.constrained_least_squares(np.eye(2), [1, 2], C, d)
