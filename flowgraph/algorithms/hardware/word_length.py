"""Running a graph in fewer bits, and with the rotors that hardware can afford."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.errors import DataError, FlowgraphError, GraphError, one_of, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Behaviour, Function, Node, behaviour_of
from flowgraph.model.runnable import Relay
from flowgraph.model.selection import select
from flowgraph.model.tokens import Token, as_token, is_label, map_state
from flowgraph.nodes import Rotor
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.stream import Stream

_ROUNDINGS = {
    "nearest": "TIES_EVEN",
    "half_up": "TIES_POS",
    "floor": "TO_NEG",
    "toward_zero": "TO_ZERO",
}
_OVERFLOWS = {"saturate": "SAT", "wrap": "WRAP"}


@dataclass(frozen=True)
class FixedPoint:
    """Two's complement, with ``int_bits`` (the sign among them) and ``frac_bits``: 53 at most in all."""

    int_bits: int
    frac_bits: int
    rounding: str = "nearest"
    overflow: str = "saturate"

    def __post_init__(self) -> None:
        if (
            not 1
            <= whole("int_bits", self.int_bits, -1000) + whole("frac_bits", self.frac_bits, -1000)
            <= 53
        ):
            raise DataError(
                f"{self} has {self.int_bits + self.frac_bits} bits. Give from 1 to 53 in all."
            )
        one_of("rounding", self.rounding, tuple(_ROUNDINGS))
        one_of("overflow", self.overflow, tuple(_OVERFLOWS))


def _rounded(token: Token, form: FixedPoint | str) -> tuple[Token, int]:
    """A token in a format, and how many of its entries overflowed. NaN passes, as missing."""
    if np.iscomplexobj(token):
        raise DataError(
            "a token is complex, and word lengths are for real graphs. Split it into its parts."
        )
    if isinstance(form, str):
        short = token.astype(form)
        return short.astype(np.float64), int(np.count_nonzero(np.isfinite(token) & np.isinf(short)))
    beyond = 2.0**form.int_bits
    values = np.ravel(np.nan_to_num(token, posinf=beyond, neginf=-beyond))
    if not values.any():
        return token, 0
    apytypes, exponents = _apytypes(), np.frexp(values[values != 0])[1]
    wide = max(int(exponents.max()), form.int_bits) + 2
    exact = apytypes.APyFixedArray.from_float(
        values, int_bits=wide, frac_bits=max(53 - int(exponents.min()), form.frac_bits)
    )
    near = exact.cast(
        wide,
        form.frac_bits,
        quantization=getattr(apytypes.QuantizationMode, _ROUNDINGS[form.rounding]),
    )
    fitted = near.cast(
        form.int_bits,
        form.frac_bits,
        overflow=getattr(apytypes.OverflowMode, _OVERFLOWS[form.overflow]),
    ).to_numpy()
    return np.where(np.isnan(token), token, fitted.reshape(token.shape))[()], int(
        np.count_nonzero(fitted != near.to_numpy())
    )


@functools.cache
def _apytypes() -> Any:
    try:
        import apytypes
    except ImportError:
        raise FlowgraphError(
            "fixed point needs APyTypes. Install it with: pip install apytypes"
        ) from None
    return apytypes


class _Short(Node):
    """A node whose coefficients, results and state are rounded. Its state counts the overflows."""

    def __init__(self, node: Node, inner: Behaviour, formats: Mapping[str, Any]) -> None:
        self.inner, self.formats = inner, formats
        self.trace, self.coefficients = node.trace, inner.coefficients
        if inner.pattern is not None and node.trace is None:
            self.trace = inner.pattern.cycle[0]
        first = next(iter(formats.values()))
        self.state = (
            map_state(
                lambda leaf: leaf if is_label(leaf) else _rounded(leaf, first)[0], inner.state
            ),
            0,
        )

    def functions(self) -> Mapping[str, Function]:
        functions = self.inner.functions.items()
        return {
            name: Function(functools.partial(self._call, name), f.reads, f.writes, True)
            for name, f in functions
        }

    def choose(self, state: Any) -> str | None:
        return self.inner.choose(state[0])

    def _call(self, name: str, state: Any, *arguments: Any) -> Any:
        function, (inner, count) = self.inner.functions[name], state

        def shorten(value: Any) -> Token:
            nonlocal count
            token, overflows = _rounded(as_token(value), self.formats[name])
            count += overflows
            return token

        given = [
            shorten(x)
            if use.port in self.coefficients and isinstance(x, np.ndarray | np.generic)
            else x
            for use, x in zip(function.reads, arguments, strict=True)
        ]
        result = function.body(*[inner] * function.stateful, *given)
        values = list(result) if len(function.writes) + function.stateful > 1 else [result]
        if function.stateful:
            inner = map_state(lambda leaf: leaf if is_label(leaf) else shorten(leaf), values.pop(0))
        written = [
            list(map(shorten, x)) if use.bundled else shorten(x)
            for use, x in zip(function.writes, values, strict=False)
        ]
        return ((inner, count), *written) if written else (inner, count)


