"""The Bellman filter and the inner factor by rotors, against dense algebra and the book."""

import numpy as np
import pytest
import scipy.linalg
from support import assert_close, dense, normal, random_blocks

import flowgraph as fg
from flowgraph import architectures, nodes


def cost_map(A, B, M, N, terminal):
    """The matrix from ``[x0; u0; u1; ...]`` to the stacked roots of the costs."""
    n, m = B[0].shape
    unknowns = np.eye(n + m * len(A))
    x, rows = unknowns[:n], []
    for k in range(len(A)):
        u = unknowns[n + k * m :][:m]
        rows += [M[k] @ x, N[k] @ u]
        x = A[k] @ x + B[k] @ u
    return np.vstack([*rows, terminal @ x])


@pytest.mark.parametrize(("is_complex", "weighted"), [(False, 3), (True, 1)])
def test_the_bellman_filter_is_dense_least_squares(is_complex, weighted, level, rng):
    shapes = [(3, 3), (3, 2), (weighted, 3), (2, 2)]
    A, B, M, N = (normal(rng, (4, *shape), is_complex) for shape in shapes)
    terminal, x0 = normal(rng, (weighted, 3), is_complex), normal(rng, 3)
    graph = architectures.bellman_filter(A, B, M, N, x0=x0, terminal=terminal, level=level)
    whole = cost_map(A, B, M, N, terminal)
    best, (least,), *_ = np.linalg.lstsq(whole[:, 3:], -whole[:, :3] @ x0)
    assert_close(fg.run(graph, {"yo": np.zeros((4, 2))})["u"].ravel(), best)

    yo = normal(rng, (4, 2))
    result = fg.run(graph, {"yo": yo})
    roots = whole @ np.r_[x0, result["u"].ravel()]
    assert_close(result["L"].ravel(), roots[:-weighted])
    assert_close(np.linalg.norm(result["to_go"][-1]), np.linalg.norm(roots[-weighted:]))
    assert_close(np.linalg.norm(roots) ** 2, least + np.sum(yo**2))  # equation (12.18)


@pytest.mark.slow
def test_a_long_horizon_gives_the_steady_law(engine, tmp_path):
    A, B = np.array([[1, 1], [0, 1]]), np.array([[0], [1]])
    graph = architectures.bellman_filter(A, B, 1, 2, 40, x0=[1, 0])
    result = fg.run(
        fg.load(fg.save(graph, tmp_path / "b.json")), {"yo": np.zeros(40)}, engine=engine
    )
    X = scipy.linalg.solve_discrete_are(A, B, np.eye(2), 4)
    gain = np.linalg.solve(4 + B.T @ X @ B, B.T @ X @ A)
    assert_close(result["u"][:5], -result["x"][:5] @ gain.T)
    assert_close(np.sum(result["L"] ** 2), X[0, 0])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1, 1, 1, 1), {}, "horizon=N"),
        ((1, 1, 1, 0, 3), {}, "N is singular"),
        ((np.eye(2), 1, 1, 1, 3), {}, "as many rows"),
        ((1, 1, 1, 1, 3), {"terminal": [1, 2]}, "terminal does not fit"),
        ((1, 1, [np.ones((1, 1)), np.ones((2, 1))], 1), {}, "sizes of the matrices change"),
    ],
)
def test_what_the_bellman_filter_refuses(arguments, options, message):
    with pytest.raises(fg.DataError, match=message):
        architectures.bellman_filter(*arguments, x0=1, **options)


def test_the_rotors_apply_the_books_q(level):
    """The last stage leaves Y = 1, and the first has the pre-array of figure 2.11."""
    T = fg.Realization(
        [[[-1.0]], [[0.0]]], [[[0.0]], [[0.0]]], [[[3], [1]], [[1], [0]]], [[[1], [1]], [[0], [0]]]
    )
    y = [np.outer([1, 0], [1, 0, 0]), np.eye(2, 3, 1)]
    result = fg.run(architectures.inner_adjoint(T, columns=3, level=level), {"y": y})
    squares = np.array([[2 / 3, -1 / 3, 0], [1 / 6, 1 / 3, 1 / 2], [-1 / 6, -1 / 3, 1 / 2]])
    Q = np.sign(squares) * np.sqrt(np.abs(squares))  # equation (2.29)
    assert_close(np.vstack([result["z"][1], result["c"][1]]), Q.T[1:])
    assert_close(result["rest"][1].T @ result["rest"][1], np.outer(Q[:, 0], Q[:, 0]))


@pytest.mark.parametrize("seed", range(4))
def test_the_adjoint_of_the_inner_factor_keeps_norms(seed, level):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, is_complex=seed % 2, deficient=seed > 1)
    T, matrix = fg.Realization(*blocks), dense(*blocks)
    y = [normal(rng, p, seed % 2) for p in T.output_dims]
    result = fg.run(architectures.inner_adjoint(T, level=level), {"y": y[::-1]})
    c, rest = (np.linalg.norm(np.concatenate(list(result[name]))) for name in ("c", "rest"))
    stacked = np.concatenate(y)
    assert_close(c, np.linalg.norm(matrix @ np.linalg.lstsq(matrix, stacked, 1e-11)[0]))
    assert_close(
        np.linalg.norm([c, rest, np.linalg.norm(result["z"][-1])]), np.linalg.norm(stacked)
    )


@pytest.mark.parametrize(
    ("sweep", "blocks"),
    [
        (architectures.inner_outer, [[["YA", "YB"], ["C", "D"]], [["Y'", None], ["Co", "Do"]]]),
        (architectures.outer_inner, [[["AY", "B"], ["CY", "D"]], [["Y'", "Bo"], [None, "Do"]]]),
    ],
)
def test_a_sweep_shows_its_arrays(sweep, blocks):
    graph = sweep(fg.Realization(0.5, 1, 1, 1, stages=3), tol=0)
    assert [graph.nodes[name].node.layout for name in ("pre-array", "post-array")] == blocks
    assert len(graph.nodes) == 7
    assert not any(isinstance(placed.node, nodes.Slice) for placed in graph.nodes.values())
