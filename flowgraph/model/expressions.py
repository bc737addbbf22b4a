"""From an expression on wires to the nodes that compute it.

Each function checks all its operands before it adds a node, so a refused expression leaves the
graph as it was.
"""

from __future__ import annotations

import enum
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.behaviour import behaviour_of
from flowgraph.model.ends import End, Port, ends_in, has_wire
from flowgraph.model.errors import DataError, GraphError, whole
from flowgraph.model.location import caller, stack_level
from flowgraph.model.node import Node
from flowgraph.model.operators.apply import (
    Apply,
    NumpyFunction,
    Operand,
    functions_by_name,
    is_elementwise,
    name_of,
)
from flowgraph.model.operators.arithmetic import Gain, Sum
from flowgraph.model.operators.matrices import Block, Transpose
from flowgraph.model.operators.slices import Slice
from flowgraph.model.operators.sources import Constant
from flowgraph.model.stages import Varying, as_coefficient
from flowgraph.model.symbolic.numpy_functions import FUNCTIONS, REARRANGING, accepts
from flowgraph.model.tokens import Token, as_token

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph
    from flowgraph.model.wire import Wire

Term: TypeAlias = "Wire | ArrayLike | Varying | Node | Sequence[Term]"
"""What an expression takes: a wire, a list of wires, a value, `Stages`, or a source node."""


class Known(enum.Flag):
    """What the expression that made a wire tells of its tokens."""

    NOTHING = 0
    SCALAR = enum.auto()  # so adding it to every entry of an array hides no mistake
    SETTING = enum.auto()  # made of parameters and constants alone, so it scales like a gain
    TRUTH = enum.auto()  # a comparison, whose 0 and 1 must not be taken for indices


_NOTHING, _OF_A_NUMBER = Known.NOTHING, Known.SETTING | Known.SCALAR

_REDUCTIONS = (
    "sum prod max amax min amin all any mean var std median vdot trace linalg.norm".split()
)
_TRUTHS = (
    "less less_equal greater greater_equal equal not_equal logical_and logical_or logical_xor "
    "logical_not bitwise_and bitwise_or bitwise_xor invert isnan isinf isfinite isclose signbit"
).split()
_SPLITS = ("split", "array_split", "hsplit", "vsplit")
_ABOUT_THE_TOKEN = ("shape", "ndim", "size", "iscomplexobj", "isrealobj")


def known(term: object) -> Known:
    """What is known of a wire, or of a constant."""
    if isinstance(term, End):
        facts = term.graph.contents.known
        return facts.get(term, _NOTHING) if facts else _NOTHING
    if isinstance(term, float | complex):
        return _OF_A_NUMBER
    if isinstance(term, Varying | Node) or has_wire(term):
        return _NOTHING
    is_scalar = term is None or np.isscalar(term) or getattr(term, "ndim", None) == 0
    return _OF_A_NUMBER if is_scalar else Known.SETTING


def _known_of_all(terms: Sequence[object]) -> Known:
    facts = _OF_A_NUMBER
    for term in terms:
        if (of_term := known(term)) is _NOTHING:
            return _NOTHING
        facts &= of_term
    return facts


def place(graph: Graph, node: Node, wires: Sequence[Wire], facts: Known = _NOTHING) -> Wire:
    """Add a node with one output, on wires of this graph, and return that output."""
    (out,) = graph.add_checked(node, wires)
    if facts is not _NOTHING:
        graph.contents.known[out] = facts
    return out


def _is_signal(term: object) -> bool:
    return has_wire(term) or isinstance(term, Node)


def as_wires(graph: Graph, terms: Sequence[object]) -> list[Wire]:
    """A wire for each term. A value gets a Constant, and a list of wires is stacked."""
    if _are_wires(graph, terms):
        return cast("list[Wire]", list(terms))
    _check(graph, terms)
    constants = {
        k: Constant(cast("ArrayLike", x)) for k, x in enumerate(terms) if not _is_signal(x)
    }
    return [
        place(graph, constants[k], (), known(term)) if k in constants else _signal(graph, term)
        for k, term in enumerate(terms)
    ]


