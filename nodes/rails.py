"""Where a matrix enters an array of rotors, and where it leaves.

Between the two, each row of the matrix streams along a rail, entry by entry, and each rotor joins
two rails. In RQ and LQ the rails are the columns.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from flowgraph.model.errors import ShapeError, one_of, whole
from flowgraph.model.geometry import Entry
from flowgraph.model.node import Function, Node, Use, uses
from flowgraph.model.tokens import Token
from flowgraph.nodes.blocks import LQ, QL, QR, RQ, outputs_of, parts_to_turn

_Item = TypeVar("_Item")
_FORMS = {"QR": QR, "QL": QL, "RQ": RQ, "LQ": LQ}


class _Terminal(Node):
    """One end of the rotors that stand for the block node ``form``, with its options.

    ``shape`` is that of the pre-array, and ``carried`` counts the lines of ``along``. The rails and
    their entries are listed as QR meets them, and named as they stand in the pre-array.
    """

    def __init__(
        self,
        form: str,
        shape: Sequence[int],
        *,
        q: bool = False,
        along: bool = False,
        echelon: bool = False,
        carried: int = 0,
    ) -> None:
        kind = _FORMS[one_of("the form of an array", form, tuple(_FORMS))]
        self.block = kind(q=q, along=along, echelon=echelon)
        rows, columns = (whole("a size of an array of rotors", size, 1) for size in shape)
        self.shape = rows, columns
        height, pivots = (columns, rows) if kind.on_columns else (rows, columns)
        self.widths = [pivots]
        if along:
            self.widths.append(whole("the number of lines taken along", carried))
        if q:
            self.widths.append(height)
        self.length = sum(self.widths)
        self.rails = self._ports("column" if kind.on_columns else "row", height)

    def _ports(self, stem: str, count: int) -> list[str]:
        names = [f"{stem}{k}" for k in range(count)]
        return names[::-1] if self.block.from_end else names

    def _streams(self, ports: list[str]) -> tuple[Use, ...]:
        return uses(dict.fromkeys(self._as_drawn(ports), self.length))

    def _as_drawn(self, items: list[_Item]) -> list[_Item]:
        """From the order of QR to that of the pre-array, or back."""
        return items[::-1] if self.block.from_end else items


class ToRails(_Terminal):
    """Stream a pre-array onto the rails ``row0, row1, ...``, or ``column0, column1, ...``.

    It has the inputs of the block node. What is taken along follows the pre-array on the same
    rails, and then the identity that becomes ``q``. The rail ``zero`` is for a pivot that has no
    other row to be turned against, and an echelon form gets ``floor0, floor1, ...``.
    """

    @property
    def label(self) -> str:
        return "columns" if self.block.on_columns else "rows"

    @property
    def floors(self) -> list[str]:
        """The port with the floor of each pivot."""
        return self._ports("floor", self.widths[0]) if self.block.echelon else []

    def entry(self, rail: int, step: int) -> Entry:
        """Where in the pre-array a rail's token of this step stands."""
        pivots = self.widths[0]
        if step >= pivots:
            return None
        if self.block.from_end:
            rail, step = len(self.rails) - 1 - rail, pivots - 1 - step
        return (step, rail) if self.block.on_columns else (rail, step)

    def functions(self) -> Mapping[str, Function]:
        (block,) = self.block.functions().values()
        writes = self._streams(self.rails) + self._streams(["zero"]) + uses(self.floors)
        return {"stream": Function(self._stream, block.reads, writes)}

    def _stream(self, inp: Token, *more: Token) -> tuple[Token | list[Token], ...]:
        if inp.shape != self.shape:
            raise ShapeError(
                f"the rotors are wired for a matrix of shape {self.shape}, but got shape "
                f"{inp.shape}. Give that shape, or use the block level."
            )
        parts, floor = parts_to_turn(self.block, inp, *more)
        if [part.shape[1] for part in parts] != self.widths:
            raise ShapeError(
                f"along has shape {more[0].shape}, but the rotors are wired to take "
                f"{self.widths[1]} lines along. Give that many, or use the block level."
            )
        rails = self._as_drawn([list(row) for row in np.hstack(parts)])
        return *rails, list(np.zeros(self.length)), *([] if floor is None else floor)


class FromRails(_Terminal):
    """Collect the rails into a post-array. It has the outputs of the block node.

    The lines of an echelon form arrive on ``pivot0, pivot1, ...``, and the rails are read only
    for the output ``rest``.
    """

    @property
    def label(self) -> str:
        return "matrix"

    @property
    def lines(self) -> list[str]:
        """The input for each row of what QR leaves."""
        if not self.block.echelon:
            return self.rails
        pivots = self._ports("pivot", self.widths[0])
        return pivots + self.rails if self.block.along else pivots

    def functions(self) -> Mapping[str, Function]:
        (block,) = self.block.functions().values()
        return {"collect": Function(self._collect, self._streams(self.lines), block.writes)}

    def _collect(self, *lines: tuple[Token, ...]) -> Token | tuple[Token, ...]:
        post = np.stack(self._as_drawn([np.stack(line) for line in lines]))
        return outputs_of(self.block, post, self.widths)
