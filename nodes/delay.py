"""The unit delay."""

from __future__ import annotations

from typing import Any

from flowgraph.model.node import Node, function
from flowgraph.model.tokens import Token, as_token


class Delay(Node):
    """Give each token one sample later, starting with ``initial``. Ports: ``inp`` to ``out``."""

    trace = "emit store"

    def __init__(self, initial: Any = 0.0) -> None:
        self.state = as_token(initial, "the initial value of a Delay")

    @property
    def label(self) -> str:
        return "z⁻¹"

    @function(writes="out")
    def emit(self, state: Token) -> tuple[Token, Token]:
        return state, state

    @function
    def store(self, state: Token, inp: Token) -> Token:
        return inp
