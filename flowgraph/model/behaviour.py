"""A node as it stands when it is added to a graph: checked, fixed, and in the form that engines use."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import GraphError, listing
from flowgraph.model.node import Function, FunctionNode, Node, Traits, Use
from flowgraph.model.patterns import IDLE, Pattern, check_trace, parse_trace
from flowgraph.model.stages import Varying, as_coefficient
from flowgraph.model.tokens import State, Token, as_state, frozen

_REMEMBERED_KINDS = 256
_OWN = frozenset({"coefficients", "state", "trace", "_traits"})  # in which like nodes may differ

_Signatures: TypeAlias = tuple[tuple[str, tuple[Use, ...], tuple[Use, ...]], ...]
"""The name of each function of a node, with what it reads and writes."""


@dataclass(slots=True)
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
    kind: type = type(node)
    attributes, options = vars(node), vars(kind).get("_options")  # a subclass may read more
    if options is None:
        behaviour = _behaviour(node, _checked_functions(node))
    else:
        functions, behaviour = _of_bare_node(kind, *[getattr(node, name) for name in options])
        if not _OWN.isdisjoint(attributes):
            behaviour = _behaviour(node, functions)
    attributes["_placed"] = True
    if behaviour.coefficients:
        attributes["coefficients"] = _FixedCoefficients(node.coefficients)
    return behaviour


class _Functions(NamedTuple):
    """The functions of a node, and what it is called in messages."""

    title: str
    by_name: Mapping[str, Function]
    signatures: _Signatures


@functools.lru_cache(_REMEMBERED_KINDS)
def _of_bare_node(kind: type[Node], *options: object) -> tuple[_Functions, Behaviour]:
    """A node with nothing but these options lends its functions to all nodes that have them."""
    bare = object.__new__(kind)
    vars(bare).update(zip(vars(kind)["_options"], options, strict=True))
    functions = _checked_functions(bare)
    return functions, _behaviour(bare, functions)


def _checked_functions(node: Node) -> _Functions:
    title = node.name if isinstance(node, FunctionNode) else type(node).__name__
    functions = dict(node.functions())
    signatures = [(k, f.reads, f.writes) for k, f in functions.items() if isinstance(f, Function)]
    if not functions or len(signatures) < len(functions):
        raise GraphError(f"{title} has no function. Mark a method with @fg.function.")
    return _Functions(title, functions, tuple(signatures))


def _behaviour(node: Node, checked: _Functions) -> Behaviour:
    (title, functions, signatures), given, trace = checked, node.coefficients, node.trace
    if trace is not None:
        check_trace(trace, title)
    chooses = type(node).choose is not Node.choose
    pattern, used, inputs, outputs = _outline(title, signatures, tuple(given), trace, chooses)
    if used != tuple(functions):
        functions = {name: functions.get(name, _IDLE) for name in used}
    coefficients = {}
    for name, value in given.items():
        coefficients[name] = as_coefficient(value, f"coefficient {name!r} of {title}")
    state, choose = as_state(node.state), node.choose if chooses else _halt
    traits = node._traits  # noqa: SLF001 - a public name could clash with one in a user's subclass
    return Behaviour(functions, pattern, choose, state, coefficients, inputs, outputs, traits)


class _Outline(NamedTuple):
    """What all the nodes of one kind have in common."""

    pattern: Pattern | None
    used: tuple[str, ...]  # the functions that can be installed
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


@functools.lru_cache(_REMEMBERED_KINDS)
def _outline(
    title: str,
    signatures: _Signatures,
    coefficients: tuple[str, ...],
    trace: str | None,
    chooses: bool,
) -> _Outline:
    ports = {name: (reads, writes) for name, reads, writes in signatures}
    pattern = _pattern(trace, chooses, ports, title)
    if pattern is not None:
        used = {*pattern.prefix, *pattern.cycle}
        ports.setdefault(IDLE, ((), ()))
        ports = {name: each for name, each in ports.items() if name in used}
        if not any(any(ports[name]) for name in pattern.cycle):
            pattern = pattern._replace(cycle=())  # to idle for ever is to halt
    read = dict.fromkeys(use.port for reads, _ in ports.values() for use in reads)
    inputs = tuple(port for port in read if port not in coefficients)
    outputs = tuple(dict.fromkeys(use.port for _, writes in ports.values() for use in writes))
    if both := [port for port in outputs if port in read and port not in coefficients]:
        raise GraphError(f"{title} both reads and writes {listing(both)}. Rename one of the ports.")
    if not inputs and not outputs:
        raise GraphError(f"{title} has no ports. Give a function arguments, or writes=.")
    return _Outline(pattern, tuple(ports), inputs, outputs)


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


def _pattern(
    trace: str | None, chooses: bool, functions: Collection[str], title: str
) -> Pattern | None:
    if trace is not None:
        return parse_trace(trace, functions, title)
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


def _halt(state: State) -> None:
    """The choice of a node that makes none."""


_IDLE = Function(_nothing)
