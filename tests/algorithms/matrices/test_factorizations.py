"""Realizations and their inner-outer factorizations, against dense algebra."""

import numpy as np
import pytest
from support import assert_close, dense, dense_of, normal, random_blocks

import flowgraph as fg
from flowgraph import architectures


def rank(matrix):
    return np.linalg.matrix_rank(matrix) if matrix.size else 0


def check_factors(blocks, **options):
    system, matrix = fg.Realization(*blocks), dense(*blocks)
    inner, outer = map(dense_of, fg.inner_outer(system, **options))
    assert_close(inner @ outer, matrix)
    assert_close(inner.conj().T @ inner, np.eye(inner.shape[1]))
    assert rank(outer) == len(outer) == rank(matrix)
    outer, inner = map(dense_of, fg.outer_inner(system, **options))
    assert_close(outer @ inner, matrix)
    assert_close(inner @ inner.conj().T, np.eye(len(inner)))
    assert rank(outer) == outer.shape[1] == rank(matrix)


@pytest.mark.parametrize("seed", range(60))
def test_random_factorizations(seed, level):
    rng = np.random.default_rng(seed)
    check_factors(random_blocks(rng, is_complex=seed % 2, deficient=seed % 3), level=level)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_factorizations_compiled(seed, level):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, 2, 2, is_complex=seed % 2, deficient=True, repeat=4)
    check_factors(blocks, level=level, engine="native")
    graph = architectures.outer_inner(fg.Realization(*blocks), level=level)
    assert fg.run(graph, engine="native").engine == "native"


@pytest.mark.parametrize("factor", [fg.inner_outer, fg.outer_inner])
@pytest.mark.parametrize("seed", range(5))
def test_both_levels_give_the_same_factors(factor, seed):
    system = fg.Realization(*random_blocks(np.random.default_rng(seed), 5, 3, True, True))
    for block, rotor in zip(factor(system), factor(system, level="rotor"), strict=True):
        assert block.state_dims == rotor.state_dims
        assert_close(dense_of(rotor), dense_of(block))


@pytest.mark.parametrize("seed", range(10))
def test_units_change_nothing_but_units(seed, level):
    rng = np.random.default_rng(seed)
    A, B, C, D = random_blocks(rng, deficient=True)
    states = [10.0 ** rng.integers(-50, 50, n) for n in fg.Realization(A, B, C, D).state_dims]
    inputs = [10.0 ** rng.integers(-50, 50, d.shape[1]) for d in D]
    output = 10.0 ** rng.choice([-170, 170])
    scaled = fg.Realization(
        [states[k + 1][:, None] * a / states[k] for k, a in enumerate(A)],
        [states[k + 1][:, None] * b * inputs[k] for k, b in enumerate(B)],
        [output * c / states[k] for k, c in enumerate(C)],
        [output * d * inputs[k] for k, d in enumerate(D)],
    )
    inner, outer = fg.inner_outer(scaled, level=level)
    expected = fg.inner_outer(fg.Realization(A, B, C, D), level=level)
    assert_close(dense_of(inner), dense_of(expected[0]))
    assert_close(dense_of(outer) / output / np.concatenate(inputs), dense_of(expected[1]))


def test_cancellation_is_not_taken_for_rank(level, engine):
    # The input excites only what the output cannot see, but rounding leaves a trace of it.
    seen, unseen, none = (
        np.array([[0.1, 0.7]]),
        np.array([[0.7 + 2e-15], [-0.1]]) / 3,
        np.ones((0, 2)),
    )
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    system = fg.Realization(
        [np.ones((2, 0)), np.c_[unseen, seen.T], np.eye(2), turn, none],
        [np.array([[1], [0]]), none.T, none.T, none.T, np.ones((0, 0))],
        [np.ones((0, 0)), none, none, none, seen @ turn.T],
        [np.ones((0, 1)), *[np.ones((0, 0))] * 3, np.ones((1, 0))],
    )
    assert abs(system.to_dense()[0, 0]) < 1e-15
    assert fg.inner_outer(system, level=level, engine=engine)[1].shape == (0, 1)
    assert fg.inner_outer(system, level=level, engine=engine, tol=0)[1].shape == (1, 1)


def test_inner_outer_moves_a_zero(level, engine):
    one, none = np.ones((1, 1)), np.ones((1, 0))
    system = fg.Realization(0, [one] * 40 + [none], 2, [one] * 40 + [none])
    assert_close(system.to_dense(), np.eye(41, 40) + 2 * np.eye(41, 40, -1))
    outer = fg.inner_outer(system, level=level, engine=engine)[1].to_dense()
    assert_close([outer[0, 0], outer[1, 0], outer[-1, -1]], [2, 1, np.sqrt(5)])


@pytest.mark.parametrize("seed", range(8))
def test_a_realization_multiplies_like_its_matrix(seed):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, is_complex=seed % 2)
    system, matrix = fg.Realization(*blocks), dense(*blocks)
    assert system.state_dims == (blocks[0][0].shape[1], *(len(A) for A in blocks[0]))
    assert system.shape == matrix.shape
    assert_close(system.to_dense(), matrix)
    for u in (normal(rng, matrix.shape[1], True), normal(rng, (matrix.shape[1], 2))):
        assert_close(system @ u, matrix @ u)


def test_a_time_invariant_realization():
    assert_close(fg.Realization(0.5, 1, 1, 0) @ [1, 0, 0, 0], [0, 1, 0.5, 0.25])
    assert_close(fg.Realization(0.5, 1, 1, 2, stages=2).to_dense(), [[2, 0], [1, 2]])


ONE, TWO = np.ones((1, 1)), np.ones((2, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.Realization(TWO, ONE, [1, 1], 1), r"B has shape \(1, 1\).*as many rows as A"),
        (lambda: fg.Realization([ONE, TWO], 1, 1, 1), r"A\[1\] has shape \(2, 2\), and A\[0\]"),
        (lambda: fg.Realization(1, 1, 1, [ONE, ONE, TWO]), r"D\[2\] has shape \(2, 2\)"),
        (lambda: fg.Realization(np.ones((1, 2)), 1, [1, 1], 1), "square"),
        (lambda: fg.Realization([ONE] * 2, [ONE] * 3, 1, 1), "A has 2, B has 3"),
        (lambda: fg.Realization(1, 1, [ONE, ONE * np.nan], 1), r"C\[1\] holds NaN"),
        (lambda: fg.Realization([1, 2], 1, 1, 1), "fg.Stages"),
        (lambda: fg.Realization(1, 1, 1, 1, stages=3) @ [1, 2], "3 rows"),
        (lambda: fg.Realization(1, 1, 1, 1).to_dense(), "stages=N"),
        (lambda: fg.inner_outer(TWO), "needs a Realization"),
        (lambda: fg.outer_inner(fg.Realization(1, 1, 1, 1, stages=1), tol=-1), "tol is -1"),
        (lambda: fg.inner_outer(fg.Realization(1e200, 0, 1, 0, stages=5)), "overflows"),
    ],
)
def test_bad_realizations_are_refused(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()
