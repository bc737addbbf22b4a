"""The delay, which holds the state of a graph in discrete time."""

from __future__ import annotations

from typing import Any

from flowgraph.model.node import Node, Recipe, Traits, function
from flowgraph.model.tokens import Token, as_token


class Delay(Node):
    """Give each token one sample later, starting with ``initial``. Ports: ``inp`` to ``out``."""

    trace = "emit store"
    latency = 0
    _traits = Traits(instant=("store",))

    def __init__(self, initial: Any = 0.0) -> None:
        self.state = as_token(initial, "the initial value of a " + type(self).__name__)

    @property
    def label(self) -> str:
        return "z⁻¹"

    def _recipe(self) -> Recipe:
        return (self.state,), {}

    @function(writes="out")
    def emit(self, state: Token) -> tuple[Token, Token]:
        return state, state

    @function
    def store(self, state: Token, inp: Token) -> Token:
        return inp
