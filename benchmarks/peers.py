"""Each workload through flowgraph's public interface and through its peer.

Answers are compared first. Then both sides run in turn, and the medians give the ratio. Each row
has a process of its own, so that its first call includes compiling.

    python benchmarks/peers.py [words in the names of the rows to run]
"""

import itertools
import statistics
import subprocess
import sys
import time
import tracemalloc

import numpy as np

import flowgraph as fg
from flowgraph import architectures

REPEATS = 5
rng = np.random.default_rng(0)


def sections(shape):
    import scipy.signal

    sos, u = scipy.signal.butter(8, 0.1, output="sos"), rng.standard_normal(shape)
    graph = architectures.sos_cascade(sos)
    return (
        lambda: fg.run(graph, {"u": u}, batch=u.ndim == 2)["y"],
        lambda: scipy.signal.sosfilt(sos, u),
        u.size,
    )


def stable(n):
    A = rng.standard_normal((n, n))
    return 0.9 * A / np.abs(np.linalg.eigvals(A)).max()


def state_space(peer):
    import control
    import scipy.signal

    system = stable(8), *(rng.standard_normal(shape) for shape in [(8, 2), (2, 8), (2, 2)])
    u = rng.standard_normal((100_000, 2))
    peers = {
        "dlsim": lambda: scipy.signal.dlsim((*system, 1), u)[1],
        "control": lambda: control.forced_response(control.ss(*system, 1), U=u.T).outputs.T,
    }
    return lambda: fg.run(architectures.state_space(*system), {"u": u})["y"], peers[peer], len(u)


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


def rls():
    import padasip

    x = rng.standard_normal((50_000, 16))
    d = x @ rng.standard_normal(16) + 0.1 * rng.standard_normal(len(x))

    def peer():
        adaptive = padasip.filters.FilterRLS(16, mu=0.999, eps=0.1, w="zeros")
        adaptive.run(d, x)
        return adaptive.w

    graph = architectures.rls(16, 0.999, regularization=0.1)
    return lambda: fg.run(graph, {"x": x, "d": d})["weights"][-1], peer, len(x)


def inner_outer():
    count = 100_000
    A, B, C, D = (
        rng.standard_normal((count, *shape)) for shape in [(4, 4), (4, 1), (2, 4), (2, 1)]
    )
    A /= 3
    system = fg.Realization(A, B, C, D)

    def peer():
        Y, diagonal, inner = np.zeros((0, 4)), np.empty(count), []
        for k in reversed(range(count)):
            Q, R = np.linalg.qr(np.vstack([Y @ np.hstack([B[k], A[k]]), np.hstack([D[k], C[k]])]))
            Y, diagonal[k] = R[1:, 1:], abs(R[0, 0])
            inner.append(Q)
        return diagonal

    return lambda: np.asarray(fg.inner_outer(system)[1].D)[:, 0, 0], peer, count


def least_squares():
    import celerite2

    count = 1_000_000
    times, b = np.cumsum(rng.uniform(0.5, 1.5, count)), rng.standard_normal(count)
    kernel = celerite2.terms.RealTerm(a=1, c=0.3) + celerite2.terms.RealTerm(a=2, c=0.05)
    decay = np.exp(-np.outer(np.diff(times, append=times[-1]), [0.3, 0.05]))[:, :, None]
    lower = fg.Realization(decay * np.eye(2), decay, [1, 2], 2.0)
    matrix = fg.Quasiseparable(lower, lower.T)

    def peer():
        return celerite2.GaussianProcess(kernel, t=times, diag=np.ones(count)).apply_inverse(b)

    return lambda: fg.lstsq(matrix, b), peer, count


def chain_of_gains():
    import simpy

    u, graph = rng.standard_normal(5000), fg.Graph()
    wire = graph.input("u")
    for _ in range(20):
        wire = 1.01 * wire
    graph.output("y", wire)

    def peer():
        environment = simpy.Environment()
        stores = [simpy.Store(environment) for _ in range(21)]

        def gain(source, target):
            while True:
                target.put(1.01 * (yield source.get()))

        for source, target in itertools.pairwise(stores):
            environment.process(gain(source, target))
        for sample in u.tolist():
            stores[0].put(sample)
        environment.run()
        return np.array(stores[-1].items)

    return lambda: fg.run(graph, {"u": u}, engine="tokens")["y"], peer, 20 * len(u)


# name: the workload, and how many times faster than the peer it is meant to be
ROWS = {
    "8th-order filter, 2M samples / sosfilt": (lambda: sections(2_000_000), 1.5),
    "the same, 64 channels of 200k / sosfilt": (lambda: sections((64, 200_000)), 3),
    "state space 8x2x2 / dlsim": (lambda: state_space("dlsim"), 100),
    "state space 8x2x2 / python-control": (lambda: state_space("control"), 100),
    "kalman_filter 4x2, block / statsmodels": (lambda: kalman(4, 2, 100_000), 5),
    "kalman_filter 4x2, rotor / statsmodels": (lambda: kalman(4, 2, 100_000, "rotor"), 5),
    "kalman_filter 16x4 / statsmodels": (lambda: kalman(16, 4, 20_000), 2),
    "kalman_filter 32x8 / statsmodels": (lambda: kalman(32, 8, 5_000), 1.2),
    "kalman_smoother 4x2 / statsmodels": (lambda: kalman(4, 2, 100_000, smooth=True), 4),
    "1,000 series with gaps / simdkalman": (many_series, 10),
    "QR-RLS, 16 weights, rotor / padasip": (rls, 20),
    "inner_outer, 4 states / numpy QR loop": (inner_outer, 30),
    "lstsq, a million rows / celerite2": (least_squares, 0.2),
    "token engine, chain of gains / SimPy": (chain_of_gains, 5),
}


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def measure(name):
    make, target = ROWS[name]
    ours, peer, count = make()
    first, answer = timed(ours)
    expected = peer()
    np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-8 * np.abs(expected).max())
    ours()  # a graph that is run again keeps its plan
    pairs = [(timed(ours)[0], timed(peer)[0]) for _ in range(REPEATS)]
    our_time, peer_time = map(statistics.median, zip(*pairs, strict=True))
    tracemalloc.start()
    ours()
    peak, ratio = tracemalloc.get_traced_memory()[1], peer_time / our_time
    print(
        f"| {name} | {our_time / count * 1e9:,.1f} | {peer_time / count * 1e9:,.1f} | {ratio:.3g} | "
        f"{target:g}{'' if ratio >= target else ', missed'} | "
        f"{max(0, first - our_time):.2f} | {peak / 1e6:.0f} |"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--row"]:
        measure(sys.argv[2])
    else:
        print(
            "| Workload / peer | Ours (ns) | Peer (ns) | Times faster | Target | Compiling (s) | Peak (MB) |"
        )
        print("|---|--:|--:|--:|---|--:|--:|", flush=True)
        for row in ROWS:
            if any(word in row for word in sys.argv[1:] or [""]):
                subprocess.run([sys.executable, __file__, "--row", row], check=True)