def _are_wires(graph: Graph, terms: Sequence[object]) -> bool:
    """Whether all are wires of this graph, as is usual."""
    for term in terms:
        if not isinstance(term, End) or isinstance(term, Port) or term.graph is not graph:
            return False
    return True


def _check(graph: Graph, terms: Sequence[object]) -> None:
    for end in ends_in(terms):
        if isinstance(end, Port) or end.graph is not graph:
            graph.check_signal(end)
    for term in terms:
        if isinstance(term, Node):
            behaviour = behaviour_of(term)
            if behaviour.inputs or len(behaviour.outputs) != 1:
                raise GraphError(
                    f"{term!r} stands in an expression ({caller()}), but is no source with one "
                    "output. Call it on its wires, and compute with the result."
                )


def _signal(graph: Graph, term: object) -> Wire:
    if isinstance(term, Node):
        return place(graph, term, ())
    if isinstance(term, np.ndarray):
        return _signal(graph, term.tolist())
    if isinstance(term, list | tuple):
        rows = [_signal(graph, row) if _is_signal(row) else row for row in term]
        return _apply(graph, "stack", [rows], {})[0]
    return cast("Wire", term)


def add(graph: Graph, signs: str, left: object, right: object) -> Wire:
    """A sum or a difference."""
    has_scalar = Known.SCALAR in known(left) or Known.SCALAR in known(right)
    node = Sum(signs, broadcast=has_scalar)
    return place(graph, node, as_wires(graph, [left, right]), _known_of_all([left, right]))


def multiply(graph: Graph, left: object, right: object, *, as_matrices: bool = False) -> Wire:
    """A product, entry by entry or of matrices. The constant, or the parameter, is the gain."""
    _check(graph, [left, right])
    facts = _known_of_all([left, right])
    has_constant = not (_is_signal(left) and _is_signal(right))
    if has_constant:
        gain_is_left = not _is_signal(left)
    elif (Known.SETTING in known(left)) != (Known.SETTING in known(right)):
        gain_is_left = Known.SETTING in known(left)
    else:
        gain_is_left = as_matrices
    gain, signal = (left, right) if gain_is_left else (right, left)
    side = "right" if as_matrices and not gain_is_left else "left"
    if not has_constant:
        node = Gain(side=side, elementwise=not as_matrices)
        return place(graph, node, as_wires(graph, [signal, gain]), facts)
    if gain is None:
        raise DataError(f"{signal} is multiplied by None. Give a number, a matrix or a wire.")
    node = Gain(cast("ArrayLike", gain), side=side, elementwise=not as_matrices)
    return place(graph, node, as_wires(graph, [signal]), facts)


def divide(graph: Graph, left: object, right: object) -> Wire:
    """A quotient. To divide by a constant is to multiply by its inverse."""
    if _is_signal(right) or isinstance(right, Varying):
        return _apply(graph, "divide", [left, right], {})[0]
    divisor = as_token(right, "the divisor")
    if not np.all(divisor):
        raise DataError(f"{left} is divided by zero. Give another divisor.")
    return multiply(graph, left, 1 / divisor)


def transpose(graph: Graph, wire: object) -> Wire:
    """``wire.T``."""
    return place(graph, Transpose(), as_wires(graph, [wire]), _known_of_all([wire]))


def index(wire: Wire, key: object) -> Wire:
    """``wire[key]``, where the key is fixed or is another wire."""
    if not has_wire(key):
        node = Slice(key if key is not None else (None,))
        return place(wire.graph, node, [wire], known(wire) & ~Known.SCALAR)
    if Known.TRUTH in known(key):
        raise GraphError(
            f"{wire} is indexed by a comparison ({caller()}), so the shape of the result would "
            "depend on the data. Write np.where(condition, x, 0)."
        )
    if isinstance(key, tuple):
        raise GraphError(
            f"{wire} is indexed by a wire on one of several axes ({caller()}). Index one axis at "
            "a time, or write np.take(x, wire, axis=...)."
        )
    return _apply(wire.graph, "take", [wire, key], {"axis": 0})[0]


