"""A nonlinear plant as a filter sees it, and differences of outputs that are not plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.node import Node, node
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire


class Nonlinear(NamedTuple):
    """``x' = f(x, *inputs)`` and ``y = h(x, *inputs)``. ``residual`` subtracts two outputs."""

    f: Node
    h: Node
    residual: Node | None
    inputs: Sequence[str]


def innovation_of(y: Wire, expected: Wire, residual: Node | None) -> Wire:
    """``residual(y, expected)``, with NaN in the gaps of ``y``. The residual never meets a gap."""
    if residual is None:
        return y - expected
    innovation: Wire = reopened(residual(bridged(y, expected), expected, name="residual"), y)
    return innovation


@node
def bridged(y: Token, expected: Token) -> Token:
    """``y``, with the expected value in each gap."""
    return np.where(np.isnan(y), expected, y)


@node
def reopened(difference: Token, y: Token) -> Token:
    """The difference, with NaN where ``y`` has a gap."""
    innovation = np.where(np.isnan(y), np.nan, difference)
    require(
        np.all(np.isnan(y) | np.isfinite(innovation)),
        message="the residual is NaN or infinite. Keep it finite, and the plant's output too.",
    )
    return innovation
