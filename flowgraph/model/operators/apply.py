"""The node that a numpy function adds when it is called on wires."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, FlowgraphError, ShapeError, suggestion, whole
from flowgraph.model.node import Function, Node, Recipe, numbered, uses
from flowgraph.model.primitives import require, take
from flowgraph.model.stages import Varying, as_coefficient
from flowgraph.model.symbolic.numpy_functions import FUNCTIONS, REARRANGING, UFUNCS
from flowgraph.model.tokens import Token, show

NumpyFunction = Callable[..., object]

INFIX = {
    "divide": "÷",
    "floor_divide": "//",
    "remainder": "mod",
    "power": "^",
    "less": "<",
    "less_equal": "≤",
    "greater": ">",
    "greater_equal": "≥",
    "equal": "=",
    "not_equal": "≠",
    "logical_and": "∧",
    "logical_or": "\N{LOGICAL OR}",
    "logical_xor": "⊻",
    "bitwise_and": "∧",
    "bitwise_or": "\N{LOGICAL OR}",
    "bitwise_xor": "⊻",
}
SIGNS = {
    "absolute": "|·|",
    "fabs": "|·|",
    "sqrt": "√",
    "cbrt": "∛",
    "square": "(·)²",
    "reciprocal": "1/(·)",
    "conjugate": "(·)*",
    "real": "Re",
    "imag": "Im",
    "angle": "∠",
    "sign": "sgn",
    "log": "ln",
    "floor": "⌊·⌋",
    "ceil": "⌈·⌉",
    "sum": "Σ",
    "prod": "Π",
    "maximum": "max",
    "minimum": "min",
    "logical_not": "¬",
    "invert": "¬",
    "convolve": "\N{ASTERISK OPERATOR}",
    "kron": "⊗",
    "linalg.norm": "‖·‖",
    "linalg.inv": "(·)⁻¹",
    "fft.fft": "FFT",
    "fft.ifft": "IFFT",
    "fft.rfft": "RFFT",
    "fft.irfft": "IRFFT",
}


class Operand(NamedTuple):
    """Stands for the token of a port, or of a coefficient, among a function's arguments."""

    port: str


@functools.lru_cache(1024)
def name_of(function: NumpyFunction) -> str:
    """A function's name below ``numpy``, such as ``sin`` or ``linalg.solve``."""
    module = str(getattr(function, "__module__", ""))
    room = next((f"{name}." for name in ("linalg", "fft") if f".{name}" in module), "")
    return room + function.__name__


def _on_truths(logical: np.ufunc) -> NumpyFunction:
    """``&``, ``|``, ``^`` and ``~``. Tokens are floats, so they have no bits but a truth value."""

    def apply(*tokens: Token) -> object:
        for token in tokens:
            require(
                np.all((token == 0) | (token == 1)),
                message="& | ^ and ~ take comparisons, whose values are 0 and 1. Put each "
                "comparison in brackets; for the low bits of a number, use %.",
            )
        return logical(*tokens)

    return apply


def _select(
    conditions: Sequence[Token], choices: Sequence[Token], default: ArrayLike = 0.0
) -> Token:
    return np.select([np.not_equal(condition, 0) for condition in conditions], choices, default)


def _take(table: Token, indices: ArrayLike, axis: int | None = None, mode: str = "raise") -> Token:
    return take(table, indices, axis=axis, mode=mode)


@functools.cache
def functions_by_name() -> Mapping[str, NumpyFunction]:
    """What works on wires: the table of what compiles, adapted where numpy refuses floats."""
    known: list[NumpyFunction] = [*FUNCTIONS, *REARRANGING, *UFUNCS, np.where]
    return {name_of(function): function for function in known} | {
        "bitwise_and": _on_truths(np.logical_and),
        "bitwise_or": _on_truths(np.logical_or),
        "bitwise_xor": _on_truths(np.logical_xor),
        "invert": _on_truths(np.logical_not),
        "select": _select,
        "take": _take,
    }


@functools.lru_cache(1024)
def is_elementwise(function: str) -> bool:
    """Whether a function, by name, treats each entry by itself."""
    found = getattr(np, function, None)
    return function in ("where", "clip") or (isinstance(found, np.ufunc) and not found.signature)


