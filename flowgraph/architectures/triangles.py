"""The Gentleman-Kung triangle, and the arrays that solve equations with it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from flowgraph.architectures.figures import norm_filter
from flowgraph.architectures.hankel import nonzero_rows
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.model.errors import ShapeError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function, Node, function, node, numbered, uses
from flowgraph.model.primitives import conjugate, require, select
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import (
    QR,
    Constant,
    FromColumns,
    Rotor,
    Stack,
    Sum,
    ToColumns,
    Transpose,
    Unstack,
)
from flowgraph.systems.matrices import tolerance

RANK_TOLERANCE = 1e-13
Feedback: TypeAlias = Callable[[Wire, "int | None"], Wire]
"""What lies between a resident value and its next use: given the wire, and its row (None: all)."""


def gentleman_kung(n: int, *, extra: int = 0, level: str = "rotor") -> Graph:
    """Fold one row after another into a triangle. Input ``row``: (n + extra,).

    The output ``triangle``, of shape (n, n + extra), is the R factor of the rows so far, with the
    extra columns taken along. ``remainder``, (extra,), is what leaves those columns at the bottom;
    its squares add up to those of the least-squares residual.
    """
    n, extra = whole("n", n, 1), whole("extra", extra)
    graph = Graph("gentleman_kung")
    triangle, remainder = fold_rows(graph, graph.input("row"), np.zeros((n, n + extra)), level)
    graph.output("triangle", triangle)
    if extra:
        graph.output("remainder", remainder)
    if is_rotor_level(level):
        graph.place("row", 0.75 * (n + extra - 1), -3)
        graph.place("triangle", 0, 1.5 * n + 1)
        if extra:
            graph.place("remainder", 0.75 * (2 * n + extra - 1), 1.5 * n + 1)
    return graph


def fold_rows(
    graph: Graph,
    row: Wire,
    start: Token,
    level: str,
    feedback: Feedback = lambda wire, _: wire,
    screen: Callable[[Wire, Wire, int], Wire] | None = None,
) -> tuple[Wire, Any]:
    """Add the triangle to a graph, and return the wires of its contents and of its remainder.

    ``screen(entry, resident, column)`` stands before each diagonal cell.
    """
    n, width = start.shape
    if not is_rotor_level(level):
        pre = graph.add(append_row, name="pre-array")
        graph.connect(row, pre.row)
        post = graph.add(QR(along=True), pre.out[:, :n], pre.out[:, n:])
        parts = graph.add(split_post, post.out, post.along_out, name="post-array")
        graph.connect(feedback(parts.triangle, None), pre.triangle, initial=[start])
        return parts.triangle, parts.remainder
    entries = graph.add(Unstack(width), row, name="entries")
    falling = [entries[f"out{j}"] for j in range(width)]
    residents = []
    for i in range(n):
        angle: Any = None
        for j in range(i, width):
            cell = graph.add(Rotor("v" if j == i else "r", angle="edge"), name=f"r{i},{j}")
            resident = feedback(cell.a_out, i)
            graph.connect(resident, cell.a, initial=[start[i, j]])
            if j > i:
                graph.connect(angle, cell.angle)
            elif screen is not None:
                falling[j] = screen(falling[j], resident, j)
            graph.connect(falling[j], cell.b)
            falling[j], angle = cell.b_out, cell.angle_out
            residents.append(cell.a_out)
            graph.geometry.note_turns(cell.name, [((n, j), (i, j))])
            if screen is None:
                graph.place(cell, 1.5 * j, 1.5 * i)
                if resident.node != cell.name:
                    graph.place(resident, 1.5 * j + 0.7, 1.5 * i - 0.7)
    remainder = graph.add(Stack(width - n), *falling[n:], name="bottom").out if width > n else None
    triangle = graph.add(Triangle(n, width), *residents, name="R").out
    if screen is None:
        graph.place(entries, 0.75 * (width - 1), -2)
        graph.place(triangle, 0, 1.5 * n)
        graph.geometry.hide_wires("R")
        if remainder is not None:
            graph.place(remainder, 0.75 * (n + width - 1), 1.5 * n)
    return triangle, remainder


@node
def append_row(triangle: Token, row: Token) -> Token:
    """The triangle above the new row, beside a column that tracks the phase of the remainder."""
    if row.shape != triangle.shape[1:]:
        raise ShapeError(f"the row has shape {row.shape}. Give shape {triangle.shape[1:]}.")
    return np.hstack([np.vstack([triangle, row]), np.eye(len(triangle) + 1)[:, -1:]])


@node(writes=("triangle", "remainder"))
def split_post(pivots: Token, along: Token) -> tuple[Token, Token]:
    """Take the post-array apart, and give the remainder the phase that rotors would."""
    phase = along[-1, -1]
    turn = conjugate(phase) / select(phase == 0, 1.0, abs(phase))
    return np.hstack([pivots, along[:, :-1]])[:-1], along[-1, :-1] * select(phase == 0, 1.0, turn)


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
    """Solve ``R x = z`` with scalar cells. Input ``triangle``: ``[R, z]``. Output ``x``."""
    graph = Graph("back_substitution")
    triangle = graph.input("triangle")
    graph.output("x", substitute_back(graph, triangle, whole("n", n, 1), lambda i: [divide]))
    return graph


def substitute_back(
    graph: Graph, triangle: Wire, n: int, divider: Callable[[int], list[Any]]
) -> Wire:
    """Add the cells to a graph. ``divider(i)`` is a diagonal cell, and its further wires."""
    rows = graph.add(Unstack(n), triangle, name="rows")
    unknowns: dict[int, Wire] = {}
    for i in reversed(range(n)):
        row = graph.add(Unstack(n + 1), rows[f"out{i}"], name=f"row{i}")
        known = [row[f"out{j}"] * unknown for j, unknown in unknowns.items()]
        rest = row[f"out{n}"]
        if known:
            rest = graph.add(Sum("+" + "-" * len(known)), rest, *known).out
        cell, *further = divider(i)
        unknowns[i] = graph.add(cell, rest, row[f"out{i}"], *further, name=f"x{i}").out
    solution: Wire = graph.add(Stack(n), *reversed(unknowns.values()), name="solution").out
    return solution


@node
def divide(rest: Token, pivot: Token) -> Token:
    """The diagonal cell of a substitution."""
    require(pivot != 0, message="the matrix is singular. Use fg.lstsq, which takes any rank.")
    return rest / pivot


def echelon(n: int, *, tol: float | None = None) -> Graph:
    """A triangle that the data control. Input ``row``: (n,). Output ``echelon``: (rank, n).

    Before each diagonal cell, a node chooses to pass an entry or to clear it. It clears one that
    would open a new row of the triangle, and is at most ``tol`` times the norm of its column.
    """
    graph = Graph("echelon")
    row, tol = graph.input("row"), tolerance(tol, RANK_TOLERANCE)

    def screen(entry: Wire, resident: Wire, column: int) -> Wire:
        norm = graph.add(norm_filter(), row[column], name=f"norm{column}").norm
        gate = graph.add(Screen(), entry, tol * norm, name=f"screen{column}")
        graph.connect(resident, gate.resident, initial=[0.0])
        passed: Wire = gate.out
        return passed

    triangle, _ = fold_rows(graph, row, np.zeros((whole("n", n, 1), n)), "rotor", screen=screen)
    graph.output("echelon", graph.add(nonzero_rows, triangle).out)
    return graph


class Screen(Node):
    """Look at an entry, then either keep it or clear it."""

    @function
    def look(self, state: Any, entry: Token, floor: Token, resident: Token) -> Any:
        return "clear" if resident == 0 and abs(entry) <= floor else "keep", entry

    @function(writes="out")
    def keep(self, state: Any) -> tuple[None, Token]:
        return None, state[1]

    @function(writes="out")
    def clear(self, state: Any) -> tuple[None, float]:
        return None, 0.0

    def choose(self, state: Any) -> str:
        return "look" if state is None else str(state[0])


def one_pass_solver(n: int, *, columns: int | None = None, level: str = "rotor") -> Graph:
    """Solve ``matrix @ x = b`` by rotations alone, with no substitution. Output ``x``.

    The input ``matrix`` is (n, n), and ``b`` is (n,), or (n, columns). The rows ``[matrix', I, 0]``
    set a triangle. Each row ``[-b', 0, 1]`` then passes through without changing it, and leaves as
    a multiple of ``[x', 1]``.
    """
    n, count = whole("n", n, 1), 1 if columns is None else whole("columns", columns, 1)
    graph = Graph("one_pass_solver")
    rows = graph.add(Augment(n, count), graph.input("matrix"), graph.input("b")).out
    stream = graph.add(ToColumns(n + count), graph.add(Transpose(), rows).out).out
    hold, array = Hold(n, count), Graph("triangle")
    start = np.zeros((n, 2 * n + 1))
    array.output(
        "out",
        fold_rows(
            array, array.input("row"), start, level, lambda wire, _: array.add(hold, wire).out
        )[1],
    )
    remainder = graph.add(array, stream).out
    leaving = graph.add(FromColumns(n + count), remainder).out[:, n:]
    x = graph.add(normalize, leaving).out
    graph.output("x", x[:, 0] if columns is None else x)
    return graph


def one_pass_inverse(n: int, *, level: str = "rotor") -> Graph:
    """`one_pass_solver` on the columns of the identity. Input ``matrix``, output ``inverse``."""
    graph = Graph("one_pass_inverse")
    solver = one_pass_solver(n, columns=n, level=level)
    placed = graph.add(solver, graph.input("matrix"), graph.add(Constant(np.eye(n))).out)
    graph.output("inverse", placed.x)
    return graph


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
