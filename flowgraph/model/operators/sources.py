"""Sources of values that do not come from a signal."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.node import Node, Recipe, Traits, function
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.stages import Varying, as_coefficient
from flowgraph.model.tokens import Token, as_token


class Constant(Node):
    """A source of one value, or with `Stages` of one value a stage. Port: ``out``."""

    coefficients: Mapping[str, Token | Varying]
    latency = 0
    _options = ()

    def __init__(self, value: ArrayLike | Varying) -> None:
        self.coefficients = {"value": as_coefficient(value, "the value of a Constant")}

    @property
    def label(self) -> str:
        return coefficient_label(self.coefficients["value"])

    def _recipe(self) -> Recipe:
        return (self.coefficients["value"],), {}

    @function(writes="out")
    def emit(self, value: Token) -> Token:
        return value


class Parameter(Node):
    """A source of one value, which a run can set by ``name``. `Graph.parameter` adds it."""

    coefficients: Mapping[str, Token]
    latency = 0
    _options = ()

    def __init__(self, name: str, value: ArrayLike) -> None:
        if not isinstance(name, str) or not name or "/" in name:
            raise GraphError(
                f"the name of a parameter is {name!r}. Give a non-empty string without a '/', "
                "which parts the names in a path."
            )
        if isinstance(value, Varying):
            raise DataError(
                f"the parameter {name!r} has stages. Give it one value; for a value at each "
                "sample, use an input or nodes.Constant(fg.Stages(values))."
            )
        self.name = name
        self.coefficients = {"value": as_token(value, f"the parameter {name!r}")}
        self._traits = Traits(parameter=name)

    @property
    def label(self) -> str:
        return self.name

    def _recipe(self) -> Recipe:
        return (self.name, self.coefficients["value"]), {}

    @function(writes="out")
    def emit(self, value: Token) -> Token:
        return value