def _block(graph: Graph, rows: object) -> Wire:
    """``np.block``. A matrix of blocks keeps its layout, and a 0 in it takes its size from it."""
    is_matrix = (
        isinstance(rows, list)
        and all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows)
        and not any(isinstance(cell, list) for row in rows for cell in row)
    )
    if not is_matrix:
        return _apply(graph, "block", [rows], {})[0]
    cells = cast("list[list[object]]", rows)
    _check(graph, [cell for row in cells for cell in row])
    layout: list[list[str | int]] = [[0] * len(row) for row in cells]
    terms: dict[str, object] = {}
    for i, row in enumerate(cells):
        for j, cell in enumerate(row):
            lines = row, [other[j] for other in cells]
            if not _is_zero(cell) or any(all(map(_is_zero, line)) for line in lines):
                name = layout[i][j] = _block_name(cell, f"b{i}{j}", terms)
                terms[name] = cell
    given = {n: cast("ArrayLike", term) for n, term in terms.items() if not _is_signal(term)}
    node = Block(layout, given=given)
    wires = as_wires(graph, [term for name, term in terms.items() if name not in given])
    return place(graph, node, wires, _known_of_all(list(terms.values())) & Known.SETTING)


def _is_zero(cell: object) -> bool:
    return isinstance(cell, int | float) and cell == 0


def _name_of(wire: End) -> str | None:
    """What the user calls a wire; or, for a product of two that have names, both of those."""
    contents = wire.graph.contents
    node = None if wire.node is None else contents.nodes[wire.node].node
    name = contents.name_of(wire)
    if name is not None or not isinstance(node, Gain):
        return name
    ports = ("gain", "inp") if node.side == "left" else ("inp", "gain")
    edges = [contents.edges.get((wire.node, port)) for port in ports]
    factors = [edge and contents.name_of(edge.source) for edge in edges]
    return " ".join(map(str, factors)) if all(factors) else None


def _block_name(cell: object, otherwise: str, taken: Mapping[str, object]) -> str:
    """A name for a block that no other block has."""
    name = (_name_of(cell) if isinstance(cell, End) else None) or otherwise
    while name == "out" or taken.get(name, cell) is not cell:
        name += "'"
    return name


_AS_OPERATORS: Mapping[str, Callable[..., Wire]] = {
    "add": lambda graph, a, b: add(graph, "++", a, b),
    "subtract": lambda graph, a, b: add(graph, "+-", a, b),
    "negative": lambda graph, a: multiply(graph, a, -1.0),
    "multiply": multiply,
    "divide": divide,
    "matmul": lambda graph, a, b: multiply(graph, a, b, as_matrices=True),
    "transpose": transpose,
    "block": _block,
}
"""The functions that have a node of the library, with its own symbol, when they have no options."""


def call(
    graph: Graph,
    function: NumpyFunction,
    arguments: Sequence[object],
    options: Mapping[str, object],
) -> Wire | list[Wire]:
    """A numpy function on wires. Only a split gives a list."""
    name = name_of(function)
    _check_call(function, name, arguments, options)
    _check_truths(graph, name, arguments)
    if name in _AS_OPERATORS and not options and len(arguments) == getattr(function, "nin", 1):
        return _AS_OPERATORS[name](graph, *arguments)
    if name not in _SPLITS:
        return _apply(graph, name, arguments, options)[0]
    parts = arguments[1] if len(arguments) > 1 else options.get("indices_or_sections")
    count = len(list(parts)) + 1 if np.iterable(parts) else whole("the number of parts", parts, 1)
    return _apply(graph, name, arguments, options, count)


def refuse(what: str) -> NoReturn:
    """Raise for numpy that does not work on wires."""
    raise GraphError(
        f"{what} does not work on wires ({caller()}). Write it in a function under @fg.node, and "
        "call that on the wires."
    )


