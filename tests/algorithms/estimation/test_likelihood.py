"""The log-likelihood of a diffuse model: its quick start, and the constant that a gap can erase."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conditioning import condition
from support import normal

import flowgraph as fg
from flowgraph.algorithms.estimation import filtering
from flowgraph.scheduler.native.lowering import jit

NAN = np.nan


def seasonal(period, variances):
    """A trend and a season. The variances are those of the sensor, level, slope and season."""
    n = period + 1
    A, C = np.zeros((n, n)), np.zeros(n)
    A[:2, :2], A[2, 2:], A[3:, 2:-1], C[[0, 2]] = [[1, 1], [0, 1]], -1, np.eye(n - 3), 1
    Q = np.diag([*variances[1:], *[0] * (n - 3)])
    return fg.GaussianModel(A=A, C=C, Q=Q, R=variances[0], P0="diffuse")


def exact(A, C, y, P0=None):
    """The log-likelihood with unit noises, in 250 digits."""
    A, C, y = np.array(A), np.atleast_2d(C), np.reshape(y, (len(y), -1))
    (m, n), count = C.shape, len(y)
    given = {"A": A, "C": C, "G": np.eye(n), "Q": np.eye(n), "R": np.eye(m)}
    given |= {"B": np.zeros((n, 1)), "D": np.zeros((m, 1))}
    arguments = {name: [x] * count for name, x in given.items()}
    arguments |= {"P0": np.diag([np.inf] * n) if P0 is None else P0, "x0": np.zeros(n)}
    return condition(arguments, y, np.zeros((count, 1)), np.iscomplexobj(A))[1]


@pytest.fixture
def quick_start_only(monkeypatch):
    def refuse(*_):
        raise AssertionError("the full diffuse start ran")

    monkeypatch.setattr(filtering, "hand_over", refuse)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [[], [0, 1, 5, 17, 90], list(range(40))], ids=len)
def test_seasons_against_statsmodels(missing, quick_start_only, rng):
    y = np.cumsum(normal(rng, 150)) + np.tile(normal(rng, 12), 13)[:150]
    y[missing] = NAN
    peer = sm.tsa.UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True)
    fg.loglikelihood(seasonal(12, [1, 1, 1, 1]), y)
    compiled = jit.compile_program.cache_info().misses
    for variances in ([1, 0.5, 0.01, 0.1], [2, 0, 0, 0], [0, 1, 0, 1e-3], [1e-6, 1e3, 0, 1]):
        found = fg.loglikelihood(seasonal(12, variances), y)
        assert found == pytest.approx(peer.loglike(variances), rel=1e-9)
    assert jit.compile_program.cache_info().misses == compiled


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("unit", [1, 1e100, 1e-100])
def test_a_partly_diffuse_start_in_any_unit(is_complex, unit, level, quick_start_only, rng):
    A, C, y = (normal(rng, shape, is_complex) for shape in [(3, 3), (2, 3), (4, 2)])
    P0, y[1, 0] = np.array([[2, 0, 1], [0, np.inf, 0], [1, 0, 3]]), NAN
    model = fg.GaussianModel(A=A, C=C / unit, Q=unit**2, R=1, P0=P0 * unit**2)
    expected = exact(A, C, y, P0) + np.log(unit) * (2 if is_complex else 1)
    assert fg.loglikelihood(model, y, level=level) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("A", "C", "y"),
    [
        ([[1, 0], [0, 1]], [1, 3], [1, 2, 4]),  # one combination is never seen
        ([[1, 1], [0, 2**-6]], [1, 0], [NAN] * 8 + [1, 2, 4]),  # the gap leaves them parallel
        ([[1, 1], [0, 1]], [1, 0], [3]),  # too few samples
    ],
)
def test_what_the_quick_start_cannot_tell_is_left_to_the_full_one(A, C, y):
    model = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0="diffuse")
    assert fg.loglikelihood(model, y) == pytest.approx(exact(A, C, y), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("run", [fg.kalman_filter, fg.kalman_smoother, fg.loglikelihood])
@pytest.mark.parametrize(
    ("A", "C", "gap"),
    [
        ([[2**-6, 1, 0], [0, 0, 0], [1, 1, 1]], [1, 1, 0], 0),
        ([[2**-6, 1, 0], [0, 0, 0], [1, 1, 1]], [1, 1, 0], 6),
        ([[1, 0, 0], [0, 1, 0], [-0.5, 0.25, -0.125]], [1, 0, 2], 20),
    ],
)
def test_a_constant_that_a_gap_has_erased_gives_a_warning(A, C, gap, run):
    model, y = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0="diffuse"), [NAN] * gap + [1, 3, 2, 5]
    if gap:
        with pytest.warns(fg.AccuracyWarning, match="off by a constant"):
            run(model, y)
    else:
        found = run(model, y)
        assert getattr(found, "loglikelihood", found) == pytest.approx(exact(A, C, y), rel=1e-10)


def test_lists_integers_and_pandas_give_the_same_likelihood(rng):
    A, C, Q, y = [[1, 1], [0, 1]], [1, 0], [[0.5, 0], [0, 2]], normal(rng, 9)
    y[2] = NAN
    expected = exact(A, C, y)
    for form, series in (list, list), (np.array, pd.Series), (np.float64, pd.DataFrame):
        model = fg.GaussianModel(A=form(A), C=form(C), Q=form([[1, 0], [0, 1]]), R=1, P0="diffuse")
        assert model.A.dtype == float
        assert fg.loglikelihood(model, series(y)) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(fg.DataError, match="A"):
        fg.GaussianModel(A=[[1, 1], [0]], C=C, Q=Q, R=1, P0=1)


def test_a_fading_state_that_nothing_sees_costs_no_constant():
    A, C, y = np.diag([1, 2**-12]), [1, 0], [NAN] * 10 + [1, 3, 2]
    model = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0="diffuse")
    assert fg.loglikelihood(model, y) == pytest.approx(exact(A, C, y), rel=1e-10)


@pytest.mark.slow
def test_a_series_of_several_blocks_after_a_diffuse_start(rng):
    model = fg.GaussianModel(A=1, C=1, Q=1, R=1, B=1, P0="diffuse")
    y, u = normal(rng, (2, 140_000))
    expected = fg.kalman_filter(model, y, u=u).loglikelihood
    assert fg.loglikelihood(model, y, u=u) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_the_first_filter_does_not_wait_for_its_diffuse_start_to_compile(rng):
    model, y = seasonal(6, [1, 0.5, 0.01, 0.1]), normal(rng, 300)
    jit.compile_program.cache_clear()
    found = []
    for kernels in (1, 2, 2):
        found.append(fg.kalman_filter(model, y))
        assert (found[-1].engine, jit.compile_program.cache_info().misses) == ("native", kernels)
    np.testing.assert_allclose(found[0].filtered, found[1].filtered, atol=1e-12)
    np.testing.assert_allclose(found[0].filtered_cov, found[1].filtered_cov, atol=1e-12)
