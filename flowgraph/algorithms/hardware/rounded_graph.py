"""The copy of a graph in which every node rounds its coefficients, results and state."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.behaviour import Behaviour, behaviour_of
from flowgraph.model.errors import (
    DataError,
)
from flowgraph.model.fixed_point import FixedPoint, quantized
from flowgraph.model.graph import Graph
from flowgraph.model.location import caller
from flowgraph.model.netlist import Actor, Netlist, flatten_graph
from flowgraph.model.node import Function, Node, Traits
from flowgraph.model.parameter_rates import parameter_of, with_parameters_at_each_rate
from flowgraph.model.paths import Parameters, checked_parameters, choice_of, parameters_of
from flowgraph.model.runnable import Relay
from flowgraph.model.selection import select
from flowgraph.model.symbolic.exact import ExactCalls, entries_of
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import State, Token, as_token, is_label, map_state
from flowgraph.scheduler.integer.recording import Marker, Rounding
from flowgraph.scheduler.tokens.cells import parts_of

Format: TypeAlias = FixedPoint | str
_FLOATS = ("float16", "float32", "float64")


def _is_truth(value: object) -> bool:
    return bool(getattr(value, "dtype", type(value)) == np.dtype(bool))


def _rounded(value: object, form: Format) -> tuple[Token, int]:
    """What a node gave, as a token of a format, and how many of its entries overflowed."""
    numbers = entries_of(as_token(value))
    if np.iscomplexobj(numbers):
        raise DataError(
            "a token is complex, and word lengths are for real graphs. Split it into its parts."
        )
    if _is_truth(value):
        return numbers[()], 0  # a comparison gives one bit, whatever the format
    if isinstance(form, FixedPoint):
        token, overflows = quantized(numbers, form)
        return token[()], overflows
    short = numbers.astype(form)
    return short.astype(float)[()], int(np.count_nonzero(np.isfinite(numbers) & np.isinf(short)))


class _Rounder:
    """Rounds tokens, and counts their overflows."""

    def __init__(self, form: Format) -> None:
        self.form, self.overflows = form, 0

    def token(self, value: object, port: str = "") -> Token:
        token, overflows = _rounded(value, self.form)
        self.overflows += overflows
        return token

    def state(self, state: object) -> State:
        rounded: State = map_state(self._leaf, state)
        return rounded

    def _leaf(self, leaf: object) -> object:
        if isinstance(leaf, np.integer):
            return int(leaf)
        return leaf if is_label(leaf) else self.token(leaf)


class _Marking(_Rounder):
    """Marks stand-ins where tokens would be rounded."""

    form: FixedPoint

    def __init__(self, form: FixedPoint, marker: Marker, node: Actor) -> None:
        super().__init__(form)
        self.marker, self.node = marker, node

    def token(self, value: object, port: str = "") -> Token:
        form = None if _is_truth(value) else self.form
        return self.marker.leave(self.node, as_token(value), form, port)

    def _leaf(self, leaf: object) -> object:
        if isinstance(leaf, Traced) and isinstance(leaf, np.integer):
            return self.marker.leave(self.node, leaf, None, "")
        return super()._leaf(leaf)


class _BuildingIn(_Marking):
    """Rounds tokens, and marks them as a node's results. They are literals to the program."""

    def token(self, value: object, port: str = "") -> Token:
        return super().token(value if _is_truth(value) else _Rounder.token(self, value), port)


class Kept(NamedTuple):
    """The state of a `Short`."""

    inner: State
    overflows: int


