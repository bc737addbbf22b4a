"""Riccati equations with tiny, huge, singular and cross weights."""

import control
import mpmath
import numpy as np
import pytest
from support import assert_close, normal

import flowgraph as fg


def exact_gain(A, B, Q, R):
    """By the doubling algorithm, in 150 digits."""
    with mpmath.workdps(150):
        A, B, X, R = (mpmath.matrix(np.atleast_2d(x).tolist()) for x in (A, B, Q, R))
        step, G = A, B * R**-1 * B.H
        for _ in range(75):
            W = (mpmath.eye(A.rows) + G * X) ** -1
            step, G, X = step * W * step, G + step * W * G * step.H, X + step.H * X * W * step
        return np.array(((R + B.H * X * B) ** -1 * B.H * X * A).tolist(), complex)


@pytest.mark.parametrize("a", [1.01, -3, 1 + 1e-6, 1, 0.999, 1.01j])
@pytest.mark.parametrize("q", [1e-26, 1e-12, 1e30])
def test_a_scalar_with_any_weight(a, q):
    wanted = exact_gain(a, 1, q, 1)
    assert_close(fg.lq_control(a, 1, q, 1).gains, wanted, 1e-9)
    model = fg.GaussianModel(A=a, C=1, Q=q, R=1, P0=1)
    assert_close(fg.steady_kalman(model).predictor_gain, wanted, 1e-9)


def test_a_tiny_weight_still_stabilizes():
    assert_close(fg.lq_control(1.01, 1, 1e-26, 1).gains, [[1.01 - 1 / 1.01]])


@pytest.mark.slow
@pytest.mark.parametrize(("n", "dt", "q"), [(2, 1, 1e-30), (4, 1e-4, 1), (3, 1e-2, 1e16)])
def test_sampled_integrators(n, dt, q):
    plant = fg.discretize(fg.ContinuousSystem(np.eye(n, k=1), np.eye(n)[-1]), dt)
    Q = np.diag(q * np.eye(n)[0])
    wanted = exact_gain(plant.A, plant.B, Q, 1)
    np.testing.assert_allclose(fg.lq_control(plant.A, plant.B, Q, 1).gains, wanted, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("q", [1e-30, 1e-18, 1e18])
def test_a_dense_plant_with_extreme_weights(q, rng):
    A, B = normal(rng, (4, 4), True), normal(rng, (4, 2))
    assert_close(fg.lq_control(A, B, q, 1).gains, exact_gain(A, B, q * np.eye(4), np.eye(2)), 1e-9)


def test_a_slow_mode_needs_no_weight():
    gains = fg.lq_control(np.diag([1.01, 1 - 1e-7]), [1, 1], np.diag([1e-26, 0]), 1).gains
    assert_close(gains, [[1.01 - 1 / 1.01, 0]], 1e-9)


def test_modes_that_can_hardly_be_told_apart_cost_digits():
    A, B = np.diag([2, 2 + 1e-7]), np.ones((2, 1))
    with pytest.warns(fg.AccuracyWarning, match="ill-conditioned") as caught:
        gains = fg.lq_control(A, B, 1, 1).gains
    assert_close(gains, exact_gain(A, B, np.eye(2), 1), 10.0 ** (1 - caught[0].message.digits))


def test_free_inputs_in_a_steady_law(level):
    law = fg.lq_control(2, [[1, 1]], 1, 0, level=level)
    assert (law.gains.sum(), law.cost(1)) == pytest.approx((2, 1))
    assert abs(2 - fg.lq_control(2, 1, 0, 0, level=level).gains.item()) < 1


def test_two_exact_sensors_of_one_state():
    model = fg.GaussianModel(A=2, C=[[1], [1]], Q=1, R=0, P0=1)
    steady = fg.steady_kalman(model)
    assert (steady.predicted_cov.item(), steady.filter_gain.sum()) == pytest.approx((1, 1))


@pytest.mark.parametrize("terminal", [1e14, 1e28, 1e100])
def test_a_huge_terminal_weight_hides_no_input(terminal, level):
    A, options = [[1, 1], [0, 1]], {"horizon": 3, "level": level}
    law = fg.lq_control(A, np.eye(2), 1, np.diag([0, 1]), terminal=terminal, **options)
    assert_close(law.gains[0], [[1, 1], [0, 0.625]])
    # Both inputs are free, and the heavy weight sees only their sum.
    heavy = [[terminal**0.5] * 2, [0, 1]]
    law = fg.lq_control(A, np.eye(2), 1, 0, terminal=heavy, roots=True, **options)
    assert_close(law.gains[-1], A)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_cross_weight_against_python_control(seed, level):
    rng = np.random.default_rng(seed)
    A, B, root = normal(rng, (3, 3)), normal(rng, (3, 2)), normal(rng, (6, 5))
    joint = root.T @ root
    Q, S, R = joint[:3, :3], joint[:3, 3:], joint[3:, 3:]
    K, X, _ = control.dlqr(A, B, Q, R, S)
    law = fg.lq_control(A, B, Q, R, cross=S, level=level)
    assert_close(law.gains, K, 1e-9)
    assert_close(law.cost_to_go, X, 1e-9)
    by_roots = fg.lq_control(A, B, root[:, :3], root[:, 3:], 150, cross=S, roots=True, level=level)
    assert_close(by_roots.gains[0], K, 1e-9)


def test_a_cross_weight_by_stage_has_the_cost_that_it_states(rng):
    A, B, (x, push) = normal(rng, (2, 2), True), normal(rng, (2, 1)), normal(rng, (2, 2))
    S, reference = 0.3 * normal(rng, (4, 2, 1), True), normal(rng, (5, 2))
    law = fg.lq_control(A, B, 2, 3, cross=S, reference=reference, drift=[push] * 4)
    stated, total = law.cost(x), 0
    for k in range(4):
        u, e = law.offsets[k] - law.gains[k] @ x, x - reference[k]
        total += (2 * np.vdot(e, e) + 3 * np.vdot(u, u) + 2 * np.vdot(e, S[k] @ u)).real
        x = A @ x + B @ u + push
    assert stated == pytest.approx(total)
    steady = fg.lq_control(A, B, 2, 3, cross=S[0], reference=reference[0], drift=push)
    long = fg.lq_control(
        A, B, 2, 3, 200, cross=S[0], reference=[reference[0]] * 201, drift=[push] * 200
    )
    assert_close(steady.offsets, long.offsets[0], 1e-9)


@pytest.mark.parametrize(
    ("arguments", "cross", "message"),
    [
        ((1, 1, 1, 1), 2, "negative cost"),
        ((1, 1, 1, 1), [[0, 0]], r"cross has shape \(1, 2\)"),
        ((1, 1, 1, 1, 3), fg.Stages([0, 0]), "cross has 2 stages"),
        ((2, 1, 1, 1), 1, "no stabilizing solution"),
    ],
)
def test_a_bad_cross_weight_is_refused(arguments, cross, message):
    with pytest.raises(fg.DataError, match=message):
        fg.lq_control(*arguments, cross=cross)
