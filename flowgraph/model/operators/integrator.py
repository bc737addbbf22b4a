"""The integrator, which holds the state of a graph in continuous time, and its resets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.node import Node, Recipe, Traits, function
from flowgraph.model.operators.delay import Delay
from flowgraph.model.tokens import Token, as_token

Limits: TypeAlias = Sequence[ArrayLike | None]
"""The lowest and the highest value. None leaves that side open."""


class Integrator(Delay):
    """The integral of ``inp`` over continuous time. Ports: ``inp`` to ``out``.

    `Graph.integrator` adds one. `flowgraph.integrate` solves a graph with integrators, and
    `flowgraph.discretize` samples it. Until then one period of it maps the state to its
    derivative, which is what analysis needs.

    Parameters
    ----------
    initial : number or array
        The value at the start, in the shape of the signal.
    limits : pair, optional
        The lowest and the highest value, each a number, an array or None. At a limit the integral
        stands still until its input points back.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Integrator()(g.input("u")))
    >>> fg.run(fg.discretize(g, 0.5), {"u": [1, 1, 1]})["y"]
    array([0. , 0.5, 1. ])
    """

    limits: tuple[Token, Token] | None = None
    _traits = Traits(instant=("store",), is_continuous=True)

    def __init__(self, initial: ArrayLike = 0.0, *, limits: Limits | None = None) -> None:
        super().__init__(initial)
        if limits is not None:
            self.limits = _checked_limits(limits, self.state)

    @property
    def label(self) -> str:
        return "∫"

    def _recipe(self) -> Recipe:
        return (self.initial,), {"limits": self.limits}

    @function
    def store(self, state: Token, inp: Token) -> Token:
        if self.limits is None:
            return inp
        return np.where(is_pressed(state, inp, *self.limits), 0.0, inp)[()]


def is_pressed(value: Token, slope: Token, lowest: Token, highest: Token) -> Token:
    """For each entry: whether it is at a limit, and its slope points beyond."""
    return ((value <= lowest) & (slope < 0)) | ((value >= highest) & (slope > 0))


def _checked_limits(limits: Limits, initial: Token) -> tuple[Token, Token]:
    try:
        low, high = limits
    except (TypeError, ValueError):
        raise DataError(
            f"the limits of an integrator are {limits!r}. Give a pair (lowest, highest), with None "
            "for an open side."
        ) from None
    lowest = as_token(-np.inf if low is None else low, "the lower limit of an integrator")
    highest = as_token(np.inf if high is None else high, "the upper limit of an integrator")
    if any(map(np.iscomplexobj, (lowest, initial, highest))):
        raise DataError("complex numbers have no limits. Integrate the two parts apart.")
    if {lowest.shape, highest.shape} - {(), initial.shape}:
        raise DataError(
            f"the limits of an integrator have the shapes {lowest.shape} and {highest.shape}. "
            f"Give numbers, or the shape {initial.shape} of its initial value."
        )
    if not np.all((lowest <= initial) & (initial <= highest)):
        raise DataError(
            f"an integrator starts at {initial}, which is not between its limits {lowest} and "
            f"{highest}. Give the lower limit first, and an initial value within them."
        )
    return lowest, highest


class Reset(Node):
    """Set the integrator on ``inp`` to ``to``, each time that ``when`` becomes true.

    The ``reset`` method of a wire from `Graph.integrator` adds it.
    """

    _traits = Traits(is_continuous=True)

    @property
    def label(self) -> str:
        return "reset"

    @function
    def watch(self, inp: Token, when: Token, to: Token) -> None:
        """Nothing jumps between events, which is where analysis looks."""