class Short(Node, Rounding):
    """A node whose coefficients, results and state are rounded, in a format for each function."""

    def __init__(
        self,
        original: Actor,
        inner: Behaviour,
        formats: Mapping[str, Format],
        of_coefficients: Format | None = None,
    ) -> None:
        self.original, self.inner, self.formats = original, inner, formats
        self._coefficient_formats = {name: of_coefficients or formats[name] for name in formats}
        self.coefficients = inner.coefficients
        self._traits = Traits(most_passes=inner.traits.most_passes)
        if inner.pattern is not None:  # the node's own trace may name a function that never fires
            self.trace = " | ".join(map(" ".join, inner.pattern))
        self.exact = {
            name: ExactCalls(function.body)
            for name, function in inner.functions.items()
            if isinstance(formats[name], FixedPoint)
        }
        self._last: dict[tuple[str, str], tuple[object, Token, int]] = {}
        rounder = _Rounder(next(iter(formats.values())))
        self.state = Kept(rounder.state(inner.state), rounder.overflows)

    def functions(self) -> Mapping[str, Function]:
        return {
            name: Function(functools.partial(self._call, name), f.reads, f.writes, stateful=True)
            for name, f in self.inner.functions.items()
        }

    def choose(self, state: Kept) -> str | None:
        return self.inner.choose(state.inner)

    def _call(self, name: str, kept: Kept, *arguments: object) -> object:
        function, rounder = self.inner.functions[name], _Rounder(self.formats[name])
        given = list(arguments)
        for k, use in enumerate(function.reads):
            if use.port in self.coefficients and isinstance(given[k], np.ndarray | np.generic):
                given[k], overflows = self._coefficient(name, use.port, given[k])
                rounder.overflows += overflows
        inner, written = _fired(
            self.exact.get(name, function.body), function, kept.inner, given, rounder
        )
        kept = Kept(inner, kept.overflows + rounder.overflows)
        return (kept, *written) if written else kept

    def _coefficient(self, function: str, port: str, value: object) -> tuple[Token, int]:
        """A constant is the same object at each firing, and is rounded only at the first."""
        last = self._last.get((function, port))
        if last is None or last[0] is not value:
            form = self._coefficient_formats[function]
            last = self._last[function, port] = value, *_rounded(value, form)
        return last[1:]

    def marking(self, function: str, marker: Marker) -> Callable[..., object]:
        if self.original in marker.built_in:
            return functools.partial(self._build_in, function, marker)
        body = marker.traceable(self.inner.functions[function].body)
        return functools.partial(self._mark, function, body, marker)

    def _build_in(self, name: str, marker: Marker, kept: Kept, *arguments: object) -> object:
        """`_call` on the values behind stand-ins, for a node that gets the same in every period."""
        function, rounder = self.inner.functions[name], _Rounder(self._coefficient_formats[name])
        given = [
            rounder.token(token) if use.port in self.coefficients else token
            for use, token in zip(function.reads, map_state(_token_of, arguments), strict=True)
        ]
        results = _BuildingIn(_fixed(self.formats[name]), marker, self.original)
        marker.enter(self.original)
        _, written = _fired(self.exact[name], function, kept.inner, given, results)
        marker.enter(None)
        marker.overflows[self.original.name] += rounder.overflows + results.overflows
        return kept, *written

    def _mark(
        self, name: str, body: Callable[..., object], marker: Marker, kept: Kept, *arguments: object
    ) -> object:
        """`_call` on stand-ins."""
        function, node, path = (
            self.inner.functions[name],
            self.original,
            parameter_of(self.original),
        )
        form, arriving = map(_fixed, (self.formats[name], self._coefficient_formats[name]))

        def entering(leaf: object) -> object:
            return marker.enter(node, leaf) if isinstance(leaf, Traced) else leaf

        def given(port: str, value: object) -> object:
            if isinstance(value, Traced) and (
                isinstance(self, Converter) or port in self.coefficients
            ):
                title = path or f"{node.name}.{port}"
                return marker.arrive(node, value, arriving, title, is_parameter=path is not None)
            return map_state(entering, value) if isinstance(value, Traced | tuple) else value

        marker.enter(node)
        state = map_state(entering, kept.inner) if function.stateful else kept.inner
        taken = [given(use.port, x) for use, x in zip(function.reads, arguments, strict=True)]
        inner, written = _fired(body, function, state, taken, _Marking(form, marker, node))
        if body is not function.body:
            self._try_on_tokens(name, marker, [state, *taken] if function.stateful else taken)
        marker.enter(None)
        kept = kept._replace(inner=inner)
        return (kept, *written) if written else kept

    def _try_on_tokens(self, name: str, marker: Marker, arguments: list[object]) -> None:
        """Some of what a user's function may do on stand-ins is not exact on tokens."""
        trial = ExactCalls(self.inner.functions[name].body)
        trial(*map_state(_token_of, arguments))
        if trial.tracer.used_floats:
            raise Refusal("it computes in float64; leave out float(), math and dtype=")
        if trial.tracer.gave_indexes:
            marker.with_plain_tables.add(self.original)


