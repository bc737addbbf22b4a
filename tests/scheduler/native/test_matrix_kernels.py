"""The compiled loops for products, substitution and triangular factors, at every vector width."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from support import apply, assert_close, normal

import flowgraph as fg
from flowgraph import nodes
from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.lowering import jit


@pytest.fixture(params=[(2, 32), (4, 16), (8, 32)], ids=lambda x: f"{x[0]} doubles")
def any_processor(request, monkeypatch):
    """LLVM splits a vector that is wider than the true processor's."""
    monkeypatch.setattr(processor, "vectors", lambda: processor.Vectors(*request.param))
    jit.compile_program.cache_clear()
    yield
    jit.compile_program.cache_clear()


def compiled(function, **signals):
    g = fg.Graph()
    g.output("y", function(*map(g.input, signals)))
    result = fg.run(g, signals, engine="native")
    assert result.engine == "native"
    return result["y"]


def factor(matrices):
    return compiled(nodes.QR(), matrix=matrices)


@pytest.mark.parametrize("is_complex", [False, True])
def test_products_whose_sizes_no_vector_divides(any_processor, is_complex, rng):
    a, b = normal(rng, (2, 13, 7)), normal(rng, (2, 7, 37), is_complex)
    assert_close(compiled(lambda a, b: (b.T @ a.T).T + a @ b, a=a, b=b), 2 * a @ b)


@pytest.mark.parametrize("shape", [(1, 301), (3, 48), (5, 45), (13, 13), (17, 8)], ids=str)
def test_a_matrix_that_varies_times_a_vector(shape, rng):
    """The last vector of a row overlaps the one before, which must not count infinity twice."""
    a, x = normal(rng, (3, *shape)), normal(rng, (3, shape[1]))
    a[1, 0, -7], a[2], x[2] = np.inf, 0, -1
    found = compiled(lambda a, x: np.stack([a @ x, x @ a.T]), a=a, x=x)
    expected = (a * x[:, None]).sum(2)
    np.testing.assert_allclose(found, np.stack([expected] * 2, axis=1), atol=1e-13)
    assert not np.signbit(found[2]).any()


@pytest.mark.parametrize("is_complex", [False, True])
def test_substitution_for_many_columns(any_processor, is_complex, rng):
    lower = np.tril(normal(rng, (2, 9, 9), is_complex)) + 4 * np.eye(9)
    right = normal(rng, (2, 9, 21))
    found = compiled(nodes.TriangularSolve(lower=True), lower=lower, right=right)
    assert_close(found, np.linalg.solve(lower, right))


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_factor_is_that_of_the_token_engine(any_processor, is_complex, rng):
    """Reflectors take the regular matrices, and rotations the others, in any order."""
    matrices = normal(rng, (9, 30, 19), is_complex)
    matrices[1, :, 4] = 0
    matrices[2, 11:] = np.triu(matrices[2, 11:])
    matrices[3, 12:] = 0
    matrices[8, :7] = 0
    matrices[4] *= rng.random((30, 19)) < 0.3
    scales = np.array([1, 1, 1, 1, 1, 1e-200, 1e200, 1e100, 1])[:, None, None]
    expected = apply(nodes.QR(), "tokens", inp=matrices)["out"]
    found = factor(matrices * scales) / scales
    assert_close(found, expected)
    assert not np.tril(found, -1).any()
    assert_close(found[0, :19], scipy.linalg.cholesky(matrices[0].conj().T @ matrices[0]))


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_echelon_form_with_columns_taken_along(any_processor, is_complex, rng):
    signals = {"inp": normal(rng, (3, 14, 10), is_complex), "along": normal(rng, (3, 14, 17))}
    signals["inp"][1, :, 8] = signals["inp"][1, :, 2]
    signals["floor"] = np.full((3, 10), 1e-9)
    block = nodes.QR(along=True, echelon=True)
    found, expected = (apply(block, engine, **signals) for engine in ("native", "tokens"))
    assert_close(found["out"], expected["out"])
    assert_close(found["rest"][::2], expected["rest"][::2])
    assert not found["out"][1, 8].any()


