"""Nodes that put tokens together, take them apart or rearrange them."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from flowgraph.model.errors import ShapeError, counted, whole
from flowgraph.model.node import Function, Node, function, numbered, uses
from flowgraph.model.tokens import Token


class Stack(Node):
    """Join tokens end to end along ``axis``. Ports: ``in0, in1, ...`` to ``out``.

    A scalar counts as a vector of one entry.
    """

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
