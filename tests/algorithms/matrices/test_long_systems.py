"""Long systems share their graphs, and give what a graph of their own would."""

import numpy as np
import pytest
from support import assert_close, dense_of, normal, random_matrix

import flowgraph as fg
from flowgraph.algorithms.matrices import shared
from flowgraph.algorithms.matrices.solvers.protocol import UNEVEN
from flowgraph.algorithms.matrices.solvers.structured import Structured
from flowgraph.architectures import quasiseparable
from flowgraph.systems.masks import nonzero


@pytest.fixture
def all_are_long(monkeypatch):
    monkeypatch.setattr(shared, "LONG", 1)
    monkeypatch.setattr(shared, "_COSTLY_COPY", 1)


def even(rng, kind, rows, columns, **options):
    return random_matrix(rng, kind, [rows] * 4, [columns] * 4, states=[2] * 5, **options)


@pytest.mark.parametrize("kind", ["causal", "anticausal"])
@pytest.mark.parametrize("options", [{}, {"tol": 0.0}, {"tol": 1e-9}, {"level": "rotor"}], ids=str)
def test_each_system_gets_its_own_factors(all_are_long, kind, options, rng):
    for is_complex in (False, True):
        T = even(rng, kind, 2, 1, is_complex=is_complex)
        inner, outer = map(dense_of, fg.inner_outer(T, engine="tokens", **options))
        assert_close(inner @ outer, dense_of(T))
        assert_close(inner.conj().T @ inner, np.eye(4))
    outer, inner = map(dense_of, fg.outer_inner(T.T, engine="tokens", **options))
    assert_close(outer @ inner, dense_of(T).T)


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (3, 1), (1, 2)])
def test_each_matrix_gets_its_own_solution(all_are_long, rows, columns, rng):
    for is_complex in (False, True):
        lower, upper = (
            even(rng, x, rows, columns, is_complex=is_complex) for x in ("causal", "anticausal")
        )
        matrix, b = fg.Quasiseparable(lower, upper), normal(rng, (4 * rows, 2))
        expected = np.linalg.lstsq(dense_of(matrix), b)[0]
        assert_close(fg.lstsq(matrix, b, engine="tokens"), expected, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_a_long_covariance_matrix_in_any_unit(unit, rng):
    times, b = np.cumsum(rng.uniform(0.5, 1.5, 600)), normal(rng, 600)
    decay = np.exp(-np.outer(np.diff(times, append=times[-1]), [0.3, 0.05]))[:, :, None]
    lower = fg.Realization(decay * np.eye(2), decay, [unit, 2 * unit], 2.0 * unit)
    lags = abs(np.subtract.outer(times, times))
    dense = np.exp(-0.3 * lags) + 2 * np.exp(-0.05 * lags) + np.eye(600)
    assert_close(unit * fg.lstsq(fg.Quasiseparable(lower, lower.T), b), np.linalg.solve(dense, b))


def test_a_short_problem_gives_the_same_digits_however_often_it_is_solved(rng):
    T, b = fg.Realization(0.5, 1, 1, [[3.0]], stages=60), normal(rng, 60)
    first, *later = (fg.lstsq(T, b) for _ in range(5))
    assert all(np.array_equal(first, x) for x in later)


def test_a_mask_that_seldom_changes_is_stored_once():
    values = np.ones((9000, 2))
    values[4000:, 1] = values[-1, 0] = 0
    masks = nonzero(fg.Stages(values))
    assert np.array_equal(masks, values != 0)
    assert [run.strides[0] for run in masks.runs[:2]] == [0, 0]


@pytest.mark.parametrize(
    "graph",
    [
        quasiseparable.causal_form(2, 2, True),
        quasiseparable.regular_sweep(2, 2, True),
        quasiseparable.substitution(2, 2, True, True),
    ],
    ids=lambda graph: graph.name,
)
def test_the_graphs_of_the_solver_can_be_saved(graph, tmp_path, rng):
    shapes = {"As": (0, 2), "Bs": (0, 2)}
    inputs = {name: normal(rng, (2, *shapes.get(name, (2, 2)))) for name in graph.inputs}
    fg.save(graph, tmp_path / "graph.json")
    found, expected = (fg.run(x, inputs) for x in (fg.load(tmp_path / "graph.json"), graph))
    for name in graph.outputs:
        assert np.array_equal(found[name][-1], expected[name][-1])


@pytest.mark.parametrize(("heavy", "pole"), [(1, 0.5), (1e6, 0.5), (1e-6, 0.5), (1, 9), (0, 0.5)])
def test_a_bound_stands_for_the_spread_of_the_rows_only_where_they_are_even(heavy, pole):
    weights = fg.Stages([1] * 6 + [heavy] + [1] * 5)
    T = fg.Realization(pole, 1, weights, weights)
    sizes = np.linalg.norm(dense_of(T), axis=1)
    true, found = (
        sizes.max() / sizes[sizes > 0].min(),
        Structured((T,), "block", "auto").row_spread(),
    )
    assert true / 2 <= found <= max(4 * true, UNEVEN)
