"""Short blocks, single samples and many short series, where the cost of a call counts."""

from functools import partial

import numpy as np
import scipy.signal

import flowgraph as fg
from workloads.inputs import rng, stable


def live_kalman(method):
    """Each repeat goes on where the one before it ended, on both sides."""
    from filterpy.kalman import KalmanFilter

    A, C, y = stable(4), rng.standard_normal((2, 4)), rng.standard_normal((5000, 2))
    stream = fg.Stream(fg.architectures.kalman(fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=1)))
    peer = KalmanFilter(4, 2)
    peer.F, peer.H, peer.x = A, C, np.zeros(4)
    samples, blocks = list(y), list(y[:, None])

    def step(sample):
        peer.update(sample)
        filtered = peer.x
        peer.predict()
        return filtered

    ours = {
        "feed": lambda: [stream.feed({"y": block})["filtered"][0] for block in blocks],
        "push": lambda: [stream.push(y=sample)["filtered"] for sample in samples],
    }
    return ours[method], lambda: [step(sample) for sample in samples], len(y)


def short_blocks():
    sos, blocks = scipy.signal.butter(8, 0.2, output="sos"), list(rng.standard_normal((4000, 64)))
    stream, zi = fg.Stream(fg.architectures.sos_cascade(sos)), np.zeros((4, 2))

    def peer(block):
        nonlocal zi
        y, zi = scipy.signal.sosfilt(sos, block, zi=zi)
        return y

    return (
        lambda: [stream.feed({"u": block})["y"] for block in blocks],
        lambda: [peer(block) for block in blocks],
        64 * len(blocks),
    )


class Positive(fg.Node):
    """Pass the positive samples only."""

    @fg.function
    def look(self, state, x):
        return x if x > 0 else None

    @fg.function(writes="out")
    def give(self, state):
        return None, state

    def choose(self, state):
        return "look" if state is None else "give"


def deciding_node():
    g, u = fg.Graph(), {"u": rng.standard_normal(20_000)}
    low_pass = fg.architectures.sos_cascade(scipy.signal.butter(8, 0.2, output="sos"))
    g.output("y", Positive()(low_pass(g.input("u"))))
    return lambda: fg.run(g, u)["y"], lambda: fg.run(g, u, engine="tokens")["y"], len(u["u"])


def many_series(field="filtered", *, own_models=False):
    import simdkalman

    A, C, y = stable(4), rng.standard_normal((2, 4)), rng.standard_normal((1000, 200, 2))
    y[rng.random(y.shape[:2]) < 0.1] = np.nan
    model, Q = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=1), np.eye(4)
    if own_models:
        Q = rng.uniform(0.5, 2, (1000, 1, 1)) * Q
        model = [fg.GaussianModel(A=A, C=C, Q=each, R=1, P0=1) for each in Q]
    ours = {"filtered": fg.kalman_filter, "smoothed": fg.kalman_smoother}[field]
    peer = simdkalman.KalmanFilter(A, Q, C, np.eye(2))
    options = {"initial_value": np.zeros(4), "initial_covariance": np.eye(4)}
    options |= {name: name == field for name in ("filtered", "smoothed")}
    return (
        lambda: getattr(ours(model, y, batch=True), field),
        lambda: getattr(peer.compute(y, 0, **options), field).states.mean,
        200_000,
    )


ROWS = {
    "Kalman 4x2 stream, a sample a feed / filterpy": partial(live_kalman, "feed"),
    "Kalman 4x2 stream, a sample a push / filterpy": partial(live_kalman, "push"),
    "8th-order filter, blocks of 64 / sosfilt with zi": short_blocks,
    "8th-order filter, then a node that decides / the token engine": deciding_node,
    "1,000 series with gaps / simdkalman": many_series,
    "1,000 series with gaps, smoothed / simdkalman": partial(many_series, "smoothed"),
    "1,000 series, a model for each / simdkalman": partial(many_series, own_models=True),
}
