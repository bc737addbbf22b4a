"""Integers in C: their types, and the expression for each entrywise operation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from flowgraph.files.exchange.c.fixed.library import LIMB
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.program import Operation

WIDE = 128
"""Stands for the bits of a ``wide``, however many it has."""

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "and": "&", "or": "|", "xor": "^"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}


def stored_bits(width: int) -> int:
    """Those of the smallest type that holds a width."""
    return next((bits for bits in (8, 16, 32, 64) if width <= bits), WIDE)


def computed_bits(width: int) -> int:
    """C would compute with anything narrower as ``int``, whose size depends on the processor."""
    return max(32, stored_bits(width))


def type_of(bits: int) -> str:
    return "wide" if bits == WIDE else f"int{bits}_t"


def literal(code: int, bits: int) -> str:
    """A code as it stands in a table of that type."""
    if code == -(1 << bits - 1) and bits >= 32:  # whose size alone would need the next type
        return f"INT{bits}_MIN"
    return str(code)


def wide_literal(code: int, limbs: int) -> str:
    parts = (code >> LIMB * k & (1 << LIMB) - 1 for k in range(limbs))
    return "{{" + ", ".join(f"{part:#x}" for part in parts) + "}}"


class Term(NamedTuple):
    """An expression for one integer."""

    text: str
    bits: int  # of its type
    is_compound: bool = False  # whether it needs parentheses beside an operator
    is_literal: bool = False  # which takes on the type of what is beside it
    is_condition: bool = False

    @property
    def enclosed(self) -> str:
        return f"({self.text})" if self.is_compound else self.text

    def cast(self, bits: int) -> Term:
        """The same number in another type, which has to hold it."""
        if bits == self.bits:
            return self
        if bits == WIDE:
            return Term(f"wide_from({self.text})", WIDE)
        if self.bits == WIDE:
            return Term(f"wide_to_int64({self.text})", 64).cast(bits)
        if self.is_literal:
            return self._replace(bits=bits)
        return Term(f"({type_of(bits)}){self.enclosed}", bits)

    def passed(self, bits: int) -> Term:
        """`cast`, for a place where C widens a number by itself."""
        return self if self.bits <= bits < WIDE else self.cast(bits)


def number(code: int, bits: int) -> Term:
    return Term(literal(code, bits), bits, is_compound=code < 0, is_literal=True)


def _call(name: str, bits: int, terms: Sequence[Term], *settings: int) -> Term:
    function = f"wide_{name}" if bits == WIDE else f"{name}{bits}"
    arguments = [*(each.passed(bits).text for each in terms), *map(str, settings)]
    return Term(f"{function}({', '.join(arguments)})", bits)


def infix(name: str, bits: int, a: Term, b: Term) -> Term:
    if bits == WIDE:
        return _call(name, bits, [a, b])
    a, b = a.passed(bits), b.passed(bits)
    if a.is_literal:  # one operand of the type is enough, and a literal has none of its own
        b = b.cast(bits)
    elif b.is_literal or b.bits != bits:
        a = a.cast(bits)
    return Term(f"{a.enclosed} {_SIGNS[name]} {b.enclosed}", bits, is_compound=True)


def _compared(name: str, bits: int, a: Term, b: Term) -> Term:
    """Compilers warn of a comparison of something with itself."""
    a, b = a.passed(bits), b.passed(bits)
    if bits == WIDE or a.text == b.text:
        a, b = _call("compare", bits, [a, b]), number(0, 8)
    text = f"{a.enclosed} {_COMPARISONS[name]} {b.enclosed}"
    return Term(text, 8, is_compound=True, is_condition=True)


def condition(truth: Term) -> Term:
    return truth if truth.is_condition else _compared("not_equal", truth.bits, truth, number(0, 8))


def _selected(bits: int, truth: Term, a: Term, b: Term) -> Term:
    a, b = a.cast(bits), b.cast(bits)
    text = f"{condition(truth).text} ? {a.enclosed} : {b.enclosed}"
    if a.is_literal and b.is_literal:
        return Term(f"({type_of(bits)})({text})", bits)
    return Term(text, bits, is_compound=True)


def room_for(operation: Operation, widths: Sequence[int]) -> int:
    """The width in which an operation is computed, from those of its result and its operands."""
    match operation:
        case ops.Shift(places):
            return max(*widths, places + 2)
        case ops.Round():
            return max(widths) + 1
    return max(widths)


def applied(operation: Operation, bits: int, terms: Sequence[Term]) -> Term:
    """An `Entrywise`, `Shift`, `Round` or `Fit`, computed in a type that has room for it."""
    match operation:
        case ops.Shift(places) if bits == WIDE:
            return _call("shift", bits, terms, places)
        case ops.Shift(places):
            return infix("multiply", bits, terms[0], number(1 << places, bits))
        case ops.Round(places, rounding):
            return _call(f"round_{rounding}", bits, terms, places)
        case ops.Fit(width, overflow):
            return _call(overflow, bits, terms, width)
    assert isinstance(operation, ops.Entrywise)
    return _entrywise(operation.name, bits, terms)


def _entrywise(name: str, bits: int, terms: Sequence[Term]) -> Term:
    if name in _SIGNS:
        return infix(name, bits, *terms)
    if name in _COMPARISONS:
        return _compared(name, bits, *terms)
    if name == "select":
        return _selected(bits, *terms)
    if name == "negative" and bits < WIDE:
        return Term(f"-{terms[0].cast(bits).enclosed}", bits, is_compound=True)
    return _call(name, bits, terms)
