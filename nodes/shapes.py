"""Nodes that put tokens together, take them apart or rearrange them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from flowgraph.model.errors import DataError, ShapeError, counted, whole
from flowgraph.model.node import Function, Node, Recipe, function, numbered, uses
from flowgraph.model.operators.matrices import Layout, layout_label, read_layout
from flowgraph.model.stages import Settings
from flowgraph.model.tokens import Token


class Stack(Node):
    """Join tokens end to end along ``axis``. Ports: ``in0, in1, ...`` to ``out``.

    A scalar counts as a vector of one entry.
    """

    _options = ("count", "axis")

    def __init__(self, count: int = 2, *, axis: int = 0) -> None:
        self.count = whole("the number of inputs of a Stack", count, 1)
        self.axis = whole("the axis of a Stack", axis)

    def functions(self) -> Mapping[str, Function]:
        return {"stack": Function(self._stack, uses(numbered("in", self.count)), uses("out"))}

    def _stack(self, *parts: Token) -> Token:
        shapes = [part.shape or (1,) for part in parts]
        others = {shape[: self.axis] + shape[self.axis + 1 :] for shape in shapes}
        if len(others) > 1 or any(len(shape) <= self.axis for shape in shapes):
            raise ShapeError(
                f"cannot stack the shapes {', '.join(str(part.shape) for part in parts)} along "
                f"axis {self.axis}. Each needs that axis, and they must agree on every other."
            )
        if len(shapes[0]) == 1:
            return np.hstack(parts)
        return np.concatenate(parts, axis=self.axis)


class Unstack(Node):
    """Open a token along axis 0, a vector into scalars. Ports: ``inp`` to ``out0, out1, ...``."""

    _options = ("count",)

    def __init__(self, count: int = 2) -> None:
        self.count = whole("the number of outputs of an Unstack", count, 1)

    def functions(self) -> Mapping[str, Function]:
        return {"unstack": Function(self._unstack, uses("inp"), uses(numbered("out", self.count)))}

    def _unstack(self, inp: Token) -> Token | tuple[Token, ...]:
        if inp.shape[:1] != (self.count,):
            raise ShapeError(
                f"cannot open shape {inp.shape} into {counted(self.count, 'part')}. "
                "Give the Unstack the length of axis 0."
            )
        return tuple(inp) if self.count > 1 else inp[0]


class Unblock(Node):
    """Open a matrix into named blocks. Ports: ``inp`` to the names in ``layout``, row by row.

    Parameters
    ----------
    layout : list of lists
        A name for each block, or 0 for one that is not wanted.
    rows, columns : list of int
        The height of each row of blocks, and the width of each column. One of each may be -1,
        for whatever the others leave.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> blocks = fg.nodes.Unblock([[0, "M", "B"], [0, 0, "D"]], rows=[1, 1], columns=[-1, 1, 1])
    >>> M, B, D = blocks(g.input("post"))
    >>> g.output("y", M + B * D)
    >>> fg.run(g, {"post": [[[0, 0, 1, 2], [0, 0, 0, 3]]]})["y"]
    array([[[7.]]])
    """

    def __init__(
        self, layout: Layout, *, rows: Sequence[int] | Settings, columns: Sequence[int] | Settings
    ) -> None:
        self.layout = read_layout(layout, "an Unblock")
        self.rows = _block_sizes("rows", rows, len(self.layout))
        self.columns = _block_sizes("columns", columns, len(self.layout[0]))
        by_stage = {"rows": self.rows, "columns": self.columns}
        if by_stage := {name: x for name, x in by_stage.items() if isinstance(x, Settings)}:
            self.coefficients = by_stage

    @property
    def label(self) -> str:
        return layout_label(self.layout)

    def functions(self) -> Mapping[str, Function]:
        names = [cell for row in self.layout for cell in row if cell]
        return {"open": Function(self._open, uses(["inp", *self.coefficients]), uses(names))}

    def _recipe(self) -> Recipe:
        return (self.layout,), {"rows": self.rows, "columns": self.columns}

    def _open(self, inp: Token, *of_this_stage: Sequence[int]) -> Token | tuple[Token, ...]:
        given = iter(of_this_stage)
        heights, widths = (
            next(given) if isinstance(sizes, Settings) else sizes
            for sizes in (self.rows, self.columns)
        )
        rows = _spans(heights, inp.shape[0]) if inp.ndim == 2 else None
        columns = _spans(widths, inp.shape[1]) if inp.ndim == 2 else None
        if rows is None or columns is None:
            raise ShapeError(
                f"cannot open shape {inp.shape} into rows of {list(heights)} and columns of "
                f"{list(widths)}. Give a matrix, and sizes that add up to its shape."
            )
        blocks: list[Token] = [
            inp[down, across]
            for row, down in zip(self.layout, rows, strict=True)
            for cell, across in zip(row, columns, strict=True)
            if cell
        ]
        return tuple(blocks) if len(blocks) > 1 else blocks[0]


def _block_sizes(what: str, sizes: Sequence[int] | Settings, count: int) -> list[int] | Settings:
    """Checked sizes. The library's sweeps give `Settings`, for sizes that change by stage."""
    if not isinstance(sizes, Settings):
        return _checked_sizes(what, sizes, count)
    return Settings((tuple(_checked_sizes(what, x, count)), n) for x, n in sizes.runs())


def _checked_sizes(what: str, sizes: object, count: int) -> list[int]:
    given = sizes if np.iterable(sizes) else [sizes]
    checked = [whole(f"a size in {what}", size, -1) for size in given]
    if len(checked) != count or checked.count(-1) > 1:
        raise DataError(
            f"{what} is {sizes!r}. Give {counted(count, 'size')}, as the layout has, and at most one -1."
        )
    return checked


def _spans(sizes: Sequence[int], total: int) -> list[slice] | None:
    """The slices of blocks with these sizes, or None if they cannot add up to ``total``."""
    rest = total - sum(size for size in sizes if size != -1)
    if rest < 0 or (rest and -1 not in sizes):
        return None
    edges = [0, *itertools.accumulate(rest if size == -1 else size for size in sizes)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


class Reshape(Node):
    """Give a token another shape, in which one size may be -1. Ports: ``inp`` to ``out``."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        sizes = shape if isinstance(shape, tuple | list) else (shape,)
        self.shape = tuple(whole("a dimension of a Reshape", size, -1) for size in sizes)

    @function(writes="out")
    def reshape(self, inp: Token) -> Token:
        try:
            return np.reshape(inp, self.shape)
        except ValueError:
            raise ShapeError(
                f"cannot give shape {self.shape} to a token of shape {inp.shape}. "
                f"Choose a shape that holds {math.prod(inp.shape)} entries."
            ) from None
