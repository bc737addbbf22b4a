"""Time and peak memory of fg.lstsq on a quasiseparable matrix, at two sizes."""

import resource
import time

import numpy as np

import flowgraph as fg


def problem(rows):
    """Two causal and two anti-causal states, and new coefficients at every stage."""
    rng = np.random.default_rng(0)

    def part(diagonal, causal):
        A, B, C = (
            fg.Stages(rng.uniform(-0.5, 0.5, (rows, *shape))) for shape in [(2, 2), (2, 1), (1, 2)]
        )
        return fg.Realization(A, B, C, diagonal, causal=causal)

    return fg.Quasiseparable(part(3.0, True), part(0.0, False)), rng.standard_normal(rows)


def solve(rows):
    matrix, b = problem(rows)
    start = time.perf_counter()
    x = fg.lstsq(matrix, b)
    seconds = time.perf_counter() - start
    return seconds, np.linalg.norm(matrix @ x - b) / np.linalg.norm(b)


if __name__ == "__main__":
    solve(10_000)  # compiles
    (small, _), (large, residual) = solve(100_000), solve(1_000_000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"1e5 rows: {small:.2f} s; 1e6 rows: {large:.2f} s; ratio {large / small:.1f}")
    print(f"relative residual {residual:.1e}; peak memory of the process {peak:.2f} GB")
