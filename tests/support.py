"""What several test files share."""

import inspect
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy

import flowgraph as fg
from flowgraph import nodes
from flowgraph.model.parts import ports_of

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"


def here():
    """The caller's file and line, as messages give them."""
    frame = inspect.currentframe().f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"


def tool(name):
    """The path of a compiler or a simulator. Without it the test is left out, except in CI."""
    path = shutil.which(name)
    if path is None and not os.environ.get("FLOWGRAPH_REQUIRE_TOOLS"):
        test = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
        pytest.skip(f"{test} is left out, since there is no {name} on PATH")
    assert path is not None, f"there is no {name} on PATH"
    return path


def normal(rng, shape, is_complex=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if is_complex else real


def low_rank(rng, rows, columns, rank, is_complex=False):
    return normal(rng, (rows, rank), is_complex) @ normal(rng, (rank, columns), is_complex)


def assert_close(found, expected, tolerance=1e-12):
    """Equal in shape, and equal relative to the largest expected entry."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)


def assert_same_roots(found, expected, tolerance):
    """The same numbers in any order, each as often."""
    assert len(found) == len(expected)
    distances = np.abs(np.subtract.outer(found, expected))
    assert distances[scipy.optimize.linear_sum_assignment(distances)].max(initial=0) <= tolerance


def wrap(node):
    """A graph of one node, whose inputs and outputs are named after its ports."""
    graph = fg.Graph("one")
    placed = graph.add(node, name="it")
    inputs, outputs = ports_of(placed)
    for port in inputs:
        graph.connect(graph.input(port), placed[port])
    for port in outputs:
        graph.output(port, placed[port])
    return graph


def apply(node, engine, *, steps=None, **signals):
    """Run one node, and make sure that the engine that was asked for did run."""
    result = fg.run(wrap(node), signals, engine=engine, steps=steps)
    assert result.engine == engine
    return result


def smoother(pole=0.9, gain=0.1):
    graph = fg.Graph("smoother")
    u = graph.input("u")
    z = graph.add(nodes.Delay(0.0), name="z")
    y = gain * u + pole * z.out
    graph.connect(y, z.inp)
    graph.output("y", y)
    return graph


def dense(A, B, C, D):
    """The matrix of a realization, block by block from its definition."""
    rows = np.cumsum([0] + [d.shape[0] for d in D])
    columns = np.cumsum([0] + [d.shape[1] for d in D])
    matrix = np.zeros((rows[-1], columns[-1]), np.result_type(*A, *B, *C, *D))
    for j in range(len(D)):
        here = slice(columns[j], columns[j + 1])
        matrix[rows[j] : rows[j + 1], here] = D[j]
        state = B[j]
        for i in range(j + 1, len(D)):
            matrix[rows[i] : rows[i + 1], here] = C[i] @ state
            state = A[i] @ state
    return matrix


def dense_of(system):
    if isinstance(system, fg.Quasiseparable):
        return dense_of(system.causal) + dense_of(system.anticausal)
    if system.causal:
        return dense(system.A, system.B, system.C, system.D)
    return dense(*([block.T for block in x] for x in (system.A, system.C, system.B, system.D))).T


def random_matrix(rng, kind, rows=None, columns=None, *, states=None, scale=1.0, **options):
    """A causal, anti-causal or mixed matrix with the given block sizes, or random ones."""
    rows, columns = (rng.integers(0, 4, 7) if x is None else x for x in (rows, columns))
    if kind == "mixed":
        parts = (
            random_matrix(rng, k, rows, columns, scale=scale, **options)
            for k in ("causal", "anticausal")
        )
        return fg.Quasiseparable(*parts)
    if kind == "anticausal":
        return random_matrix(rng, "causal", columns, rows, states=states, scale=scale, **options).T
    states = rng.integers(0, 4, len(rows) + 1) if states is None else states
    A, B, C, D = blocks_of_sizes(rng, states, columns, rows, **options)
    return fg.Realization(A, B, [scale * c for c in C], [scale * d for d in D])


def random_blocks(rng, stages=6, largest=3, is_complex=False, deficient=False, repeat=1):
    """Blocks whose sizes change, and may be zero. Each size is held for `repeat` stages."""
    n, m, p = (np.repeat(rng.integers(0, largest + 1, stages + 1), repeat) for _ in range(3))
    return blocks_of_sizes(rng, n, m, p[: stages * repeat], is_complex, deficient)


def blocks_of_sizes(rng, n, m, p, is_complex=False, deficient=False):
    def block(rows, columns):
        if deficient and rng.random() < 0.5:
            rank = rng.integers(0, max(1, min(rows, columns)))
            return low_rank(rng, rows, columns, rank, is_complex)
        return normal(rng, (rows, columns), is_complex)

    count = range(len(p))
    return (
        [block(n[k + 1], n[k]) / 2 for k in count],
        [block(n[k + 1], m[k]) for k in count],
        [block(p[k], n[k]) for k in count],
        [block(p[k], m[k]) for k in count],
    )


def gains(count=3, gain=2):
    graph = fg.Graph()
    wire = graph.input("u")
    for _ in range(count):
        wire = gain * wire
    graph.output("y", wire)
    return graph
