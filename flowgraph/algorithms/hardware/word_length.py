"""Running a graph in fewer bits."""

from __future__ import annotations

import functools
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.behaviour import Behaviour, behaviour_of
from flowgraph.model.errors import (
    DataError,
    listing,
)
from flowgraph.model.fixed_point import MOST_BITS, FixedPoint, quantized, width
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.netlist import Actor, Netlist, flatten_graph
from flowgraph.model.node import Function, Node, Traits
from flowgraph.model.parameter_rates import parameter_of, with_parameters_at_each_rate
from flowgraph.model.paths import Parameters, checked_parameters, choice_of, parameters_of
from flowgraph.model.runnable import Relay
from flowgraph.model.selection import select
from flowgraph.model.symbolic.exact import ExactCalls, entries_of
from flowgraph.model.tokens import State, Token, as_token, is_label, map_state
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.stream import Stream
from flowgraph.scheduler.tokens.cells import parts_of
from flowgraph.scheduler.tokens.intake import Inputs

Format: TypeAlias = FixedPoint | str
_FLOATS = ("float16", "float32", "float64")


def _rounded(value: object, form: Format) -> tuple[Token, int]:
    """What a node gave, as a token of a format, and how many of its entries overflowed."""
    is_truth = getattr(value, "dtype", type(value)) == np.dtype(bool)
    numbers = entries_of(as_token(value))
    if np.iscomplexobj(numbers):
        raise DataError(
            "a token is complex, and word lengths are for real graphs. Split it into its parts."
        )
    if is_truth:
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

    def token(self, value: object) -> Token:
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


class _Kept(NamedTuple):
    """The state of a `_Short`."""

    inner: State
    overflows: int


class _Short(Node):
    """A node whose coefficients, results and state are rounded, in a format for each function."""

    def __init__(self, node: Node, inner: Behaviour, formats: Mapping[str, Format]) -> None:
        self.inner, self.formats = inner, formats
        self.trace, self.coefficients = node.trace, inner.coefficients
        self._traits = Traits(most_passes=inner.traits.most_passes)
        if inner.pattern is not None and node.trace is None:
            self.trace = inner.pattern.cycle[0]
        self.exact = {
            name: ExactCalls(function.body)
            for name, function in inner.functions.items()
            if isinstance(formats[name], FixedPoint)
        }
        self._last: dict[tuple[str, str], tuple[object, Token, int]] = {}
        rounder = _Rounder(next(iter(formats.values())))
        self.state = _Kept(rounder.state(inner.state), rounder.overflows)

    def functions(self) -> Mapping[str, Function]:
        return {
            name: Function(functools.partial(self._call, name), f.reads, f.writes, stateful=True)
            for name, f in self.inner.functions.items()
        }

    def choose(self, state: _Kept) -> str | None:
        return self.inner.choose(state.inner)

    def _call(self, name: str, kept: _Kept, *arguments: object) -> object:
        function, rounder = self.inner.functions[name], _Rounder(self.formats[name])
        given = list(arguments)
        for k, use in enumerate(function.reads):
            if use.port in self.coefficients and isinstance(given[k], np.ndarray | np.generic):
                given[k], overflows = self._coefficient(name, use.port, given[k])
                rounder.overflows += overflows
        body = self.exact.get(name, function.body)
        result = body(kept.inner, *given) if function.stateful else body(*given)
        state, values = parts_of(result, function)
        state = rounder.state(state) if function.stateful else kept.inner
        written = [
            [rounder.token(token) for token in (value if np.iterable(value) else [value])]
            if use.bundled
            else rounder.token(value)
            for use, value in zip(function.writes, values, strict=True)
        ]
        kept = _Kept(state, kept.overflows + rounder.overflows)
        return (kept, *written) if written else kept

    def _coefficient(self, function: str, port: str, value: object) -> tuple[Token, int]:
        """A constant is the same object at each firing, and is rounded only at the first."""
        last = self._last.get((function, port))
        if last is None or last[0] is not value:
            last = self._last[function, port] = value, *_rounded(value, self.formats[function])
        return last[1:]


class RoundedResult(Result):
    """A `Result` with ``overflows``: their number, for each node, input or edge that had any."""

    overflows: dict[str, int]


