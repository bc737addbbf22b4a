"""The Gentleman-Kung triangle, its echelon form, and the back-substitution."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.architectures.figures import norm_filter
from flowgraph.architectures.floors import ROUNDING
from flowgraph.architectures.hankel import nonzero_rows
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.model.errors import whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function, Node, function, node, numbered, uses
from flowgraph.model.primitives import conjugate, require, select
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QR, Block, Rotor, Stack, Sum, Unblock, Unstack
from flowgraph.systems.matrices import tolerance

Feedback: TypeAlias = Callable[[Wire, int | None], Wire]
"""What lies between a resident value and its next use: given the wire, and its row (None: all)."""

Gate: TypeAlias = Callable[[Wire, Wire, int], Wire]
"""What lies before a diagonal cell: given the entry, the resident value and the column."""

_CELL = 1.5  # the distance between two cells in a diagram


def gentleman_kung(n: int, *, extra: int = 0, level: str = "rotor") -> Graph:
    """Fold one row after another into a triangle, as in the book's figure 13.2.

    Each row is one QR factorization, in which ``z`` and ``d`` are the extra columns::

        [R  z]     [R'  z'       ]
        [x  d] = Q [0   remainder]

    Parameters
    ----------
    n : int
        The size of the triangle.
    extra : int
        The number of further columns, such as right-hand sides, that are taken along.
    level : {"rotor", "block"}
        Whether each entry of the triangle has its own rotor, or one node does all.

    Returns
    -------
    Graph
        The input ``row`` has shape (n + extra,). The output ``triangle``, of shape (n, n + extra),
        is ``[R z]`` for the rows so far. With extra columns, the squares of the output
        ``remainder`` add up to those of the least-squares residual.

    Examples
    --------
    >>> import flowgraph as fg
    >>> result = fg.run(fg.architectures.gentleman_kung(1), {"row": [[3], [4]]})
    >>> result["triangle"].ravel()
    array([3., 5.])
    """
    n, extra = whole("n", n, 1), whole("extra", extra)
    g = Graph("gentleman_kung")
    triangle, remainder = fold_rows(g.input("row"), np.zeros((n, n + extra)), level)
    g.output("triangle", triangle)
    if remainder is not None:
        g.output("remainder", remainder)
    if is_rotor_level(level):
        g.place("row", _CELL * (n + extra - 1) / 2, -3)
        g.place("triangle", 0, _CELL * n + 1)
        if extra:
            g.place("remainder", _CELL * (2 * n + extra - 1) / 2, _CELL * n + 1)
    return g


def block_triangle(start: Array) -> Graph:
    """`gentleman_kung` for a block of ``rows`` at a time, with a ``triangle`` that holds ``start``."""
    g, n = Graph("block triangle"), len(start)
    triangle = g.state(start, name="R z")
    pre_array = np.vstack([triangle, g.input("rows")])
    R, z = QR(along=True)(pre_array[:, :n], pre_array[:, n:], name="QR")
    triangle.next = np.hstack([R[:n], z[:n]])
    g.output("triangle", triangle.next)
    return g


class Folded(NamedTuple):
    """The contents of a triangle after a row, and what is left of the row's extra columns."""

    triangle: Wire
    remainder: Wire | None


def _unchanged(wire: Wire, *_: object) -> Wire:
    return wire


def fold_rows(row: Wire, start: Array, level: str, feedback: Feedback = _unchanged) -> Folded:
    """Add a triangle that holds ``start`` to the graph of ``row``."""
    if not is_rotor_level(level):
        return _fold_block(row, start, feedback)
    folded = _fold_cells(row, start, feedback, _unchanged)
    _place_cells(row.graph, *start.shape)
    return folded


def _fold_block(row: Wire, start: Array, feedback: Feedback) -> Folded:
    """The last column tracks the phase that the factorization gives to the last row."""
    n, width = start.shape
    pre_array = Block([["R", 0], ["row", "1"]], given={"1": 1.0})
    post_array = Unblock([["R'", 0], ["rest", "phase"]], rows=[n, 1], columns=[width, 1])

    R = row.graph.state(start, name="R")
    post = QR()(pre_array(R, row, name="pre-array"), name="QR")
    next_R, rest, phase = post_array(post, name="post-array")
    R.next = feedback(next_R, None)
    return Folded(next_R, without_phase(rest[0, n:], phase) if width > n else None)


@node
def without_phase(rest: Token, phase: Token) -> Token:
    """The remainder as rotors leave it: a multiple of the row's error, by a factor >= 0."""
    turn = phase[0, 0]
    return rest * select(turn == 0, 1.0, conjugate(turn) / select(turn == 0, 1.0, abs(turn)))


def _fold_cells(row: Wire, start: Array, feedback: Feedback, gate: Gate) -> Folded:
    """A diagonal cell vectors and sends its angle to the right. The others rotate."""
    g, (n, width) = row.graph, start.shape
    falling = list(g.add(Unstack(width), row, name="entries"))
    residents = []
    for i in range(n):
        columns = range(i, width)
        cells = [
            g.add(Rotor("r" if j > i else "v", angle="edge"), name=f"r{i},{j}") for j in columns
        ]
        for left, right in itertools.pairwise(cells):
            g.connect(left.angle_out, right.angle)
        for j, cell in zip(columns, cells, strict=True):
            resident = feedback(cell.a_out, i)
            g.connect(resident, cell.a, initial=[start[i, j]])
            g.connect(falling[j] if j > i else gate(falling[j], resident, j), cell.b)
            falling[j] = cell.b_out
            residents.append(cell.a_out)
            g.geometry.note_turns(cell.name, [((n, j), (i, j))])
    remainder = Stack(width - n)(*falling[n:], name="bottom") if width > n else None
    return Folded(Triangle(n, width)(*residents, name="R"), remainder)


