"""Sources of values that do not come from a signal."""

from __future__ import annotations

from typing import Any

from flowgraph.model.node import Node, Recipe, function
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.stages import as_coefficient
from flowgraph.model.tokens import Token


class Constant(Node):
    """A source of one value, or with `Stages` of one value a stage. Port: ``out``."""

    latency = 0

    def __init__(self, value: Any) -> None:
        self.coefficients = {"value": as_coefficient(value, "the value of a Constant")}

    @property
    def label(self) -> str:
        return coefficient_label(self.coefficients["value"])

    def _recipe(self) -> Recipe:
        return (self.coefficients["value"],), {}

    @function(writes="out")
    def emit(self, value: Token) -> Token:
        return value
