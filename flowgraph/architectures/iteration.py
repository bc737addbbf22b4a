"""An iteration as a loop in the graph, and the check on the matrices that enter one."""

from __future__ import annotations

import numpy as np

from flowgraph.model.errors import ShapeError
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes.loop import Loop

_SMALLEST = float(np.finfo(float).tiny)


def until_done(start: Wire, one_pass: Graph, limit: int, failure: str) -> Wire:
    """Send each token through ``one_pass`` until it is done, or fail after ``limit`` passes.

    The pass has the input ``inp`` and the outputs ``out`` and ``done``. It may also have the input
    ``tenth`` of `Loop`.
    """
    g = start.graph
    loop = g.add(Loop(limit, failure), start, name="loop")
    passed = g.add(one_pass, *[loop.body, loop.tenth][: len(one_pass.inputs)], name="pass")
    g.connect(passed.out, loop.back)
    g.connect(passed.done, loop.done)
    result: Wire = loop.out
    return result


def divisor(size: Token) -> Token:
    """A size that is safe to divide by: what has the size zero stays zero."""
    return np.maximum(size, _SMALLEST)


class Square(Node):
    """Refuse anything but a finite ``n`` by ``n`` matrix, on which an iteration would never end."""

    def __init__(self, n: int, what: str) -> None:
        self.n, self.what = n, what

    @property
    def label(self) -> str:
        return f"{self.n}x{self.n}"

    @function(writes="out")
    def check(self, inp: Token) -> Token:
        if inp.shape != (self.n, self.n):
            raise ShapeError(
                f"a sample of {self.what} has shape {inp.shape}, but the array is wired for "
                f"{(self.n, self.n)}. Give a stream of such matrices; one alone is [matrix]."
            )
        require(np.all(np.isfinite(inp)), message=f"{self.what} is not finite. Give it numbers.")
        return inp
