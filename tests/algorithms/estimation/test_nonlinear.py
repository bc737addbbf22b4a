"""The extended and the unscented filter, against filterpy, plain loops and the linear filter."""

import math

import numpy as np
import pandas as pd
import pytest
from filterpy import kalman as filterpy
from support import assert_close, normal

import flowgraph as fg
from flowgraph.architectures.kalman.filter import OUTPUTS

BOTH = pytest.mark.parametrize("estimate", [fg.extended_kalman_filter, fg.unscented_kalman_filter])
FIELDS = [*OUTPUTS, "smoothed", "smoothed_cov"]

A = np.eye(4) + np.eye(4, k=2)
NOISE = {"Q": 1e-3 * np.eye(4), "R": np.diag([0.1, 1e-3]), "P0": np.eye(4), "x0": [-20, 4, 0, -0.5]}


def move(x):
    return A @ x


def radar(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def radar_slopes(x):
    r = np.hypot(x[0], x[1])
    return np.array([[x[0] / r, x[1] / r, 0, 0], [-x[1] / r**2, x[0] / r**2, 0, 0]])


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def wrapped(y, expected):
    return np.array([y[0] - expected[0], wrap(y[1] - expected[1])])


@pytest.fixture
def echoes(rng):
    """Of a target that passes behind the radar, so that its bearing goes from π to -π."""
    y = np.array([radar([-20, 4 - 0.5 * k]) for k in range(16)])
    y += rng.normal(size=y.shape) * np.sqrt(np.diagonal(NOISE["R"]))
    return np.column_stack([y[:, 0], wrap(y[:, 1])])


def assert_same(found, expected, tolerance=1e-9):
    for name in FIELDS:
        ours, theirs = np.nan_to_num(getattr(found, name)), np.nan_to_num(getattr(expected, name))
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance, err_msg=name)
    np.testing.assert_array_equal(np.isnan(found.innovations), np.isnan(expected.innovations))


@pytest.mark.slow
def test_the_extended_filter_and_its_smoother_agree_with_filterpy(echoes, engine):
    found = fg.extended_kalman_filter(
        (move, radar), echoes, **NOISE, residual=wrapped, smooth=True, engine=engine
    )
    peer = filterpy.ExtendedKalmanFilter(4, 2)
    peer.x, peer.F, peer.Q, peer.R = np.array(NOISE["x0"]), A, NOISE["Q"], NOISE["R"]
    means, covariances = [], []
    for y in echoes:
        peer.update(y, radar_slopes, radar, residual=wrapped)
        means.append(peer.x)
        covariances.append(peer.P)
        peer.predict()
    assert_close(found.filtered, np.array(means), 1e-10)
    assert_close(found.filtered_cov, np.array(covariances), 1e-10)
    back = filterpy.rts_smoother(np.array(means), np.array(covariances), [A] * 16, [peer.Q] * 16)
    assert_close(found.smoothed, back[0], 1e-10)
    assert_close(found.smoothed_cov, back[1], 1e-10)
    assert found.engine == engine


