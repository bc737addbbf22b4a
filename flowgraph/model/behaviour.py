"""A node as it stands when it is added to a graph: checked, fixed, and in the form that engines use."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import GraphError, listing
from flowgraph.model.node import Function, FunctionNode, Node, Traits
from flowgraph.model.patterns import IDLE, Pattern, parse_trace
from flowgraph.model.stages import Varying, as_coefficient
from flowgraph.model.tokens import State, Token, as_state, frozen


@dataclass(frozen=True, slots=True)
class Behaviour:
    """A node as it stood when it was added to a graph, checked and in the form engines use."""

    functions: Mapping[str, Function]
    pattern: Pattern | None  # None where `choose` decides
    choose: Callable[[State], str | None]
    state: State
    coefficients: Mapping[str, Token | Varying]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    traits: Traits


def behaviour_of(node: Node) -> Behaviour:
    """Check a node and collect what an engine needs to know of it."""
    title = node.name if isinstance(node, FunctionNode) else type(node).__name__
    functions = dict(node.functions())
    if not functions or not all(isinstance(each, Function) for each in functions.values()):
        raise GraphError(f"{title} has no function. Mark a method with @fg.function.")
    pattern = _pattern(node, functions, title)
    if pattern is not None:
        used = {*pattern.prefix, *pattern.cycle}
        functions.setdefault(IDLE, Function(_nothing))
        functions = {name: each for name, each in functions.items() if name in used}
        if not any(functions[name].reads or functions[name].writes for name in pattern.cycle):
            pattern = pattern._replace(cycle=())  # to idle for ever is to halt
    coefficients = {
        name: as_coefficient(value, f"coefficient {name!r} of {title}")
        for name, value in node.coefficients.items()
    }
    read = dict.fromkeys(use.port for each in functions.values() for use in each.reads)
    inputs = tuple(port for port in read if port not in coefficients)
    outputs = tuple(dict.fromkeys(use.port for each in functions.values() for use in each.writes))
    if both := [port for port in outputs if port in read and port not in coefficients]:
        raise GraphError(f"{title} both reads and writes {listing(both)}. Rename one of the ports.")
    if not inputs and not outputs:
        raise GraphError(f"{title} has no ports. Give a function arguments, or writes=.")
    state = as_state(node.state)
    vars(node)["_placed"] = True
    if node.coefficients:
        vars(node)["coefficients"] = _FixedCoefficients(node.coefficients)
    traits = node._traits  # noqa: SLF001 - a public name could clash with one in a user's subclass
    return Behaviour(functions, pattern, node.choose, state, coefficients, inputs, outputs, traits)


class _FixedCoefficients(Mapping[str, "ArrayLike | Varying"]):
    """The coefficients of a node that is in a graph. The graph has copied them, so they stay."""

    def __init__(self, given: Mapping[str, ArrayLike | Varying]) -> None:
        self._values = {
            name: frozen(x) if isinstance(x, np.ndarray) and x.flags.writeable else x
            for name, x in given.items()
        }

    def __getitem__(self, name: str) -> ArrayLike | Varying:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise GraphError(
            "a node's coefficients do not change once it is in a graph. For a value that changes "
            "between runs, compute with r = g.parameter('r', value), and pass parameters={'r': ...}."
        )

    __setitem__ = __delitem__ = __ior__ = update = pop = clear = _refuse


def _pattern(node: Node, functions: Mapping[str, Function], title: str) -> Pattern | None:
    chooses = type(node).choose is not Node.choose
    if node.trace is not None:
        return parse_trace(node.trace, functions, title)
    if chooses:
        return None
    if len(functions) > 1:
        raise GraphError(
            f"{title} has the functions {listing(functions)}, but no order for them. "
            f"Set trace = {' '.join(functions)!r}, or define choose(self, state)."
        )
    return Pattern((), tuple(functions))


def _nothing() -> None:
    """The idle step of a node that defines none."""
