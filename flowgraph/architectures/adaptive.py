"""Recursive least squares: the QR array, and the array that updates the inverse."""

from __future__ import annotations

import math

import numpy as np

from flowgraph.architectures.floors import ROUNDING
from flowgraph.architectures.orthogonal import at_level, is_rotor_level
from flowgraph.architectures.triangles import Folded, fold_rows, substitute_back
from flowgraph.model.errors import DataError, ShapeError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import plane_rotation, require, rough_size, select
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, Block, Stack, Unblock, Unstack
from flowgraph.systems.numerics.invariant import EPS

# How far a silent channel may fade. R only has to stay clear of underflow, whereas the entries
# of S cancel when the channel returns, and cost as many digits as they have grown.
FAINTEST_R, FAINTEST_S = 1e-30, 1e-6
WOUND_UP = EPS ** (-1 / 3)  # a column of S this large costs two thirds of the digits


def rls(
    n: int, forgetting: float = 1.0, *, regularization: float = 0.0, level: str = "rotor"
) -> Graph:
    """Recursive least squares by QR: a Gentleman-Kung triangle, and a back-substitution.

    After sample k, the weights ``w`` minimize the sum over i of
    ``forgetting**(k - i) * abs(d[i] - x[i] @ w)**2``. A weight that the data do not determine
    beyond rounding keeps its value, which starts at zero.

    Parameters
    ----------
    n : int
        The number of weights.
    forgetting : float
        Above 0, and at most 1, which forgets nothing.
    regularization : float
        The weight of ``norm(w)**2``. It counts as a sample before the first, and fades with them.
    level : {"rotor", "block"}
        As in `gentleman_kung`.

    Returns
    -------
    Graph
        The input ``x`` has shape (n,), and ``d`` is a scalar. The outputs are ``weights``, and
        ``error``, which is ``d - x @ w`` with the weights from before the sample.

    Examples
    --------
    >>> import flowgraph as fg
    >>> samples = {"x": [[1, 0], [1, 1], [1, 2]], "d": [1, 3, 5]}
    >>> fg.run(fg.architectures.rls(2), samples)["weights"][-1].round(9)
    array([1., 2.])
    """
    _check_options(n, forgetting, regularization)
    # Forgetting acts on a cell after its sample, so the start is aged for the first one here.
    start = math.sqrt(forgetting * regularization) * np.eye(n, n + 1)

    g = Graph("rls")
    x, d = Sample(n)(g.input("x"), g.input("d"))
    row = Stack()(x, d)
    if forgetting < 1:
        Rz, remainder = _fading_triangle(start, level)(row, Forget(n, forgetting, FAINTEST_R)(x))
    else:
        Rz, remainder = _triangle(start, level)(row)
    w = g.state(np.zeros(n), name="w")
    w.next = _substitution(n)(Rz, Margins(forgetting)(Rz, remainder))

    g.output("weights", w.next)
    g.output("error", d - x @ w)
    return g


def _triangle(start: Array, level: str) -> Graph:
    g = Graph("triangle")
    return _with_outputs(g, fold_rows(g.input("row"), start, level))


def _fading_triangle(start: Array, level: str) -> Graph:
    """The input ``factors`` has the factor by which each row of the triangle fades."""
    g = Graph("triangle")
    row, factors = g.input("row"), g.input("factors")
    if not is_rotor_level(level):
        return _with_outputs(g, fold_rows(row, start, level, lambda R, _: scale_rows(R, factors)))
    each = g.add(Unstack(len(start)), factors, name="forgetting")
    g.place(each, -2, 1.5 * len(start) - 1.5)
    g.geometry.hide_wires(each.name)
    return _with_outputs(g, fold_rows(row, start, level, lambda r, i: r * each[f"out{i}"]))


def _with_outputs(g: Graph, folded: Folded) -> Graph:
    assert folded.remainder is not None
    g.output("Rz", folded.triangle)
    g.output("remainder", folded.remainder)
    return g


def _substitution(n: int) -> Graph:
    g = Graph("substitution")
    Rz, margins = g.input("triangle"), list(g.add(Unstack(n), g.input("margins"), name="each"))

    def diagonal(rest: Wire, pivot: Wire, i: int) -> Wire:
        weight: Wire = update_or_hold(rest, pivot, margins[i], name=f"w{i}")
        return weight

    g.output("out", substitute_back(Rz, n, diagonal))
    return g


