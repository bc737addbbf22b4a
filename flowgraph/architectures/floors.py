"""The rank decisions of a sweep: parts that say below which size a pivot is only rounding."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import is_complex, require
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant
from flowgraph.systems.matrices import each_stage, tolerance, uniform
from flowgraph.systems.numerics.invariant import EPS

ROUNDING = 64 * EPS
"""What one term can leave in a pivot that should be zero, relative to the size of its column.

The rounding itself is a few EPS. The rest is room for the pivots before it, which magnify that.
"""


class RankRule(Protocol):
    """What a sweep wires in round its array."""

    def floor(self, pre: Wire, Y: Wire) -> Wire:
        """For each pivot of the pre-array, the size up to which it counts as zero."""

    def cleared(self, Y: Wire, floor: Wire) -> Wire:
        """The next ``Y``, without what is only rounding."""


def rank_rule(
    A: Stages,
    B: Stages,
    tol: float | None,
    *,
    on_columns: bool = False,
    sizes: Stages | None = None,
) -> RankRule:
    """The parts for the option ``tol``. On columns, ``B`` is the system's C.

    ``sizes`` has a vector for each stage, with the size of each input's column. It is for a system
    that came of a computation, and whose columns may be only the rounding of that.
    """
    relative = tolerance(tol, ROUNDING)
    if not relative:
        return NoDecision(A, B, on_columns)
    rule: RankRule = AboveTolerance(Floor(A, B, relative, on_columns), Denoise(on_columns))
    if sizes is not None:
        rule = AtLeast(rule, sizes.map(lambda run: relative * run))
    return Accumulated(rule, Accumulate(A, B, on_columns)) if tol is None else rule


class NoDecision:
    """Only an exact zero is no pivot."""

    def __init__(self, A: Stages, B: Stages, on_columns: bool) -> None:
        axis = 1 if on_columns else 2
        zeros = each_stage(
            lambda a, b: np.broadcast_to(0.0, (len(a), a.shape[axis] + b.shape[axis])), A, B
        )
        self.zeros = uniform(zeros)

    def floor(self, pre: Wire, Y: Wire) -> Wire:
        zeros: Wire = pre.graph.add(Constant(self.zeros), name="floor").out
        return zeros

    def cleared(self, Y: Wire, floor: Wire) -> Wire:
        return Y


class AboveTolerance(NamedTuple):
    """A pivot has to exceed a part of the terms of its column."""

    measure: Floor
    denoise: Denoise

    def floor(self, pre: Wire, Y: Wire) -> Wire:
        floor: Wire = self.measure(pre, name="floor")
        return floor

    def cleared(self, Y: Wire, floor: Wire) -> Wire:
        cleared: Wire = self.denoise(Y, floor, name="clear")
        return cleared


class AtLeast(NamedTuple):
    """Another rule, with a least floor for each input."""

    rule: RankRule
    least: Stages

    def floor(self, pre: Wire, Y: Wire) -> Wire:
        floor: Wire = raise_floor(self.rule.floor(pre, Y), self.least)
        return floor

    def cleared(self, Y: Wire, floor: Wire) -> Wire:
        return self.rule.cleared(Y, floor)


class Accumulated(NamedTuple):
    """Another rule, which holds for one term, raised to the rounding of all terms so far."""

    rule: RankRule
    accumulate: Accumulate

    def floor(self, pre: Wire, Y: Wire) -> Wire:
        floor: Wire = self.accumulate(self.rule.floor(pre, Y), pre, Y)
        return floor

    def cleared(self, Y: Wire, floor: Wire) -> Wire:
        return self.rule.cleared(Y, floor)


class Floor(Node):
    """For each column of the pre-array, the size below which a pivot is only rounding.

    That is ``tol`` times the size of the column, or of the terms that were summed in ``Y A`` and
    ``Y B`` if they cancelled. The state is the size of the columns that the last ``Y`` came from.
    So the decision does not depend on the units of any input or state.
    """

    def __init__(self, A: Stages, B: Stages, tol: float, on_columns: bool) -> None:
        self.on_columns = on_columns
        self.coefficients = {"A": A, "B": B, "tol": tol}
        self.state = np.zeros(A[0].shape[on_columns])

    @function(writes="out")
    def measure(
        self, state: Token, pre: Token, A: Token, B: Token, tol: Token
    ) -> tuple[Token, Token]:
        sizes = np.sum(_sizes(pre, self.on_columns), axis=0)
        terms = np.maximum(sizes, state @ _mixing(A, B, self.on_columns))
        require(
            np.isfinite(np.sum(terms)),
            message="the sweep overflows: it goes beyond 1e308. Scale the matrix.",
        )
        return sizes[: A.shape[0 if self.on_columns else 1]], tol * terms


class Accumulate(Node):
    """Multiply each floor by the root of the number of terms whose rounding is in its column.

    Each row of the pre-array adds a term. The state counts those that each column of ``Y`` has
    gathered, and they weigh as much as ``Y A`` or ``Y B`` weighs in the new column. So the count
    stays small in a system that forgets, and grows with the stages in one that does not.
    """

    def __init__(self, A: Stages, B: Stages, on_columns: bool) -> None:
        self.on_columns = on_columns
        self.coefficients = {"A": A, "B": B}
        self.state = np.zeros(A[0].shape[on_columns])

    @function(writes="out")
    def count(
        self, state: Token, floor: Token, pre: Token, Y: Token, A: Token, B: Token
    ) -> tuple[Token, Token]:
        weights, mixing = np.sum(_sizes(Y, self.on_columns), axis=0), _mixing(A, B, self.on_columns)
        counted, whole = (state * weights) @ mixing, weights @ mixing
        sizes = _sizes(pre, self.on_columns)
        old, new = np.sum(sizes[: len(Y)], axis=0), np.sum(sizes[len(Y) :], axis=0)
        inherited = counted / (whole * (1 + np.square(new / old)))  # old² of old² + new²
        terms = len(sizes) + np.where((whole > 0) & (old > 0), inherited, 0.0)
        return terms[: A.shape[0 if self.on_columns else 1]], floor * np.sqrt(terms)


def entry_sizes(matrix: Token) -> Token:
    """``abs(matrix)``, which for complex entries would compile to a slow call for each."""
    if not is_complex(matrix):
        return abs(matrix)
    real, imag = abs(matrix.real), abs(matrix.imag)
    larger, smaller = np.maximum(real, imag), np.minimum(real, imag)
    sizes: Token = larger * np.sqrt(1 + np.square(smaller / np.where(larger > 0, larger, 1.0)))
    return sizes


def _sizes(matrix: Token, on_columns: bool) -> Token:
    """`entry_sizes`, with a column for each line that can have a pivot."""
    return entry_sizes(matrix).T if on_columns else entry_sizes(matrix)


def _mixing(A: Token, B: Token, on_columns: bool) -> Token:
    """How much each line of ``Y`` weighs in each line of the pre-array."""
    return _sizes(np.concatenate([A, B], axis=0 if on_columns else 1), on_columns)


@node
def raise_floor(floor: Token, least: Token) -> Token:
    """Raise the last entries, which are those of the inputs."""
    raised: Token = np.maximum(floor, np.concatenate([np.zeros(len(floor) - len(least)), least]))
    return raised


class Denoise(Node):
    """Clear the columns of ``Y`` that are only rounding, lest a later stage take them for data."""

    def __init__(self, on_columns: bool) -> None:
        self.on_columns = on_columns

    @function(writes="out")
    def clear(self, Y: Token, floor: Token) -> Token:
        is_rounding = np.sum(_sizes(Y, self.on_columns), axis=0) <= floor[: len(Y)]
        return np.where(is_rounding[:, None] if self.on_columns else is_rounding, 0.0, Y)
