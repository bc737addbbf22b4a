"""The full array: a triangle and its inverse, updated together by the same angles."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.architectures.triangles import Triangle, fold_rows
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.primitives import substitute
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Rotor, Stack, Unstack
from flowgraph.systems.identification import finite_array

_CELL = 1.5  # the distance between two cells in a diagram


def full_array(n: int, *, start: ArrayLike = 1.0, level: str = "rotor") -> Graph:
    """Fold rows into a triangle ``R``, and keep its inverse ``T``, as in the book's figure 13.1.

    The rotations that take a row ``x`` into ``R`` also update ``T``, with no division::

        [R  T']     [next R  next T']
        [x  0 ] = Q [0       *      ]

    Parameters
    ----------
    n : int
        The size of the triangle.
    start : float or array_like
        ``R`` before the first row: an invertible upper triangle, such as `gentleman_kung` gives for
        the first rows, or a number that stands on its diagonal.
    level : {"rotor", "block"}
        As in `gentleman_kung`.

    Returns
    -------
    Graph
        The input ``row`` has shape (n,). The outputs ``triangle`` and ``inverse`` have shape (n, n),
        and are ``R`` and ``T`` for the start and the rows so far.

    Examples
    --------
    >>> import flowgraph as fg
    >>> result = fg.run(fg.architectures.full_array(1, start=3), {"row": [[4]]})
    >>> result["triangle"].ravel(), result["inverse"].ravel()
    (array([5.]), array([0.2]))
    """
    R0, adjoint0 = _first_triangles(start, whole("n", n, 1))
    g = Graph("full_array")
    row = g.input("row")
    if is_rotor_level(level):
        R, T = _cells(row, R0, adjoint0)
    else:
        both = fold_rows(Stack()(row, np.zeros(n)), np.hstack([R0, adjoint0]), level).triangle
        R, T = both[:, :n], both[:, n:].conj().T
    g.output("triangle", R)
    g.output("inverse", T)
    return g


def _first_triangles(start: ArrayLike, n: int) -> tuple[Array, Array]:
    """``R``, and the adjoint of its inverse."""
    given = finite_array(start, "start", 0, 2)
    R = given if given.ndim else given * np.eye(n)
    if R.shape != (n, n) or np.tril(R, -1).any():
        raise DataError(f"start is no upper triangle of shape {(n, n)}. Give one, or a number.")
    with np.errstate(all="ignore"):
        adjoint = substitute(R.conj().T, np.eye(n))
    if not np.isfinite(adjoint).all():
        raise DataError(
            "start is singular, so there is no inverse to update. Give a number above 0, or the "
            "triangle that gentleman_kung has made of enough rows."
        )
    return R, adjoint


def _cells(row: Wire, R0: Array, adjoint0: Array) -> tuple[Wire, Wire]:
    """Row i has the cells of ``R`` from its diagonal on, and then those of ``T'`` up to its own."""
    g, n = row.graph, len(R0)
    find, turn = Rotor("v", angle="edge"), Rotor("r", angle="edge")
    zero = g.add(Constant(0.0), name="zero").out
    falling = [*g.add(Unstack(n), row, name="entries"), *[zero] * n]
    start, residents = np.hstack([R0, adjoint0]), {}
    for i in range(n):
        names = [*(f"r{i},{j}" for j in range(i, n)), *(f"t{j},{i}" for j in range(i + 1))]
        cells = [g.add(turn if k else find, name=name) for k, name in enumerate(names)]
        for left, right in itertools.pairwise(cells):
            g.connect(left.angle_out, right.angle)
        for j, cell in enumerate(cells, i):
            g.connect(cell.a_out, cell.a, initial=[start[i, j]])
            g.connect(falling[j], cell.b)
            falling[j], residents[i, j] = cell.b_out, cell.a_out
            g.place(cell, _CELL * j, _CELL * i)

    upper = list(itertools.combinations_with_replacement(range(n), 2))
    R = Triangle(n, n)(*(residents[i, j] for i, j in upper), name="R")
    T = Triangle(n, n)(*(residents[j, n + i] for i, j in upper), name="T")
    g.place(row, _CELL * (n - 1) / 2, -3)
    g.place("entries", _CELL * (n - 1) / 2, -2)
    g.place(zero, _CELL * n, -2)
    for collected, column in ((R, 0), (T, n)):
        g.place(collected, _CELL * column, _CELL * n)
        g.geometry.hide_wires(str(collected.node))
    return R, T.conj()