def _check_call(
    function: NumpyFunction, name: str, arguments: Sequence[object], options: Mapping[str, object]
) -> None:
    if "out" in options:
        raise GraphError(
            f"an array cannot take the tokens of a wire in place ({caller()}). Write "
            "a = a + wire, not a += wire."
        )
    if name in _ABOUT_THE_TOKEN:
        raise GraphError(
            f"a wire has no {name} until its graph runs ({caller()}). Write the size as a number, "
            "and join wires with np.hstack, np.stack or np.block."
        )
    if name not in functions_by_name() or (name == "where" and len(arguments) != 3):
        refuse(f"np.{name}")
    if options and (isinstance(function, np.ufunc) or options.keys() & {"dtype", "order"}):
        refuse(f"np.{name}, with these options,")
    if function in REARRANGING and has_wire([arguments[1:], *options.values()]):
        refuse(f"np.{name}, with a wire to say how,")
    if function in FUNCTIONS and not accepts(FUNCTIONS[function], len(arguments), tuple(options)):
        refuse(f"np.{name}, with these options,")


def _check_truths(graph: Graph, name: str, arguments: Sequence[object]) -> None:
    """Catch the True or False that ``==`` on two wires gives, where it is taken for a signal."""
    line = graph.contents.compared_at
    if line is None or not is_elementwise(name) or not any(type(x) is bool for x in arguments):
        return
    message = (
        f"np.{name} got Python's True or False ({caller()}). == and != ask whether two wires are "
        f"the same wire ({line}). To compare their tokens, write np.equal or np.not_equal."
    )
    if name not in _AS_OPERATORS:
        raise GraphError(message)
    warnings.warn(message, stacklevel=stack_level())  # a sum or a gain may be given a truth value


class _Operands:
    """Sorts the arguments of one call into signals, coefficients and plain settings."""

    def __init__(self, function: str) -> None:
        self.function = function
        self.signals: dict[str, object] = {}
        self.given: dict[str, Token | Varying] = {}

    def template(self, value: object, is_data: bool = False) -> object:
        """``value`` with an `Operand` for each signal and each array of numbers in it."""
        if isinstance(value, np.ndarray) and has_wire(value):
            value = value.tolist()
        if isinstance(value, list | tuple) and not is_data and any(map(_holds_arrays, value)):
            return type(value)([self.template(item) for item in value])
        if _is_signal(value):
            self.signals[f"in{len(self.signals)}"] = value
            return Operand(f"in{len(self.signals) - 1}")
        if value is not None and (is_data or _is_array_of_floats(value)):
            port = f"c{len(self.given)}"
            self.given[port] = as_coefficient(value, f"an operand of np.{self.function}")
            return Operand(port)
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _holds_arrays(item: object) -> bool:
    """Whether an item of a list keeps the list from being one array of numbers."""
    if isinstance(item, list | tuple):
        return any(map(_holds_arrays, item))
    return isinstance(item, End | Node | Varying | np.ndarray)


def _is_array_of_floats(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(x, float | complex) or _is_array_of_floats(x) for x in value)
    if isinstance(value, Varying):
        return True
    return (
        hasattr(value, "__array__") and np.ndim(value) > 0 and np.asarray(value).dtype.kind in "fc"
    )


def _apply(
    graph: Graph,
    function: str,
    arguments: Sequence[object],
    options: Mapping[str, object],
    count: int | None = None,
) -> list[Wire]:
    """Add an `Apply`, and return its outputs."""
    operands, is_data = _Operands(function), is_elementwise(function)
    templates = [operands.template(argument, is_data) for argument in arguments]
    if function == "power" and type(arguments[1]) in (int, float):
        # A fixed exponent is part of the structure, so that a square compiles to a product.
        del operands.given[cast("Operand", templates[1]).port]
        templates[1] = arguments[1]
    named = {name: operands.template(option, is_data) for name, option in options.items()}
    node = Apply(function, templates, options=named, given=operands.given, count=count)
    signals = list(operands.signals.values())
    placed = graph.add_checked(node, as_wires(graph, signals))
    facts = _known_of_all([*signals, *operands.given.values()])
    if not is_data and function not in ("real", "imag", "angle", "round", "interp"):
        facts &= ~Known.SCALAR
    if function in _REDUCTIONS and not options and len(arguments) == 1 + (function == "vdot"):
        facts |= Known.SCALAR
    if function in _TRUTHS:
        facts |= Known.TRUTH
    outputs = list(placed)
    graph.contents.known.update(dict.fromkeys(outputs, facts))
    return outputs
