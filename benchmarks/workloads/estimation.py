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


ROWS = {
    "kalman_filter 4x2, block / statsmodels": lambda: kalman(4, 2, 100_000),
    "kalman_filter 4x2, rotor / statsmodels": lambda: kalman(4, 2, 100_000, "rotor"),
    "kalman_filter 16x4 / statsmodels": lambda: kalman(16, 4, 20_000),
    "kalman_filter 32x8 / statsmodels": lambda: kalman(32, 8, 5_000),
    "kalman_smoother 4x2 / statsmodels": lambda: kalman(4, 2, 100_000, smooth=True),
}
