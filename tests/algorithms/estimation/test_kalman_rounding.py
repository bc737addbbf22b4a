"""Rank decisions of the Kalman filter, at any unit and origin, against mpmath and closed forms."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from conditioning import condition
from support import assert_close, normal

import flowgraph as fg

I2, NAN = np.eye(2), np.nan


def regression(X, y, R=1e-4, **options):
    model = fg.GaussianModel(A=np.eye(X.shape[1]), C=X[:, None, :], Q=0, R=R, P0="diffuse")
    return fg.kalman_smoother(model, y, **options)


def least_squares(X, y, R):
    """The fit, its covariance and the diffuse log-likelihood, at 300 digits."""
    with mpmath.workdps(300):
        X, y = mpmath.matrix(X), mpmath.matrix(y)
        cov = (X.T * X / R) ** -1
        fit = cov * (X.T * y) / R
        deviance = mpmath.norm(y - X * fit) ** 2 / R - mpmath.log(mpmath.det(cov))
        total = -(len(y) * mpmath.log(2 * mpmath.pi * R) + deviance) / 2
        return np.array(fit.tolist(), float)[:, 0], np.array(cov.tolist(), float), float(total)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("origin", "unit"), [(1.7e9, 1), (1.7e9, 1e9), (-1e5, 1e-60), (1e3, 1e60), (0, 1)]
)
def test_a_regressor_in_any_unit_from_any_origin(origin, unit, engine):
    t = (origin + 0.01 * np.arange(100)) * unit
    X, y = np.c_[np.ones(100), t], 2 * (t - t[0]) / unit
    found, (fit, cov, total) = regression(X, y, engine=engine), least_squares(X, y, 1e-4)
    allowed = 1e-13 + 8 * np.finfo(float).eps * abs(origin) / np.std(t / unit)  # the condition
    for mean in (found.filtered[-1], found.smoothed[0]):
        assert mean[1] == pytest.approx(fit[1], rel=allowed, abs=0)
    np.testing.assert_allclose(found.smoothed_cov[0], cov, rtol=2 * allowed)
    assert found.loglikelihood == pytest.approx(total, rel=allowed)
    assert np.isfinite(found.filtered_cov[1]).all()


@pytest.mark.slow
def test_regressors_that_repeat_each_other_stay_unknown(level, rng):
    start, length = 1.7e9 + rng.integers(0, 1000, 40), rng.integers(1, 50, 40)
    other = normal(rng, 40)
    y = 0.5 * length + other + 0.01 * normal(rng, 40)
    found = regression(np.c_[start, start + length, length, other], y, level=level)
    fit, cov, _ = least_squares(np.c_[start, length, other], y, 1e-4)
    for covariance in (found.filtered_cov[-1], found.smoothed_cov[0]):
        assert np.diagonal(covariance) == pytest.approx([np.inf] * 3 + [cov[2, 2]], rel=1e-6)
    assert found.smoothed[0, 3] == pytest.approx(fit[2], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("harmonics", [4, pytest.param(8, marks=pytest.mark.slow)])
def test_slow_harmonics_that_the_first_samples_cannot_tell_apart(harmonics, rng):
    angles = 2 * np.pi / 365.25 * np.arange(1, harmonics + 1)
    turns = [[[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]] for w in angles]
    A, C = scipy.linalg.block_diag([[1, 1], [0, 1]], *turns), np.tile([1.0, 0.0], harmonics + 1)
    k = np.arange(730)
    X = np.column_stack([k**0, k, *(f(w * k) for w in angles for f in (np.cos, np.sin))])
    y = X @ normal(rng, len(C)) + normal(rng, 730)
    fit, (misfit,), _, sizes = np.linalg.lstsq(X, y)  # all the samples together are harmless
    cov = np.linalg.pinv(X) @ np.linalg.pinv(X).T
    total = -(730 * np.log(2 * np.pi) + misfit) / 2 - np.log(sizes).sum()
    model = fg.GaussianModel(A=A, C=C, Q=0, R=1, P0="diffuse")
    found = fg.kalman_smoother(model, y)
    assert_close(found.smoothed[0], fit, 1e-10)
    assert_close(found.smoothed_cov[0], cov, 1e-10)
    assert found.filtered[-1] @ C == pytest.approx(X[-1] @ fit, rel=1e-11)
    assert found.loglikelihood == pytest.approx(total, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("P0", [1e16, 1e200, "diffuse"])
def test_an_exact_sensor_touches_no_other_state(P0, level, engine):
    model = fg.GaussianModel(A=I2, C=I2, Q=0, R=np.diag([1e-6, 0]), P0=P0)
    found = fg.kalman_smoother(
        model, [[1, 7], [1.002, NAN], [1.004, 7]], level=level, engine=engine
    )
    assert_close([found.filtered[-1], found.smoothed[0]], [[1.002, 7]] * 2)
    assert_close(found.filtered_cov[-1], np.diag([1e-6 / 3, 0]))
    assert np.isfinite(found.loglikelihood)


def test_an_exact_sum_passes_on_a_small_variance(engine):
    model = fg.GaussianModel(A=I2, C=[1, 1], Q=0, R=0, P0=np.diag([1e40, 1e-6]))
    found = fg.kalman_filter(model, [5], engine=engine)
    assert_close(found.filtered_cov[0], 1e-6 * np.array([[1, -1], [-1, 1]]))


@pytest.mark.slow
@pytest.mark.parametrize("P0", [1e8, 1e24, "diffuse"])
def test_a_constraint_that_is_measured_again_and_again(P0, rng):
    y = np.c_[1 + 1e-3 * normal(rng, 2000), np.full(2000, 1.7)]
    model = fg.GaussianModel(A=I2, C=[[1, 0], [0.3, 0.7]], Q=0, R=np.diag([1e-6, 0]), P0=P0)
    found = fg.kalman_filter(model, y)
    assert found.filtered[-1, 0] == pytest.approx(y[:, 0].mean(), rel=1e-12)
    assert found.filtered_cov[-1, 0, 0] == pytest.approx(1e-6 / 2000, rel=1e-10, abs=0)
    assert np.isfinite(found.loglikelihood)


def test_an_exact_difference_of_nearly_equal_sensors_adds_nothing(rng):
    C = np.array([[0.3, 1e5 / 3, 0.7], [0.3, 1e5 / 3 + 1, 0.7], [0, 0, 0]])
    C[2] = C[1] - C[0]
    root, y = normal(rng, (3, 3)), C @ normal(rng, 3)
    model = fg.GaussianModel(A=np.eye(3), C=C, Q=0, R=0, P0=root @ root.T)
    every, two = (fg.kalman_filter(model, [each]) for each in (y, [*y[:2], NAN]))
    assert_close(every.filtered_cov, two.filtered_cov, 1e-9)
    assert every.loglikelihood == pytest.approx(two.loglikelihood)


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_a_contradiction_from_any_origin(origin):
    line = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=0, P0="diffuse")
    y = origin + 0.125 * np.arange(5)
    assert fg.loglikelihood(line, y) == pytest.approx(-np.log(2 * np.pi))
    assert fg.loglikelihood(line, y + np.array([0, 0, 0, 0, 0.01])) == -np.inf


def test_rounding_that_accumulates_is_no_contradiction():
    c, s = np.cos(0.3), np.sin(0.3)
    tone = fg.GaussianModel(A=[[c, s], [-s, c]], C=[1, 0], Q=0, R=0, P0=1)
    y = np.cos(0.3 * np.arange(50_000))
    assert fg.loglikelihood(tone, y) == pytest.approx(fg.loglikelihood(tone, y[:2]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "A", [[[0.9, 0.3, 1], [0, 0.3, 1], [0, 0, 0]], [[1.5, 1, 0], [0, 0.7, 1], [0, 0, 0.1]]]
)
@pytest.mark.parametrize(("Q", "R"), [(0, 1), (1, 0)])
def test_a_long_leading_gap_where_modes_vanish_or_grow(A, Q, R):
    model = fg.GaussianModel(A=A, C=[1, 0, 0], Q=Q, R=R, P0="diffuse")
    early, late = (
        fg.kalman_filter(model, [NAN] * gap + [1, 2, 3, 1, 2, 5], engine="native")
        for gap in (3, 700)
    )
    assert_close(late.filtered[-2:], early.filtered[-2:], 1e-9)
    assert_close(late.filtered_cov[-2:], early.filtered_cov[-2:], 1e-9)


@pytest.mark.slow
def test_a_gap_after_the_first_sample():
    count = 26
    given = {"A": np.diag([1, 0.5, 0.3]), "C": np.ones((1, 3)), "G": np.eye(3), "Q": np.eye(3)}
    given |= {"R": np.eye(1), "B": np.zeros((3, 1)), "D": np.zeros((1, 1))}
    arguments = {name: [x] * count for name, x in given.items()}
    arguments |= {"P0": np.diag([np.inf] * 3), "x0": np.zeros(3)}
    y, u = np.array([1] + [NAN] * 20 + [2, 3, 1, 2, 5])[:, None], np.zeros((count, 1))
    expected, total = condition(arguments, y, u, False)
    found = fg.kalman_smoother(fg.GaussianModel(**arguments), y, u=u)
    for k in (0, 10, 25):
        assert_close(found.smoothed[k], expected["smoothed"][k][0], 1e-9)
        assert_close(found.smoothed_cov[k], expected["smoothed"][k][1], 1e-9)
    assert found.loglikelihood == pytest.approx(total, rel=1e-10)


@pytest.mark.slow
def test_a_state_that_no_output_sees_changes_nothing():
    y = np.sin(np.arange(2000))
    both = fg.GaussianModel(A=np.diag([1, 0.5]), C=[1, 0], Q=1, R=1, P0="diffuse")
    found = fg.kalman_smoother(both, y)
    alone = fg.kalman_smoother(fg.GaussianModel(A=1, C=1, Q=1, R=1, P0="diffuse"), y)
    assert_close(found.smoothed[:, :1], alone.smoothed)
    assert found.loglikelihood == pytest.approx(alone.loglikelihood, rel=1e-12)
    assert np.isinf([found.filtered_cov[:, 1, 1], found.smoothed_cov[:, 1, 1]]).all()


@pytest.mark.slow
@pytest.mark.parametrize("run", [fg.kalman_filter, fg.kalman_smoother, fg.loglikelihood])
def test_a_regressor_that_rounding_nearly_hides_gives_a_warning(run):
    t = 1.7e9 + 2e-5 * np.arange(100)
    model = fg.GaussianModel(A=I2, C=np.c_[t**0, t][:, None], Q=0, R=1e-4, P0="diffuse")
    with pytest.warns(fg.AccuracyWarning, match="Take the origin off") as caught:
        run(model, 2 * (t - t[0]))
    assert caught[0].message.digits in (2, 3)


def test_a_prediction_that_swamps_its_measurement_gives_a_warning(engine):
    model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1e60, x0=1e20)
    with pytest.warns(fg.AccuracyWarning) as caught:  # the size of P0 may be reported too
        fg.kalman_filter(model, [1, 2], engine=engine)
    assert any("mostly rounding" in str(each.message) for each in caught)


def test_exact_sensors_that_make_the_filter_unstable_give_a_warning(rng):
    model = fg.GaussianModel(A=[[0, 1], [0, 0]], G=[1, 2], C=[1, 0], Q=1, R=0, P0=0)
    w = np.r_[0, 0, normal(rng, 60)]
    y = w[1:] + 2 * w[:-1]
    assert_close(fg.kalman_filter(model, y[:10]).filtered[:, 1], 2 * w[1:11])
    with pytest.warns(fg.AccuracyWarning, match="make the filter unstable"):
        fg.kalman_filter(model, y)


def test_the_rounding_in_a_singular_prior_is_no_uncertainty(rng):
    for _ in range(40):
        A, C = np.linalg.qr(normal(rng, (4, 4)))[0], normal(rng, (2, 4))
        root = np.round(4 * normal(rng, (4, 2))) / 4
        x = root @ normal(rng, 2)
        y = [C @ np.linalg.matrix_power(A, k) @ x for k in range(6)]
        model = fg.GaussianModel(A=A, C=C, Q=0, R=0, P0=root @ root.T)
        first, every = (fg.loglikelihood(model, each, engine="native") for each in (y[:1], y))
        assert every == pytest.approx(first)


@pytest.mark.slow
def test_directions_that_a_singular_transition_drops_do_not_come_back(rng):
    for _ in range(40):
        column, row = normal(rng, (2, 3))
        row -= column * (row @ column - 0.01) / (column @ column)  # so each step cancels a lot
        model = fg.GaussianModel(A=np.outer(column, row), C=normal(rng, 3), Q=1, R=1, P0="diffuse")
        found = fg.kalman_smoother(model, normal(rng, 12), engine="native")
        assert np.isfinite([found.filtered_cov[1:], found.smoothed_cov[1:]]).all()
        assert np.isinf(found.smoothed_cov[0]).any()


@pytest.mark.slow
@pytest.mark.parametrize("P0", [1.0, "diffuse"])
def test_known_inputs_that_cancel_are_no_contradiction(P0, rng):
    B, D = np.array([0.3, 0.1]), np.array([0.9, 0.3])
    u = 1e6 * rng.normal(size=(100, 1)) * [1, -3] + rng.normal(size=(100, 2))
    x, y = 1.0, []
    for first, second in u:  # summed in another order than the filter's
        y.append((x + D[0] * first) + D[1] * second)
        x = (0.5 * x + B[0] * first) + B[1] * second
    model = fg.GaussianModel(A=0.5, B=[B], C=1, D=[D], Q=0, R=0, P0=P0)
    assert fg.loglikelihood(model, y, u=u) == pytest.approx(fg.loglikelihood(model, y[:1], u=u[:1]))
    y[50] += 1e-5
    assert fg.loglikelihood(model, y, u=u) == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("P0", [1e16, 1e30])
def test_a_vague_prior_takes_no_later_exact_measurement_away(P0, rng):
    X = np.column_stack([np.ones(20), 100 + np.arange(20), rng.normal(size=20)])
    R = np.where(np.isin(np.arange(20), [7, 12]), 0.0, 1e-6)
    y = X @ [1, 2, 3] + np.sqrt(R) * rng.normal(size=20)
    model = fg.GaussianModel(A=np.eye(3), C=X[:, None], Q=0, R=fg.Stages(R), P0=P0)
    found = fg.kalman_smoother(model, y)
    free = np.linalg.svd(X[R == 0])[2][-1]
    fit = np.linalg.lstsq(X[R == 0], y[R == 0], rcond=None)[0]
    seen = X[R > 0] @ free
    fit += free * (seen @ (y - X @ fit)[R > 0]) / (seen @ seen)
    np.testing.assert_allclose(found.smoothed[0], fit, rtol=1e-9)
    covariance = np.outer(free, free) * 1e-6 / (seen @ seen)
    np.testing.assert_allclose(found.filtered_cov[-1], covariance, rtol=1e-6)


@pytest.mark.slow
def test_a_vague_prior_hides_no_small_noise_from_exact_sensors(level, engine, rng):
    speed = 1 + 1e-7 * np.cumsum(rng.normal(size=8))
    y = np.outer(np.cumsum(speed), [1, 1])
    model = fg.GaussianModel(
        A=[[1, 1], [0, 1]], C=[[1, 0], [1, 0]], Q=np.diag([0, 1e-14]), R=0, P0=1e18
    )
    found = fg.kalman_filter(model, y, level=level, engine=engine)
    np.testing.assert_allclose(found.filtered[1:, 1], speed[1:], rtol=1e-13)
    np.testing.assert_allclose(found.filtered_cov[1:, 1, 1], 1e-14, rtol=1e-10)
    assert np.isfinite(found.loglikelihood)


def two_states_and_their_sum(P0):
    return fg.GaussianModel(A=np.eye(2), C=[0.3, 0.7], Q=0, R=1e-4, P0=P0)


@pytest.mark.parametrize("run", [fg.kalman_filter, fg.kalman_smoother, fg.loglikelihood])
def test_a_prior_whose_rounding_shows_gives_a_warning(run, rng):
    y = 1 + 0.01 * rng.normal(size=40)
    with pytest.warns(fg.AccuracyWarning, match="P0 is so large"):
        run(two_states_and_their_sum(1e26), y)


@pytest.mark.parametrize("run", [fg.kalman_filter, fg.kalman_smoother])
def test_one_such_prior_in_a_batch_gives_a_warning(run, rng):
    models = [two_states_and_their_sum(P0) for P0 in (1, 1e26)]
    with pytest.warns(fg.AccuracyWarning, match="P0 is so large"):
        run(models, 1 + 0.01 * rng.normal(size=(2, 40)), batch=True)


@pytest.mark.filterwarnings("error")
def test_a_vague_prior_that_costs_nothing_gives_no_warning(rng):
    X, y = rng.normal(size=(20, 3)), rng.normal(size=20)
    model = fg.GaussianModel(A=np.eye(3), C=X[:, None], Q=0, R=1, P0=1e40)
    fit = np.linalg.lstsq(X, y, rcond=None)[0]
    np.testing.assert_allclose(fg.kalman_smoother(model, y).smoothed[0], fit, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowgraph.AccuracyWarning")  # of the log-likelihood
@pytest.mark.parametrize("unit", [1e13, 1e18])
def test_repeated_regressors_in_a_large_unit_spoil_no_other(unit, rng):
    z, w, y = rng.normal(size=(3, 30))
    X = np.column_stack([z, unit * w, 3 * unit * w])
    found = fg.kalman_smoother(
        fg.GaussianModel(A=np.eye(3), C=X[:, None], Q=0, R=1, P0="diffuse"), y
    )
    inverse = np.linalg.pinv(np.column_stack([z, w]))[0]
    for mean in (found.filtered[-1], found.smoothed[0]):
        assert mean[0] == pytest.approx(inverse @ y, rel=1e-12)
    variances = np.diagonal(found.filtered_cov[-1])
    np.testing.assert_allclose(variances, [inverse @ inverse, np.inf, np.inf], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [5, 10, 14])
def test_a_singular_transition_with_a_fast_mode_before_the_first_sample(gap, rng):
    A = np.array([[0.01, -0.3, -0.9], [0, 1, 1.3], [0, 0, 0]])
    C = np.array([[0, 0.6, 0], [0.1, 1.2, 0.7]])
    y = rng.normal(size=(4, 2))
    model = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0="diffuse")
    late = fg.kalman_filter(model, np.vstack([np.full((gap, 2), np.nan), y]))
    # By then, two states are unknown, and the third is one step's noise.
    direct = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=np.diag([np.inf, np.inf, 1]))
    expected = fg.kalman_filter(direct, y)
    np.testing.assert_allclose(late.filtered[gap:], expected.filtered, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(late.filtered_cov[gap:], expected.filtered_cov, atol=1e-9)
    # Their prior is A^gap times its transpose, whose determinant is a sum of squared minors.
    minors = [np.linalg.det(A[:2, pair]) for pair in ([0, 1], [0, 2], [1, 2])]
    log_volume = np.log(np.linalg.norm(minors)) + (gap - 1) * np.log(0.01)
    assert late.loglikelihood == pytest.approx(expected.loglikelihood - log_volume, abs=1e-8)


def test_what_a_singular_transition_drops_is_unknown_only_before(rng):
    A = np.array([[3, 6, -1, 2], [6, 12, -2, 4], [6, 12, -2, 4], [-2, -8, 0, -2]]) / 8
    y = np.vstack([np.full((10, 2), np.nan), rng.normal(size=(4, 2))])
    model = fg.GaussianModel(A=A, C=rng.normal(size=(2, 4)), Q=1, R=1, P0="diffuse")
    variances = np.diagonal(fg.kalman_smoother(model, y).smoothed_cov, axis1=1, axis2=2)
    assert np.isinf(variances[0]).all()
    assert np.isfinite(variances[1:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e10, 1e100])
def test_a_singular_prior_keeps_its_rank_in_any_unit(scale, rng):
    """Without noise, the first sample lies in the plane of the prior and decides all the others."""
    for _ in range(5):
        A, C, G = (rng.standard_normal((3, columns)) for columns in (3, 3, 2))
        z = rng.standard_normal(2)
        y = scale * np.array([C @ np.linalg.matrix_power(A / 2, k) @ G @ z for k in range(4)])
        model = fg.GaussianModel(A=A / 2, C=C, Q=0, R=0, P0=scale**2 * G @ G.T)
        volume = scale**2 * abs(np.linalg.det((C @ G)[:2]))
        expected = -np.log(2 * np.pi * volume) - z @ z / 2
        assert fg.loglikelihood(model, y) == pytest.approx(expected, rel=1e-9)