class RoundedResult(Result):
    """A `Result` with ``overflows``: their number, for each node or input that had any."""

    overflows: dict[str, int]


def run_rounded(
    graph: Graph,
    inputs: Mapping[str, Any] | None = None,
    *,
    format: FixedPoint | str,
    formats: Mapping[Any, FixedPoint | str] | None = None,
    steps: int | None = None,
) -> RoundedResult:
    """Run a real graph with every input, coefficient, token and state rounded to a format.

    A format is ``"float16"``, ``"float32"``, ``"float64"`` or a `FixedPoint`. ``formats`` gives others
    to some nodes, by the keys that `simulate_timed` takes. A node computes at full length and rounds
    what it gives, like a unit with a wide accumulator.
    """
    if not (formats is None or isinstance(formats, Mapping)):
        raise DataError(f"formats is {formats!r}. Give formats by key, as in {{nodes.Gain: ...}}.")
    formats = formats or {}
    for each in (format, *formats.values()):
        if isinstance(each, FixedPoint):
            _apytypes()  # if it is missing, say so before a node gets the blame
        elif each not in ("float16", "float32", "float64"):
            raise DataError(
                f"a format is {each!r}. Give 'float16', 'float32', 'float64' or an fg.FixedPoint."
            )
    netlist = flatten_graph(graph)
    at_inputs = {f"input {name}": name for name in graph.inputs}
    keys = select(
        "formats", {k: x for k, x in formats.items() if k not in at_inputs}, netlist.actors
    )

    def shortened(actor: Actor) -> Node:
        assert isinstance(actor.node, Node)
        if actor.behaviour.traits.is_continuous:
            return actor.node
        chosen = {
            name: formats.get(keys.get((actor, name)), format) for name in actor.behaviour.functions
        }
        return _Short(actor.node, actor.behaviour, chosen)

    with np.errstate(all="ignore"):
        tokens = {
            link: [_rounded(token, format)[0] for token in link.initial] for link in netlist.links
        }
        inner, outer = rebuilt(netlist, shortened, tokens), Graph(graph.name)
    wires = []
    for key, name in at_inputs.items():
        converter = _Short(Relay(), behaviour_of(Relay()), {"relay": formats.get(key, format)})
        wires.append(outer.add(converter, outer.input(name), name=key).out)
    placed = outer.add(inner, *wires, name="rounded")
    for name in graph.outputs:
        outer.output(name, placed[name])
    stream = Stream(outer, engine="tokens")
    found = stream.feed(inputs, steps=steps)
    result = RoundedResult(found.runs, "tokens", "every token is rounded", found.waiting)
    counts = (
        (cell.actor.path[-1], cast("tuple[object, int]", cell.state))
        for cell in stream.core.machine.cells.values()
        if isinstance(cell.actor.node, _Short)
    )
    result.overflows = {name: state[1] for name, state in counts if state[1]}
    return result


def replace_rotors(graph: Graph, kind: type[Rotor], **options: Any) -> Graph:
    """A flat copy in which each Rotor is ``kind(trace, angle=..., **options)``."""
    if not (isinstance(kind, type) and issubclass(kind, Rotor)):
        raise DataError(f"kind is {kind!r}. Give a class of rotors, such as nodes.CordicRotor.")
    try:
        kind("v", angle="resident", **options)
    except TypeError as error:
        raise DataError(f"{error}. Give the options of {kind.__name__}.") from None
    netlist = flatten_graph(graph)
    if not any(isinstance(actor.node, Rotor) for actor in netlist.actors):
        raise GraphError(f"{graph.name!r} has no Rotor. Build the architecture with level='rotor'.")

    def replaced(actor: Actor) -> Node | Graph:
        node = actor.node
        return (
            kind(node.trace or "v", angle=node.angle, **options)
            if isinstance(node, Rotor)
            else node
        )

    return rebuilt(netlist, replaced)
