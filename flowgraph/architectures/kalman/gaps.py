"""Gaps in the data. A missing output is a zero row of the array, and leaves no pivot in ``Do``.

So no shape depends on what was seen, and compiled code runs on through a gap.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.model.errors import ShapeError
from flowgraph.model.node import Function, Node, node, uses
from flowgraph.model.primitives import require, substitute
from flowgraph.model.stages import Settings
from flowgraph.model.tokens import Token


class Observation(Node):
    """A sample of ``y`` as a vector of the array's size, and 1 or 0 for each entry that is there."""

    def __init__(self, size: int, sizes: int | Settings) -> None:
        self.size, self.sizes = size, sizes
        if isinstance(sizes, Settings):
            self.coefficients = {"given": sizes}

    def functions(self) -> Mapping[str, Function]:
        return {
            "read": Function(self._read, uses(["y", *self.coefficients]), uses(["values", "seen"]))
        }

    def _read(self, y: Token, given: int | None = None) -> tuple[Token, Token]:
        size = self.sizes if given is None else given
        assert not isinstance(size, Settings)
        values = np.atleast_1d(y)
        if values.shape != (size,):
            raise ShapeError(
                f"a sample of y has shape {y.shape}. Give samples of shape ({size},), with time "
                "along axis 0: one sample is [[...]]."
            )
        require(~np.any(np.isinf(values)), message="y is infinite. Mark what is missing with NaN.")
        if size < self.size:
            values = np.concatenate([values, np.full(self.size - size, np.nan)])
        return values, ~np.isnan(values)


@node
def masked(rows: Token, seen: Token) -> Token:
    """Clear the rows of what was not observed."""
    return np.where(np.reshape(seen, seen.shape + (1,) * (rows.ndim - 1)), rows, 0.0)


@node(writes=("seen_rows", "state_rows", "floor", "spread"))
def gaps(pre: Token, seen: Token) -> tuple[Token, Token, Token, Token]:
    """Part the pre-array into the rows of the outputs, with zeros for a gap, and those of the state.

    The ``floor`` is zero: nothing but a gap takes a pivot away. ``spread`` is ``[C M, √R]``
    with every row: a root of the covariance of all outputs, seen or not.
    """
    m = len(seen)
    return masked(pre[:m], seen), pre[m:], np.zeros(m), pre[:m]


@node
def solve(triangle: Token, rows: Token) -> Token:
    """Solve the equations of a lower echelon form that have a pivot. The other unknowns are zero."""
    has_pivot = np.expand_dims(np.diagonal(triangle) != 0, 1)
    right = np.where(has_pivot, np.reshape(rows, (len(rows), -1)), 0.0)
    found = substitute(np.where(has_pivot, triangle, np.eye(len(triangle))), right)
    return np.reshape(found, rows.shape)


@node
def inverse(triangle: Token) -> Token:
    """The matrix by which `solve` multiplies."""
    inverted: Token = solve(triangle, np.eye(len(triangle)))
    return inverted