@pytest.mark.parametrize(("shape", "is_complex"), [((7, 6), False), ((4, 4), True)])
def test_a_small_echelon_form_with_its_columns_in_vectors(any_processor, shape, is_complex, rng):
    matrices = normal(rng, (5, *shape), is_complex)
    matrices[1, :, 2], matrices[2, :2] = matrices[1, :, 0], 0
    scales = np.array([1, 1, 1, 1e-200, 1e200])[:, None]
    signals = {"inp": matrices * scales[:, None], "floor": 1e-9 * scales * np.ones(shape[1])}
    block = nodes.QR(q=True, echelon=True)
    found, expected = (apply(block, engine, **signals) for engine in ("native", "tokens"))
    assert_close(found["out"] / scales[:, None], expected["out"] / scales[:, None])
    assert_close(found["q"] @ found["out"] / scales[:, None], matrices)
    assert not found["out"][1, 2].any()


def test_vectors_keep_the_zeros_of_a_small_array(rng):
    def apart(a, b):
        return nodes.QR()(np.block([[a, 0], [0, b]]))

    a, b = normal(rng, (2, 2, 3, 3))
    found = compiled(apart, a=a, b=b)
    assert not found[:, :3, 3:].any()
    assert_close(found[1, 3:, 3:], scipy.linalg.cholesky(b[1].T @ b[1]))


def test_rotations_pass_over_the_zeros_above_a_triangle(any_processor, rng):
    """But not once a pivot below its floor, or NaN, has filled them."""
    signals = {"inp": normal(rng, (4, 30, 4)), "along": np.tril(normal(rng, (4, 30, 31)), -2)}
    signals["floor"] = np.zeros((4, 4))
    signals["floor"][1, 1], signals["inp"][2, 3, 1] = 100, np.nan
    block = nodes.QR(along=True, echelon=True)
    found, expected = (apply(block, engine, **signals) for engine in ("native", "tokens"))
    for name in ("out", "along_out", "rest"):
        assert_close(found[name][[0, 1, 3]], expected[name][[0, 1, 3]])
    assert np.isnan(found["rest"][2, 3:]).all()
    assert not np.triu(found["rest"][[0, 3]]).any()


def test_a_matrix_with_nan_spoils_no_later_one(rng):
    matrices = normal(rng, (4, 20, 11))
    matrices[0, 3, 5], matrices[2, 19, 0] = np.nan, np.inf
    with np.errstate(invalid="ignore"):
        expected = apply(nodes.QR(), "tokens", inp=matrices)["out"]
    found = factor(matrices)
    assert_close(found[1::2], expected[1::2])
    assert_close(found[0, :5, :5], expected[0, :5, :5])
    assert np.isnan(found[0, 5, 5])


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("block", [nodes.LQ, nodes.RQ])
def test_a_root_that_is_factored_again_in_each_period(any_processor, block, is_complex, rng):
    """The pre-array is gathered where it is factored, and the state is held by columns."""
    first, noise = normal(rng, (2, 11, 11), is_complex)
    A = normal(rng, (4, 11, 11)) / 3
    g = fg.Graph()
    M = g.state(first)
    post = block()(np.hstack([g.input("A") @ M, np.zeros((11, 2)), g.parameter("noise", noise)]))
    M.next = post[:, -11:] if block.from_end else post[:, :11]
    g.output("M", M)
    stream, P = fg.Stream(g, engine="native"), first @ first.conj().T
    for k, size in enumerate([1, 2, 0, 3]):
        (root,) = stream.feed({"A": A[k : k + 1]}, parameters={"noise": size * noise})["M"]
        assert_close(root @ root.conj().T, P)
        P = A[k] @ P @ A[k].T + size**2 * noise @ noise.conj().T


def test_light_rows_keep_their_digits_beside_heavy_ones(rng):
    """Without a choice of the pivot, reflectors would lose four digits of the later rows."""
    matrix = rng.integers(-9, 10, (20, 10)).astype(float)
    matrix[15:18] *= 2.0**15
    rest = np.vectorize(Fraction)(matrix)
    rest, pivots = rest.T @ rest, []
    while len(rest):
        pivots.append(float(rest[0, 0]))
        rest = (rest - np.outer(rest[0], rest[0]) / rest[0, 0])[1:, 1:]
    np.testing.assert_allclose(np.diagonal(factor(matrix[None])[0]) ** 2, pivots, rtol=2e-14)