def turn(x):
    return np.array([x[0] + x[2], x[1] + x[3], x[2] + 0.05 * np.sin(x[3]), x[3] - 0.05 * x[2] ** 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scaling", "engine"),
    [
        ((1, 2, 0), "tokens"),
        ((0.1, 2, -1), "tokens"),
        ((1, 0, 2), "tokens"),
        ((1, 2, -1), "native"),
    ],
)
def test_the_unscented_filter_and_its_smoother_agree_with_filterpy(echoes, scaling, engine):
    """filterpy keeps the points of `predict`, which lack Q, so they are drawn anew for it."""
    options = dict(zip(("alpha", "beta", "kappa"), scaling, strict=True))
    found = fg.unscented_kalman_filter(
        (turn, radar), echoes, **NOISE, **options, residual=wrapped, smooth=True, engine=engine
    )
    points = filterpy.MerweScaledSigmaPoints(4, *scaling)

    def mean(images, weights):  # on the branch that is whole behind the radar
        return weights @ np.column_stack([images[:, 0], images[:, 1] % (2 * np.pi)])

    peer = filterpy.UnscentedKalmanFilter(
        4, 2, 1, radar, lambda x, dt: turn(x), points, z_mean_fn=mean, residual_z=wrapped
    )
    peer.x, peer.Q, peer.R = np.array(NOISE["x0"]), NOISE["Q"], NOISE["R"]
    means, covariances, total = [], [], 0
    for y in echoes:
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(y)
        means.append(peer.x)
        covariances.append(peer.P)
        total += peer.log_likelihood
        peer.predict()
    assert_close(found.filtered, np.array(means), 1e-9)
    assert_close(found.filtered_cov, np.array(covariances), 1e-9)
    assert found.loglikelihood == pytest.approx(total, rel=1e-9)
    back = peer.rts_smoother(np.array(means), np.array(covariances))
    assert_close(found.smoothed, back[0], 1e-9)
    assert_close(found.smoothed_cov, back[1], 1e-9)
    assert found.engine == engine


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("case", ["plain", "complex", "singular", "exact", "varying", "rotor"])
def test_a_linear_plant_gives_the_linear_smoother(estimate, case, rng):
    n, count = (2, 3) if case == "rotor" else (3, 7)
    A, B, C = (normal(rng, shape, case == "complex") / 2 for shape in [(n, n), (n, 1), (2, n)])
    noise = {"Q": np.eye(n), "R": [[2, 1], [1, 2]], "P0": np.eye(n), "x0": np.ones(n)}
    noise |= {
        "singular": {"Q": np.ones((n, n)), "P0": np.diag(np.arange(n))},
        "exact": {"Q": 0, "R": np.diag([0, 1])},
        "varying": {"Q": fg.Stages(np.arange(count)), "R": fg.Stages(np.arange(count) + 1)},
    }.get(case, {})
    model, u = fg.GaussianModel(A=A, B=B, C=C, **noise), rng.normal(size=(count, 1))
    _, y = fg.sample(model, count, u=u, seed=1)
    y[1], y[2, 1] = np.nan, np.nan
    plant = (lambda x, u: A @ x + B @ u, lambda x, u: C @ x)
    level = "rotor" if case == "rotor" else "block"
    found = estimate(plant, y, u=u, **noise, smooth=True, level=level)
    assert_same(found, fg.kalman_smoother(model, y, u=u))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_sigma_points_take_any_units(scale):
    def filtered(unit):
        plant = (lambda x: unit * np.sin(x / unit), lambda x: x * x / unit)
        noise = dict.fromkeys(("Q", "R", "P0"), 0.1 * unit**2)
        return fg.unscented_kalman_filter(plant, [unit, 0], **noise, x0=[unit]).filtered / unit

    assert_close(filtered(scale), filtered(1))


@pytest.mark.slow
def test_an_exact_constraint_is_used_once_and_can_be_contradicted():
    noise = {"Q": 0, "R": 0, "P0": [[2, 0.3], [0.3, 1]], "x0": [1e3, 1e3 / 3]}
    plant = (lambda x: x, lambda x: x[0] - 3 * x[1])
    found = fg.unscented_kalman_filter(plant, [0] * 5, **noise, smooth=True)
    linear = fg.GaussianModel(A=np.eye(2), C=[1, -3], **noise)
    assert_same(found, fg.kalman_smoother(linear, [0] * 5))
    assert fg.unscented_kalman_filter(plant, [0, 1e-3], **noise).loglikelihood == -np.inf


def test_the_extended_smoother_is_that_of_the_model_along_its_estimates(echoes):
    found = fg.extended_kalman_filter((turn, radar), echoes, **NOISE, residual=wrapped, smooth=True)
    mean, cov = found.filtered[-1], found.filtered_cov[-1]
    for k in reversed(range(len(echoes) - 1)):
        x, P, later = found.filtered[k], found.filtered_cov[k], found.predicted_cov[k + 1]
        F = np.column_stack([turn(x + 1e-30j * step).imag * 1e30 for step in np.eye(4)])
        gain = P @ F.T @ np.linalg.inv(F @ P @ F.T + NOISE["Q"])
        mean, cov = x + gain @ (mean - turn(x)), P + gain @ (cov - later) @ gain.T
        assert_close(found.smoothed[k], mean, 1e-9)
        assert_close(found.smoothed_cov[k], cov, 1e-9)


@pytest.mark.slow
@BOTH
def test_a_sampled_diagram_is_a_plant(estimate):
    g = fg.Graph("pendulum")
    angle, speed = g.integrator(1.0), g.integrator(0.0)
    angle.derivative, speed.derivative = speed, -9.81 * np.sin(angle)
    g.output("y", np.sin(angle))
    plant = fg.discretize(g, 0.1, method="rk4")
    y = fg.run(plant, steps=12)["y"]
    found = estimate(plant, y, Q=0, R=1e-4, P0=1e-2, x0=[0.97, 0.05], smooth=True)
    np.testing.assert_allclose(found.smoothed[0], [1, 0], atol=5e-3)


def test_complex_sigma_points_are_circular():
    found = fg.unscented_kalman_filter(
        (lambda x: x, lambda x: [x[0] ** 2, abs(x[0]) ** 2]), [[0, 0]], Q=0, R=1, P0=3, x0=[2j]
    )
    assert_close(found.expected[0], np.array([-4, 7]))


def test_sigma_points_need_no_derivatives():
    plant = (lambda x: x, lambda x: math.exp(x[0]) if x[0] > 0 else 1.0)
    found = fg.unscented_kalman_filter(plant, [math.e] * 30, Q=1e-6, R=1e-4, P0=0.01, x0=[0.9])
    assert found.filtered[-1, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@BOTH
def test_a_graph_is_the_same_plant_as_its_functions(estimate, engine):
    g = fg.Graph()
    angle, speed = g.state(1.0), g.state(0.0)
    angle.next, speed.next = angle + 0.1 * speed, speed - np.sin(angle) + g.input("push")
    g.output("y", np.sin(angle))
    pair = (lambda x, u: [x[0] + 0.1 * x[1], x[1] - np.sin(x[0]) + u], lambda x, u: np.sin(x[0]))
    y = pd.Series([0.8, np.nan, 0.6, 0.5], index=list("abcd"))
    options = {"u": [0, 1, 0, 1], "Q": 0.01, "R": 0.1, "P0": 0.1, "smooth": True}
    found = estimate(g, y, **options, engine=engine)
    assert_same(found, estimate(pair, y, x0=[1, 0], **options))
    assert (found.engine, list(found.smoothed.index)) == (engine, list("abcd"))


@BOTH
def test_the_residual_never_meets_a_gap(estimate, echoes):
    echoes[3, 0] = echoes[8] = np.nan

    def mixing(y, expected):
        return wrapped(y, expected) + 0 * np.sum(y)

    found = estimate((move, radar), echoes, **NOISE, residual=mixing)
    np.testing.assert_array_equal(np.isnan(found.innovations), np.isnan(echoes))
    assert np.abs(found.filtered[-1, :2] - [-20, -3.5]).max() < 1


@BOTH
def test_a_bearing_that_wraps_is_not_lost_without_a_word(estimate, echoes):
    with pytest.warns(fg.AccuracyWarning, match=r"Output 1 seems to be an angle.*residual="):
        estimate((move, radar), echoes, **NOISE)


@BOTH
def test_nor_is_a_compass_in_degrees(estimate):
    headings = (350 + 3.0 * np.arange(8)) % 360
    with pytest.warns(fg.AccuracyWarning, match="at sample 4 it jumps by 360"):
        estimate((lambda x: x + 3, lambda x: x), headings, Q=0.1, R=1, P0=1, x0=[350])


@BOTH
@pytest.mark.parametrize("y", [[6.3] * 5, [0, 0, 6.3, 20], [0, 0, 3, 0]])
def test_a_jump_in_what_is_no_angle_gives_no_warning(estimate, y):
    found = estimate((lambda x: x, lambda x: x), y, Q=0, R=0.01, P0=0.01, x0=[0])
    assert found.filtered[-1, 0] == pytest.approx(sum(y) / (len(y) + 1))


def test_sigma_points_tell_of_a_state_that_wraps():
    plant = (lambda x: wrap(x + 0.1), np.cos)
    with pytest.warns(fg.AccuracyWarning, match="State 0 seems to be an angle"):
        fg.unscented_kalman_filter(plant, [np.nan] * 3, Q=0, R=1, P0=0.01, x0=[3])


def test_sigma_points_tell_when_rounding_merges_them():
    with pytest.warns(fg.AccuracyWarning, match="raise alpha"):
        fg.unscented_kalman_filter(
            (lambda x: x, lambda x: x), [1e9], Q=1, R=1, P0=1, x0=[1e9], alpha=1e-3
        )


@pytest.mark.slow
@BOTH
def test_no_samples(estimate):
    found = estimate((move, radar), np.zeros((0, 2)), **NOISE, residual=wrapped, smooth=True)
    assert (found.smoothed_cov.shape, found.loglikelihood) == ((0, 4, 4), 0)


@BOTH
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"residual": 3}, "residual is a int"),
        ({"residual": lambda y: y}, r"residual\(y, expected\) raised TypeError"),
        ({"residual": lambda y, expected: y[1] - expected[1]}, r"residual gives shape \(1,\)"),
        ({"residual": lambda y, expected: y * np.nan}, "NaN"),
        ({"P0": "stationary"}, "only a linear model"),
        ({"P0": "diffuse"}, "Give a finite P0"),
    ],
)
def test_wrong_arguments(estimate, wrong, message):
    with pytest.raises(fg.DataError, match=message):
        estimate((move, radar), [[20, 3]], **NOISE | wrong)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"alpha": 0}, "Give a positive number"),
        ({"beta": np.nan}, "Give a real number"),
        ({"kappa": -1}, "Keep it above -1"),
        ({"kappa": -0.5, "beta": 0}, "Raise beta above 0.5"),
        ({"alpha": 3}, "NaN or infinity at a sigma point"),
    ],
)
def test_wrong_sigma_points(wrong, message):
    with pytest.raises(fg.DataError, match=message):
        fg.unscented_kalman_filter((np.sqrt, np.sqrt), [1], Q=0, R=1, P0=1, x0=[2], **wrong)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ((lambda x: x - 1, np.log), "firing 3: the plant's h gives NaN or infinity"),
        ((np.log, lambda x: x), "firing 2: the plant's f gives NaN or infinity"),
        ((lambda x: x - 1.25, np.sqrt), "firing 2: the plant's h has no finite derivative"),
    ],
)
def test_the_extended_filter_blames_a_plant_that_is_not_defined(plant, message, engine):
    with pytest.raises(fg.DataError, match=message):
        fg.extended_kalman_filter(plant, np.ones(9), Q=0, R=1, P0=0, x0=[2.5], engine=engine)