def run_rounded(
    graph: Graph,
    inputs: Inputs | None = None,
    *,
    format: Format,
    formats: Mapping[Any, Format] | None = None,
    steps: int | None = None,
    parameters: Parameters | None = None,
    probe: Iterable[str] | None = None,
) -> RoundedResult:
    """Run a real graph with every input, coefficient, token and state rounded to a format.

    A node computes at full length and rounds what it gives, like a unit with a wide accumulator. In
    fixed point its sums, products and quotients are exact, so the run is bit-true.

    Parameters
    ----------
    graph : Graph
    inputs : mapping, optional
        A signal for each input by name, as in `run`.
    format : FixedPoint or {"float16", "float32", "float64"}
    formats : mapping, optional
        Other formats for some nodes, by the keys that `simulate_timed` takes. The input ``u`` has
        the key ``"input u"``.
    steps, parameters, probe : optional
        As in `run`.

    Returns
    -------
    RoundedResult
        The outputs by name. ``overflows`` counts those of each node that had any.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", 1.5 * g.input("u"))
    >>> result = fg.run_rounded(g, {"u": [0.3, 1.5]}, format=fg.FixedPoint(2, 4))
    >>> result["y"], result.overflows
    (array([0.5   , 1.9375]), {'gain': 1})
    """
    if not (formats is None or isinstance(formats, Mapping)):
        raise DataError(f"formats is {formats!r}. Give formats by key, as in {{nodes.Gain: ...}}.")
    formats = formats or {}
    for each in (format, *formats.values()):
        if not isinstance(each, FixedPoint) and each not in _FLOATS:
            raise DataError(
                f"a format is {each!r}. Give 'float16', 'float32', 'float64' or an fg.FixedPoint."
            )
    netlist = with_parameters_at_each_rate(flatten_graph(graph, probe=choice_of(None, probe).probe))
    values = checked_parameters(parameters_of(graph), parameters)
    with np.errstate(all="ignore"):
        short, overflows = _shortened(netlist, format, formats, values)
    stream = Stream(short, engine="tokens")
    found = stream.feed(inputs, steps=steps)
    inexact: list[str] = []
    for actor, cell in stream.core.machine.cells.items():
        if isinstance(actor.node, _Short):
            assert isinstance(cell.state, _Kept)
            overflows[actor.path[-1]] += cell.state.overflows
            if any(call.tracer.used_floats for call in actor.node.exact.values()):
                inexact.append(actor.path[-1])
    _warn_of_floats(inexact, [format, *formats.values()])
    result = RoundedResult(found.runs, "tokens", "every token is rounded", found.waiting)
    result.overflows = {name: count for name, count in overflows.items() if count}
    return result


def _shortened(
    netlist: Netlist,
    default: Format,
    formats: Mapping[object, Format],
    parameters: Mapping[str, Token],
) -> tuple[Graph, Counter[str]]:
    """A graph that rounds, and the overflows among the initial tokens of each edge."""
    at_inputs = {f"input {name}": name for name in netlist.inputs}
    by_node = {key: form for key, form in formats.items() if key not in at_inputs}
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
        return _Short(actor.node, behaviour, chosen)

    tokens, overflows = {}, Counter[str]()
    for link in netlist.links:
        if link.initial:
            rounder = _Rounder(default)
            tokens[link] = list(map(rounder.token, link.initial))
            overflows[link.name] = rounder.overflows
    outer, wires = Graph(netlist.name), []
    for key, name in at_inputs.items():
        converter = _Short(Relay(), behaviour_of(Relay()), {"relay": formats.get(key, default)})
        wires.append(outer.add(converter, outer.input(name), name=key).out)
    placed = outer.add(rebuilt(netlist, shortened, tokens), *wires, name="rounded")
    for name in netlist.outputs:
        outer.output(name, placed[name])
    return outer, overflows


def _warn_of_floats(nodes: list[str], formats: list[Format]) -> None:
    """Floats do no harm as long as the product of two words fits in one."""
    widest = max((width(form) for form in formats if isinstance(form, FixedPoint)), default=0)
    if nodes and 2 * widest > MOST_BITS:
        warnings.warn(
            f"the run may not be bit-true: {listing(nodes)} computed in float64, which does not hold "
            f"the product of two words of {widest} bits. Keep to numpy's operators and common "
            "functions there: leave out float(), math and dtype=, and build arrays with np.stack "
            "rather than by assignment into np.zeros.",
            RuntimeWarning,
            stacklevel=stack_level(),
        )
