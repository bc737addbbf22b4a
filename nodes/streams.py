"""Nodes that change the order or the rate of a stream. Each has the ports ``inp`` and ``out``."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.model.errors import DataError, ShapeError, counted, whole
from flowgraph.model.node import Function, Node, function, uses
from flowgraph.model.tokens import Token


class _Counted(Node):
    """A node that handles ``count`` tokens at a time."""

    def __init__(self, count: int) -> None:
        self.count = whole(f"the count of a {type(self).__name__}", count, 1)


class ToColumns(_Counted):
    """Stream a matrix of ``count`` columns as vectors, the first column first."""

    def functions(self) -> Mapping[str, Function]:
        return {"stream": Function(self._stream, uses("inp"), uses({"out": self.count}))}

    def _stream(self, inp: Token) -> list[Token]:
        if inp.shape[1:] != (self.count,):
            raise DataError(
                f"expected a matrix of {counted(self.count, 'column')}, but got shape "
                f"{inp.shape}. Give ToColumns the number of columns."
            )
        return list(inp.T)


class FromColumns(_Counted):
    """Collect ``count`` vectors as the columns of a matrix, or scalars as a vector."""

    def functions(self) -> Mapping[str, Function]:
        return {"collect": Function(self._collect, uses({"inp": self.count}), uses("out"))}

    def _collect(self, columns: tuple[Token, ...]) -> Token:
        shapes = list(dict.fromkeys(column.shape for column in columns))
        if len(shapes) > 1:
            raise ShapeError(f"the columns have the shapes {str(shapes)[1:-1]}. Give them one.")
        return np.stack(columns, axis=-1)


class Reverse(_Counted):
    """Give each block of ``count`` tokens in reverse order: the book's involution ``i``."""

    def functions(self) -> Mapping[str, Function]:
        return {
            "reverse": Function(self._reverse, uses({"inp": self.count}), uses({"out": self.count}))
        }

    def _reverse(self, block: tuple[Token, ...]) -> tuple[Token, ...]:
        return block[::-1]


class Upsample(Node):
    """Follow each token with ``factor - 1`` zeros, or with copies if ``hold``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Upsample(3)(g.input("u")))
    >>> fg.run(g, {"u": [1, 2]})["y"]
    array([1., 0., 0., 2., 0., 0.])
    """

    def __init__(self, factor: int, *, hold: bool = False) -> None:
        self.factor = whole("the factor of an Upsample", factor, 1)
        self.hold = hold

    @property
    def label(self) -> str:
        return f"↑{self.factor}"

    def functions(self) -> Mapping[str, Function]:
        return {"expand": Function(self._expand, uses("inp"), uses({"out": self.factor}))}

    def _expand(self, inp: Token) -> list[Token]:
        return [inp] + [inp if self.hold else np.zeros_like(inp)] * (self.factor - 1)


class Downsample(Node):
    """Keep the tokens ``phase, phase + factor, ...`` and drop the others.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Downsample(2, phase=1)(g.input("u")))
    >>> fg.run(g, {"u": [1, 2, 3, 4]})["y"]
    array([2., 4.])
    """

    def __init__(self, factor: int, *, phase: int = 0) -> None:
        self.factor = whole("the factor of a Downsample", factor, 1)
        if whole("the phase of a Downsample", phase) >= factor:
            raise DataError(f"the phase of a Downsample is {phase}. Keep it below {factor}.")
        self.trace = f"drop*{phase} keep drop*{factor - phase - 1}"

    @property
    def label(self) -> str:
        return f"↓{self.factor}"

    @function(writes="out")
    def keep(self, inp: Token) -> Token:
        return inp

    @function
    def drop(self, inp: Token) -> None:
        return None