def _fixed(form: Format) -> FixedPoint:
    if not isinstance(form, FixedPoint):
        raise Refusal(f"its format is {form}, and only fixed point runs in integers")
    return form


def _token_of(leaf: object) -> object:
    if not isinstance(leaf, Traced):
        return leaf
    return int(leaf.value) if leaf.dtype.kind == "i" else leaf.value


def _fired(
    body: Callable[..., object],
    function: Function,
    state: State,
    given: list[object],
    rounder: _Rounder,
) -> tuple[State, list[object]]:
    """The new state and what is written to each port, both rounded."""
    new, values = parts_of(body(state, *given) if function.stateful else body(*given), function)
    state = rounder.state(new) if function.stateful else state
    return state, [
        [rounder.token(token, use.port) for token in (value if np.iterable(value) else [value])]
        if use.bundled
        else rounder.token(value, use.port)
        for use, value in zip(function.writes, values, strict=True)
    ]


class Converter(Short):
    """Rounds the samples of an input."""

    def __init__(self, key: str, form: Format) -> None:
        self.format, relay = form, behaviour_of(node := Relay())
        super().__init__(Actor(key, (key,), node, relay, caller()), relay, {"relay": form})


def coefficient_key(actor: Actor) -> str:
    """The key that gives a node's coefficients a format of their own."""
    return f"coefficient {'/'.join(actor.path)}"


def rounded_graph(
    graph: Graph,
    default: Format,
    formats: Mapping[Any, Format] | None,
    parameters: Parameters | None,
    probe: Iterable[str] | None,
) -> tuple[Graph, Counter[str]]:
    """A graph that rounds, and the overflows among the initial tokens of each edge."""
    if not (formats is None or isinstance(formats, Mapping)):
        raise DataError(f"formats is {formats!r}. Give formats by key, as in {{nodes.Gain: ...}}.")
    formats = formats or {}
    for each in (default, *formats.values()):
        if not isinstance(each, FixedPoint) and each not in _FLOATS:
            raise DataError(
                f"a format is {each!r}. Give 'float16', 'float32', 'float64' or an fg.FixedPoint."
            )
    netlist = with_parameters_at_each_rate(flatten_graph(graph, probe=choice_of(None, probe).probe))
    values = checked_parameters(parameters_of(graph), parameters)
    with np.errstate(all="ignore"):
        return _shortened(netlist, default, formats, values)


def _shortened(
    netlist: Netlist,
    default: Format,
    formats: Mapping[object, Format],
    parameters: Mapping[str, Token],
) -> tuple[Graph, Counter[str]]:
    at_inputs = {f"input {name}": name for name in netlist.inputs}
    others = {*at_inputs, *(coefficient_key(x) for x in netlist.actors if x.behaviour.coefficients)}
    by_node = {key: form for key, form in formats.items() if key not in others}
    keys = select("formats", by_node, netlist.actors)

    def shortened(actor: Actor) -> Node:
        assert isinstance(actor.node, Node)
        behaviour = actor.behaviour
        if behaviour.traits.is_continuous:
            return actor.node  # for the engine to refuse
        if (path := parameter_of(actor)) and path in parameters:
            behaviour = replace(behaviour, coefficients={"value": parameters[path]})
        chosen = {
            name: formats.get(keys.get((actor, name)), default) for name in behaviour.functions
        }
        return Short(actor, behaviour, chosen, formats.get(coefficient_key(actor)))

    tokens, overflows = {}, Counter[str]()
    for link in netlist.links:
        if link.initial:
            rounder = _Rounder(default)
            tokens[link] = list(map(rounder.token, link.initial))
            overflows[link.name] = rounder.overflows
    outer, wires = Graph(netlist.name), []
    for key, name in at_inputs.items():
        converter = Converter(key, formats.get(key, default))
        wires.append(outer.add(converter, outer.input(name), name=key).out)
    placed = outer.add(rebuilt(netlist, shortened, tokens), *wires, name="rounded")
    for name in netlist.outputs:
        outer.output(name, placed[name])
    return outer, overflows
