"""What each recorded operation is on exact ratios. One that is not here has no meaning in integers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from flowgraph.model.symbolic.rationals import HIGHEST_POWER
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.program import Word
from flowgraph.scheduler.integer.ratios import Arithmetic, Ratio
from flowgraph.scheduler.native import operations as recorded

Rule = Callable[..., Ratio]
"""From an `Arithmetic` and the operands to the result."""


def _binary(name: str) -> Rule:
    return lambda exact, a, b: exact.binary(name, a, b)


def _comparison(name: str, *, is_turned: bool = False) -> Rule:
    return lambda exact, a, b: exact.compare(name, *((b, a) if is_turned else (a, b)))


def _logical(name: str) -> Rule:
    return lambda exact, a, b: exact.binary(name, _truth(exact, a), _truth(exact, b))


def _sign_test(name: str) -> Rule:
    return lambda exact, a: exact.made(exact.sign_test(name, a), exact.one, a)


def _always(value: int) -> Rule:
    """What holds of every finite number."""
    return lambda exact, a: exact.made(exact.steps.literal([value]), exact.one, a)


def _whole(rounding: str) -> Rule:
    return lambda exact, a: exact.made(exact.rounded(a, 0, rounding), exact.one, a)


_truth, _is_negative = _sign_test("not_equal"), _sign_test("less")
_floor, _trunc = _whole("floor"), _whole("toward_zero")


def _negative(exact: Arithmetic, a: Ratio) -> Ratio:
    return exact.unary("negative", a)


def _sign(exact: Arithmetic, a: Ratio) -> Ratio:
    return exact.select(_is_negative(exact, a), exact.literal(-1.0), _truth(exact, a))


def _copysign(exact: Arithmetic, a: Ratio, b: Ratio) -> Ratio:
    size = exact.unary("absolute", a)
    return exact.select(_is_negative(exact, b), _negative(exact, size), size)


def _heaviside(exact: Arithmetic, a: Ratio, at_zero: Ratio) -> Ratio:
    return exact.select(a, exact.compare("less", exact.literal(0.0), a), at_zero)


def _floor_divide(exact: Arithmetic, a: Ratio, b: Ratio) -> Ratio:
    return _floor(exact, exact.divide(a, b))


def _remainder(exact: Arithmetic, a: Ratio, b: Ratio) -> Ratio:
    steps, multiple = exact.steps, exact.multiply(b, _floor_divide(exact, a, b))
    _, high, point = modulus = steps.word(b.numerator)
    if modulus.low <= 0 or {a.denominator, b.denominator} != {exact.one}:
        return exact.binary("subtract", a, multiple)
    finest = max(point, steps.word(a.numerator).point)
    terms = (steps.at_point(each.numerator, finest) for each in (a, multiple))
    within = Word(0, (high << finest - point) - 1, finest)
    return exact.made(steps.on_codes("subtract", finest, *terms, within=within), exact.one, a, b)


def _fmod(exact: Arithmetic, a: Ratio, b: Ratio) -> Ratio:
    return exact.binary("subtract", a, exact.multiply(b, _trunc(exact, exact.divide(a, b))))


def _reciprocal(exact: Arithmetic, a: Ratio) -> Ratio:
    return exact.divide(exact.literal(1.0), a)


def _hypot(exact: Arithmetic, a: Ratio, b: Ratio) -> Ratio:
    return exact.root(exact.binary("add", exact.multiply(a, a), exact.multiply(b, b)))


def _known(exact: Arithmetic, a: Ratio, what: str) -> Fraction:
    code = exact.steps.only_code(a.numerator)
    if code is None or a.denominator != exact.one or exact.steps.only_code(a.fault) != 0:
        raise Refusal(f"its {what} is not one fixed number")
    return code / Fraction(2) ** exact.steps.word(a.numerator).point


def _power(exact: Arithmetic, base: Ratio, power: Ratio) -> Ratio:
    exponent = _known(exact, power, "exponent")
    if exponent == Fraction(1, 2):
        return exact.root(base)
    if exponent.denominator > 1 or abs(exponent) > HIGHEST_POWER:
        raise Refusal(f"the power {float(exponent):g} has no exact meaning in integers")
    found = exact.made(exact.one, exact.one, base)
    for digit in f"{abs(int(exponent)):b}":
        found = exact.multiply(found, found)
        found = exact.multiply(found, base) if digit == "1" else found
    return _reciprocal(exact, found) if exponent < 0 else found


def _ldexp(exact: Arithmetic, a: Ratio, places: Ratio) -> Ratio:
    factor = exact.steps.literal([1], -int(_known(exact, places, "shift")))
    return exact.multiply(a, exact.of(factor))


ENTRYWISE: Mapping[str, Rule] = {
    **{name: _binary(name) for name in ("add", "subtract", "minimum", "maximum")},
    **{name: _comparison(name) for name in ("less", "less_equal", "equal", "not_equal")},
    **{f"logical_{name}": _logical(name) for name in ("and", "or", "xor")},
    **{f"bitwise_{name}": _binary(name) for name in ("and", "or", "xor")},
    **dict.fromkeys(("positive", "conjugate", "real"), lambda exact, a: a),
    **dict.fromkeys(("absolute", "fabs"), lambda exact, a: exact.unary("absolute", a)),
    **dict.fromkeys(("isnan", "isinf", "imag"), _always(0)),
    **dict.fromkeys(("power", "float_power", "power_or_root", "whole_power"), _power),
    **dict.fromkeys(("floor_divide", "whole_floor_divide"), _floor_divide),
    **dict.fromkeys(("remainder", "whole_remainder"), _remainder),
    **dict.fromkeys(("fmod", "whole_fmod"), _fmod),
    **dict.fromkeys(("ldexp", "left_shift"), _ldexp),
    "right_shift": lambda exact, a, b: _floor(exact, _ldexp(exact, a, _negative(exact, b))),
    "invert": lambda exact, a: exact.binary("subtract", exact.literal(-1.0), a),
    "greater": _comparison("less", is_turned=True),
    "greater_equal": _comparison("less_equal", is_turned=True),
    "fmin": _binary("minimum"),
    "fmax": _binary("maximum"),
    "logical_not": _sign_test("equal"),
    "isfinite": _always(1),
    "negative": _negative,
    "multiply": Arithmetic.multiply,
    "square": lambda exact, a: exact.multiply(a, a),
    "divide": Arithmetic.divide,
    "reciprocal": _reciprocal,
    "sqrt": Arithmetic.root,
    "hypot": _hypot,
    "where": Arithmetic.select,
    "floor": _floor,
    "ceil": lambda exact, a: _negative(exact, _floor(exact, _negative(exact, a))),
    "trunc": _trunc,
    "rint": _whole("nearest"),
    "sign": _sign,
    "copysign": _copysign,
    "heaviside": _heaviside,
}

ORDERINGS = frozenset(
    "minimum maximum fmin fmax less less_equal greater greater_equal equal not_equal".split()
)
"""The functions that only ask which operand is the greater."""


def entrywise(exact: Arithmetic, name: str, *operands: Ratio) -> Ratio:
    if name not in ENTRYWISE:
        raise Refusal(f"np.{name} has no exact meaning in integers; look it up in a table")
    return ENTRYWISE[name](exact, *operands)


def _reduce(exact: Arithmetic, name: str, table: Ratio, count: int) -> Ratio:
    if name == "add":
        return exact.total(table, count)
    return exact.folded(functools.partial(entrywise, exact, name), table, count)


def _accumulate(exact: Arithmetic, name: str, table: Ratio, count: int) -> Ratio:
    """Each pass joins every entry with the one at twice the distance of the pass before."""
    places, distance = np.arange(exact.size(table)).reshape(-1, count), 1
    while distance < count:
        early, late = places[:, :-distance], places[:, distance:]
        joined = entrywise(exact, name, exact.take(table, early), exact.take(table, late))
        behind = places.size + np.arange(late.size).reshape(late.shape)
        table = exact.gather([table, joined], np.hstack([places[:, :distance], behind]).ravel() + 1)
        distance *= 2
    return table


def _convolution(exact: Arithmetic, longer: Ratio, shorter: Ratio, lags: range) -> Ratio:
    places = np.array(lags)[:, None] - np.arange(exact.size(shorter))
    numbers = np.where((places >= 0) & (places < exact.size(longer)), places + 1, 0)
    shape = ops.Product(len(lags), exact.size(shorter), 1)
    return exact.product(exact.gather([longer], numbers.ravel()), shorter, shape)


def _sorting_order(exact: Arithmetic, table: Ratio, count: int) -> Ratio:
    """The rank of an entry is the number of those that go before it."""
    row, own, other = np.indices((exact.size(table) // count, count, count))
    a, b = exact.take(table, row * count + other), exact.take(table, row * count + own)
    ties = exact.literal((other < own).astype(float))
    is_before = exact.select(ties, exact.compare("less_equal", a, b), exact.compare("less", a, b))
    ranks = exact.take(exact.total(is_before, count), row * count + other)
    is_there = exact.compare("equal", ranks, exact.literal(own.astype(float)))
    place = exact.select(is_there, exact.literal(other.astype(float)), exact.literal(0.0))
    return _reduce(exact, "maximum", place, count)


def _substitute(exact: Arithmetic, matrix: Ratio, right: Ratio, order: int) -> Ratio:
    rows, found = np.arange(exact.size(right)).reshape(order, -1), list[Ratio]()
    for k, places in enumerate(rows):
        rest = exact.take(right, places)
        for j, known in enumerate(found):
            term = exact.multiply(exact.take(matrix, np.array(k * order + j)), known)
            rest = exact.binary("subtract", rest, term)
        found.append(exact.divide(rest, exact.take(matrix, np.array(k * order + k))))
    return exact.gather(found, rows.ravel() + 1)


def _look_up(exact: Arithmetic, table: Ratio, index: Ratio, length: int, mode: str) -> Ratio:
    steps, row = exact.steps, exact.size(table) // length
    place, last = _floor(exact, index), exact.literal(length - 1.0)
    is_broken = exact.compare("not_equal", place, index).numerator
    place = exact.failing(place, is_broken, "has an index that is not whole")
    if mode == "wrap":
        place = _remainder(exact, place, exact.literal(float(length)))
    elif mode == "raise":
        from_end = exact.binary("add", place, exact.literal(float(length)))
        place = exact.select(_is_negative(exact, place), from_end, place)
        beyond = exact.compare("less", last, place).numerator
        is_outside = exact.either(exact.sign_test("less", place), beyond)
        place = exact.failing(place, is_outside, "has an index outside its table")
    place = exact.binary("minimum", exact.binary("maximum", place, exact.literal(0.0)), last)
    exact.require(exact.any_fault(place))
    rows, size = steps.at_point(place.numerator, 0), row * exact.size(index)

    def picked(part: int) -> int:
        return steps.add(ops.LookUp(row), steps.word(part), size, part, rows)

    below, fault = (
        x if steps.size(x) == 1 else picked(x) for x in (table.denominator, table.fault)
    )
    return Ratio(picked(table.numerator), below, fault)


def on_arrays(
    exact: Arithmetic,
    operation: recorded.Operation,
    operands: Sequence[Ratio],
    shapes: Sequence[tuple[int, ...]],
) -> Ratio:
    """An operation that is not entrywise, on operands of these shapes."""
    first, shape = operands[0], shapes[0]
    match operation:
        case recorded.Reduce(name):
            return _reduce(exact, name, first, shape[1])
        case recorded.Accumulate(name):
            return _accumulate(exact, name, first, shape[1])
        case recorded.Matmul():
            rows, columns = (exact.size(each) // shape[-1] for each in operands)
            return exact.product(first, operands[1], ops.Product(rows, shape[-1], columns))
        case recorded.Convolution(start, count):
            return _convolution(exact, first, operands[1], range(start, start + count))
        case recorded.SortingOrder():
            return _sorting_order(exact, first, shape[1])
        case recorded.Substitute():
            return _substitute(exact, first, operands[1], shape[0])
        case recorded.LookUp(mode):
            return _look_up(exact, first, operands[1], shape[0], mode)
        case recorded.Require():
            failed = exact.failing(first, exact.sign_test("equal", first), "fails a check")
            exact.require(failed.fault)
            return first
    if isinstance(operation, recorded.Triangularize):
        raise Refusal("the QR of a block is not exact; build the graph with level='rotor'")
    raise Refusal("np.linalg computes in float64, and has no exact meaning in integers")
