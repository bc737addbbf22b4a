"""The two-sided Jacobi SVD, on the square array of Brent, Luk and Van Loan.

The matrix is cut into 2x2 blocks, one for each cell. A cell on the diagonal finds the two angles
that make its block diagonal. It sends theta, for the rows, along its row of cells, and phi along its
column. Then the lines change partners, as the players of a tournament do. In a sweep, each pair
meets once.

The token that goes round is the stack ``[A, U', V^T]``, so that every rotor at the edge turns rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flowgraph.architectures.iteration import Square, divisor, until_done
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.model.errors import counted, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.parts import Placed
from flowgraph.model.primitives import conjugate, rough_size, select, squared_size, take
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Rotor, Stack, Unstack
from flowgraph.systems.matrices import tolerance
from flowgraph.systems.numerics.invariant import EPS

_CELL = 2.0  # the distance between two cells in a diagram
_FRAME = {  # the places round the array, which stands below the way from input to outputs
    **{part: (column, 0.0) for column, part in enumerate(["matrix", "size", "[A, I, I]", "loop"])},
    **{"sort": (4.5, -1.0), "values": (5.5, -1.4), "u": (5.5, -1.0), "v": (5.5, -0.6)},
    "pass": (6.0, 2.0),
}


def jacobi_svd(
    n: int, *, sweeps: int = 30, tol: float | None = None, level: str = "rotor"
) -> Graph:
    """The singular value decomposition of a real or complex matrix, by rotations from both sides.

    Parameters
    ----------
    n : int
        The size of the matrix. Make a tall one square first, with `nodes.QR` or `gentleman_kung`.
    sweeps : int
        A matrix that has not converged after so many is an error. Most need fewer than ten.
    tol : float, optional
        An entry counts as zero when it is at most this part of the diagonal entry of its row or
        column. By default that is the rounding of float64.
    level : {"rotor", "block"}
        Whether each 2x2 block has its own cell of rotors, or one rotor turns two whole lines.

    Returns
    -------
    Graph
        The input ``matrix`` has shape (n, n). The output ``values`` has the singular values, largest
        first, and ``u`` and ``v`` are unitary, with ``matrix = u @ np.diag(values) @ v.conj().T``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.jacobi_svd(2), {"matrix": [[[4, 0], [3, -5]]]})["values"] ** 2
    array([[40., 10.]])
    """
    n, sweeps = whole("n", n, 1), whole("sweeps", sweeps, 1)
    pairs = (n + 1) // 2
    failure = (
        f"the Jacobi iteration has not converged after {counted(sweeps, 'sweep')}. Allow more with "
        "sweeps=, or give a tol= that the word length can reach."
    )
    step = _step(pairs, tolerance(tol, EPS), level)

    g = Graph("jacobi_svd")
    planes = seated(Square(n, "matrix")(g.input("matrix"), name="size"), name="[A, I, I]")
    planes = until_done(planes, step, sweeps * (2 * pairs - 1), failure)
    for wire in Sorted(n)(planes, name="sort"):
        g.output(wire.port, wire)
    for part, place in _FRAME.items():
        g.place(part, *place)
    return g


def _step(pairs: int, tol: float, level: str) -> Graph:
    """Each pair of lines is turned from both sides, and the lines move on."""
    g = Graph("Jacobi step")
    A, U, V = Unstack(3)(g.input("inp"), name="planes")
    A, thetas, phis = (_mesh if is_rotor_level(level) else _strips)(A, pairs)
    U, V = _strip(pairs)(U, *thetas, name="U"), _strip(pairs)(V, *phis, name="V")
    planes, done = Exchange(tol)(A, U, V, name="exchange")
    g.output("out", planes)
    g.output("done", done)
    if is_rotor_level(level):
        _place(g, pairs)
    return g


def _mesh(A: Wire, pairs: int) -> tuple[Wire, Sequence[Wire], Sequence[Wire]]:
    """The turned matrix, and the angles as they leave each row and each column of cells."""
    g, diagonal = A.graph, _diagonal_cell()
    above, below = _cell("east", "north"), _cell("west", "south")
    blocks = g.add(Unstack(pairs**2), cut(A, name="cut"), name="blocks")
    cells: dict[tuple[int, int], Placed] = {
        (i, j): g.add(diagonal if i == j else below if j < i else above, block, name=f"cell{i},{j}")
        for (i, j), block in zip(np.ndindex(pairs, pairs), blocks, strict=True)
    }
    for (i, j), cell in cells.items():
        if i != j:
            inward = 1 if j < i else -1
            g.connect(cells[i, j + inward]["west" if j < i else "east"], cell.theta)
            g.connect(cells[i - inward, j]["south" if j < i else "north"], cell.phi)
    turned = Stack(pairs**2)(*(cell.out for cell in cells.values()), name="turned")
    thetas = [cells[i, pairs - 1].east for i in range(pairs)]
    phis = [cells[pairs - 1, j].south for j in range(pairs)]
    return Paste(pairs)(turned, name="paste"), thetas, phis


def _strips(A: Wire, pairs: int) -> tuple[Wire, Sequence[Wire], Sequence[Wire]]:
    """The same from the diagonal cells alone, whose angles turn whole rows and whole columns."""
    diagonal, strip = _diagonal_cell(), _strip(pairs)
    blocks = A.graph.add(Unstack(pairs), cut(A, name="cut")[:: pairs + 1], name="blocks")
    cells = [diagonal(block, name=f"cell{i},{i}") for i, block in enumerate(blocks)]
    thetas, phis = [cell.east for cell in cells], [cell.south for cell in cells]
    return strip(strip(A, *thetas, name="rows").T, *phis, name="columns").T, thetas, phis


def _cell(along_row: str, along_column: str) -> Graph:
    """Turn the columns of a block by phi, and its rows by theta. Both angles travel on."""
    g = Graph("turn")
    block, theta, phi = g.input("block"), g.input("theta"), g.input("phi")
    transposed, phi = _turn_columns(block, phi, "columns")
    block, theta = _turn_columns(transposed, theta, "rows")
    return _with_outputs(g, {"out": block, along_row: theta, along_column: phi})


def _diagonal_cell() -> Graph:
    """Make the columns of a block orthogonal, and then turn the longer one onto its axis."""
    g, find = Graph("2x2 SVD"), Rotor("v", angle="edge")
    block = g.input("block")
    phi = find(*principal_axis(block), name="phi").angle_out
    transposed, south = _turn_columns(block, phi, "columns")
    theta = find(*longer_column(transposed), name="theta").angle_out
    block, east = _turn_columns(transposed, theta, "rows")
    return _with_outputs(
        g, {"out": block, "east": east, "west": theta, "north": phi, "south": south}
    )


def _turn_columns(block: Wire, angle: Wire, name: str) -> tuple[Wire, Wire]:
    """Two rotors for the block ``[a b; c d]``, which leaves transposed."""
    turn = Rotor("r", angle="edge")
    a, b, c, d = Unstack(4)(block, name=name)
    b, a, angle = turn(b, a, angle, name=f"{name} 0")
    d, c, angle = turn(d, c, angle, name=f"{name} 1")
    return Stack(4)(a, c, b, d, name=f"{name} turned"), angle


def _with_outputs(g: Graph, outputs: dict[str, Wire]) -> Graph:
    for name, wire in outputs.items():
        g.output(name, wire)
    return g


def _strip(pairs: int) -> Graph:
    """A rotor for each pair of rows."""
    g, turn = Graph("turn rows"), Rotor("r", angle="edge")
    rows = list(Unstack(2 * pairs)(g.input("matrix"), name="rows"))
    for i in range(pairs):
        a, b = 2 * i, 2 * i + 1
        rows[b], rows[a], _ = turn(rows[b], rows[a], g.input(f"angle{i}"), name=f"r{i}")
    g.output("out", np.stack(rows))
    return g


def _place(g: Graph, pairs: int) -> None:
    """The cells in a square, with U to its right and V below it."""
    for i, j in np.ndindex(pairs, pairs):
        g.place(f"cell{i},{j}", _CELL * j, _CELL * i)
    middle, edge = _CELL * (pairs - 1) / 2, _CELL * pairs
    for part, x, y in (
        ("inp", -4, -1.5 * _CELL),
        ("planes", -3, -1.5 * _CELL),
        ("blocks", -1, -1),
        ("U", edge, middle),
        ("V", middle, edge),
        ("turned", -2, edge + 1),
        ("exchange", edge + 1, edge + 1),
        ("out", edge + 2, edge + 0.5),
        ("done", edge + 2, edge + 1.5),
    ):
        g.place(part, x, y)
    g.geometry.hide_wires("blocks")
    g.geometry.hide_wires("turned")


@node
def seated(A: Token) -> Token:
    """Stack the matrix on two identities. An odd size gets a line of zeros, on the fixed seat."""
    A = np.pad(A, (len(A) % 2, 0))
    return np.stack([A, np.eye(len(A)), np.eye(len(A))])


@node
def cut(A: Token) -> Token:
    """A row with the four entries of each 2x2 block."""
    pairs = len(A) // 2
    return np.reshape(np.swapaxes(np.reshape(A, (pairs, 2, pairs, 2)), 1, 2), (pairs**2, 4))


class Paste(Node):
    """Make a matrix of its 2x2 blocks again."""

    def __init__(self, pairs: int) -> None:
        self.pairs = pairs

    @property
    def label(self) -> str:
        return "paste"

    @function(writes="out")
    def paste(self, inp: Token) -> Token:
        blocks = np.reshape(inp, (self.pairs, self.pairs, 2, 2))
        return np.reshape(np.swapaxes(blocks, 1, 2), (2 * self.pairs, 2 * self.pairs))


@node(writes=("b", "a"))
def principal_axis(block: Token) -> tuple[Token, float]:
    """A pair whose angle makes the columns of the block orthogonal. It is at most 45 degrees."""
    a, b, c, d = block / divisor(np.max(rough_size(block)))
    overlap = conjugate(a) * b + conjugate(c) * d
    excess = (squared_size(a) + squared_size(c) - squared_size(b) - squared_size(d)) / 2
    adjacent = divisor(abs(excess) + np.hypot(excess, abs(overlap)))
    return select(excess < 0, -overlap, overlap) / adjacent / 2, 0.5


@node(writes=("b", "a"))
def longer_column(transposed: Token) -> tuple[Token, Token]:
    """A pair whose angle turns the longer column onto its own axis. The other one then follows."""
    a, c, b, d = transposed
    is_first = np.maximum(rough_size(a), rough_size(c)) >= np.maximum(rough_size(b), rough_size(d))
    return select(is_first, c, -conjugate(b)), select(is_first, a, conjugate(d))


class Exchange(Node):
    """Clear what the step has left of its pairs and what is negligible, and move the lines on.

    The first line keeps its seat. The others go round a ring: up the even seats, and down the odd.
    """

    def __init__(self, tol: float) -> None:
        self.coefficients = {"tol": tol}

    @property
    def label(self) -> str:
        return "exchange"

    @function(writes=("out", "done"))
    def exchange(self, A: Token, U: Token, V: Token, tol: Token) -> tuple[Token, np.bool_]:
        seats = np.arange(len(A))
        is_off, is_paired = seats[:, None] != seats, seats[:, None] // 2 == seats // 2
        sizes = rough_size(np.diagonal(A))
        is_negligible = rough_size(A) <= tol * np.maximum(sizes[:, None], sizes)
        is_cleared = is_paired | is_negligible
        A = np.where(is_off & is_cleared, 0.0, A)

        ring = np.hstack([seats[2::2], seats[::-2]])
        seats[ring] = np.roll(ring, 1)
        return np.stack([A[seats][:, seats], U[seats], V[seats]]), np.all(is_cleared)


class Sorted(Node):
    """Move the signs or phases of the diagonal into ``u``, and put the largest value first."""

    def __init__(self, n: int) -> None:
        self.n = n

    @property
    def label(self) -> str:
        return "sort"

    @function(writes=("values", "u", "v"))
    def sort(self, planes: Token) -> tuple[Token, Token, Token]:
        A, U, V = planes[:, -self.n :, -self.n :]
        values = abs(np.diagonal(A))
        phases = np.where(values == 0, 1.0, np.sign(np.diagonal(A)))
        order = np.argsort(-values, kind="stable")
        u, v = conjugate(U.T) * phases, V.T
        return take(values, order), take(u, order, axis=1), take(v, order, axis=1)
