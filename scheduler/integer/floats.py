"""The few steps that the token engine computes in float64 even in fixed point, and their rounding.

A counter is one of Python's integers there, and an entry that is picked from a plain table is a
float. What a node computes from those alone is rounded to 53 bits at each operation.
"""

from __future__ import annotations

from flowgraph.model.fixed_point import MOST_BITS
from flowgraph.scheduler.integer.ratios import Arithmetic, Ratio
from flowgraph.scheduler.native import operations as recorded
from flowgraph.scheduler.native.program import Step

_INEXACT = frozenset("add subtract multiply square divide reciprocal sqrt".split())


class PlainSteps:
    """Follows a recorded program, and tells which steps have no fraction among their operands."""

    def __init__(self) -> None:
        self._literals: set[int] = set()
        self._plain: set[int] = set()

    def add_counter(self, at: int) -> None:
        self._plain.add(at)

    def rounds(self, at: int, step: Step, *, has_plain_tables: bool) -> bool:
        """Take note of a step. Return whether float64 may round its result."""
        operation, _, operands = step
        if isinstance(operation, recorded.Literal | recorded.Gather):
            if self._literals.issuperset(operands):
                self._literals.add(at)
                return False
        elif isinstance(operation, recorded.LookUp) and has_plain_tables:
            operands = operands[:1]
        if not operands or not all(x in self._plain or x in self._literals for x in operands):
            return False
        self._plain.add(at)
        return isinstance(operation, recorded.Elementwise) and operation.name in _INEXACT


def nearest_float(exact: Arithmetic, a: Ratio) -> Ratio:
    """Each number with its leading 53 bits, and ties to even."""
    steps = exact.steps
    codes = _with_enough_bits(exact, a)
    word = steps.word(codes)
    if (excess := word.width - MOST_BITS) <= 1:
        return a
    whole = steps.scaled(codes, word.point)
    size = steps.unary("absolute", whole)

    def halved(at: int, places: int) -> int:
        return steps.rounded(steps.scaled(at, -places), 0, "floor")

    dropped, filled = halved(size, MOST_BITS), 1  # which becomes a one for each bit that goes
    while filled < excess:
        dropped, filled = steps.binary("or", dropped, halved(dropped, filled)), 2 * filled
    unit = steps.binary("add", dropped, exact.one)
    is_odd = steps.sign_test("not_equal", steps.binary("and", size, unit))
    bias = steps.binary("add", halved(dropped, 1), steps.binary("and", is_odd, dropped))
    size = steps.binary("and", steps.binary("add", size, bias), steps.unary("negative", unit))
    signed = steps.select(steps.sign_test("less", whole), steps.unary("negative", size), size)
    return Ratio(steps.scaled(signed, -word.point), exact.one, a.fault, infinite=a.infinite)


def _with_enough_bits(exact: Arithmetic, a: Ratio) -> int:
    """A quotient, cut off so far behind its leading bit that it rounds as the true one does."""
    steps = exact.steps
    if a.denominator == exact.one:
        return a.numerator
    point = steps.word(a.numerator).point + steps.word(a.denominator).width + MOST_BITS
    return exact.marked_quotient(a, point)
