"""Recursive least squares: the QR array, and the array that updates the inverse."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from flowgraph.architectures.orthogonal import at_level, is_rotor_level
from flowgraph.architectures.triangles import fold_rows, substitute_back
from flowgraph.architectures.wiring import out
from flowgraph.model.errors import DataError, ShapeError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import require, rough_size, select
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, Constant, Delay, Stack, Unstack


def rls(
    n: int, forgetting: float = 1.0, *, regularization: float = 0.0, level: str = "rotor"
) -> Graph:
    """QR-RLS: a Gentleman-Kung triangle and a back-substitution. Inputs ``x``: (n,), and ``d``.

    After sample k, the output ``weights`` minimizes the sum over i of
    ``forgetting**(k - i) * abs(d[i] - x[i] @ w)**2``, with ``regularization * norm(w)**2`` as a
    sample before the first. ``error`` is ``d - x @ w`` with the weights from before the sample.
    A weight that the data do not determine keeps its value, which starts at zero.
    """
    graph = Graph("rls")
    x, d, factors = _samples(graph, n, forgetting, regularization, least=1e-30)
    # The factors act on a cell after its sample, so the start is aged for the first one here.
    start = math.sqrt(forgetting * regularization) * np.eye(n, n + 1)
    array = _fading_triangle(start, level, forgetting < 1)
    triangle = out(graph, array, out(graph, Stack(), x, d), *[factors] * (forgetting < 1))
    solver = Graph("substitution")
    given = solver.input("triangle")
    floors = solver.add(Unstack(n), out(solver, column_floors, given), name="floors")
    solver.output(
        "out", substitute_back(solver, given, n, lambda i: [divide_or_hold, floors[f"out{i}"]])
    )
    weights = out(graph, solver, triangle)
    graph.output("weights", weights)
    graph.output("error", d - x @ graph.add(Delay(np.zeros(n)), weights, name="w").out)
    return graph


def _fading_triangle(start: Token, level: str, fades: bool) -> Graph:
    graph = Graph("triangle")
    row = graph.input("row")
    factors: Any = graph.input("factors") if fades else None
    each: Any = None
    if fades and is_rotor_level(level):
        each = graph.add(Unstack(len(start)), factors, name="forgetting")
        graph.place(each, -2, 1.5 * len(start) - 1.5)
        graph.geometry.hide_wires(each.name)

    def forget(resident: Wire, row: int | None) -> Wire:
        if not fades:
            return resident
        return (
            out(graph, scale_rows, resident, factors)
            if each is None
            else resident * each[f"out{row}"]
        )

    graph.output("out", fold_rows(graph, row, start, level, forget)[0])
    return graph


def inverse_rls(
    n: int, forgetting: float = 1.0, *, regularization: float = 1e-6, level: str = "rotor"
) -> Graph:
    """The results of `rls` with no substitution, from a root S of the inverse correlation matrix.

    Rotations turn ``[1, x S; 0, S]`` into ``[t, 0; g, S']``, and the weights move by
    ``g * error / t``. The start needs a ``regularization`` above zero.
    """
    graph = Graph("inverse_rls")
    x, d, factors = _samples(graph, n, forgetting, regularization, least=1e-6)
    if not regularization:
        raise DataError("regularization is 0, which has no inverse. Give more, or use rls.")
    root = graph.add(Delay(np.eye(n) / math.sqrt(forgetting * regularization)), name="S")
    w = graph.add(Delay(np.zeros(n)), name="w")
    top = graph.add(Stack(), graph.add(Constant(1.0)).out, x @ root.out).out[None]
    rest = graph.add(Stack(axis=1), graph.add(Constant(np.zeros((n, 1)))).out, root.out).out
    post = graph.add(at_level(LQ(along=True), level, np.ones((1, n + 1), bool), n), top, rest)
    inverse_factors = graph.add(reciprocal, factors).out
    graph.connect(graph.add(scale_rows, post.along_out[:, 1:], inverse_factors).out, root.inp)
    error = d - x @ w.out
    weights = w.out + post.along_out[:, 0] * (error * graph.add(reciprocal, post.out[0, 0]).out)
    graph.connect(weights, w.inp)
    graph.output("weights", weights)
    graph.output("error", error)
    return graph


def _samples(
    graph: Graph, n: int, forgetting: Any, regularization: Any, least: float
) -> tuple[Wire, Wire, Wire]:
    """The checked inputs, and the factor by which each channel's past fades."""
    if not (isinstance(forgetting, int | float) and 0 < forgetting <= 1):
        raise DataError(f"forgetting is {forgetting!r}. Give a number above 0, and at most 1.")
    check_regularization(regularization)
    sample = graph.add(Sample(whole("n", n, 1)), graph.input("x"), graph.input("d"))
    return sample.row, sample.target, graph.add(Forget(n, forgetting, least), sample.row).out


def check_regularization(regularization: Any) -> None:
    """Refuse anything but a finite weight, 0 or more."""
    if not (isinstance(regularization, int | float) and 0 <= regularization < math.inf):
        raise DataError(f"regularization is {regularization!r}. Give a finite number, 0 or more.")


class Sample(Node):
    """Check one sample, before it can spoil all that the array has learnt."""

    def __init__(self, n: int) -> None:
        self.n = n

    @function(writes=("row", "target"))
    def check(self, x: Token, d: Token) -> tuple[Token, Token]:
        if np.atleast_1d(x).shape != (self.n,) or d.size != 1:
            raise ShapeError(
                f"x has shape {x.shape} and d has shape {d.shape}. Give ({self.n},) and a scalar."
            )
        finite = np.all(np.isfinite(x)) & np.all(np.isfinite(d))
        require(finite, message="x or d is NaN or infinite. Leave that sample out.")
        return np.atleast_1d(x), np.reshape(d, ())


class Forget(Node):
    """The root of the forgetting factor for each channel, or 1 once silence has faded it enough.

    So the array neither underflows nor overflows, however long a channel stays at zero.
    """

    def __init__(self, n: int, forgetting: float, least: float) -> None:
        self.state = np.ones(n)
        self.coefficients = {"root": math.sqrt(forgetting), "least": least}

    @function(writes="out")
    def fade(self, state: Token, x: Token, root: Token, least: Token) -> tuple[Token, Token]:
        faded = np.where(x == 0, state, 1.0)
        factors = np.where(faded < least, 1.0, root)
        return faded * factors, factors


@node
def scale_rows(matrix: Token, factors: Token) -> Token:
    """Multiply each row by its factor."""
    return factors[:, None] * matrix


@node
def reciprocal(inp: Token) -> Token:
    """One over a token."""
    return 1 / inp


@node
def column_floors(triangle: Token) -> Token:
    """The size below which the pivot of each column is only rounding."""
    floors: Token = 1e-14 * np.sum(rough_size(triangle[:, :-1]), axis=0)
    return floors


@node(state=0.0)
def divide_or_hold(state: Token, rest: Token, pivot: Token, floor: Token) -> tuple[Token, Token]:
    """A diagonal cell of the substitution, that keeps its last result while it has no pivot."""
    weight = select(pivot.real > floor, rest / pivot.real, state)
    return weight, weight
