"""The Verilog that computes one signal.

Every operand is signed, so Verilog extends all of them to the greatest width in the assignment, and
cuts the result down. Sums, products and choices are then right as long as the result fits.
"""

from __future__ import annotations

from collections.abc import Sequence

from flowgraph.files.exchange.verilog.circuit import ByIndex, ByPhase, Signal, Source
from flowgraph.files.exchange.verilog.text import indented, number
from flowgraph.scheduler.integer.program import Entrywise, Fit, Round, Shift

_ENTRYWISE = {  # the expression, and a word for its result
    "add": ("{0} + {1}", "total"),
    "subtract": ("{0} - {1}", "difference"),
    "multiply": ("{0} * {1}", "product"),
    "negative": ("-{0}", "negated"),
    "minimum": ("{0} < {1} ? {0} : {1}", "least"),
    "maximum": ("{0} > {1} ? {0} : {1}", "greatest"),
    "absolute": ("{0} < 0 ? -{0} : {0}", "size"),
    "less": ("{0} < {1}", "less"),
    "less_equal": ("{0} <= {1}", "at_most"),
    "equal": ("{0} == {1}", "equal"),
    "not_equal": ("{0} != {1}", "unequal"),
    "and": ("{0} & {1}", "both"),
    "or": ("{0} | {1}", "either"),
    "xor": ("{0} ^ {1}", "differing"),
    "select": ("{0} ? {1} : {2}", "chosen"),
    "floor_divide": ("{0} < 0 ? ~(~{0} / {1}) : {0} / {1}", "quotient"),
    "root": ("{function}({0})", "root"),
}
_SUMS = {Entrywise(name) for name in ("add", "subtract", "multiply", "negative")}
_COMPARISONS = {Entrywise(name) for name in ("less", "less_equal", "equal", "not_equal")}
_SELECT, ROOT = Entrywise("select"), Entrywise("root")


def role_of(source: Source) -> str:
    """A word for a signal inside a node."""
    match source:
        case Entrywise(name):
            return _ENTRYWISE[name][1]
        case Fit(_, overflow):
            return "wrapped" if overflow == "wrap" else "saturated"
    return {Shift: "scaled", Round: "rounded", ByPhase: "turn", ByIndex: "entry"}[type(source)]


def is_wiring(source: Source) -> bool:
    """Whether it only moves bits."""
    return isinstance(source, Shift) or (isinstance(source, Round) and source.rounding == "floor")


def is_condition(operand: Signal, reader: Signal, position: int) -> bool:
    """Whether a comparison decides a choice. Only there may it be a bit without a sign."""
    return reader.source == _SELECT and position == 0 and operand.source in _COMPARISONS


def can_stand_in(operand: Signal, reader: Signal, position: int) -> bool:
    """Whether an operand's expression means the same inside that of its reader, and reads well."""
    if reader.source == _SELECT and position == 0:
        return is_condition(operand, reader, position)
    if reader.source == _SELECT or reader.source == Fit(reader.word.width, "wrap"):
        return is_wiring(operand.source) or operand.source in _SUMS
    return is_wiring(operand.source) and reader.source in _SUMS


def expression(signal: Signal, operands: Sequence[str], function: str = "") -> str:
    """The right side of an assignment. ``function`` names the one for a root."""
    match signal.source:
        case Entrywise(name):
            return _ENTRYWISE[name][0].format(*operands, function=function)
        case Shift(places):
            return f"{operands[0]} <<< {places}"
        case Round(places, rounding):
            return _rounded(operands[0], signal.operands[0].word.width, places, rounding)
    assert isinstance(signal.source, Fit)
    (x,), bits = operands, signal.source.bits
    if signal.source.overflow == "wrap":
        return x
    high, low = number(2 ** (bits - 1) - 1), number(-(2 ** (bits - 1)))
    return f"{x} > {high} ? {high} :\n{x} < {low} ? {low} : {x}"


def _rounded(x: str, width: int, places: int, rounding: str) -> str:
    """The bias is a bit wider than the operand, so that their sum cannot overflow."""
    half, room = 2 ** (places - 1), max(width, places) + 1
    if rounding == "floor":
        return f"{x} >>> {places}"
    bias = number(half, room)
    if rounding == "nearest":
        bias = f"({x}[{min(places, width - 1)}] ? {bias} : {number(half - 1, room)})"
    elif rounding == "toward_zero":
        bias = f"({x} < 0 ? {number(2 * half - 1, room)} : {number(0, room)})"
    return f"({x} + {bias}) >>> {places}"


def root_function(name: str, width: int) -> list[str]:
    """The whole part of the root of a number of this width, which is not negative."""
    bits = (width + 1) // 2
    body = [
        "remainder = radicand;",
        "root_so_far = 0;",
        f"for (place = {bits - 1}; place >= 0; place = place - 1) begin",
        *indented(
            [
                "trial = {root_so_far, 2'b01} << (2 * place);",
                "root_so_far = {root_so_far, remainder >= trial};",
                "if (root_so_far[0]) remainder = remainder - trial;",
            ]
        ),
        "end",
        f"{name} = root_so_far;",
    ]
    variables = [f"reg [{2 * bits}:0] remainder, trial;", f"reg [{bits - 1}:0] root_so_far;"]
    return [
        "// The square root, rounded down, with one subtraction for each bit.",
        f"function signed [{bits}:0] {name}(input [{width - 1}:0] radicand);",
        *indented([*variables, "integer place;", "begin", *indented(body), "end"]),
        "endfunction",
    ]
