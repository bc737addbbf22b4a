"""Telling when a fixed step has lost an event, so that a ball would fall through its floor.

A jump that turns the motion round would end its condition at once, if it came on time. But it comes
up to a step late, at some *depth* inside the condition. If the motion turns inward again before it
is out, the condition never ends, and the reset never counts again.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from flowgraph.architectures.continuous.diagram import Diagram, Signals
from flowgraph.model.finite import Check
from flowgraph.model.netlist import Pin
from flowgraph.model.node import function
from flowgraph.model.operators.apply import Apply, Operand
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire

_COMPARISONS = {"greater": 1, "greater_equal": 1, "less": -1, "less_equal": -1}
_JUNCTIONS = {
    "bitwise_and": np.minimum,
    "logical_and": np.minimum,
    "bitwise_or": np.maximum,
    "logical_or": np.maximum,
}
_NEGATIONS = ("invert", "logical_not")


class Depth(NamedTuple):
    """How far inside a condition the state lies, and how far it will lie a moment later."""

    now: Wire
    soon: Wire


def depth_of(diagram: Diagram, wires: Signals, port: Pin) -> Wire:
    """Of the condition that reaches a port: for ``a > b`` it is ``a - b``.

    What is not made of comparisons has an infinite depth, which never moves.
    """
    source = diagram.source(port)
    actor, node = source.actor, None if source.actor is None else source.actor.node
    if isinstance(node, Apply) and all(isinstance(x, Operand) for x in node.arguments):
        ports = [Pin(actor, x.port) for x in node.arguments if isinstance(x, Operand)]
        if node.function in _COMPARISONS:
            given = cast("Mapping[str, Wire]", node.coefficients)
            a, b = (given[x.port] if x.port in given else wires[diagram.source(x)] for x in ports)
            return _COMPARISONS[node.function] * (a - b)
        if node.function in _JUNCTIONS and not node.coefficients:
            a, b = (depth_of(diagram, wires, x) for x in ports)
            return cast("Wire", _JUNCTIONS[node.function](a, b))
        if node.function in _NEGATIONS:
            return -depth_of(diagram, wires, ports[0])
    return cast("Wire", np.where(wires[source], np.inf, -np.inf))


def is_turned_round(before: Depth, after: Depth) -> Wire:
    """Whether a jump has sent outward what was on its way in."""
    return (before.soon > before.now) & (after.soon < before.now)


class NoneLost(Check):
    """Pass ``turned`` on, and stop the run if an entry that it marks is ``sinking`` again."""

    @property
    def label(self) -> str:
        return "lost?"

    @function(writes="out")
    def check(self, turned: Token, sinking: Token) -> Token:
        require(np.all(turned * sinking == 0), message=self.message)
        return turned
