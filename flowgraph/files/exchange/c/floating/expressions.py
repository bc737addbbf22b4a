"""Expressions of C, and arrays whose entries are expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.files.exchange.c.floating.holdings import Place
from flowgraph.files.exchange.c.text import subscripts
from flowgraph.model.netlist import Actor


class Kind(IntEnum):
    """What an expression gives. Each kind can stand for those before it."""

    TRUTH = 0
    REAL = 1
    COMPLEX = 2


class Binding(IntEnum):
    """How tightly the outermost operator of an expression binds."""

    CHOICE = 0
    LOGIC = 1
    COMPARISON = 2
    SUM = 3
    PRODUCT = 4
    PREFIX = 5
    ATOM = 6


class Expression(NamedTuple):
    """The text of a single number."""

    text: str
    kind: Kind
    binding: Binding = Binding.ATOM

    def within(self, binding: int) -> str:
        """The text, in parentheses unless it binds at least so tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


@dataclass(frozen=True)
class Precision:
    """A floating type of C, the suffix of its literals and functions, and an integer as wide."""

    real: str
    suffix: str
    whole: str
    dtype: type[np.float32 | np.float64]

    def type_of(self, kind: Kind) -> str:
        return ("bool", self.real, f"{self.real} _Complex")[kind]

    def bytes_of(self, kind: Kind) -> int:
        return max(1, kind * np.dtype(self.dtype).itemsize)

    def number(self, value: complex) -> Expression:
        """A literal, with the fewest digits that tell it from its neighbours."""
        if isinstance(value, complex):
            sign = "-" if math.copysign(1, value.imag) < 0 else "+"
            real, imag = self.number(value.real).text, self.number(abs(value.imag)).text
            return Expression(f"{real} {sign} {imag} * I", Kind.COMPLEX, Binding.SUM)
        if math.isnan(value):
            return Expression("NAN", Kind.REAL)
        shortest = float(np.format_float_scientific(self.dtype(abs(value))))
        text = "INFINITY" if math.isinf(value) else f"{shortest!r}{self.suffix}"
        if math.copysign(1, value) < 0:
            return Expression(f"-{text}", Kind.REAL, Binding.PREFIX)
        return Expression(text, Kind.REAL)

    def as_number(self, x: Expression) -> Expression:
        """A truth value as 1 or 0, and any other expression as it is."""
        if x.kind != Kind.TRUTH:
            return x
        text = f"{x.within(Binding.COMPARISON)} ? 1.0{self.suffix} : 0.0{self.suffix}"
        return Expression(text, Kind.REAL, Binding.CHOICE)

    def as_truth(self, x: Expression) -> Expression:
        """Whether an expression is not zero."""
        if x.kind == Kind.TRUTH:
            return x
        text = f"{x.within(Binding.SUM)} != 0.0{self.suffix}"
        return Expression(text, Kind.TRUTH, Binding.COMPARISON)


PRECISIONS = {
    "float64": Precision("double", "", "int64_t", np.float64),
    "float32": Precision("float", "f", "int32_t", np.float32),
}


@dataclass(frozen=True)
class Index:
    """A whole number plus whole multiples of some terms, such as the counters of loops."""

    offset: int = 0
    terms: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, term: str) -> Index:
        return cls(0, ((term, 1),))

    def __add__(self, other: Index | int) -> Index:
        if isinstance(other, int):
            return Index(self.offset + other, self.terms)
        factors = dict(self.terms)
        for term, factor in other.terms:
            factors[term] = factors.get(term, 0) + factor
        return Index(self.offset + other.offset, tuple(x for x in factors.items() if x[1]))

    def __mul__(self, factor: int) -> Index:
        terms = tuple((term, old * factor) for term, old in self.terms if factor)
        return Index(self.offset * factor, terms)

    def __str__(self) -> str:
        parts = [(k < 0, x if abs(k) == 1 else f"{abs(k)} * {x}") for x, k in self.terms]
        if self.offset or not parts:
            parts.append((self.offset < 0, str(abs(self.offset))))
        text = " ".join(f"{'-' if minus else '+'} {x}" for minus, x in sorted(parts, key=_sign))
        return text.removeprefix("+ ")

    def unravelled(self, shape: Sequence[int]) -> list[Index]:
        """The subscripts of the entry with this number, counted row by row."""
        if not self.terms:
            return [Index(int(k)) for k in np.unravel_index(self.offset, shape)]
        found, size = [], math.prod(shape)
        text = str(self) if " " not in str(self) else f"({self})"
        for axis, length in enumerate(shape):
            stride = math.prod(shape[axis + 1 :])
            if length in (1, size):
                found.append(Index() if length == 1 else self)
                continue
            quotient = text if stride == 1 else f"{text} / {stride}"
            found.append(
                Index.of(f"({quotient})" if length * stride == size else f"({quotient} % {length})")
            )
        return found


def _sign(part: tuple[bool, str]) -> bool:
    return part[0]


At: TypeAlias = Sequence[Index]


class Value(NamedTuple):
    """An array, as the expression of its entry ``at`` some subscripts."""

    shape: tuple[int, ...]
    kind: Kind
    at: Callable[[At], Expression]
    work: tuple[Actor | None, ...] = ()
    """The nodes whose arithmetic is in those expressions. There are none if they only load."""
    reads: frozenset[Place] = frozenset()  # the places in the state that they load from

    @classmethod
    def stored(cls, name: str, shape: tuple[int, ...], kind: Kind) -> Value:
        """A variable, a field or a table."""
        return cls(shape, kind, lambda at: Expression(name + subscripts([*map(_bare, at)]), kind))

    @classmethod
    def uniform(cls, entry: Expression, shape: tuple[int, ...]) -> Value:
        """An array whose entries are all the same."""
        return cls(shape, entry.kind, lambda at: entry)

    def spread(self, at: At) -> Expression:
        """The entry that broadcasting puts at the subscripts of a larger array."""
        own = at[len(at) - len(self.shape) :]
        return self.at([Index() if n == 1 else k for n, k in zip(self.shape, own, strict=True)])

    def row(self, index: Index) -> Value:
        """``self[index]``."""
        return self._replace(shape=self.shape[1:], at=lambda at: self.at([index, *at]))

    def as_only_row(self) -> Value:
        """``self[None]``."""
        return self._replace(shape=(1, *self.shape), at=lambda at: self.at(at[1:]))


def _bare(index: Index) -> str:
    """An index without the parentheses that it needs only as a term."""
    is_one_term = not index.offset and [factor for _, factor in index.terms] == [1]
    return str(index)[1:-1] if is_one_term and str(index).startswith("(") else str(index)
