"""A node whose trace has a prefix, as a circuit has it: a counter chooses among its functions."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Function, Node, Use
from flowgraph.model.stages import Varying
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import State, Token, as_token
from flowgraph.scheduler.integer.recording import Marker, Rounding
from flowgraph.scheduler.tokens.cells import parts_of


def without_prefixes(short: Graph) -> Graph:
    """A rounded graph in which all periods fire the same functions. It serves only for recording."""

    def has_prefix(actor: Actor) -> bool:
        return bool(actor.behaviour.pattern and actor.behaviour.pattern.prefix)

    netlist = flatten_graph(short)
    if not any(map(has_prefix, netlist.actors)):
        return short
    return rebuilt(netlist, lambda actor: _Counting(actor) if has_prefix(actor) else actor.node)


class _Progress(NamedTuple):
    cycles: Token  # that have been fired, up to the first that lies wholly behind the prefix
    inner: State


class _Counting(Node, Rounding):
    """Each place of its cycle computes all the functions that ever fire there, and keeps one."""

    def __init__(self, actor: Actor) -> None:
        behaviour = actor.behaviour
        assert isinstance(actor.node, Rounding)
        assert behaviour.pattern is not None
        self._short, self._behaviour, self.original = actor.node, behaviour, actor.node.original
        prefix, cycle = behaviour.pattern
        if not cycle:
            raise Refusal(f"{self.original} halts after its prefix; give its trace a cycle")
        self._settled = math.ceil(len(prefix) / len(cycle))
        firings = itertools.chain(prefix, itertools.cycle(cycle))
        first = list(itertools.islice(firings, (self._settled + 1) * len(cycle)))
        self._turns = {f"place{k}": first[k :: len(cycle)] for k in range(len(cycle))}
        self._functions = {place: self._common(place) for place in self._turns}
        self.trace, self.coefficients = " ".join(self._turns), behaviour.coefficients
        self.state = _Progress(as_token(0.0), behaviour.state)

    def _common(self, place: str) -> Function:
        """A function with the ports of all that take turns at a place."""
        functions = {name: self._behaviour.functions[name] for name in self._turns[place]}
        steady = self._turns[place][-1]
        for name, function in functions.items():
            if self._moved(function) != self._moved(functions[steady]):
                raise Refusal(
                    f"the trace of {self.original} has a prefix, whose {name!r} moves other tokens "
                    f"than the {steady!r} that later takes its place; give them the same ports"
                )
        reads = dict.fromkeys(use for function in functions.values() for use in function.reads)
        body = functools.partial(self._mark, place)
        return Function(body, tuple(reads), functions[steady].writes, stateful=True)

    def _moved(self, function: Function) -> tuple[set[Use], set[Use]]:
        coefficients = self._behaviour.coefficients
        constants = {port for port, x in coefficients.items() if not isinstance(x, Varying)}
        return {use for use in function.reads if use.port not in constants}, set(function.writes)

    def functions(self) -> Mapping[str, Function]:
        return self._functions

    def marking(self, function: str, marker: Marker) -> Callable[..., object]:
        return functools.partial(self._functions[function].body, marker)

    def _mark(self, place: str, marker: Marker, state: _Progress, *arguments: object) -> object:
        node, common, turns = self.original, self._functions[place], self._turns[place]
        given = dict(zip(common.reads, arguments, strict=True))
        chosen: dict[str, Any] = {}  # by port; the state has no name
        for name in dict.fromkeys(reversed(turns)):
            function, is_its_turn = self._behaviour.functions[name], None
            if len(set(turns)) > 1:
                is_its_turn = _among(marker.enter(node, state.cycles), turns, name)
                marker.only_if(node, is_its_turn)
            fire = self._short.marking(name, marker)
            inner, written = parts_of(fire(state.inner, *map(given.get, function.reads)), function)
            results = zip(("", *(x.port for x in function.writes)), (inner, *written), strict=True)
            marker.enter(node)
            for port, value in results:
                other = chosen.get(port, value)
                chosen[port] = self._either(marker, is_its_turn, value, other, port)
            marker.enter(None)
        state = _Progress(self._counted(place, marker, state.cycles), chosen[""])
        return (state, *(chosen[x.port] for x in common.writes)) if common.writes else state

    def _either(self, marker: Marker, condition: Token | None, a: Any, b: Any, port: str) -> Any:
        """One of two tokens, bundles or states."""
        if a is b or condition is None:
            return a
        if isinstance(a, Traced) and isinstance(b, Traced):
            if a.shape == b.shape and "i" not in (a.dtype.kind, b.dtype.kind):
                return marker.choose(self.original, condition, a, b, port)
        elif isinstance(a, tuple | list) and type(a) is type(b) and len(a) == len(b):
            parts = (self._either(marker, condition, *x, port) for x in zip(a, b, strict=True))
            return getattr(a, "_make", type(a))(parts)
        elif isinstance(a, int | str) and type(a) is type(b) and a == b:
            return a
        raise Refusal(
            f"its prefix and its cycle give {port or 'the state'} different shapes or whole "
            "numbers; give it floats of one shape"
        )

    def _counted(self, place: str, marker: Marker, cycles: Token) -> Token:
        if place != next(reversed(self._turns)):
            return cycles
        following = np.minimum(marker.enter(self.original, cycles) + 1, self._settled)
        form = FixedPoint(self._settled.bit_length() + 1, 0)
        following = marker.leave(self.original, following, form, "")
        marker.enter(None)
        return following


def _among(cycles: Token, turns: Sequence[str], name: str) -> Token:
    """Whether ``turns[cycles]`` is ``name``."""
    spans = ((start <= cycles) & (cycles < stop) for start, stop in _spans(turns, name))
    found: Token = functools.reduce(np.logical_or, spans)
    return found


def _spans(turns: Sequence[str], name: str) -> Iterator[tuple[int, int]]:
    stop = 0
    for each, run in itertools.groupby(turns):
        start, stop = stop, stop + len(list(run))
        if each == name:
            yield start, stop
