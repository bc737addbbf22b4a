"""Bit-true runs in fixed point, against the token engine and against integers in numpy."""

from functools import partial

import numpy as np
import scipy.signal

import flowgraph as fg
from workloads.inputs import rng

ORDER, FACTOR = 4, 16
WRAPPING = fg.FixedPoint(32, 0, "floor", "wrap")


def cic():
    g = fg.Graph("cic")
    x = g.input("u")
    for _ in range(ORDER):
        total = g.state(0.0)
        total.next = x = x + total
    x = fg.nodes.Downsample(FACTOR)(x)
    for _ in range(ORDER):
        x = x - x.delay()
    g.output("y", x)
    return g


def cic_in_numpy():
    """numpy's int32 wraps as the integrators do. It counts no overflows."""
    g, u = cic(), rng.integers(-(2**15), 2**15, 10_000_000).astype(float)

    def peer():
        x = u.astype(np.int32)
        for _ in range(ORDER):
            x = np.cumsum(x, dtype=np.int32)
        return np.diff(x[::FACTOR], ORDER, prepend=np.zeros(ORDER, np.int32))

    return lambda: fg.run_rounded(g, {"u": u}, format=WRAPPING)["y"], peer, len(u)


def against_tokens(g, u, format):
    def run(engine):
        return fg.run_rounded(g, {"u": u}, format=format, engine=engine)["y"]

    return partial(run, "auto"), partial(run, "tokens"), len(u)


def cic_on_tokens():
    return against_tokens(cic(), rng.integers(-(2**15), 2**15, 9_600).astype(float), WRAPPING)


def biquads_on_tokens():
    g = fg.architectures.sos_cascade(scipy.signal.butter(8, 0.2, output="sos"))
    return against_tokens(g, rng.uniform(-1, 1, 4_000), fg.FixedPoint(4, 28))


ROWS = {
    "CIC decimator in 32 bits, 1e7 samples / numpy's int32": cic_in_numpy,
    "CIC decimator in 32 bits, 9,600 samples / the token engine": cic_on_tokens,
    "8th-order filter in Q4.28, 4,000 samples / the token engine": biquads_on_tokens,
}
