"""Seeded inputs that several workloads use."""

import numpy as np

rng = np.random.default_rng(0)


def stable(n):
    A = rng.standard_normal((n, n))
    return 0.9 * A / np.abs(np.linalg.eigvals(A)).max()
