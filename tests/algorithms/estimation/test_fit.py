"""Maximum likelihood, against closed forms, statsmodels and differences of the square-root filter."""

import dataclasses
import math
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support import normal

import flowgraph as fg
from flowgraph.data import nile

FLOW = np.asarray(nile()[1], float)
NILE = {"q": 1469.1763, "r": 15098.518}
ONES, BOTH = {"q": 1.0, "r": 1.0}, ["q", "r"]


def level(q, r, **more):
    return fg.GaussianModel(**{"A": 1, "C": 1, "Q": q, "R": r, "P0": "diffuse"} | more)


def assert_at_the_top(fitted, build, y, **options):
    """By the square-root filter: the same height, and no slope in units of the standard errors."""
    assert fitted.converged
    height = fg.loglikelihood(fitted.model, y, **options)
    assert fitted.loglikelihood == pytest.approx(height, rel=1e-10)
    for name, error in fitted.std_errors.items():
        if math.isfinite(error):

            def moved(h, name=name, error=error):
                values = fitted.parameters | {name: fitted.parameters[name] + h * error}
                return fg.loglikelihood(build(**values), y, **options)

            assert abs(moved(1e-3) - moved(-1e-3)) / 2e-3 < 1e-5, name


def assert_agrees(fitted, peer):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        near = np.array(list(fitted.parameters.values())) * 1.02
        found = peer.fit(near, disp=0, cov_type="approx", pgtol=1e-9, factr=10, maxiter=200)
    assert fitted.loglikelihood == pytest.approx(found.llf, abs=1e-6)
    np.testing.assert_allclose(list(fitted.parameters.values()), found.params, rtol=2e-3)
    np.testing.assert_allclose(list(fitted.std_errors.values()), found.bse, rtol=2e-3)


def test_the_nile_from_a_start_of_one():
    fitted = fg.fit(level, pd.Series(FLOW), {"r": 1, "q": 1}, positive=BOTH)
    assert_agrees(fitted, UnobservedComponents(FLOW, "llevel", use_exact_diffuse=True))
    assert fitted.parameters == pytest.approx(NILE, rel=1e-6)
    assert fitted.model.Q.item() == fitted.parameters["q"]


@pytest.mark.parametrize(
    ("scale", "q", "r"), [(1e100, 1, 1), (1e-100, 1, 1), (1, 1e-20, 1e9), (1, 1e12, 1e-9)]
)
def test_from_far_away(scale, q, r):
    fitted = fg.fit(level, FLOW * scale, {"q": q, "r": r}, positive=BOTH)
    assert fitted.parameters == pytest.approx({k: x * scale**2 for k, x in NILE.items()}, rel=1e-5)


@pytest.mark.parametrize(
    ("variance", "q", "r", "positive"),
    [
        (math.exp, 0, 0, []),
        (math.exp, -30, 9, []),
        (np.square, 1, 1, BOTH),
        (np.square, 0, 1, []),
        (float, 1, 1, []),
        (lambda x: 1 / x, 1, 1, BOTH),
    ],
)
def test_other_ways_to_write_a_variance(variance, q, r, positive):
    def build(q, r):
        return level(variance(q), variance(r))

    fitted = fg.fit(build, FLOW, {"q": q, "r": r}, positive=positive)
    assert {k: variance(x) for k, x in fitted.parameters.items()} == pytest.approx(NILE, rel=1e-5)


@pytest.mark.slow
def test_a_trend_with_twelve_seasons():
    A = scipy.linalg.block_diag([[1, 1], [0, 1]], np.vstack([-np.ones(11), np.eye(10, 11)]))

    def build(noise, level, slope, season, P0="diffuse"):
        Q = np.zeros((13, 13))
        Q[0, 0], Q[1, 1], Q[2, 2] = level, slope, season
        return fg.GaussianModel(A=A, C=[1, 0, 1] + [0] * 10, Q=Q, R=noise, P0=P0)

    y = fg.sample(build(1, 0.5, 0.01, 0.1, P0=1), 144, seed=1)[1][:, 0]
    names = ["noise", "level", "slope", "season"]
    fitted = fg.fit(build, y, dict.fromkeys(names, 1.0), positive=names)
    assert_agrees(fitted, UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True))


def arma(phi, theta, q):
    A = [[phi, 1], [0, 0]]
    return fg.GaussianModel(A=A, C=[1, 0], G=[1, theta], Q=q, R=0, P0="stationary")


