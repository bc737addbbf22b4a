"""Rotations from both sides: the Hessenberg form of a matrix, and of a pencil.

A matrix and its factors travel together, as the planes of one token. For a matrix they are
``[A, Q]``, and for a pencil ``[A, B, Z, Q']``.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from flowgraph.architectures.iteration import Square
from flowgraph.architectures.orthogonal import is_rotor_level, pressing_rotor
from flowgraph.architectures.wiring import out
from flowgraph.model.errors import whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes.banks import Bank, FromBank, ToBank


def hessenberg(n: int, *, level: str = "rotor") -> Graph:
    """Make a matrix zero below its first subdiagonal, by a unitary similarity.

    For each column, one bank of rotors clears it by turning the rows, and a second bank turns the
    columns by the same angles.

    Parameters
    ----------
    n : int
        The size of the matrix.
    level : {"rotor", "block"}
        Whether a bank is an array of rotors, or one node.

    Returns
    -------
    Graph
        The input ``matrix`` and the outputs ``hessenberg`` and ``q`` have shape (n, n), and
        ``matrix = q @ hessenberg @ q.conj().T``. A Hermitian matrix becomes tridiagonal.

    Examples
    --------
    >>> import flowgraph as fg
    >>> matrix = [[1, 3, 4], [3, 2, 0], [4, 0, 2]]
    >>> fg.run(fg.architectures.hessenberg(3), {"matrix": [matrix]})["hessenberg"].round(9) + 0
    array([[[1., 5., 0.],
            [5., 2., 0.],
            [0., 0., 2.]]])
    """
    banks = Banks(n, level)
    g = Graph("hessenberg")
    planes = to_hessenberg(g.input("matrix"), banks)
    g.output("hessenberg", np.triu(planes[0], -1))
    g.output("q", planes[1])
    return g


def to_hessenberg(matrix: Wire, banks: Banks) -> Wire:
    """The planes ``[H, Q]``. What the rotors have cleared still holds their rounding."""
    n = banks.n
    planes: Wire = with_factor(Square(n, "matrix")(matrix, name="size"), name="[A, I]")
    for j in range(n - 2):
        planes = banks.similarity(planes, planes[0, j + 1 :, j : j + 1], range(j + 1, n))
    return planes


def to_hessenberg_triangular(A: Wire, B: Wire, banks: Banks) -> Wire:
    """The planes ``[H, R, Z, Q']``: first ``B`` is made triangular, and then it is kept so."""
    n = banks.n
    planes: Wire = with_factors(Square(n, "a")(A), Square(n, "b")(B), name="[A, B, I, I]")
    if n > 1:
        planes = banks.turn("rows", planes, planes[1], (0, 1, 3), range(n), pivots=n - 1)
    for j in range(n - 2):
        for i in reversed(range(j + 1, n - 1)):
            planes = banks.equivalence(planes, planes[0, i : i + 2, j : j + 1], range(i, i + 2))
    return planes


@node
def with_factor(A: Token) -> Token:
    """Stack the matrix on an identity, which will gather the rotations."""
    return np.stack([A, np.eye(len(A))])


@node
def with_factors(A: Token, B: Token) -> Token:
    """Stack the pencil on two identities, which will gather the rotations of each side."""
    return np.stack([A, B, np.eye(len(A)), np.eye(len(A))])


class Banks:
    """Adds banks of rotors for ``n`` by ``n`` planes, at one level."""

    def __init__(self, n: int, level: str) -> None:
        self.n, self.has_rotors = whole("n", n, 1), is_rotor_level(level)
        self._names = {
            "rows": (f"L{k}" for k in itertools.count()),  # from the left
            "columns": (f"R{k}" for k in itertools.count()),
        }

    def similarity(self, planes: Wire, x: Wire, lines: range) -> Wire:
        """``[G A G', Q G']``, where ``G`` presses the column ``x`` into the first of the lines."""
        planes = self.turn("rows", planes, x, (0,), lines)
        return self.turn("columns", planes, x, (0, 1), lines)

    def equivalence(self, planes: Wire, x: Wire, lines: range) -> Wire:
        """Turn a pencil's rows by that ``G``, and its columns so that ``B`` is triangular again."""
        planes = self.turn("rows", planes, x, (0, 1, 3), lines)
        spoilt = planes[1, lines.start : lines.stop, lines.start : lines.stop].conj().T
        return self.turn("columns", planes, spoilt, (0, 1, 2), lines, len(lines) - 1, from_end=True)

    def turn(
        self,
        side: str,
        planes: Wire,
        steering: Wire,
        turned: Sequence[int],
        lines: range,
        pivots: int = 1,
        *,
        from_end: bool = False,
    ) -> Wire:
        """Add one `Bank`."""
        options = (side, self.n, turned, lines.start, len(lines), pivots, from_end)
        bank, name = Bank(*options), next(self._names[side])
        if not self.has_rotors:
            return out(planes.graph, bank, planes, steering, name=name)
        entrance = ToBank(*options)(planes, steering, name=name)
        rails = {line: entrance[bank.rail(line)] for line in sorted(bank.lines)}
        for pivot, a in enumerate(bank.lines[:pivots]):
            rotor = pressing_rotor(pivot, bank.length)
            for b in bank.lines[pivot + 1 :]:
                rails[b], rails[a] = placed = rotor(rails[b], rails[a], name=f"{name} {b},{a}")
                turns = [(bank.entry(b, k), bank.entry(a, k)) for k in range(bank.length)]
                planes.graph.geometry.note_turns(placed.name, turns)
        return out(
            planes.graph, FromBank(*options), *rails.values(), entrance.rest, name=f"{name} end"
        )
