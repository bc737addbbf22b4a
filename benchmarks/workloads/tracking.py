"""Filters that take one step at a time, and filters of nonlinear plants."""

import numpy as np

import flowgraph as fg
from workloads.inputs import rng, stable


def peer_filter(n, m):
    from filterpy.kalman import KalmanFilter

    peer = KalmanFilter(n, m)
    peer.x = np.zeros(n)
    return peer


def live(n, m, count):
    A, C, y = stable(n), rng.standard_normal((m, n)), rng.standard_normal((count, m))
    model = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=1)

    def ours():
        tracker = fg.KalmanFilter(model)
        for sample in y:
            tracker.predict()
            tracker.update(sample)
        return tracker.mean

    def theirs():
        peer = peer_filter(n, m)
        peer.F, peer.H = A, C
        for sample in y:
            peer.predict()
            peer.update(sample)
        return peer.x

    return ours, theirs, count


def uneven(count, sensors_anew=False):
    """A point in the plane, with a random acceleration in each step. So Q is singular."""
    C, R = np.eye(2, 4), np.eye(2)
    model = fg.GaussianModel(A=np.eye(4), C=C, Q=0, R=R, P0=1)
    sensor = (C, R) if sensors_anew else (None, None)
    steps = []
    for dt in rng.uniform(0.1, 1, count):
        G = np.kron([[dt**2 / 2], [dt]], np.eye(2))
        steps.append((np.eye(4) + dt * np.eye(4, k=2), G @ G.T, rng.standard_normal(2)))

    def ours():
        tracker, (C, R) = fg.KalmanFilter(model), sensor
        for A, Q, sample in steps:
            tracker.predict(A=A, Q=Q)
            tracker.update(sample, C=C, R=R)
        return tracker.mean

    def theirs():
        peer = peer_filter(4, 2)
        for A, Q, sample in steps:
            peer.predict(F=A, Q=Q)
            peer.update(sample, H=C)
        return peer.x

    return ours, theirs, count


def radar(count, unscented=False):
    """A target that circles a radar, so that its bearing wraps round again and again."""
    from filterpy import kalman

    A = np.eye(4) + np.eye(4, k=2)
    Q, R, x0 = 0.01 * np.eye(4), np.diag([0.1, 1e-4]), np.array([100.0, 0, 0, 2])

    def h(x):
        return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])

    def slopes(x):
        r = np.hypot(x[0], x[1])
        return np.array([[x[0] / r, x[1] / r, 0, 0], [-x[1] / r**2, x[0] / r**2, 0, 0]])

    def residual(y, expected):
        return np.array([y[0] - expected[0], (y[1] - expected[1] + np.pi) % (2 * np.pi) - np.pi])

    def mean(images, weights):
        return images[0] + residual(images.T, images[0]) @ weights

    y = np.column_stack([np.full(count, 100.0), 0.02 * np.arange(count)])
    y = residual((y + rng.standard_normal((count, 2)) * np.sqrt(np.diag(R))).T, [0, 0]).T

    def extended_peer():
        peer = kalman.ExtendedKalmanFilter(4, 2)
        peer.x, peer.F, peer.Q, peer.R = x0, A, Q, R
        for sample in y:
            peer.update(sample, slopes, h, residual=residual)
            yield peer.x
            peer.predict()

    def unscented_peer():
        points = kalman.MerweScaledSigmaPoints(4, alpha=1, beta=2, kappa=0)
        peer = kalman.UnscentedKalmanFilter(
            4, 2, 1, h, lambda x, dt: A @ x, points, z_mean_fn=mean, residual_z=residual
        )
        peer.x, peer.Q, peer.R = x0, Q, R
        for sample in y:
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # those of predict lack Q
            peer.update(sample)
            yield peer.x
            peer.predict()

    ours = fg.unscented_kalman_filter if unscented else fg.extended_kalman_filter
    theirs = unscented_peer if unscented else extended_peer
    return (
        lambda: ours((lambda x: A @ x, h), y, Q=Q, R=R, P0=1, x0=x0, residual=residual).filtered,
        lambda: np.array(list(theirs())),
        count,
    )


ROWS = {
    "KalmanFilter 4x2 / filterpy": lambda: live(4, 2, 10_000),
    "KalmanFilter 16x4 / filterpy": lambda: live(16, 4, 5_000),
    "KalmanFilter 4x2, new A and Q / filterpy": lambda: uneven(10_000),
    "KalmanFilter 4x2, new A, Q, C and R / filterpy": lambda: uneven(10_000, sensors_anew=True),
    "extended_kalman_filter 4x2 / filterpy": lambda: radar(10_000),
    "unscented_kalman_filter 4x2 / filterpy": lambda: radar(5_000, unscented=True),
}