@pytest.mark.slow
def test_an_arma_model_with_gaps(rng):
    y = scipy.signal.lfilter([1, 0.4], [1, -0.95], normal(rng, 200))
    y[[0, 50, 51]] = np.nan
    fitted = fg.fit(arma, y, {"phi": 0, "theta": 0, "q": 1}, positive=["q"])
    assert_agrees(fitted, SARIMAX(y, order=(1, 0, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 1e7])
def test_a_regression_has_its_closed_form(offset, rng):
    u = np.column_stack([np.ones(50), 1970 + np.arange(50.0)])
    y = u @ [offset, 0.5] + normal(rng, 50)
    fitted = fg.fit(
        lambda a, b, r: level(0, r, A=0, P0=0, D=[[a, b]]),
        y,
        {"a": 0, "b": 0, "r": 1},
        u=u,
        positive=["r"],
    )
    line = np.linalg.lstsq(u, y)[0]
    r = np.mean((y - u @ line) ** 2)
    errors = [*np.sqrt(r * np.diag(np.linalg.inv(u.T @ u))), r * math.sqrt(2 / 50)]
    np.testing.assert_allclose(list(fitted.std_errors.values()), errors, rtol=1e-4)
    assert np.abs((list(fitted.parameters.values()) - np.r_[line, r]) / errors).max() < 1e-4


def two_sensors(a, c, b, x, p, q, r, rho, P0=None):
    R = r * np.array([[1, rho], [rho, 1]])
    A, C, P0 = [[a, 0], [0, 1]], [[1, 1], [c, 1]], np.diag([0.5 + p**2, np.inf])
    return fg.GaussianModel(A=A, B=[b, 0], C=C, Q=np.diag([q, 0]), R=R, x0=[x, 0], P0=P0)


@pytest.mark.slow
def test_a_parameter_in_every_matrix(rng):
    def build(a, c, b, q, r, rho):
        return two_sensors(a, c, b, b, q, q, r, rho)

    truth, u = {"a": 0.7, "c": -1, "b": 2, "q": 1, "r": 0.5, "rho": 0.3}, normal(rng, 80)
    y = np.array(fg.sample(dataclasses.replace(build(**truth), P0=1), 80, u=u, seed=0)[1])
    y[3, 0] = y[9] = np.nan
    fitted = fg.fit(build, y, dict.fromkeys(truth, 0.1), u=u, positive=BOTH)
    assert_at_the_top(fitted, build, y, u=u)


STEPS = 1 + np.arange(100) % 3
RAGGED = [np.ones((1, 1))] * 8 + [np.ones((2, 1))] * 4
TWO = {"A": np.eye(2), "G": [1, 0]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "y"),
    [
        (lambda q, r: level(fg.Stages(q * STEPS), r), FLOW),
        (lambda q, r: level(q, r, P0=1e18), FLOW),
        (lambda q, r: level(q, r), FLOW + 1j * FLOW[::-1]),
        (lambda q, r: level(q, r, A=0.9j, P0="stationary"), FLOW * 1j ** np.arange(100)),
        (lambda q, r: level(q, r, C=RAGGED), [*FLOW[20:28, None], *FLOW[28:36].reshape(4, 2)]),
        (lambda q, r: level(q, r, C=[1, q / 1e3], **TWO), FLOW),
        (lambda q, r: level(q, r * np.ones((2, 2)), C=[[1], [1]]), np.column_stack([FLOW, FLOW])),
    ],
    ids="uneven vague complex turning ragged unseen repeated".split(),
)
def test_unusual_models(build, y):
    assert_at_the_top(fg.fit(build, y, ONES, positive=BOTH), build, y)


@pytest.mark.slow
def test_outputs_in_very_different_units():
    def build(q, r, s, v):
        return level(np.diag([q, s]), np.diag([r, v]), A=np.eye(2), C=np.eye(2))

    y = np.outer(FLOW, [1e9, 1e-9])
    fitted = fg.fit(build, y, dict.fromkeys("qrsv", 1.0), positive=list("qrsv"))
    expected = np.outer([1e18, 1e-18], list(NILE.values())).ravel()
    np.testing.assert_allclose(list(fitted.parameters.values()), expected, rtol=1e-5)


def test_three_samples_have_the_moments_of_their_two_differences():
    fitted = fg.fit(level, [1, 3, 2.5], ONES, positive=BOTH)
    assert fitted.parameters == pytest.approx({"q": 0.125, "r": 1}, abs=1e-5)


def test_a_variance_on_the_boundary():
    y = np.tile([1.0, -1.0], 20)
    fitted = fg.fit(level, y, ONES, positive=BOTH)
    assert fitted.converged
    assert 0 < fitted.parameters["q"] < 1e-12
    assert fitted.parameters["r"] == pytest.approx(np.var(y, ddof=1))
    assert math.isnan(fitted.std_errors["q"])
    assert "boundary, with 'q' at zero" in fitted.message


