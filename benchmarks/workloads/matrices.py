"""Structured and dense matrices."""

import numpy as np

import flowgraph as fg
from workloads.inputs import rng


def inner_outer(n, count):
    A, B, C, D = (
        rng.standard_normal((count, *shape)) for shape in [(n, n), (n, 1), (2, n), (2, 1)]
    )
    A /= 1.5 * np.sqrt(n)
    system = fg.Realization(A, B, C, D)

    def peer():
        Y, diagonal, inner = np.zeros((0, n)), np.empty(count), []
        for k in reversed(range(count)):
            Q, R = np.linalg.qr(np.vstack([Y @ np.hstack([B[k], A[k]]), np.hstack([D[k], C[k]])]))
            Y, diagonal[k] = R[1:, 1:], abs(R[0, 0])
            inner.append(Q)
        return diagonal

    return lambda: np.asarray(fg.inner_outer(system)[1].D)[:, 0, 0], peer, count


def ragged_product(count, largest):
    n, m, p = rng.integers(1, largest + 1, (3, count + 1)).tolist()
    A, B, C, D = (
        [rng.standard_normal((rows[k], columns[k])) / largest for k in range(count)]
        for rows, columns in [(n[1:], n), (n[1:], m), (p, n), (p, m)]
    )
    system, u = fg.Realization(A, B, C, D), rng.standard_normal(sum(m[:count]))
    samples = np.split(u, np.cumsum(m[: count - 1]))

    def peer():
        x, y = np.zeros(n[0]), []
        for a, b, c, d, sample in zip(A, B, C, D, samples, strict=True):
            y.append(c @ x + d @ sample)
            x = a @ x + b @ sample
        return np.concatenate(y)

    return lambda: system @ u, peer, count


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


ROWS = {
    "T @ u, 10,000 stages of sizes 1 to 6 / numpy loop": lambda: ragged_product(10_000, 6),
    "T @ u, 10,000 stages of sizes 1 to 20 / numpy loop": lambda: ragged_product(10_000, 20),
    "inner_outer, 4 states / numpy QR loop": lambda: inner_outer(4, 100_000),
    "inner_outer, 16 states / numpy QR loop": lambda: inner_outer(16, 10_000),
    "lstsq, a million rows / celerite2": least_squares,
}