def inverse_rls(
    n: int, forgetting: float = 1.0, *, regularization: float = 1e-6, level: str = "rotor"
) -> Graph:
    """The results of `rls` with no substitution, from the inverse ``S`` of its triangle.

    One row of rotations a sample gives the next ``S``, and the weights move by ``g * error / t``::

        [1  x S]   [t  0 ]
        [0   S ] = [g  S'] Q

    Parameters
    ----------
    n, forgetting
        As in `rls`.
    regularization : float
        As in `rls`, but above zero, since ``S`` starts from its inverse.
    level : {"rotor", "block"}
        Whether the rotations are an array of rotors, or one node.

    Returns
    -------
    Graph
        With the inputs and outputs of `rls`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> samples = {"x": [[1, 0], [1, 1], [1, 2]], "d": [1, 3, 5]}
    >>> fg.run(fg.architectures.inverse_rls(2), samples)["weights"][-1].round(4)
    array([1., 2.])
    """
    _check_options(n, forgetting, regularization)
    if not regularization:
        raise DataError("regularization is 0, which has no inverse. Give more, or use rls.")
    pre_array = Block([["1", "xS"], [0, "S"]], given={"1": 1.0})
    # One rotor after another, and not in pairs: that keeps S a triangle.
    rotations = at_level(LQ(along=True), level, np.ones((1, n + 1), bool), n, in_pairs=False)

    graph = Graph("inverse_rls")
    x, d = Sample(n)(graph.input("x"), graph.input("d"))

    S = graph.state(np.eye(n) / math.sqrt(forgetting * regularization), name="S")
    xS = x @ S
    pre = pre_array(xS, S, name="pre-array")
    top, below = rotations(pre[:1], pre[1:], name="LQ")
    g, next_S = Unblock([["g", "S'"]], rows=[n], columns=[1, n])(below, name="post-array")
    S.next = next_S if forgetting == 1 else _inflation(n, forgetting)(next_S, x, xS)

    w = graph.state(np.zeros(n), name="w")
    error = d - x @ w
    w.next = w + g[:, 0] * (error / top[0, 0].real)

    graph.output("weights", w.next)
    graph.output("error", error)
    return graph


def _inflation(n: int, forgetting: float) -> Graph:
    """Forgetting makes ``S`` grow, except where nothing would ever shrink it again."""
    g = Graph("forget")
    S, x, xS = g.input("S"), g.input("x"), g.input("xS")
    grown = scale_rows(S, 1 / Forget(n, forgetting, FAINTEST_S)(x))
    g.output("out", AntiWindup(n, forgetting)(grown, x, xS))
    return g


def _check_options(n: int, forgetting: object, regularization: object) -> None:
    if not (isinstance(forgetting, int | float) and 0 < forgetting <= 1):
        raise DataError(f"forgetting is {forgetting!r}. Give a number above 0, and at most 1.")
    check_regularization(regularization)
    whole("n", n, 1)


def check_regularization(regularization: object) -> None:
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


class AntiWindup(Node):
    """Take the growth back out of each column of ``S`` that is large, and that ``x`` never meets.

    Where the entries of ``x`` depend on each other, such a column would grow without end, and the
    weights would follow its rounding. The state is the recent size of each entry of ``x``.
    """

    def __init__(self, n: int, forgetting: float) -> None:
        self.state = np.zeros(n)
        self.coefficients = {"root": math.sqrt(forgetting)}

    @function(writes="out")
    def limit(
        self, state: Token, S: Token, x: Token, xS: Token, root: Token
    ) -> tuple[Token, Token]:
        levels = np.maximum(root * state, rough_size(x))
        terms = levels * rough_size(np.diagonal(S))
        is_wound_up = (terms > WOUND_UP) & (rough_size(xS) * WOUND_UP**2 < terms)
        return levels, S * np.where(is_wound_up, root, 1.0)


class Margins(Node):
    """For each weight, the change that rounding alone can explain. Without a pivot it is infinite.

    An entry of the triangle has gathered the rounding of every sample that it remembers, and with
    a periodic input those do not average out. What they leave in a column acts like a further
    regressor, which fits the residual: so the error of a weight goes with the residual, and with
    the inverse square of its pivot. The state is the memory, and the norm of the residual.
    """

    state = (0.0, 0.0)

    def __init__(self, forgetting: float) -> None:
        self.coefficients = {"root": math.sqrt(forgetting)}

    @function(writes="out")
    def bound(
        self, state: tuple[Token, Token], Rz: Token, remainder: Token, root: Token
    ) -> tuple[tuple[Token, Token], Token]:
        memory = root * root * state[0] + 1
        *_, residual = plane_rotation(remainder[0], root * state[1])
        pivots = np.diagonal(Rz).real
        above = np.zeros(len(Rz))
        for i in range(len(Rz) - 1):
            above = np.hstack([above[: i + 1], above[i + 1 :] + rough_size(Rz[i, i + 1 : -1])])
        noise = (ROUNDING + EPS * memory) * above
        inverses = 1 / np.where(pivots > noise, pivots, 1.0)
        margins = np.where(pivots > noise, (noise * inverses) * (residual * inverses), np.inf)
        return (memory, residual), margins


@node(state=0.0)
def update_or_hold(state: Token, rest: Token, pivot: Token, margin: Token) -> tuple[Token, Token]:
    """A diagonal cell of the substitution, which moves its weight only by more than the margin."""
    new = rest / pivot.real
    weight = select((margin == np.inf) | (rough_size(new - state) <= margin), state, new)
    return weight, weight
