"""Gauss-Newton against scipy's least_squares, and against minima that are known."""

import math

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from support import assert_close, normal

import flowgraph as fg


@pytest.mark.slow
def test_navigation_from_ranges_is_scipys(engine, rng):
    beacons = rng.uniform(-5, 5, (10, 2))
    ranges = np.linalg.norm(beacons - [-3, 2], axis=1) + rng.uniform(-0.5, 0.5, 10)

    def misfit(x):
        return np.linalg.norm(beacons - x, axis=1) - ranges

    def gradient(x):
        return misfit(x) / (misfit(x) + ranges) @ (x - beacons)

    found = fg.gauss_newton(misfit, [1, -1], engine=engine)
    assert_close(found.x, scipy.optimize.least_squares(misfit, [1, -1]).x, 1e-4)
    assert_close(found.x, scipy.optimize.fsolve(gradient, found.x + 0.1, xtol=1e-13), 1e-11)
    assert_close(found.residual, misfit(found.x))
    assert_close(found.path[[0, -1]], [[1, -1], found.x])

    g = fg.Graph()
    g.output("r", np.linalg.norm(beacons - np.broadcast_to(g.input("x"), (10, 2)), axis=1) - ranges)
    assert_close(fg.gauss_newton(g, [1, -1]).x, found.x)


@pytest.mark.parametrize(
    ("residual", "start", "expected"),
    [
        (lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), [-1.2, 1], [1, 1]),
        (lambda x: np.arctan(x - 1), 5.0, 1),  # the plain steps diverge
        (np.log, 10.0, 1),  # the first step leaves the domain
        (lambda x: [x, -2 * (x - 1) ** 2 + x - 2], 2.0, None),  # a large residual
        (lambda x: 1e100 * (x**2 - 4), 1.0, 2),
        (lambda x: 1e-100 * (x * [1e100, 1e-100] - 1), [0, 0], [1e-100, 1e100]),
        (lambda z: z**2 + 4, 1 + 1j, 2j),
        (lambda x: np.exp(1j * x) - 1j, 1.0, np.pi / 2),
        (lambda x: x - np.eye(2), np.zeros((2, 2)), np.eye(2)),
    ],
)
def test_known_minima(residual, start, expected):
    if expected is None:
        expected = scipy.optimize.brentq(lambda x: x + residual(x)[1] * (5 - 4 * x), 1, 2)
    np.testing.assert_allclose(fg.gauss_newton(residual, start).x, expected, rtol=1e-10)


def test_unknowns_that_the_residuals_leave_open_do_not_wander():
    found = fg.gauss_newton(lambda x: (x[0] + 3 * x[1]) * np.array([0.1, 0.7]) - 1, [0, 0, 5])
    assert_close(found.x, [1.6, 0, 5])


def test_the_parameters_of_a_filter_are_fitted_to_its_signals(rng):
    g = fg.Graph()
    x = g.state()
    x.next = g.parameter("pole", 0.0) * x + g.parameter("gain", 0.0) * g.input("u")
    g.output("error", x.next - g.input("y"))
    u = normal(rng, 20)
    inputs = {"u": u, "y": scipy.signal.lfilter([2], [1, -0.8], u)}
    found = fg.gauss_newton(g, {"pole": 0.1, "gain": 1}, inputs=inputs)
    assert_close([found.x["pole"], found.x["gain"]], [0.8, 2])
    assert found.jacobian.shape == (20, 2)


def test_a_start_on_a_saddle_warns_and_one_in_a_hollow_does_not():
    with pytest.warns(fg.AccuracyWarning, match="saddle"):
        fg.gauss_newton(lambda x: [x[0] * x[1] - 6, x[2] - 1], [0, 0, 0])
    assert fg.gauss_newton(lambda x: x * x + 2, 0).x == 0


def test_a_stall_on_a_slope_warns():
    with pytest.warns(fg.AccuracyWarning, match="stalled"):
        fg.gauss_newton(lambda x: abs(x - 1) + 1, 3.3)


@pytest.mark.parametrize(
    ("residual", "start", "options", "cause"),
    [
        (np.exp, 1.0, {"iterations": 5}, "not converged after 5 iterations"),
        (np.sqrt, -1.0, {}, "at the start"),
        (np.sin, [], {}, "one or more finite"),
        (np.sin, {"x": 1}, {}, "function of one array"),
        (math.sin, 1.0, {}, "rather than math"),
        (fg.architectures.rls(1), 1.0, {}, "what is unknown"),
        (fg.architectures.rls(1), {"x": 1}, {}, "input 'd'"),
        (fg.architectures.rls(1), {"gain": 1}, {}, "'gain'"),
    ],
)
def test_mistakes_are_named(residual, start, options, cause):
    with pytest.raises(fg.FlowgraphError, match=cause):
        fg.gauss_newton(residual, start, **options)
