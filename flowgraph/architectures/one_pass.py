"""Solving equations with a Gentleman-Kung triangle alone, and no substitution."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.triangles import fold_rows
from flowgraph.model.errors import ShapeError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import conjugate, require
from flowgraph.model.tokens import Token
from flowgraph.nodes import FromColumns, ToColumns


def one_pass_solver(n: int, *, columns: int | None = None, level: str = "rotor") -> Graph:
    """Solve ``matrix @ x = b`` by rotations alone.

    The rows ``[matrix', I, 0]`` set a triangle. Each row ``[-b', 0, 1]`` then passes through
    without changing it, and leaves as a multiple of ``[x', 1]``.

    Parameters
    ----------
    n : int
        The number of unknowns.
    columns : int, optional
        The number of right-hand sides, if ``b`` is a matrix.
    level : {"rotor", "block"}
        As in `gentleman_kung`.

    Returns
    -------
    Graph
        The input ``matrix`` has shape (n, n). The input ``b`` and the output ``x`` have shape
        (n,), or (n, columns).

    Examples
    --------
    >>> import flowgraph as fg
    >>> solver = fg.architectures.one_pass_solver(2)
    >>> fg.run(solver, {"matrix": [[[2, 1], [1, 3]]], "b": [[4, 7]]})["x"].round(9)
    array([[1., 2.]])
    """
    n, count = whole("n", n, 1), 1 if columns is None else whole("columns", columns, 1)
    g = Graph("one_pass_solver")
    rows = Augment(n, count)(g.input("matrix"), g.input("b"))
    remainders = _held_triangle(n, count, level)(ToColumns(n + count)(rows.T))
    x = normalize(FromColumns(n + count)(remainders)[:, n:])
    g.output("x", x[:, 0] if columns is None else x)
    return g


def _held_triangle(n: int, count: int, level: str) -> Graph:
    g, hold = Graph("triangle"), Hold(n, count)
    start = np.zeros((n, 2 * n + 1))
    remainder = fold_rows(
        g.input("row"), start, level, lambda resident, _: hold(resident)
    ).remainder
    assert remainder is not None
    g.output("out", remainder)
    return g


def one_pass_inverse(n: int, *, level: str = "rotor") -> Graph:
    """Invert a matrix by rotations alone: `one_pass_solver` on the columns of the identity.

    Parameters
    ----------
    n : int
        The size of the matrix.
    level : {"rotor", "block"}
        As in `gentleman_kung`.

    Returns
    -------
    Graph
        Input ``matrix``, and output ``inverse``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.one_pass_inverse(1), {"matrix": [[[4]]]})["inverse"].round(9)
    array([[[0.25]]])
    """
    g = Graph("one_pass_inverse")
    g.output("inverse", one_pass_solver(n, columns=n, level=level)(g.input("matrix"), np.eye(n)))
    return g


class Augment(Node):
    """``[matrix', I, 0; -b', 0, 1]``."""

    def __init__(self, n: int, count: int) -> None:
        self.n, self.count = n, count

    @function(writes="out")
    def build(self, matrix: Token, b: Token) -> Token:
        n, count = self.n, self.count
        right = b[:, None] if b.ndim == 1 else b
        if (matrix.shape, right.shape) != ((n, n), (n, count)):
            raise ShapeError(
                f"matrix has shape {matrix.shape} and b has shape {b.shape}. Give {n} rows to "
                f"both, {n} columns to matrix and {count} to b."
            )
        tags = np.eye(n + 1)[[*range(n), *[n] * count]]
        return np.hstack([conjugate(np.hstack([matrix, -right]).T), tags])


class Hold(Node):
    """Let a cell change for ``n`` rows, restore it after each of ``count`` more, then clear it."""

    state = 0.0

    def __init__(self, n: int, count: int) -> None:
        self.trace = f"set*{n} restore*{count - 1} clear"

    @function(writes="out")
    def set(self, state: Token, inp: Token) -> tuple[Token, Token]:
        return inp, inp

    @function(writes="out")
    def restore(self, state: Token, inp: Token) -> tuple[Token, Token]:
        return state, state

    @function(writes="out")
    def clear(self, state: Token, inp: Token) -> tuple[float, Token]:
        return 0.0, np.zeros(inp.shape)


@node
def normalize(leaving: Token) -> Token:
    """Divide each column by its last entry."""
    require(np.all(leaving[-1] != 0), message="the matrix is singular. Use fg.lstsq for any rank.")
    return conjugate(leaving[:-1] / leaving[-1])
