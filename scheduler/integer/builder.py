"""The steps of an integer program as they are added, each with the range that its codes can have."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.netlist import Actor
from flowgraph.model.symbolic.rationals import MOST_PLACES
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.meaning import ENTRYWISE, evaluate, on_entries
from flowgraph.scheduler.integer.program import Operation, Step, Word

TRUTH = Word(0, 1, 0)
_NOTHING = Word(0, 0, 0)
_WIDEST = MOST_PLACES // 2  # bits; with so few, the token engine cuts off no product either
_TOO_WIDE = f"its exact arithmetic takes over {_WIDEST:,} bits; split it into nodes that each round"


class Picks(NamedTuple):
    """For each entry of an array: the step that it comes from, or -1 for a zero, and its place there."""

    sources: Array
    entries: Array


def hull(words: Sequence[Word]) -> Word:
    """The least word that holds the numbers of all these. Zero fits at any point."""
    words = [word for word in words if word.low or word.high] or [*words, _NOTHING][:1]
    point = max(word.point for word in words)
    ends = [end << point - word.point for word in words for end in (word.low, word.high)]
    return Word(min(ends), max(ends), point)


def codes_of(numbers: Array) -> tuple[list[int], int]:
    """Finite floats as the least codes that hold them exactly, and the point of those."""
    ratios = [number.as_integer_ratio() for number in numbers.ravel().tolist()]
    point = max((denominator.bit_length() - 1 for _, denominator in ratios), default=0)
    codes = [n << point - (d.bit_length() - 1) for n, d in ratios]
    return shortest(codes, point)


def shortest(codes: Sequence[int], point: int) -> tuple[list[int], int]:
    """The same numbers without the zeros that all their codes end in, and the point of those."""
    zeros = min(((code & -code).bit_length() - 1 for code in codes if code), default=0)
    return [code >> zeros for code in codes], point - zeros


def _corners(name: str, *words: Word) -> tuple[int, int]:
    """The range of a function that is monotonic in each operand."""
    ends = itertools.product(*((word.low, word.high) for word in words))
    values = list(itertools.starmap(ENTRYWISE[name], ends))
    return min(values), max(values)


def _absolute(_: str, a: Word) -> tuple[int, int]:
    return max(0, a.low, -a.high), max(-a.low, a.high)


def _equality(name: str, a: Word, b: Word) -> tuple[int, int]:
    return _corners(name, a, b) if a.high < b.low or b.high < a.low else (0, 1)


def _bitwise(name: str, a: Word, b: Word) -> tuple[int, int]:
    if name == "and" and max(a.low, b.low) >= 0:
        return 0, min(word.high for word in (a, b) if word.low >= 0)
    limit = 1 << max(a.width, b.width) - 1
    return 0 if min(a.low, b.low) >= 0 else -limit, limit - 1


_RANGES: Mapping[str, Callable[..., tuple[int, int]]] = {
    "absolute": _absolute,
    "equal": _equality,
    "not_equal": _equality,
    "and": _bitwise,
    "or": _bitwise,
    "xor": _bitwise,
}
_COMPARISONS = ("less", "less_equal", "equal", "not_equal")


class Builder:
    """Adds steps for the present ``node``, and leaves out those whose result is known.

    Its methods take and give positions among the ``steps``.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.node: Actor | None = None
        self.refusals: dict[int, str] = {}  # why a step must not be needed
        self.culprits: set[Actor] = set()  # the nodes in which those reasons arose
        self._known: dict[Step, int] = {}

    def word(self, at: int) -> Word:
        return self.steps[at].word

    def size(self, at: int) -> int:
        return self.steps[at].size

    def codes(self, at: int) -> tuple[int, ...] | None:
        """Those of a literal."""
        operation = self.steps[at].operation
        return operation.codes if isinstance(operation, ops.Literal) else None

    def only_code(self, at: int) -> int | None:
        """The code of all the entries, if they can have no other."""
        low, high, _ = self.word(at)
        return low if low == high else None

    def append(self, operation: Operation, word: Word, size: int, *operands: int) -> int:
        """Add a step as it is."""
        self.steps.append(Step(operation, word, size, operands, self.node))
        return len(self.steps) - 1

    def add(self, operation: Operation, word: Word, size: int, *operands: int) -> int:
        """Add a step, unless its result is known or the node has computed it before."""
        if refused := [each for each in operands if each in self.refusals]:
            return self._refusing(self.refusals[refused[0]], word, size)
        if word.width > _WIDEST or word.point > MOST_PLACES:
            return self.refused(_TOO_WIDE, size, word.point)
        if word.low == word.high:
            return self.literal([word.low] * size, word.point)
        if all(self.codes(each) is not None for each in operands):
            values = [np.array(self.codes(each), object) for each in operands]
            return self.literal(evaluate(operation, values).tolist(), word.point)
        return self._once(Step(operation, word, size, operands, self.node))

    def source(self, operation: Operation, word: Word, size: int, node: Actor | None) -> int:
        """A step that brings codes in."""
        return self._once(Step(operation, word, size, (), node))

    def name_port(self, at: int, port: str) -> None:
        """Note that the present node writes a step to a port, if it is that node's own."""
        if self.steps[at].node is self.node and not self.steps[at].port:
            self.steps[at] = self.steps[at]._replace(port=port)

    def _once(self, step: Step) -> int:
        at = self._known.setdefault(step, len(self.steps))
        if at == len(self.steps):
            self.steps.append(step)
        return at

    def literal(self, codes: Sequence[int], point: int = 0) -> int:
        word = Word(min(codes, default=0), max(codes, default=0), point)
        return self._once(Step(ops.Literal(tuple(codes)), word, len(codes)))

    def refused(self, reason: str, size: int, point: int = 0) -> int:
        """A step that has no meaning in integers. That does no harm if nothing needs it."""
        if self.node is not None:
            self.culprits.add(self.node)
        return self._refusing(f"{self.node}: {reason}", Word(1, 3, point), size)

    def _refusing(self, message: str, word: Word, size: int) -> int:
        at = self.append(ops.Require(message), Word(1, 3, word.point), size)
        self.refusals[at] = message
        return at

    def at_point(self, at: int, point: int) -> int:
        """The same numbers with at least as many bits after the point."""
        low, high, own = self.word(at)
        if own == point:
            return at
        if low == high == 0:
            return self.literal([0] * self.size(at), point)
        places = point - own
        word = Word(low << places, high << places, point)
        return self.add(ops.Shift(places), word, self.size(at), at)

    def scaled(self, at: int, exponent: int) -> int:
        """The numbers times ``2**exponent``: the same codes, with the point elsewhere."""
        if not exponent:
            return at
        low, high, point = self.word(at)
        return self._gathered(self.picks(at), Word(low, high, point - exponent))

    def spread(self, at: int, size: int) -> int:
        """A single entry repeated, or the step itself if it has that size."""
        return at if self.size(at) == size else self.gather([at], np.ones(size, int))

    def picks(self, at: int) -> Picks:
        """Where the entries of a step come from, seen through a gather of the present node."""
        operation, _, size, operands, node, _ = self.steps[at]
        if not isinstance(operation, ops.Gather) or node not in (None, self.node):
            return Picks(np.full(size, at), np.arange(size))
        owners, entries = operation.sources(map(self.size, operands))
        return Picks(np.array([-1, *operands])[owners], entries)

    def gather(self, sources: Sequence[int], numbers: Array) -> int:
        """Entries by their numbers, which count from 1 across the sources. 0 picks a zero."""
        starts = np.cumsum([0, 1, *map(self.size, sources)])
        used = np.unique(np.searchsorted(starts, numbers, side="right") - 2).tolist()
        word = hull([self.word(sources[k]) for k in used if k >= 0])
        lined_up = list(sources)
        for k in used:
            if k >= 0:
                lined_up[k] = self.at_point(sources[k], word.point)
            else:
                word = Word(min(word.low, 0), max(word.high, 0), word.point)
        parts = [Picks(np.array([-1]), np.array([0])), *map(self.picks, lined_up)]
        owners, entries = (np.concatenate(each)[numbers] for each in zip(*parts, strict=True))
        return self._gathered(Picks(owners, entries), word)

    def take(self, at: int, places: Array) -> int:
        """Entries of one step, by their places from 0."""
        return self.gather([at], np.ravel(places) + 1)

    def _gathered(self, picks: Picks, word: Word) -> int:
        operands = [each for each in np.unique(picks.sources).tolist() if each >= 0]
        starts = np.cumsum([1, *map(self.size, operands)])
        numbers = starts[np.searchsorted(operands, picks.sources)] + picks.entries
        numbers[picks.sources < 0] = 0
        is_whole = len(operands) == 1 and np.array_equal(numbers, np.arange(1, starts[-1]))
        if is_whole and self.word(operands[0]).point == word.point:
            return int(operands[0])
        return self.add(ops.Gather(tuple(numbers.tolist())), word, len(numbers), *operands)

    def on_codes(self, name: str, point: int, *operands: int, within: Word | None = None) -> int:
        """One of the `Entrywise` functions. The caller may know a range ``within`` which it stays."""
        low, high = _RANGES.get(name, _corners)(name, *map(self.word, operands))
        if name == "multiply" and operands[0] == operands[1]:
            low = max(low, 0)
        if within is not None:
            low, high = max(low, within.low), min(high, within.high)
        size = max(map(self.size, operands)) if all(map(self.size, operands)) else 0
        return self.add(ops.Entrywise(name), Word(low, high, point), size, *operands)

    def unary(self, name: str, a: int) -> int:
        """``negative`` or ``absolute``."""
        if name == "absolute" and self.word(a).low >= 0:
            return a
        return self.on_codes(name, self.word(a).point, a)

    def binary(self, name: str, a: int, b: int) -> int:
        """A function of two operands whose points have to be lined up."""
        if name in ("less", "less_equal"):
            rounds_up = name == "less"
            a, b = self._threshold(a, b, not rounds_up), self._threshold(b, a, rounds_up)
        if (kept := self._decided(name, a, b)) is not None:
            return self.spread(kept, max(self.size(a), self.size(b)))
        point = hull([self.word(a), self.word(b)]).point
        a, b = self.at_point(a, point), self.at_point(b, point)
        return self.on_codes(name, 0 if name in _COMPARISONS else point, a, b)

    def _threshold(self, at: int, other: int, rounds_up: bool) -> int:
        """A literal that is compared with other numbers needs no more bits than those have."""
        codes, (low, high, point) = self.codes(at), self.word(other)
        if codes is None or self.codes(other) is not None:
            return at
        up, down = max(point - self.word(at).point, 0), max(self.word(at).point - point, 0)
        cut = (-(-code << up >> down) if rounds_up else code << up >> down for code in codes)
        return self.literal([min(max(code, low - 1), high + 1) for code in cut], point)

    def _decided(self, name: str, a: int, b: int) -> int | None:
        """The operand that a function gives whatever the data are, if there is one."""
        if name in ("add", "subtract", "or", "xor") and self.only_code(b) == 0:
            return a
        if name in ("add", "or", "xor") and self.only_code(a) == 0:
            return b
        for first, second in ((a, b), (b, a)):
            if name in ("minimum", "maximum") and self._never_exceeds(first, second):
                return first if name == "minimum" else second
        return None

    def _never_exceeds(self, a: int, b: int) -> bool:
        if a in self.refusals or b in self.refusals:
            return False
        (_, high, of_a), (low, _, of_b) = self.word(a), self.word(b)
        return high << max(of_b - of_a, 0) <= low << max(of_a - of_b, 0)

    def multiply(self, a: int, b: int) -> int:
        for factor, other in ((a, b), (b, a)):
            operation, word, size, operands, node, _ = self.steps[factor]
            if size == 1 and self.only_code(factor) in (1, -1):
                signed = other if word.low > 0 else self.unary("negative", other)
                return self.scaled(signed, -word.point)
            is_choice = operation == ops.Entrywise("select") and node is self.node
            if is_choice and all(self.only_code(each) in (1, 0, -1) for each in operands[1:]):
                # A choice of sign, as in CORDIC, takes no multiplier.
                return self.select(operands[0], *(self.multiply(x, other) for x in operands[1:]))
        return self.on_codes("multiply", self.word(a).point + self.word(b).point, a, b)

    def select(self, condition: int, a: int, b: int) -> int:
        size = max(map(self.size, (condition, a, b)))
        if (known := self.only_code(condition)) is not None or a == b:
            return self.spread(b if known == 0 else a, size)
        point = hull([self.word(a), self.word(b)]).point
        if (self.only_code(a), self.only_code(b)) == (1, 0):
            return self.spread(self.scaled(condition, -point), size)
        return self.on_codes(
            "select", point, condition, self.at_point(a, point), self.at_point(b, point)
        )

    def sign_test(self, name: str, at: int) -> int:
        """A comparison with zero."""
        if name == "not_equal" and self.word(at) == TRUTH:
            return at
        return self.binary(name, at, self.literal([0]))

    def rounded(self, at: int, point: int, rounding: str) -> int:
        low, high, own = word = self.word(at)
        if own <= point:
            return self.at_point(at, point)
        # Beyond the width, all codes lie well within half a unit, and round by their sign alone.
        operation = ops.Round(min(own - point, word.width), rounding)
        if own - point > word.width and rounding != "floor" and at not in self.refusals:
            return self.literal([0] * self.size(at), point)
        low, high = map(on_entries(operation), (low, high))
        return self.add(operation, Word(low, high, point), self.size(at), at)

    def product(self, a: int, b: int, shape: ops.Product) -> int:
        rows, inner, columns = shape.rows, shape.inner, shape.columns
        point = self.word(a).point + self.word(b).point
        low, high = (inner * end for end in _corners("multiply", self.word(a), self.word(b)))
        for fixed, other, axis in ((a, b, 1), (b, a, 0)):
            if (codes := self.codes(fixed)) and inner:
                matrix = np.array(codes, object).reshape(
                    (rows, inner) if axis else (inner, columns)
                )
                ends = [matrix * end for end in (0, *self.word(other)[:2])]
                low = np.minimum.reduce(ends).sum(axis).min()
                high = np.maximum.reduce(ends).sum(axis).max()
        return self.add(shape, Word(min(low, 0), max(high, 0), point), rows * columns, a, b)

    def total(self, at: int, count: int) -> int:
        if count == 1:
            return at
        low, high, point = self.word(at)
        word = Word(min(low * count, 0), max(high * count, 0), point)
        return self.add(ops.Total(count), word, self.size(at) // count, at)
