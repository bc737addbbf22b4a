"""What a gradient costs beside a plain run, and maximum likelihood beside statsmodels."""

import numpy as np
import scipy.linalg
import scipy.signal

import flowgraph as fg
from flowgraph.data import nile
from workloads.inputs import rng, stable


def biquad(g):
    u, y = g.input("u"), g.state()
    b, a = g.parameter("b", [1, 0.5, 0.2]), g.parameter("a", [-0.5, 0.2])
    y.next = b[0] * u + b[1] * u.delay() + b[2] * u.delay(2) - a[0] * y - a[1] * y.delay()
    return y.next**2


def fir(g, taps=128):
    past = g.state(np.zeros(taps - 1))
    window = np.hstack([g.input("u"), past])
    past.next = window[:-1]
    return (g.parameter("taps", rng.standard_normal(taps)) @ window) ** 2


def network(g, n=32):
    h = g.state(np.zeros(n))
    h.next = np.tanh(g.parameter("W", stable(n)) @ h + g.parameter("b", np.ones(n)) * g.input("u"))
    return h.next @ h.next


def array(g, n):
    R, row = g.state(np.eye(n)), np.sin(np.arange(1, n + 1) * g.input("u"))
    R.next = fg.nodes.QR()(np.vstack([g.parameter("forgetting", 0.95) * R, row]))[:n]
    return np.sum(np.log(np.diagonal(R.next)))


def gradient(loss, count, **sizes):
    """The peer is the forward run, so a ratio of 0.2 is five runs."""
    g, inputs = fg.Graph(), {"u": rng.standard_normal(count)}
    g.output("loss", loss(g, **sizes))
    return lambda: fg.gradient(g, inputs)[0], lambda: fg.run(g, inputs)["loss"].sum(), count


def fit(build, y, start, positive, peer):
    """statsmodels stops short of the top, so the log-likelihoods are compared to two decimals."""
    return (
        lambda: round(fg.fit(build, y, start, positive=positive).loglikelihood, 2),
        lambda: round(peer.fit(disp=False).llf, 2),
        len(y),
    )


def fit_nile():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    def build(q, r):
        return fg.GaussianModel(A=1, C=1, Q=q, R=r, P0="diffuse")

    y = np.asarray(nile()[1], float)
    peer = UnobservedComponents(y, "llevel", use_exact_diffuse=True)
    return fit(build, y, {"q": 1.0, "r": 1.0}, ["q", "r"], peer)


def fit_seasons():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    A = scipy.linalg.block_diag([[1, 1], [0, 1]], np.vstack([-np.ones(11), np.eye(10, 11)]))

    def build(noise, level, slope, season, P0="diffuse"):
        Q = np.diag([level, slope, season] + [0] * 10)
        return fg.GaussianModel(A=A, C=[1, 0, 1] + [0] * 10, Q=Q, R=noise, P0=P0)

    y = fg.sample(build(1, 0.5, 0.01, 0.1, P0=1), 240, seed=1)[1][:, 0]
    peer = UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True)
    names = ["noise", "level", "slope", "season"]
    return fit(build, y, dict.fromkeys(names, 1.0), names, peer)


def fit_arma():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    def build(phi, theta, q):
        A = [[phi, 1], [0, 0]]
        return fg.GaussianModel(A=A, C=[1, 0], G=[1, theta], Q=q, R=0, P0="stationary")

    y = scipy.signal.lfilter([1, 0.4], [1, -0.7], rng.standard_normal(1000))
    return fit(build, y, {"phi": 0.0, "theta": 0.0, "q": 1.0}, ["q"], SARIMAX(y, order=(1, 0, 1)))


ROWS = {
    "gradient, biquad / one run": lambda: gradient(biquad, 1_000_000),
    "gradient, 128 taps / one run": lambda: gradient(fir, 200_000),
    "gradient, network of 1,056 weights / one run": lambda: gradient(network, 50_000),
    "gradient, square-root array 4x4 / one run": lambda: gradient(array, 50_000, n=4),
    "gradient, square-root array 16x16 / one run": lambda: gradient(array, 10_000, n=16),
    "fit, the Nile / statsmodels": fit_nile,
    "fit, trend and 12 seasons / statsmodels": fit_seasons,
    "fit, ARMA(1, 1) / statsmodels": fit_arma,
}