@pytest.mark.parametrize(
    ("build", "loose"),
    [
        (lambda q, r, s: level(q, r), ["s"]),
        (lambda q, r, s: level(q, r + s), ["r", "s"]),
        (lambda q, r, s: level(q * s, r), ["q", "s"]),
    ],
)
def test_parameters_that_are_not_identifiable(build, loose):
    with pytest.warns(fg.AccuracyWarning, match="not identifiable"):
        fitted = fg.fit(build, FLOW, ONES | {"s": 1}, positive=[*BOTH, "s"])
    assert [name for name, error in fitted.std_errors.items() if error == np.inf] == loose
    assert fitted.loglikelihood == pytest.approx(fg.loglikelihood(level(**NILE), FLOW))


@pytest.mark.parametrize(
    ("y", "positive", "message"),
    [
        (np.full(40, 3.0), BOTH, "follow the data exactly"),
        pytest.param(np.zeros(40), BOTH, "follow the data exactly", marks=pytest.mark.slow),
        (np.tile([1.0, -1.0], 20), [], "List each variance in positive="),
    ],
)
def test_a_search_that_finds_no_top_says_so(y, positive, message):
    with pytest.warns(fg.AccuracyWarning, match=f"has not converged.*{message}"):
        fitted = fg.fit(level, y, ONES, positive=positive)
    assert not fitted.converged
    assert "not converged" in repr(fitted)
    assert np.isnan(list(fitted.std_errors.values())).all()


def test_a_function_may_read_the_models_that_it_makes():
    def build(q, r):
        model = level(q, 1)
        return dataclasses.replace(model, R=r * model.A)

    assert fg.fit(build, FLOW, ONES, positive=BOTH).parameters == pytest.approx(NILE, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"build": level(1, 1)}, "build is a GaussianModel"),
        ({"build": lambda q, r: None}, "build gives a NoneType"),
        ({"start": {"q": 1}}, "missing a required argument: 'r'"),
        ({"start": [1, 1]}, "a first value by name"),
        ({"start": {"q": [1, 2], "r": 1}}, "one finite real number"),
        ({"start": {"q": 0, "r": 1}}, "'q' is to be positive"),
        ({"start": {"q": -1, "r": 1}, "positive": []}, "Q is not positive semidefinite"),
        ({"positive": ["Q"]}, "positive names 'Q'"),
        ({"y": []}, "no samples"),
        ({"y": [np.nan]}, "all of y is missing"),
        ({"y": np.ones((9, 2))}, "y has shape"),
        ({"u": FLOW}, "neither B nor D"),
    ],
)
def test_errors(change, message):
    with pytest.raises(fg.DataError, match=message):
        fg.fit(**{"build": level, "y": FLOW, "start": ONES, "positive": BOTH} | change)


@pytest.mark.parametrize(("origin", "width"), [(0, 1e-9), (1e5, 1), (1.7e9, 100)])
def test_a_parameter_may_matter_over_far_less_than_its_size(origin, width):
    u, noise = np.random.default_rng(0).standard_normal((2, 200))
    y = 0.5 * u + 0.1 * noise

    def build(a):
        return fg.GaussianModel(A=0, C=0, D=np.tanh((a - origin) / width), Q=0, R=0.01, P0=0)

    fitted, gain = fg.fit(build, y, {"a": origin}, u=u), u @ y / (u @ u)
    assert (fitted.parameters["a"] - origin) / width == pytest.approx(np.arctanh(gain), abs=1e-5)
    error = 0.1 / np.linalg.norm(u) / (1 - gain**2)
    assert fitted.std_errors["a"] / width == pytest.approx(error, rel=1e-3)


def skewed_trend(apart):
    """A level and its slope, seen through two states that are only so far apart."""
    T = np.array([[1, 1], [1, 1 + apart]])
    back = np.linalg.inv(T)
    return lambda a, b, r: fg.GaussianModel(
        A=T @ [[1, 1], [0, 1]] @ back, C=back[0], G=T, Q=np.diag([a, b]), R=r, P0="diffuse"
    )


@pytest.mark.slow
def test_nearly_dependent_states_keep_their_standard_errors_or_are_refused():
    slope, level, noise = np.random.default_rng(0).standard_normal((3, 200))
    y, start = np.cumsum(np.cumsum(0.1 * slope) + level) + 2 * noise, dict.fromkeys("abr", 1.0)
    plain, skewed = (fg.fit(skewed_trend(x), y, start, positive=start) for x in (1, 3e-3))
    assert skewed.std_errors == pytest.approx(plain.std_errors, rel=3e-3)
    with pytest.raises(fg.DataError, match="too ill-conditioned for fit"):
        fg.fit(skewed_trend(1e-6), y, start, positive=start)