@pytest.mark.parametrize("columns", [13, 41])
def test_rows_join_at_their_first_entry_in_any_order(any_processor, columns, rng):
    band = np.tril(np.triu(normal(rng, (columns + 2, columns)), -2), 3) + 4 * np.eye(
        columns + 2, columns
    )
    matrix = np.vstack([band, np.zeros((3, columns)), np.eye(3, columns, 5)])
    found = factor(np.stack([matrix, rng.permutation(matrix), matrix[::-1]]))
    assert_close(found[:, :columns], [scipy.linalg.cholesky(matrix.T @ matrix)] * 3)
    assert not np.triu(found, 6).any()


def test_rows_that_share_no_column_stay_apart(rng):
    apart = scipy.linalg.block_diag(normal(rng, (10, 6)), normal(rng, (10, 5)))
    assert not factor(rng.permutation(apart)[None])[0, :6, 6:].any()


@pytest.mark.parametrize("is_complex", [False, True])
def test_zeros_are_skipped_only_where_that_changes_nothing(any_processor, is_complex, rng):
    a, b = normal(rng, (4, 19, 21), is_complex), np.tril(np.triu(normal(rng, (4, 21, 27)), -3), 2)
    a[1, 2, 20], a[2, 18, 0], b[3] = np.nan, np.inf, 0
    found = compiled(np.matmul, a=a, b=b)
    assert_close(found[::3], a[::3] @ b[::3])
    assert np.isnan(found[1, 2]).all()
    assert not np.isfinite(found[2, 18]).any()


def test_a_product_with_its_own_transpose_is_mirrored(any_processor, rng):
    roots = normal(rng, (3, 21, 21))
    roots[1], roots[2] = np.tril(roots[1]), np.triu(roots[2])
    turned = roots.swapaxes(1, 2)
    found = compiled(lambda root: np.stack([root @ root.T, root.T @ root]), root=roots)
    assert_close(found, np.stack([roots @ turned, turned @ roots], axis=1))
    np.testing.assert_array_equal(found, found.swapaxes(2, 3))


@pytest.mark.parametrize("wild", [np.nan, np.inf])
def test_a_triangle_times_its_transpose_keeps_nan(any_processor, wild, rng):
    roots = np.tril(normal(rng, (2, 21, 21)))
    roots[0, 20, 19] = wild
    with np.errstate(invalid="ignore"):
        expected = (roots[:, :, None] * roots[:, None]).sum(3)
    np.testing.assert_allclose(compiled(lambda x: x @ x.T, x=roots), expected, atol=1e-13)


@pytest.mark.parametrize("is_left", [False, True])
def test_the_zeros_of_a_parameter_are_found_again_when_it_changes(is_left, rng):
    g, x = fg.Graph(), np.triu(normal(rng, (2, 20, 20)))
    x[1, 0, 19] = np.inf
    A, u = g.parameter("A", np.eye(20)), g.input("u")
    g.output("y", product := A @ u if is_left else u @ A)
    g.output("again", product)
    for value in np.eye(20), normal(rng, (20, 20)), np.diag([np.nan] + [1] * 19):
        found = fg.run(g, {"u": x}, parameters={"A": value}, engine="native")
        a, b = np.broadcast_arrays(*((value, x) if is_left else (x, value)))
        with np.errstate(invalid="ignore"):
            expected = (a[..., None] * b[:, None]).sum(2)
        np.testing.assert_allclose([found["y"], found["again"]], [expected] * 2, atol=1e-13)


def test_zeros_of_the_left_factor_are_skipped_as_safely(any_processor, rng):
    a, b = normal(rng, (6, 29, 35)), normal(rng, (6, 35, 27))
    a[0], a[1], a[2:5], a[5] = np.tril(a[0]), np.triu(a[1]), np.triu(np.tril(a[2:5], 4), -2), 0
    b[2], b[3, 34, 1], b[4, 0, 26], a[5, 28, 17] = np.triu(b[2]), np.nan, np.inf, np.nan
    with np.errstate(invalid="ignore"):
        expected = (a[..., None] * b[:, None]).sum(2)
    np.testing.assert_allclose(compiled(lambda a, b: a @ b, a=a, b=b), expected, atol=1e-13)
