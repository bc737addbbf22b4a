"""Building a block matrix, and transposing one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flowgraph.model.errors import DataError, ShapeError
from flowgraph.model.node import Function, Node, function, uses
from flowgraph.model.primitives import conjugate
from flowgraph.model.tokens import Token


class Block(Node):
    """Build a block matrix from a ``layout`` of port names, such as ``[["A", 0], ["C", "D"]]``.

    A 0 is a block of zeros, sized by its neighbours. The result goes to ``out``.
    """

    def __init__(self, layout: Sequence[Sequence[Any]]) -> None:
        rows = [list(row) if isinstance(row, list | tuple) else [] for row in layout]
        lines = [*rows, *zip(*rows, strict=False)]
        if (
            len({len(row) for row in rows}) != 1
            or not all(any(isinstance(cell, str) for cell in line) for line in lines)
            or not all(isinstance(cell, str) or cell in (0, None) for row in rows for cell in row)
        ):
            raise DataError(
                f"the layout of a Block is {layout!r}. Give equally long rows of port names and "
                "zeros, with a name in every row and column."
            )
        self.layout = [[cell or None for cell in row] for row in rows]
        self.ports = list(dict.fromkeys(cell for row in self.layout for cell in row if cell))

    @property
    def label(self) -> str:
        return "\n".join("  ".join(cell or "0" for cell in row) for row in self.layout)

    def functions(self) -> Mapping[str, Function]:
        return {"build": Function(self._build, uses(self.ports), uses("out"))}

    def _build(self, *blocks: Token) -> Token:
        given = dict(zip(self.ports, blocks, strict=True))
        heights = [self._size(given, row, 0) for row in self.layout]
        widths = [self._size(given, column, 1) for column in zip(*self.layout, strict=True)]
        rows = [
            [
                given[cell] if cell else np.zeros((height, width))
                for cell, width in zip(row, widths, strict=True)
            ]
            for row, height in zip(self.layout, heights, strict=True)
        ]
        return np.block(rows)

    @staticmethod
    def _size(given: Mapping[str, Token], line: Sequence[str | None], axis: int) -> int:
        shapes = {cell: given[cell].shape or (1, 1) for cell in line if cell}
        sizes = {shape[axis] if len(shape) == 2 else -1 for shape in shapes.values()}
        if len(sizes) > 1 or -1 in sizes:
            found = ", ".join(f"{cell} has shape {shape}" for cell, shape in shapes.items())
            raise ShapeError(
                f"the blocks do not fit: {found}. Give matrices with one number of "
                f"{('rows', 'columns')[axis]}."
            )
        return int(sizes.pop())


class Transpose(Node):
    """Transpose a matrix, and conjugate it too if asked. Ports: ``inp`` to ``out``."""

    def __init__(self, *, conjugate: bool = False) -> None:
        self.conjugate = conjugate

    @function(writes="out")
    def transpose(self, inp: Token) -> Token:
        return conjugate(inp.T) if self.conjugate else inp.T
