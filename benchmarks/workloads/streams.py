"""Short blocks, single samples and many short series, where the cost of a call counts."""

import numpy as np

import flowgraph as fg
from workloads.inputs import rng, stable


def many_series():
    import simdkalman

    A, C, y = stable(4), rng.standard_normal((2, 4)), rng.standard_normal((1000, 200, 2))
    y[rng.random(y.shape[:2]) < 0.1] = np.nan
    model, peer = (
        fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=1),
        simdkalman.KalmanFilter(A, np.eye(4), C, np.eye(2)),
    )
    options = {
        "initial_value": np.zeros(4),
        "initial_covariance": np.eye(4),
        "filtered": True,
        "smoothed": False,
    }
    return (
        lambda: fg.kalman_filter(model, y, batch=True).filtered,
        lambda: peer.compute(y, 0, **options).filtered.states.mean,
        200_000,
    )


ROWS = {
    "1,000 series with gaps / simdkalman": many_series,
}
