"""Building a block matrix, and transposing one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, ShapeError, listing
from flowgraph.model.node import Function, Node, Recipe, function, uses
from flowgraph.model.primitives import conjugate
from flowgraph.model.stages import Varying, as_matrices
from flowgraph.model.tokens import Token

Layout: TypeAlias = Sequence[Sequence[str | int | None]]
"""The rows of a block matrix. A block is a name, or 0."""


def read_layout(layout: Layout, owner: str) -> list[list[str | None]]:
    """A layout with None for each 0."""
    rows = [list(row) if isinstance(row, list | tuple) else [] for row in layout]
    cells = [cell for row in rows for cell in row]
    is_rectangle = len({len(row) for row in rows}) == 1
    if not is_rectangle or not all(isinstance(cell, str) or cell in (0, None) for cell in cells):
        raise DataError(
            f"the layout of {owner} is {layout!r}. Give equally long rows of port names and zeros."
        )
    return [[cell if isinstance(cell, str) and cell else None for cell in row] for row in rows]


def layout_label(layout: list[list[str | None]]) -> str:
    """A layout as lines of text."""
    return "\n".join("  ".join(cell or "0" for cell in row) for row in layout)


class Block(Node):
    """Build a block matrix, as ``np.block`` does on wires. Ports: the names in ``layout`` to ``out``.

    Parameters
    ----------
    layout : list of lists
        A name for each block, such as ``[["A", 0], ["C", "D"]]``. A 0 is a block of zeros, which
        takes its size from its neighbours. A scalar counts as a 1x1 block, and a vector as a row.
    given : mapping, optional
        Blocks that are constant, or `Stages`, by name. They have no port.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> build = fg.nodes.Block([["u", 0], [0, "R"]], given={"R": [[2, 3]]})
    >>> g.output("y", build(g.input("u")))
    >>> fg.run(g, {"u": [1]})["y"][0]
    array([[1., 0., 0.],
           [0., 2., 3.]])
    """

    def __init__(
        self, layout: Layout, *, given: Mapping[str, ArrayLike | Varying] | None = None
    ) -> None:
        self.layout = read_layout(layout, "a Block")
        if not self.layout[0] or not all(map(any, [*self.layout, *zip(*self.layout, strict=True)])):
            raise DataError(
                f"the layout of a Block is {layout!r}. Put a name in every row and column, or "
                "the size of their zeros is unknown."
            )
        self.ports = list(dict.fromkeys(cell for row in self.layout for cell in row if cell))
        if unknown := [name for name in given or () if name not in self.ports]:
            raise DataError(f"given names {listing(unknown)}. Choose from {listing(self.ports)}.")
        if given:
            self.coefficients = {n: as_matrices(x, f"the block {n!r}") for n, x in given.items()}

    @property
    def label(self) -> str:
        return layout_label(self.layout)

    def _recipe(self) -> Recipe:
        return (self.layout,), {"given": dict(self.coefficients) or None}

    def functions(self) -> Mapping[str, Function]:
        return {"build": Function(self._build, uses(self.ports), uses("out"))}

    def _build(self, *tokens: Token) -> Token:
        blocks = {name: np.atleast_2d(x) for name, x in zip(self.ports, tokens, strict=True)}
        rows = []
        for row in self.layout:
            height = _common_size(blocks, row, 0)
            rows.append(
                [
                    blocks[cell] if cell else np.zeros((height, self._width(blocks, column)))
                    for column, cell in enumerate(row)
                ]
            )
        if len({sum(block.shape[1] for block in row) for row in rows}) > 1:
            for column in range(len(rows[0])):
                self._width(blocks, column)  # names the blocks that disagree
        return np.block(rows)

    def _width(self, blocks: Mapping[str, Token], column: int) -> int:
        return _common_size(blocks, [row[column] for row in self.layout], 1)


def _common_size(blocks: Mapping[str, Token], line: Sequence[str | None], axis: int) -> int:
    """The height of a row of blocks (axis 0), or the width of a column of them."""
    shapes = {cell: blocks[cell].shape for cell in line if cell}
    if len({shape[axis] for shape in shapes.values()}) > 1 or max(map(len, shapes.values())) > 2:
        found = ", ".join(f"{cell} has shape {shape}" for cell, shape in shapes.items())
        raise ShapeError(
            f"the blocks do not fit: {found}. Give matrices with one number of "
            f"{('rows', 'columns')[axis]}. A vector v counts as a row; its column is v[:, None]."
        )
    return int(next(iter(shapes.values()))[axis])


class Transpose(Node):
    """Transpose a matrix, and conjugate it too if asked. Ports: ``inp`` to ``out``."""

    def __init__(self, *, conjugate: bool = False) -> None:
        self.conjugate = conjugate

    @function(writes="out")
    def transpose(self, inp: Token) -> Token:
        return conjugate(inp.T) if self.conjugate else inp.T
