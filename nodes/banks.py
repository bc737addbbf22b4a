"""A bank of rotors that turns a few neighbouring rows, or columns, of several matrices alike.

The matrices travel as one token, the *planes* of a stack. The bank finds its angles by making a
small ``steering`` matrix triangular, which has a row for each of its lines. With the same steering,
a bank on the rows multiplies by ``G`` from the left, and one on the columns by ``G'`` from the right.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from flowgraph.model.errors import one_of, whole
from flowgraph.model.geometry import Entry
from flowgraph.model.node import Function, Node, uses
from flowgraph.model.primitives import conjugate, triangularize
from flowgraph.model.tokens import Token


class Bank(Node):
    """The whole bank as one node. Ports: ``inp, steering`` to ``out``.

    It turns ``count`` lines from ``start`` on, in the planes ``turned``, which are ``n`` by ``n``.
    The steering has ``pivots`` columns, and is pressed as in QR, or as in QL if ``from_end``.
    """

    def __init__(
        self,
        side: str,
        n: int,
        turned: Sequence[int],
        start: int,
        count: int,
        pivots: int = 1,
        from_end: bool = False,
    ) -> None:
        self.side = one_of("the side of a bank", side, ("rows", "columns"))
        self.n, self.turned, self.from_end = n, list(turned), from_end
        self.start, self.stop = start, start + whole("the lines of a bank", count, 2)
        self.pivots = pivots
        self.length = pivots + len(self.turned) * n
        self.lines = list(range(self.start, self.stop))[:: -1 if from_end else 1]
        """In the order of QR: the first pivot is pressed into the first of them."""

    @property
    def label(self) -> str:
        return f"turn {self.side} {self.start} to {self.stop - 1}"

    def rail(self, line: int) -> str:
        """The port for a line."""
        return f"{self.side.removesuffix('s')}{line}"

    def entry(self, line: int, step: int) -> Entry:
        """Where in the first plane a rail's token of this step stands."""
        if not 0 <= (place := step - self.pivots) < self.n:
            return None
        return (line, place) if self.side == "rows" else (place, line)

    def functions(self) -> Mapping[str, Function]:
        return {"turn": Function(self._turn, uses(["inp", "steering"]), uses("out"))}

    def _turn(self, planes: Token, steering: Token) -> Token:
        return self._put(planes, triangularize(self._take(planes, steering), pivots=self.pivots))

    def _rails(self) -> dict[str, int]:
        return dict.fromkeys(map(self.rail, sorted(self.lines)), self.length)

    def _by_rows(self, planes: Token) -> Token:
        return planes if self.side == "rows" else np.swapaxes(planes, 1, 2)

    def _take(self, planes: Token, steering: Token) -> Token:
        """A row for each line, in the order of QR: its steering, and its entries in each plane."""
        steering = steering if self.side == "rows" else conjugate(steering)
        steering = steering[::-1, ::-1] if self.from_end else steering
        lines = self._by_rows(planes)[:, self.lines]
        return np.hstack([steering[:, : self.pivots], *(lines[k] for k in self.turned)])

    def _put(self, planes: Token, rows: Token) -> Token:
        """The planes with those rows in place of their lines."""
        rows = rows[::-1] if self.from_end else rows
        result = list(self._by_rows(planes))
        for k, lines in zip(
            self.turned, np.hsplit(rows[:, self.pivots :], len(self.turned)), strict=True
        ):
            result[k] = np.vstack([result[k][: self.start], lines, result[k][self.stop :]])
        return self._by_rows(np.stack(result))


class ToBank(Bank):
    """Stream the lines of a `Bank` onto rails, each led by its steering. The planes go on by ``rest``."""

    @property
    def label(self) -> str:
        return self.side

    def functions(self) -> Mapping[str, Function]:
        writes = uses(self._rails()) + uses("rest")
        return {"stream": Function(self._stream, uses(["inp", "steering"]), writes)}

    def _stream(self, planes: Token, steering: Token) -> tuple[list[Token] | Token, ...]:
        rows = self._take(planes, steering)
        return *(list(row) for row in (rows[::-1] if self.from_end else rows)), planes


class FromBank(Bank):
    """Put the lines that arrive on the rails back into the planes."""

    @property
    def label(self) -> str:
        return "put back"

    def functions(self) -> Mapping[str, Function]:
        reads = uses(self._rails()) + uses("rest")
        return {"collect": Function(self._collect, reads, uses("out"))}

    def _collect(self, *arguments: Token) -> Token:
        *rails, planes = arguments
        rows = np.stack([np.stack(list(rail)) for rail in rails])
        return self._put(planes, rows[::-1] if self.from_end else rows)
