"""The node that sees to it that what goes into an integrator has that integrator's shape."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from flowgraph.model.errors import ShapeError
from flowgraph.model.node import Node, function
from flowgraph.model.tokens import Token


class Fitted(Node):
    """Give a token the ``shape`` of a state. A scalar stands for every entry only if it ``spreads``."""

    latency = 0

    def __init__(self, shape: Sequence[int], what: str, *, spreads: bool = False) -> None:
        self.shape, self.what, self.spreads = tuple(shape), what, spreads

    @property
    def label(self) -> str:
        return f"shape {self.shape}"

    @function(writes="out")
    def fit(self, inp: Token) -> Token:
        if inp.shape == self.shape:
            return inp
        if inp.size == 1 == math.prod(self.shape):
            return np.reshape(inp, self.shape)
        if self.spreads and not inp.shape:
            return np.broadcast_to(inp, self.shape)
        raise ShapeError(
            f"{self.what} has shape {inp.shape}, but the initial value has shape {self.shape}. "
            "Give them one shape: a vector starts as np.zeros(n), and a scalar signal s stands "
            "for every entry as s * np.ones(n)."
        )
