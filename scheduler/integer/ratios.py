"""Exact arithmetic on fractions whose numerators and denominators are steps of an integer program.

These are the numbers of `flowgraph.model.symbolic.rationals`, before their values are known. A
quotient stays a pair of integers until it is rounded, so it is rounded only once.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.symbolic.rationals import ROOT_BITS
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.builder import TRUTH, Builder, codes_of

_WIDEST_SQUARE = ROOT_BITS - 4
"""A multiple of a root whose square has fewer bits lies too far from any tie for its tail to count."""


class Ratio(NamedTuple):
    """An array of numbers. Each part but the numerator may have one entry for all."""

    numerator: int
    denominator: int  # at least 1, with the point 0
    fault: int  # 1 where an entry is infinite or NaN, and so the rest means nothing
    surd: tuple[Ratio, Ratio] | None = None
    """A factor and a square, if the number is the one times the root of the other."""
    infinite: int | None = None
    """1 where the fault is known to be infinity, whose sign is that of the numerator."""


class Arithmetic:
    """The functions of ratios that all others are made of."""

    def __init__(self, steps: Builder) -> None:
        self.steps = steps
        self.zero, self.one = steps.literal([0]), steps.literal([1])
        self.faults: dict[str, None] = {}  # what may have gone wrong in the present firing
        self.is_used = self.one  # whether the results of the present firing count

    def of(self, at: int) -> Ratio:
        """The numbers of a step."""
        return Ratio(at, self.one, self.zero)

    def literal(self, numbers: Array | float) -> Ratio:
        steps, is_finite, is_infinite = self.steps, np.isfinite(numbers), np.isinf(numbers)
        signed = np.where(is_finite, numbers, np.copysign(is_infinite, numbers))
        found = self.of(steps.literal(*codes_of(signed)))
        if np.all(is_finite):
            return found
        fault, infinite = (
            steps.literal(np.ravel(1 * x).tolist()) for x in (~is_finite, is_infinite)
        )
        return self.failing(found, fault, "gives infinity or NaN")._replace(infinite=infinite)

    def size(self, a: Ratio) -> int:
        return self.steps.size(a.numerator)

    def failing(self, a: Ratio, fault: int, cause: str) -> Ratio:
        """The same numbers, with a further fault."""
        if self.steps.only_code(fault) == 0:
            return a
        self.faults[cause] = None
        return a._replace(fault=self.either(a.fault, fault), infinite=None)

    def require(self, fault: int) -> None:
        """Give up a period in which any of these entries has a fault."""
        steps = self.steps
        if steps.only_code(fault) != 0 and steps.size(fault):
            is_sound = steps.sign_test("equal", steps.total(fault, steps.size(fault)))
            self.check(is_sound, "it " + ", or ".join(self.faults))

    def check(self, holds: int, reason: str) -> None:
        """Give up a period in which a truth value is 0, if the present firing counts in it."""
        holds = self.steps.select(self.is_used, holds, self.one)
        self.steps.append(ops.Require(reason), TRUTH, 1, holds)

    def either(self, *faults: int) -> int:
        possible = [each for each in dict.fromkeys(faults) if self.steps.only_code(each) != 0]
        return functools.reduce(functools.partial(self.steps.binary, "or"), possible, self.zero)

    def any_fault(self, a: Ratio) -> int:
        """One truth value for a whole array."""
        return self.steps.sign_test(
            "not_equal", self.steps.total(a.fault, self.steps.size(a.fault))
        )

    def made(self, numerator: int, denominator: int, *operands: Ratio) -> Ratio:
        """The result of an entrywise function, which has the faults of its operands."""
        size = max(self.steps.size(numerator), *map(self.size, operands))
        numerator = self.steps.spread(numerator, size)
        return Ratio(numerator, denominator, self.either(*(each.fault for each in operands)))

    def gather(self, sources: Sequence[Ratio], numbers: Array) -> Ratio:
        """As `Builder.gather`."""
        steps, sizes = self.steps, list(map(self.size, sources))

        def moved(parts: Sequence[int], blank: int) -> int:
            if all(part == blank for part in parts):
                return blank
            if len(set(parts)) == 1 and steps.size(parts[0]) == 1 and numbers.all():
                return parts[0]
            spread = [*map(steps.spread, parts, sizes), blank]
            return steps.gather(spread, np.where(numbers, numbers, sum(sizes) + 1))

        found = Ratio(
            steps.gather([each.numerator for each in sources], numbers),
            moved([each.denominator for each in sources], self.one),
            moved([each.fault for each in sources], self.zero),
        )
        if any(each.infinite is not None for each in sources):
            flags = [self.zero if x.infinite is None else x.infinite for x in sources]
            found = found._replace(infinite=moved(flags, self.zero))
        if any(each.surd for each in sources):
            factors, squares = zip(*map(self._as_surd, sources), strict=True)
            found = found._replace(
                surd=(self.gather(factors, numbers), self.gather(squares, numbers))
            )
        return found

    def take(self, a: Ratio, places: Array) -> Ratio:
        """Entries by their places from 0."""
        return self.gather([a], np.ravel(places) + 1)

    def _as_surd(self, a: Ratio) -> tuple[Ratio, Ratio]:
        size = self.size(a)
        factor, square = a.surd or (a._replace(infinite=None), self.of(self.one))
        return self.spread(factor, size), self.spread(square, size)

    def spread(self, a: Ratio, size: int) -> Ratio:
        """A single number repeated, or the array itself if it has that size."""
        return a._replace(numerator=self.steps.spread(a.numerator, size))

    def in_common(self, a: Ratio, b: Ratio) -> tuple[int, int, int]:
        """The two numerators over one denominator, and that."""
        if a.denominator == b.denominator:
            return a.numerator, b.numerator, a.denominator
        times = self.steps.multiply
        left, right = times(a.numerator, b.denominator), times(b.numerator, a.denominator)
        return left, right, times(a.denominator, b.denominator)

    def binary(self, name: str, a: Ratio, b: Ratio) -> Ratio:
        """``add``, ``subtract``, ``minimum`` or ``maximum``."""
        left, right, below = self.in_common(a, b)
        return self.made(self.steps.binary(name, left, right), below, a, b)

    def compare(self, name: str, a: Ratio, b: Ratio) -> Ratio:
        left, right, _ = self.in_common(a, b)
        return self.made(self.steps.binary(name, left, right), self.one, a, b)

    def unary(self, name: str, a: Ratio) -> Ratio:
        """``negative`` or ``absolute``."""
        surd = a.surd and (self.unary(name, a.surd[0]), a.surd[1])
        return a._replace(numerator=self.steps.unary(name, a.numerator), surd=surd)

    def sign_test(self, name: str, a: Ratio) -> int:
        """A comparison with zero, for which no root has to be taken."""
        steps, signed = self.steps, a.numerator
        if a.surd:
            factor, square = a.surd
            signed = steps.select(self.truth(square), factor.numerator, self.zero)
        return steps.spread(steps.sign_test(name, signed), self.size(a))

    def truth(self, a: Ratio) -> int:
        return self.sign_test("not_equal", a)

    def select(self, condition: Ratio, a: Ratio, b: Ratio) -> Ratio:
        """Only the faults of what is chosen count."""
        choose = functools.partial(self.steps.select, self.truth(condition))
        below = a.denominator
        if below != b.denominator:
            below = choose(below, b.denominator)
        found = self.made(choose(a.numerator, b.numerator), below, condition)
        found = found._replace(fault=self.either(condition.fault, choose(a.fault, b.fault)))
        if (a.infinite, b.infinite) != (None, None):
            flags = (self.zero if x.infinite is None else x.infinite for x in (a, b))
            infinite = self.steps.select(condition.fault, self.zero, choose(*flags))
            found = found._replace(infinite=infinite)
        if a.surd or b.surd:
            (of_a, in_a), (of_b, in_b) = self._as_surd(a), self._as_surd(b)
            surd = self.select(condition, of_a, of_b), self.select(condition, in_a, in_b)
            found = found._replace(surd=surd)
        return found

    def multiply(self, a: Ratio, b: Ratio) -> Ratio:
        times = self.steps.multiply
        found = self.made(
            times(a.numerator, b.numerator), times(a.denominator, b.denominator), a, b
        )
        for root, other in ((a, b), (b, a)):
            if root.surd and not other.surd:
                return found._replace(surd=(self.multiply(root.surd[0], other), root.surd[1]))
        return found

    def divide(self, a: Ratio, b: Ratio) -> Ratio:
        steps, is_zero = self.steps, self.sign_test("equal", b)
        above = steps.multiply(a.numerator, b.denominator)
        above = steps.select(
            steps.sign_test("less", b.numerator), steps.unary("negative", above), above
        )
        point = steps.word(b.numerator).point
        below = steps.scaled(steps.unary("absolute", b.numerator), point)
        below = steps.multiply(steps.binary("maximum", below, self.one), a.denominator)
        sound = self.made(steps.scaled(above, point), below, a, b)
        found = self.failing(sound, is_zero, "divides by zero")
        if steps.only_code(is_zero) != 0:
            is_lost = self.either(sound.fault, self.sign_test("equal", a))
            found = found._replace(infinite=steps.select(is_lost, self.zero, is_zero))
        return found._replace(surd=self._surd_of_quotient(a, b))

    def _surd_of_quotient(self, a: Ratio, b: Ratio) -> tuple[Ratio, Ratio] | None:
        """Where a divisor is zero, the factor keeps the sign of the dividend."""
        if a.surd and not b.surd:
            return self.divide(a.surd[0], b), a.surd[1]
        if b.surd and not a.surd:
            return self.divide(a, b.surd[0]), self.divide(self.of(self.one), b.surd[1])
        return None

    def root(self, a: Ratio) -> Ratio:
        steps = self.steps
        square = a._replace(numerator=steps.binary("maximum", a.numerator, self.zero), surd=None)
        if a.denominator == self.one:
            long = self._long_root(square.numerator)
        else:
            reason = "it computes on with the root of a quotient; give the root a node of its own"
            long = steps.refused(reason, self.size(a))
        found = self.made(long, self.one, a)
        if a.surd is None:
            found = found._replace(surd=(self.of(self.one), square))
        is_negative = steps.sign_test("less", a.numerator)
        return self.failing(found, is_negative, "takes the root of a negative number")

    def _long_root(self, at: int) -> int:
        """The very bits that `rationals` keeps of a root, which depend on its lowest terms."""
        steps = self.steps
        point = max(steps.word(at).point, 0)
        square = steps.at_point(at, 2 * (point + ROOT_BITS))
        root = steps.on_codes("root", point + ROOT_BITS, square)
        is_exact = steps.binary("equal", steps.multiply(root, root), square)
        capped = steps.binary("or", steps.at_point(at, point), self.one)
        last = steps.binary("and", capped, steps.unary("negative", capped))
        last = steps.scaled(last, -ROOT_BITS)
        cut = steps.binary("and", root, steps.unary("negative", last))
        return steps.select(is_exact, root, steps.binary("or", cut, last))

    def rounded(self, a: Ratio, point: int, rounding: str) -> int:
        """The step of the numbers with so many bits after the point."""
        steps = self.steps
        if a.surd and (halves := self._halves_of_surd(*a.surd, point)) is not None:
            return steps.spread(steps.rounded(halves, point, rounding), self.size(a))
        if a.denominator == self.one:
            return steps.rounded(a.numerator, point, rounding)
        if rounding == "floor":
            return steps.scaled(
                steps.on_codes("floor_divide", 0, *self._whole_terms(a, point)), -point
            )
        return steps.rounded(self.marked_quotient(a, point), point, rounding)

    def marked_quotient(self, a: Ratio, point: int) -> int:
        """`_marked` for numerators over their denominators."""
        above, below = self._whole_terms(a, point + 1)
        whole = self.steps.on_codes("floor_divide", 0, above, below)
        return self._marked(whole, self._falls_short(whole, below, above), point)

    def _falls_short(self, whole: int, below: int, above: int) -> int:
        """Whether ``whole``, which comes from rounding down, is less than ``above / below``."""
        steps, back = self.steps, whole
        if below != self.one:
            low, high, _ = steps.word(above)
            within = ops.Word(min(low, 0) - steps.word(below).high, high, 0)
            back = steps.on_codes("multiply", 0, whole, below, within=within)
        return steps.binary("not_equal", back, above)

    def _whole_terms(self, a: Ratio, exponent: int) -> tuple[int, int]:
        """The numbers times ``2**exponent``, as a quotient of two steps with the point 0."""
        steps = self.steps
        above = steps.scaled(a.numerator, exponent)
        excess = max(steps.word(above).point, 0)
        terms = (steps.at_point(steps.scaled(x, excess), 0) for x in (above, a.denominator))
        return next(terms), next(terms)

    def _marked(self, halves: int, is_inexact: int, point: int) -> int:
        """A count of half units, with a last bit that is set if more follow. It rounds as they do."""
        steps = self.steps
        return steps.scaled(steps.binary("add", halves, steps.scaled(is_inexact, -1)), -point - 1)

    def _halves_of_surd(self, factor: Ratio, square: Ratio, point: int) -> int | None:
        """`_marked` for a multiple of a root, which is the root of its own square."""
        steps = self.steps
        whole_square = self.multiply(self.multiply(factor, factor), square)
        above, below = self._whole_terms(whole_square, 2 * point + 2)
        is_plain_root = steps.only_code(factor.numerator) == 1 and factor.denominator == self.one
        if steps.word(above).width > _WIDEST_SQUARE and not (
            is_plain_root and point < _WIDEST_SQUARE
        ):
            return None
        above = steps.binary("maximum", above, self.zero)
        whole = above if below == self.one else steps.on_codes("floor_divide", 0, above, below)
        root = steps.on_codes("root", 0, whole)
        size = self._marked(
            root, self._falls_short(steps.multiply(root, root), below, above), point
        )
        is_negative = steps.sign_test("less", factor.numerator)
        return steps.select(is_negative, steps.unary("negative", size), size)

    def total(self, a: Ratio, count: int) -> Ratio:
        """The sum of each ``count`` entries in turn."""
        steps = self.steps
        if steps.size(a.denominator) > 1:
            return self.folded(functools.partial(self.binary, "add"), a, count)
        fault = a.fault
        if steps.size(fault) > 1:
            fault = steps.sign_test("not_equal", steps.total(fault, count))
        return Ratio(steps.total(a.numerator, count), a.denominator, fault)

    def folded(self, function: Callable[[Ratio, Ratio], Ratio], a: Ratio, count: int) -> Ratio:
        """Each ``count`` entries in turn, joined in pairs by a function until one is left."""
        rows = self.size(a) // count
        while count > 1:
            places, half = np.arange(rows * count).reshape(rows, count), count // 2
            joined = function(self.take(a, places[:, :half]), self.take(a, places[:, -half:]))
            odd = rows * half + places[:, half : count - half]
            kept = np.hstack([np.arange(rows * half).reshape(rows, half), odd])
            a, count = (
                self.gather([joined, a], kept.ravel() + 1) if odd.size else joined,
                count - half,
            )
        return a

    def product(self, a: Ratio, b: Ratio, shape: ops.Product) -> Ratio:
        """A matrix product."""
        steps = self.steps
        if max(steps.size(a.denominator), steps.size(b.denominator)) > 1:
            row, column, k = np.indices((shape.rows, shape.columns, shape.inner))
            left, right = row * shape.inner + k, k * shape.columns + column
            return self.total(self.multiply(self.take(a, left), self.take(b, right)), shape.inner)
        return Ratio(
            steps.product(a.numerator, b.numerator, shape),
            steps.multiply(a.denominator, b.denominator),
            self.either(self.any_fault(a), self.any_fault(b)),
        )
