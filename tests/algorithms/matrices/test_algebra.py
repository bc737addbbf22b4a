"""Realizations and quasiseparable matrices: every operation against dense numpy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse
import scipy.sparse.linalg
from support import assert_close, dense_of, normal, random_blocks, random_matrix

import flowgraph as fg
from flowgraph.algorithms.matrices.realization import parts_of

KINDS = ("causal", "anticausal", "mixed")
ONE = np.ones((1, 1))


@pytest.fixture(params=range(18))
def case(request):
    """A maker of seeded matrices of every kind, number type and scale."""
    seed = request.param
    rng = np.random.default_rng(seed)

    def make(kind=KINDS[seed % 3], rows=None, columns=None, **options):
        options = {"is_complex": seed % 2, "scale": 10.0 ** (0, -100, 100)[seed // 6]} | options
        return random_matrix(rng, kind, rows, columns, **options)

    make.rng, make.triangular = rng, KINDS[seed // 3 % 2]
    return make


def rank(matrix, scale):
    return np.linalg.matrix_rank(matrix, tol=1e-11 * scale) if matrix.size else 0


def hankels(system):
    matrix = dense_of(system)
    down, across = (np.cumsum([0, *dims]) for dims in (system.output_dims, system.input_dims))
    return [
        matrix[i:, :j] if system.causal else matrix[:i, j:]
        for i, j in zip(down, across, strict=True)
    ]


def hankel_ranks(system):
    return tuple(rank(block, np.abs(dense_of(system)).max()) for block in hankels(system))


def test_products_with_arrays_and_adjoints(case):
    T = case()
    matrix = dense_of(T)
    assert_close(T.to_dense(), matrix)
    assert_close(dense_of(T.T), matrix.T)
    assert_close(dense_of(T.H), matrix.conj().T)
    u, v = normal(case.rng, (T.shape[1], 2), True), normal(case.rng, T.shape[0])
    assert_close(v @ T, v @ matrix)
    operator = T.to_linear_operator()
    assert_close(operator @ u, matrix @ u)
    assert_close(operator.rmatvec(v), matrix.conj().T @ v)


@pytest.mark.parametrize("kind", KINDS)
def test_sums_and_products(case, kind):
    rows, middle, columns = case.rng.integers(0, 4, (3, 6))
    left, right, other = (
        case(kind, rows, middle),
        case(rows=middle, columns=columns),
        case(rows=rows, columns=middle),
    )
    assert_close(dense_of(left @ right), dense_of(left) @ dense_of(right))
    assert_close(dense_of(left - 2j * other), dense_of(left) - 2j * dense_of(other))
    if kind == "mixed" and isinstance(right, fg.Quasiseparable):
        assert (left @ right).causal.state_dims == tuple(
            np.add(left.causal.state_dims, right.causal.state_dims)
        )


def test_from_dense_is_minimal(case):
    T = case(deficient=True)
    parts = [T.causal, T.anticausal] if isinstance(T, fg.Quasiseparable) else [T]
    options = {"rows": parts[0].output_dims, "columns": parts[0].input_dims}
    found = type(T).from_dense(
        dense_of(T), **options | ({"causal": T.causal} if len(parts) == 1 else {})
    )
    assert_close(dense_of(found), dense_of(T))
    for part, original in zip(parts_of(found), parts, strict=True):
        assert part.state_dims == hankel_ranks(original)


def test_a_far_entry_needs_one_state():
    assert fg.Realization.from_dense(np.eye(4) + np.eye(4, k=-3)).state_dims == (0, 1, 1, 1, 0)


def test_from_dense_truncates_and_takes_any_shape():
    cauchy = 1 / (np.subtract.outer(np.arange(60), np.arange(50)) + 0.5)
    coarse, fine = (
        fg.Quasiseparable.from_dense(cauchy, rows=4, columns=4, tol=tol) for tol in (1e-3, 1e-9)
    )
    assert max(coarse.causal.state_dims) < max(fine.causal.state_dims) < 16
    assert_close(coarse.to_dense(), cauchy, 1e-2)
    assert_close(fine.to_dense(), cauchy, 1e-8)
    assert max(fg.Quasiseparable.from_dense(cauchy, max_rank=2).anticausal.state_dims) == 2


def test_from_dense_factors_only_thin_matrices(monkeypatch):
    widths, svd = [], np.linalg.svd
    monkeypatch.setattr(np.linalg, "svd", lambda x, **o: widths.append(x.shape[1]) or svd(x, **o))
    fg.Realization.from_dense(np.tril(np.ones((50, 50))))
    assert max(widths) == 2


@pytest.mark.parametrize("shape", [(7, 7), (9, 5), (3, 8), (1, 1)])
@pytest.mark.parametrize("offsets", [(0, -1, -2), (0, 2), (-2, 0, 1), (-1,)])
def test_from_bands(shape, offsets, rng):
    full = normal(rng, shape, True)
    expected = sum(np.eye(*shape, k) for k in offsets) * full
    kind = fg.Quasiseparable if min(offsets) < 0 < max(offsets) else fg.Realization
    assert_close(
        dense_of(kind.from_bands({k: np.diagonal(full, k) for k in offsets}, shape=shape)), expected
    )


def test_from_partial_hankel_data(rng):
    band = scipy.sparse.diags_array(
        [normal(rng, 30 - abs(k), True) + 9 * (k == 0) for k in range(-2, 2)], offsets=range(-2, 2)
    )
    for matrix in (band.tocsr(), np.linalg.inv(band.toarray())):
        asked = []

        def entries(rows, columns, matrix=matrix, asked=asked):
            asked.append(max(rows.stop - columns.start, columns.stop - rows.start))
            return matrix[rows, columns]

        found = fg.Quasiseparable.from_hankel(entries, (30, 30), depth=2, rows=2)
        assert_close(dense_of(found), matrix @ np.eye(30))
        assert (max(found.causal.state_dims), max(found.anticausal.state_dims)) == (2, 1)
        assert max(asked) <= 10


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_from_an_impulse_response(scale, rng):
    A, B, C = normal(rng, (3, 3), True) / 3, normal(rng, (3, 2)) * scale, normal(rng, (2, 3))
    h = np.array([C @ B, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(19))])
    found = fg.Realization.from_impulse_response(h[:9])
    assert found.state_dims == (3, 3)
    assert_close(found @ np.eye(40, 2), h.reshape(40, 2), 1e-10)


@pytest.mark.parametrize("taps", [[2], [1, 2], [1, 2, 3], [0, 0, 0, 1], [1, 5, 2, 7, 3], [3, 0, 0]])
def test_a_short_impulse_response_is_taken_to_end(taps):
    assert_close(
        fg.Realization.from_impulse_response(taps) @ np.eye(9)[0], np.pad(taps, (0, 9 - len(taps)))
    )


def test_state_transformations(case):
    T = case(case.triangular)
    S = [normal(case.rng, (n, n), True) + 4 * np.eye(n) for n in T.state_dims]
    assert_close(dense_of(T.transform(S)), dense_of(T))
    assert_close(T.transform(S).B[2], S[2 + T.causal] @ T.B[2])


def test_gramians_and_hankel_singular_values(case):
    T = case(case.triangular, scale=1.0)
    (reach, observe), values = fg.gramian_roots(T), fg.hankel_singular_values(T)
    for k in range(T.stages):
        i, j = (k, k + 1) if T.causal else (k + 1, k)
        R, Y = np.hstack([T.A[k] @ reach[i], T.B[k]]), np.vstack([observe[j] @ T.A[k], T.C[k]])
        assert_close(reach[j] @ reach[j].conj().T, R @ R.conj().T)
        assert_close(observe[i].conj().T @ observe[i], Y.conj().T @ Y)
    for found, block in zip(values, hankels(T), strict=True):
        expected = np.linalg.svd(block, compute_uv=False)
        assert_close(*(np.pad(x, (0, 30 - len(x))) for x in (found, expected)))


def test_normal_forms(case):
    T = case(case.triangular, deficient=True)
    output, entry = fg.normal_form(T), fg.normal_form(T, kind="input")
    for form in (output, entry.H):
        for stage in map(np.vstack, zip(form.A, form.C, strict=True)):
            assert_close(stage.conj().T @ stage, np.eye(stage.shape[1]))
    assert_close(dense_of(output), dense_of(T))
    assert_close(dense_of(entry), dense_of(T))
    assert fg.is_observable(output)
    assert fg.is_reachable(entry)


def test_minimal_and_balanced(case):
    T = case(case.triangular, deficient=True)
    doubled = T + T
    assert not fg.is_reachable(doubled)
    assert not fg.is_observable(doubled)
    reduced = doubled.minimal()
    assert reduced.state_dims == hankel_ranks(T)
    assert_close(dense_of(reduced), 2 * dense_of(T))
    assert max((T - T).minimal().state_dims) == 0
    balanced = T.balanced()
    for R, Y, values in zip(
        *fg.gramian_roots(balanced), fg.hankel_singular_values(balanced), strict=True
    ):
        assert_close(R @ R.conj().T, np.diag(values))
        assert_close(Y.conj().T @ Y, np.diag(values))


def test_balanced_truncation_keeps_its_bound(case):
    T = case("causal", np.full(8, 2), np.full(8, 2))
    dropped = np.concatenate([values[1:] for values in fg.hankel_singular_values(T)])
    reduced = T.balanced(max_rank=1)
    assert max(reduced.state_dims) == 1
    assert (
        dropped.max()
        <= np.linalg.norm(dense_of(T) - dense_of(reduced), 2) * (1 + 1e-12)
        <= 2 * dropped.sum()
    )


def test_time_invariant_gramians_and_reduction(rng):
    A, B, C = np.diag([0.999, 0.5, -0.2j]), normal(rng, (3, 2)), normal(rng, (1, 3))
    T, u = fg.Realization(A, B, C, [[1, 2]]), normal(rng, 40)
    reach, observe = fg.gramian_roots(T)
    assert_close(reach @ reach.conj().T, scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
    assert_close(
        observe.conj().T @ observe, scipy.linalg.solve_discrete_lyapunov(A.conj().T, C.T @ C)
    )
    form = fg.normal_form(T)
    assert_close(form.A.conj().T @ form.A + form.C.conj().T @ form.C, np.eye(3), 1e-10)
    assert_close(form @ u, T @ u, 1e-10)
    assert T.balanced(tol=0.1).state_dims == (1, 1)
    unstable = fg.Realization(2 * A, B, C, [[0, 0]])
    assert (unstable + unstable).minimal().state_dims == (3, 3)
    assert_close((unstable + unstable).minimal() @ u, 2 * (unstable @ u), 1e-10)
    assert (fg.is_reachable(unstable), fg.is_reachable(unstable + unstable)) == (True, False)
    many = fg.Realization(
        np.diag(np.linspace(0.1, 0.9, 30)), np.logspace(-30, 30, 30), np.ones(30), 0
    )
    assert fg.is_reachable(many)


def test_the_hankel_singular_values_of_a_narrow_filter():
    b, a = scipy.signal.butter(6, 0.02)
    h = scipy.signal.lfilter(b, a, np.eye(1, 2000)[0])
    expected = np.linalg.svd(scipy.linalg.hankel(h[1:1000], h[999:]), compute_uv=False)[:6]
    assert_close(
        fg.hankel_singular_values(fg.Realization(*scipy.signal.tf2ss(b, a))), expected, 1e-5
    )


def test_the_inverse(case):
    sizes = case.rng.integers(0, 4, 5)
    T = case(case.triangular, sizes, sizes)
    size = np.abs(dense_of(T)).max()
    T = fg.Realization(T.A, T.B, T.C, [d + 3 * size * np.eye(len(d)) for d in T.D], causal=T.causal)
    assert_close(dense_of(T.inverse()), np.linalg.inv(dense_of(T)))


def test_an_unstable_inverse_warns():
    for T in (fg.Realization(0, 1, 2, 1), fg.Realization.from_bands({0: 1, -1: 2}, shape=(20, 20))):
        with pytest.warns(RuntimeWarning, match="the inverse is unstable"):
            assert_close(T.inverse() @ np.eye(20)[0], (-2.0) ** np.arange(20))
    assert fg.Realization(0, 1, 0.5, 1).inverse().A == -0.5


def assert_unitary(matrix):
    assert matrix.shape[0] == matrix.shape[1]
    assert_close(matrix.conj().T @ matrix, np.eye(len(matrix)))


def test_kernels_and_completion(case, level):
    T = case(case.triangular, deficient=True)
    inner, outer, kernel = fg.inner_outer(T, kernel=True, level=level)
    assert_close(dense_of(inner) @ dense_of(outer), dense_of(T))
    assert_unitary(np.hstack([dense_of(kernel), dense_of(inner)]))
    outer, co_inner, kernel = fg.outer_inner(T, kernel=True, level=level)
    assert_close(dense_of(outer) @ dense_of(co_inner), dense_of(T))
    assert_unitary(np.vstack([dense_of(kernel), dense_of(co_inner)]))
    whole = fg.complete_inner(inner)
    old = np.concatenate(
        [np.arange(m) < k for m, k in zip(whole.input_dims, inner.input_dims, strict=True)]
    )
    assert_close(dense_of(whole)[:, old], dense_of(inner))
    assert_unitary(dense_of(whole))
    assert_unitary(dense_of(fg.complete_inner(co_inner)))


def test_external_factors(case):
    T = case(case.triangular, deficient=True)
    inner, numerator = fg.external_factors(T)
    assert inner.causal == numerator.causal == T.causal
    assert_close(dense_of(inner) @ dense_of(numerator).conj().T, dense_of(T))
    assert_unitary(dense_of(inner))
    numerator, inner = fg.external_factors(T, side="right")
    assert_close(dense_of(numerator).conj().T @ dense_of(inner), dense_of(T))
    assert_unitary(dense_of(inner))


def test_time_invariant_external_factors_are_all_pass():
    inner, _ = fg.external_factors(fg.Realization([[0.5, 1], [0, -0.3]], [0, 1], [1, 0], 2))
    response = np.fft.fft(inner @ np.eye(128)[0])
    assert_close(np.abs(response), np.ones(128))


def test_dead_beat_control(rng):
    assert_close(fg.dead_beat(np.diag([1, -1, 0]), np.ones(3)), [[0.5, -0.5, 0]])
    assert_close(fg.dead_beat([[0, 1, 0], [0, 0, 0], [0, 0, 2]], [0, 0, 1]), [[0, 0, 2]])
    A, B = normal(rng, (6, 6), True), normal(rng, (6, 2)) * 1e100
    assert np.abs(np.linalg.matrix_power(A - B @ fg.dead_beat(A, B), 3)).max() < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_time_varying_dead_beat_control_is_as_quick_as_any(seed):
    A, B, _, _ = random_blocks(np.random.default_rng(seed), 8, 3, seed % 2, deficient=seed % 3)
    F = fg.dead_beat(A, B)
    for start in range(8):
        free = closed = np.eye(A[start].shape[1])
        reach = free[:, :0]
        for k in range(start, 8):
            free, reach = A[k] @ free, np.hstack([A[k] @ reach, B[k]])
            closed = (A[k] - B[k] @ F[k]) @ closed
            # No control at all can kill more of the states.
            assert rank(closed, 100) == rank(np.hstack([free, reach]), 100) - rank(reach, 100)


def test_polynomial_fractions_and_bezout_identities(case):
    T = case(
        case.triangular, states=np.full(11, 2), rows=np.ones(10, int), columns=np.ones(10, int)
    )
    for side, times in (("right", np.matmul), ("left", lambda a, b: b @ a)):
        numerator, denominator = map(dense_of, fg.polynomial_fraction(T, side=side))
        X, Y = map(dense_of, fg.bezout(T, side=side))
        assert_close(times(dense_of(T), denominator), numerator, 1e-10)
        assert_close(times(X, numerator) + times(Y, denominator), np.eye(10), 1e-8)
        for banded in (numerator, denominator, X, Y):
            assert_close(np.triu(np.tril(banded, 2), -2), banded, 1e-9)


def test_a_time_invariant_fraction_is_the_transfer_function():
    b, a = scipy.signal.butter(3, 0.3)
    numerator, denominator = fg.polynomial_fraction(fg.Realization(*scipy.signal.tf2ss(b, a)))
    assert_close(numerator @ np.eye(6)[0], [*b, 0, 0])
    assert_close(denominator @ np.eye(6)[0], [*a, 0, 0])


def bidiagonal(count):
    return fg.Realization(0, 1, 2, 1, stages=count)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.Realization.from_dense([[1, 0], [0, np.nan]]), r"matrix\[1, 1\] is NaN"),
        (
            lambda: fg.Realization.from_dense(np.eye(3) + np.eye(3, k=1) * [0, 0, 1]),
            r"stage 1.*\[1, 2\]",
        ),
        (lambda: fg.Realization.from_dense(np.ones((2, 2)), causal=False), "not anti-causal"),
        (lambda: fg.Realization.from_dense(np.eye(3), rows=[1, 1]), "add up to 2"),
        (
            lambda: fg.Realization.from_dense(np.eye(2), rows=[2], columns=[1, 1]),
            "rows has 1 sizes",
        ),
        (lambda: fg.Realization.from_bands({0: [1, 2], -1: [1, 2]}), r"bands\[-1\] has 2 entries"),
        (lambda: fg.Realization.from_bands({0: 1}), "shape="),
        (lambda: fg.Realization.from_bands({-1: [1], 1: [1]}), "Quasiseparable"),
        (
            lambda: fg.Realization.from_hankel(lambda r, c: ONE, (4, 4), depth=2),
            "Return the entries",
        ),
        (lambda: fg.Realization.from_impulse_response([]), "empty"),
        (lambda: fg.Realization([ONE, np.ones((2, 1))], 1, 1, 1, causal=False), r"A\[1\].*rows"),
        (lambda: bidiagonal(2) + bidiagonal(3), "has 2, the right operand's D has 3"),
        (
            lambda: bidiagonal(1) @ fg.Realization.from_dense(np.eye(2), rows=2),
            r"D\[0\] has shape \(1, 1\)",
        ),
        (lambda: bidiagonal(2) * np.ones(2), "use @"),
        (lambda: fg.Realization(0, 1, 1, [ONE, 0 * ONE]).inverse(), r"D\[1\] is singular"),
        (lambda: fg.Realization(0, [[1, 1]], 1, [[1, 1]]).inverse(), "D is not square"),
        (lambda: bidiagonal(2).transform([ONE, 0 * ONE, ONE]), r"S\[1\] is singular"),
        (lambda: bidiagonal(2).transform(np.eye(2)), r"S\[0\] has shape \(2, 2\)"),
        (lambda: fg.Quasiseparable(bidiagonal(2), bidiagonal(2)), "causal=False"),
        (lambda: fg.complete_inner(bidiagonal(2)), "not an isometry"),
        (lambda: fg.gramian_roots(fg.Realization(1, 1, 1, 1)), "infinite"),
        (lambda: fg.dead_beat(np.eye(2), [1, 0]), "B cannot steer"),
        (lambda: fg.bezout(fg.Realization(1, 1, 0, 1)), "C cannot see"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()
