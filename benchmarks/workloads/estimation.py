"""Kalman filters, smoothers and likelihoods of one series."""

import numpy as np

import flowgraph as fg
from workloads.inputs import rng, stable


def kalman(n, m, count, level="block", smooth=False):
    from statsmodels.tsa.statespace import kalman_smoother

    A, C, y = stable(n), rng.standard_normal((m, n)), rng.standard_normal((count, m))
    model = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=1)
    peer = kalman_smoother.KalmanSmoother(m, n, tolerance=0)
    peer.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    peer.bind(y)
    peer["transition"], peer["design"], peer["obs_cov"] = A, C, np.eye(m)
    peer["selection"] = peer["state_cov"] = np.eye(n)
    peer.initialize_known(np.zeros(n), np.eye(n))
    if smooth:
        return (
            lambda: fg.kalman_smoother(model, y).smoothed,
            lambda: peer.smooth().smoothed_state.T,
            count,
        )
    return (
        lambda: fg.kalman_filter(model, y, level=level).filtered,
        lambda: peer.filter().filtered_state.T,
        count,
    )


def seasonal(period, count=500):
    """A step of a search: the model is made anew from its variances on each call."""
    from statsmodels.tsa.api import UnobservedComponents

    n, variances = period + 1, [1.0, 0.5, 0.01, 0.1]  # of the sensor, level, slope and season
    A, C = np.zeros((n, n)), np.zeros(n)
    A[:2, :2], A[2, 2:], A[3:, 2:-1], C[[0, 2]] = [[1, 1], [0, 1]], -1, np.eye(n - 3), 1
    y = np.cumsum(rng.standard_normal(count)) + np.resize(rng.standard_normal(period), count)
    peer = UnobservedComponents(y, "lltrend", seasonal=period, use_exact_diffuse=True)

    def ours():
        Q = np.diag(variances[1:] + [0.0] * (n - 3))
        return fg.loglikelihood(fg.GaussianModel(A=A, C=C, Q=Q, R=variances[0], P0="diffuse"), y)

    return ours, lambda: peer.loglike(variances), count


ROWS = {
    "kalman_filter 4x2, block / statsmodels": lambda: kalman(4, 2, 100_000),
    "kalman_filter 4x2, rotor / statsmodels": lambda: kalman(4, 2, 100_000, "rotor"),
    "kalman_filter 16x4 / statsmodels": lambda: kalman(16, 4, 20_000),
    "kalman_filter 32x8 / statsmodels": lambda: kalman(32, 8, 5_000),
    "kalman_filter 64x8 / statsmodels": lambda: kalman(64, 8, 2_000),
    "loglikelihood, trend and 12 seasons / statsmodels": lambda: seasonal(12),
    "loglikelihood, trend and 52 seasons / statsmodels": lambda: seasonal(52),
    "kalman_smoother 4x2 / statsmodels": lambda: kalman(4, 2, 100_000, smooth=True),
}