def _place_cells(g: Graph, n: int, width: int) -> None:
    """Each cell in its row and column, with what it has in its loop above it to the right."""
    sources = {edge.target: edge.source for edge in g.edges}
    for i, j in zip(*np.triu_indices(n, m=width), strict=True):
        cell = g.nodes[f"r{i},{j}"]
        g.place(cell, _CELL * j, _CELL * i)
        if sources[cell.a] != cell.a_out:
            g.place(sources[cell.a], _CELL * j + 0.7, _CELL * i - 0.7)
    g.place("entries", _CELL * (width - 1) / 2, -2)
    g.place("R", 0, _CELL * n)
    g.geometry.hide_wires("R")
    if width > n:
        g.place("bottom", _CELL * (n + width - 1) / 2, _CELL * n)


class Triangle(Node):
    """Collect the entries on and above a diagonal, by rows, in a matrix."""

    def __init__(self, rows: int, columns: int) -> None:
        upper = np.triu(np.ones((rows, columns), int))
        self.numbers = np.cumsum(upper).reshape(upper.shape) * upper

    def functions(self) -> Mapping[str, Function]:
        ports = numbered("in", int(self.numbers.max()))
        return {"collect": Function(self._collect, uses(ports), uses("out"))}

    def _collect(self, *entries: Token) -> Token:
        matrix: Token = np.stack([0.0, *entries])[self.numbers]
        return matrix


def back_substitution(n: int) -> Graph:
    """Solve ``R x = z`` for an upper triangular ``R``, with a scalar cell for each entry.

    Parameters
    ----------
    n : int
        The number of unknowns.

    Returns
    -------
    Graph
        The input ``triangle`` is ``[R z]``, as `gentleman_kung` gives it. The output is ``x``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.back_substitution(2), {"triangle": [[[1, 1, 3], [0, 2, 4]]]})["x"]
    array([[1., 2.]])
    """
    g = Graph("back_substitution")
    triangle, n = g.input("triangle"), whole("n", n, 1)
    g.output(
        "x", substitute_back(triangle, n, lambda rest, pivot, i: divide(rest, pivot, name=f"x{i}"))
    )
    return g


def substitute_back(triangle: Wire, n: int, diagonal: Callable[[Wire, Wire, int], Wire]) -> Wire:
    """Add the cells to a graph. ``diagonal(rest, pivot, i)`` adds the one that gives ``x[i]``."""
    rows = list(triangle.graph.add(Unstack(n), triangle, name="rows"))
    x: dict[int, Wire] = {}
    for i in reversed(range(n)):
        *R, z = Unstack(n + 1)(rows[i], name=f"row{i}")
        known = [R[j] * x[j] for j in x]
        rest = Sum("+" + "-" * len(known))(z, *known) if known else z
        x[i] = diagonal(rest, R[i], i)
    solution: Wire = Stack(n)(*reversed(x.values()), name="solution")
    return solution


@node
def divide(rest: Token, pivot: Token) -> Token:
    """The diagonal cell of a substitution."""
    require(pivot != 0, message="the matrix is singular. Use fg.lstsq, which takes any rank.")
    return rest / pivot


def echelon(n: int, *, tol: float | None = None) -> Graph:
    """A triangle that the data control, and that has only as many rows as they have rank.

    Before each diagonal cell, a node chooses to pass an entry or to clear it. So the graph runs on
    the token engine.

    Parameters
    ----------
    n : int
        The length of a row.
    tol : float, optional
        An entry that would open a new row of the triangle is cleared if it is at most this part
        of the norm of its column. By default that is the rounding of the rows so far.

    Returns
    -------
    Graph
        The input ``row`` has shape (n,), and the output ``echelon`` has shape (rank, n).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.echelon(2), {"row": [[3, 6], [4, 8]]})["echelon"][-1]
    array([[ 5., 10.]])
    """
    g = Graph("echelon")
    row, n = g.input("row"), whole("n", n, 1)
    relative = rounding_so_far(row) if tol is None else tolerance(tol, 0.0)

    def gate(entry: Wire, resident: Wire, column: int) -> Wire:
        floor = relative * norm_filter()(row[column], name=f"norm{column}")
        screen = g.add(Screen(), entry, floor, name=f"screen{column}")
        g.connect(resident, screen.resident, initial=[0.0])
        passed: Wire = screen.out
        return passed

    g.output("echelon", nonzero_rows(_fold_cells(row, np.zeros((n, n)), _unchanged, gate).triangle))
    return g


@node(state=0.0)
def rounding_so_far(state: Token, row: Token) -> tuple[Token, Token]:
    """The rounding of an entry that has passed a row of cells, and of the rows before it."""
    return state + 1, ROUNDING * np.sqrt(row.size + state)


Seen: TypeAlias = tuple[str, Token]
"""What a `Screen` will do with an entry, and the entry."""


class Screen(Node):
    """Look at an entry, then either keep it or clear it."""

    @function
    def look(self, state: None, entry: Token, floor: Token, resident: Token) -> Seen:
        return "clear" if resident == 0 and abs(entry) <= floor else "keep", entry

    @function(writes="out")
    def keep(self, state: Seen) -> tuple[None, Token]:
        return None, state[1]

    @function(writes="out")
    def clear(self, state: Seen) -> tuple[None, float]:
        return None, 0.0

    def choose(self, state: Seen | None) -> str:
        return "look" if state is None else str(state[0])