class Apply(Node):
    """Call a numpy function on tokens. Its input ports are the operands that are not ``given``.

    ``arguments`` and ``options`` are those of the call, with an `Operand` for each token. The
    result goes to ``out``, or a list of ``count`` results to ``out0, out1, ...``.
    """

    def __init__(
        self,
        function: str,
        arguments: Sequence[object],
        *,
        options: Mapping[str, object] | None = None,
        given: Mapping[str, ArrayLike | Varying] | None = None,
        count: int | None = None,
    ) -> None:
        if function not in functions_by_name():
            raise DataError(
                f"{function!r} is not among the numpy functions that work on wires."
                + suggestion(function, functions_by_name())
            )
        self.function, self.arguments, self.options = function, list(arguments), dict(options or {})
        self.count = None if count is None else whole("the number of results", count, 1)
        self.name = function.rpartition(".")[2]
        self.ports = list(dict.fromkeys(_ports_in([self.arguments, *self.options.values()])))
        self.coefficients = {
            port: as_coefficient(value, f"an operand of np.{function}")
            for port, value in (given or {}).items()
        }
        self._is_elementwise = is_elementwise(function)

    def _recipe(self) -> Recipe:
        named = {"options": self.options, "given": dict(self.coefficients), "count": self.count}
        return (self.function, self.arguments), named

    @property
    def label(self) -> str:
        """The function's sign, with the scalars among its operands."""
        shown = [self._shown(argument) for argument in self.arguments]
        if self.function == "power" and shown == ["·", "2"]:
            return SIGNS["square"]
        if self.function in INFIX:
            left, right = ("" if text == "·" else text for text in shown)
            return f"{left} {INFIX[self.function]} {right}".strip()
        sign = SIGNS.get(self.function, self.name)
        if self._is_elementwise and set(shown) != {"·"}:
            return f"{sign}({', '.join(shown)})"
        return sign

    def _shown(self, argument: object) -> str:
        if isinstance(argument, Operand):
            if argument.port not in self.coefficients:
                return "·"
            argument = self.coefficients[argument.port]
        if argument is None:
            return "none"
        return show(np.asarray(argument)) if isinstance(argument, int | float | complex) else "c"

    def functions(self) -> Mapping[str, Function]:
        writes = "out" if self.count is None else numbered("out", self.count)
        return {self.name: Function(self._apply, uses(self.ports), uses(writes))}

    def _apply(self, *tokens: Token) -> object:
        if self._is_elementwise and len({token.shape for token in tokens} - {()}) > 1:
            raise ShapeError(
                f"np.{self.function} got the shapes {', '.join(str(x.shape) for x in tokens)}. "
                "Nothing but a scalar is broadcast: give them one shape, with np.broadcast_to."
            )
        by_port = dict(zip(self.ports, tokens, strict=True))
        try:
            result = functions_by_name()[self.function](
                *[_filled(argument, by_port) for argument in self.arguments],
                **{name: _filled(option, by_port) for name, option in self.options.items()},
            )
        except (FlowgraphError, np.linalg.LinAlgError):
            raise
        except ValueError as error:
            shapes = [token.shape for token in tokens]
            mend = "Give it shapes that fit."
            if () in shapes and any(shapes):
                mend = "A delay or state of arrays needs an initial value such as np.zeros(n)."
            raise ShapeError(
                f"np.{self.function} got the shapes {', '.join(map(str, shapes))}: {error}. {mend}"
            ) from error
        if self.count is not None and isinstance(result, list):
            return tuple(result) if self.count > 1 else result[0]
        return result


def _ports_in(nest: object) -> list[str]:
    if isinstance(nest, Operand):
        return [nest.port]
    if isinstance(nest, list | tuple):
        return [port for item in nest for port in _ports_in(item)]
    return []


def _filled(nest: object, tokens: Mapping[str, Token]) -> object:
    if isinstance(nest, Operand):
        return tokens[nest.port]
    if isinstance(nest, list | tuple):
        return type(nest)([_filled(item, tokens) for item in nest])
    return nest
