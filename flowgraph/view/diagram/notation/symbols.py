"""Which symbol stands for which node, and what its ports are called there."""

from __future__ import annotations

import inspect
import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowgraph import nodes
from flowgraph.model.contents import opened_size
from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, recipe_of
from flowgraph.model.operators.apply import Apply, Operand
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.parts import Placed, member_of, ports_of
from flowgraph.model.stages import Varying
from flowgraph.model.tokens import Token
from flowgraph.nodes.rails import FromRails, ToRails
from flowgraph.view.diagram.inscriptions import room_inside
from flowgraph.view.diagram.notation.formulas import Term, coefficient_terms, formula, suffix
from flowgraph.view.diagram.scene import Shape
from flowgraph.view.diagram.text import scripted

_MINUS, _TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
_MOST_TERMS = 3  # of a sum that is a circle, which has four sides
_ROTOR_PORTS = {"a": "a", "b": "b", "a_out": "a\N{PRIME}", "b_out": "b\N{PRIME}"}
_MOST_SETTINGS = 4  # coefficients that a box lists
_SET_BY_ARGUMENTS = {kind.__module__ for kind in (nodes.Sine, nodes.Quantizer, nodes.Noise)}
_SYMMETRIC = "maximum minimum fmax fmin hypot equal not_equal convolve logaddexp".split() + [
    f"{family}_{word}" for family in ("logical", "bitwise") for word in ("and", "or", "xor")
]
_FIXED_SIZES = {
    "gain": 20 + 20j,
    "factor": 8 + 8j,
    "sum": 18 + 18j,
    "product": 18 + 18j,
    "junction": 7 + 7j,
    "note": 6 + 8j,
    "port": 0j,
    "partner": 9 + 9j,
    "dots": 20 + 20j,
}


class Symbol(NamedTuple):
    """A node's shape, and the labels of the ports that need one."""

    shape: Shape
    port_labels: Mapping[str, str] = {}


def sized(
    kind: str,
    text: str = "",
    *,
    caption: str = "",
    detail: str = "",
    blocks: tuple[tuple[str, ...], ...] = (),
) -> Shape:
    """A shape that fits round its contents."""
    shape = Shape(kind, 0j, text, caption, detail=detail, blocks=blocks)
    room = room_inside(shape)
    if kind in _FIXED_SIZES:
        shape.size = _FIXED_SIZES[kind]
    elif kind == "rotor":
        shape.size = max(32.0, abs(room) + 2) * (1 + 1j)
    elif kind == "terminal":
        shape.size = room + 8 + 2j
    elif kind == "source":
        shape.size = room + 12 + 5j
    elif kind == "bar":
        shape.size = 10 + 10j
    else:
        shape.size = complex(max(28.0, room.real + 14), max(26.0, room.imag + 10))
    return shape


def writes_in(node: Node | Graph, port: str, written: Mapping[str, Term]) -> bool:
    """Whether a parameter on a port is written in the symbol, beside those already ``written``."""
    if isinstance(node, nodes.Gain):
        return not node.coefficients and not written
    return isinstance(node, Apply | nodes.Block)


def symbol(
    placed: Placed, written: Mapping[str, Term], *, classical: bool, all_names: bool
) -> Symbol:
    """``written`` has the parameters that `writes_in` accepts. A user's name is always shown."""
    node = placed.node
    name = placed.name if member_of(placed).is_named or all_names else ""
    inputs, outputs = ports_of(placed)
    labels = _port_labels(inputs) | _port_labels(outputs)
    match node:
        case Graph():
            return Symbol(
                sized("closed", placed.name, detail=counted(opened_size(node), "node")), labels
            )
        case nodes.Gain():
            return _gain(node, placed, name, written, classical)
        case nodes.Sum():
            return _sum(node, name, classical)
        case nodes.Delay():
            return Symbol(_delay(node, name, classical))
        case nodes.TransportDelay():
            initial = f"initially {coefficient_label(node.state)}" if node.state.any() else ""
            return Symbol(sized("delay", node.label, detail=name, caption=initial))
        case nodes.Slice() | nodes.Transpose():
            note = suffix(node) if isinstance(node, nodes.Slice) else f"(·){suffix(node)}"
            return Symbol(sized("note", caption=_lines(name, note)))
        case nodes.Rotor():
            trace = re.sub(r"\*(\d+)", lambda count: scripted(count[1], "^"), node.label)
            return Symbol(sized("rotor", trace.replace("-", "∅"), detail=name), _ROTOR_PORTS)
        case nodes.Block() | nodes.Unblock():
            return _matrix(node, name, written)
        case Apply():
            return _function(node, name, written, _port_labels(outputs))
    return Symbol(_box(node, placed, name), labels)


def _lines(*lines: str) -> str:
    return "\n".join(filter(None, lines))


def _port_labels(ports: tuple[str, ...]) -> dict[str, str]:
    """Ports are labelled where there are several. A numbered one has just its number."""
    named = [port for port in ports if len(ports) > 1 and port not in ("inp", "out")]
    return {port: re.sub(r"^(in|out|row|column)(?=\d+$)", "", port) for port in named}


def _valued(placed: Placed, name: str, port: str) -> str:
    """A coefficient. Where the user named its node, the name stands for an array or for stages."""
    assert isinstance(placed.node, Node)
    value, label = placed.node.coefficients[port], str(placed.node.label)
    if not member_of(placed).is_named:
        return _lines(name, label)
    is_number = not isinstance(value, Varying) and np.size(value) == 1
    return f"{name} = {label}" if is_number else name


def _gain(
    node: nodes.Gain, placed: Placed, name: str, written: Mapping[str, Term], classical: bool
) -> Symbol:
    if not node.coefficients and not written:
        left = "gain" if node.side == "left" else "inp"
        return Symbol(
            sized("product", _TIMES, caption=name), {} if node.elementwise else {left: "left"}
        )
    if written:
        ((port, term),) = written.items()
        text, is_array = term.text, not node.elementwise
    else:
        value, port = node.coefficients["gain"], "gain"
        text, name = _valued(placed, name and factor_name(placed), port), ""
        is_array = isinstance(value, Varying) or np.size(value) != 1
        if node.elementwise and not isinstance(value, Varying) and is_array:
            text = f"⊙ {text}"
    if is_array and not node.elementwise and (node.side == "right") == (port == "gain"):
        text = f"(·) {text}"
    return Symbol(sized("factor" if classical else "gain", caption=_lines(name, text)))


def factor_name(placed: Placed) -> str:
    """A gain's name. If it is called after its product, as ``A x``, just the factor."""
    graph = member_of(placed).graph
    edge = graph.contents.edge_to(placed["inp"]) if " " in placed.name else None
    if edge is None:
        return placed.name
    outputs = (x.target.port for x in graph.edges if x.source == edge.source and not x.target.node)
    operands, words = {graph.contents.name_of(edge.source), *outputs}, placed.name.split(" ")
    factors = [word for word in words if word not in operands]
    return factors[0] if (len(words), len(factors)) == (2, 1) else placed.name


def _sum(node: nodes.Sum, name: str, classical: bool) -> Symbol:
    if len(node.signs) > _MOST_TERMS:
        signs = {f"in{k}": sign.replace("-", _MINUS) for k, sign in enumerate(node.signs)}
        return Symbol(sized("box", "Σ", caption=name), signs)
    return Symbol(sized("junction", caption=name) if classical else sized("sum", "+", caption=name))


def _delay(node: nodes.Delay, name: str, classical: bool) -> Shape:
    is_zero = not isinstance(node.initial, Varying) and not node.initial.any()
    start = node.state if isinstance(node.initial, Varying) else node.initial
    initial = "" if is_zero else f"initially {coefficient_label(start)}"
    if isinstance(node, nodes.Integrator) and node.limits is not None:
        initial = _lines(initial, _bounds(*node.limits))
    if classical:
        return sized("factor", caption=_lines(name, node.label, initial))
    return sized("delay", node.label, detail=name, caption=initial)


def _bounds(lowest: Token, highest: Token) -> str:
    """An integrator's limits, without a side that is open."""
    low, high = (coefficient_label(x) if np.isfinite(x).any() else "" for x in (lowest, highest))
    if low and high:
        return f"from {low} to {high}"
    return f"at least {low}" if low else high and f"at most {high}"


def _matrix(node: nodes.Block | nodes.Unblock, name: str, written: Mapping[str, Term]) -> Symbol:
    """A block that arrives by a wire has the label of its port. Others have a name or a value."""
    shown, labels = {}, {}
    values = coefficient_terms(node)
    for cell in (cell for row in node.layout for cell in row if cell):
        is_unnamed = re.fullmatch(r"b\d+", cell) is not None
        if cell in written or cell in values:
            shown[cell] = (values | dict(written))[cell].text if is_unnamed else cell
        else:
            shown[cell] = labels[cell] = "b" + scripted(cell[1:], "_") if is_unnamed else cell
    rest = "0" if isinstance(node, nodes.Block) else "·"
    blocks = tuple(tuple(shown[cell] if cell else rest for cell in row) for row in node.layout)
    return Symbol(sized("box", detail=name, blocks=blocks), labels)


def _function(
    node: Apply, name: str, written: Mapping[str, Term], labels: dict[str, str]
) -> Symbol:
    """A bare sign where that says all. Else the call, with a dot or a letter for each wire."""
    wired = [port for port in node.ports if port not in written and port not in node.coefficients]
    is_bare = not node.options and node.arguments == [Operand(port) for port in wired]
    if is_bare and (len(wired) == 1 or node.function in _SYMMETRIC):
        return Symbol(sized("box", node.label, detail=name), labels)
    if is_bare and node.function == "divide":
        return Symbol(
            sized("box", node.label, detail=name), dict(zip(wired, ("num", "den"), strict=True))
        )
    if len(wired) > 1 and node.arguments == [[Operand(port) for port in wired]]:
        title = node.name + "".join(f", {key} {value}" for key, value in node.options.items())
        return Symbol(sized("bar", caption=_lines(name, title)), _port_labels(tuple(wired)))
    letters = dict(zip(wired, string.ascii_lowercase, strict=False))
    letters = {port: letters.get(port, port) for port in wired} if len(wired) > 1 else {}
    operands = {port: Term(letters[port]) if letters else Term("·", -1) for port in wired}
    call = formula(node, operands | dict(written))
    assert call is not None
    return Symbol(sized("box", call.text, detail=name), labels | letters)


def _box(node: Node, placed: Placed, name: str) -> Shape:
    label = str(node.label)
    match node:
        case nodes.Constant():
            return sized("source", _valued(placed, name, "value"))
        case Parameter():
            return sized("source", f"{label} = {coefficient_label(node.coefficients['value'])}")
        case nodes.Stack() | nodes.Unstack():
            axis = f", axis {node.axis}" if isinstance(node, nodes.Stack) and node.axis else ""
            return sized("bar", caption=_lines(name, label + axis))
        case ToRails() | FromRails():
            return sized("bar", caption=_lines("" if name == label else name, label))
        case nodes.Split() | nodes.Join():
            ways = re.sub(r"in|out", "", node.trace or "")
            return sized("switch", caption=_lines(name, ways and f"in turn: {ways}"))
    detail = _lines("" if name.lower() == label.lower() else name, _setting(node))
    shape = sized("box", label, detail=detail)
    return shape if ports_of(placed)[0] else replace(shape, kind="source")


def _setting(node: Node) -> str:
    """What a reader must know of a node beyond its label."""
    match node:
        case nodes.Upsample():
            return "hold" if node.hold else ""
        case nodes.Downsample():
            phase = re.match(r"drop\*([1-9]\d*)", node.trace or "")
            return f"phase {phase[1]}" if phase else ""
        case nodes.Reshape():
            return "to " + _TIMES.join(map(str, node.shape))
        case nodes.Reverse() | nodes.FromColumns() | nodes.ToColumns():
            return f"{node.count} at a time"
        case nodes.TriangularSolve():
            return "lower" if node.lower else "upper"
    if type(node).__module__ in _SET_BY_ARGUMENTS:
        return _lines(*_chosen_arguments(node))
    fixed = [
        x
        for x in coefficient_terms(node).items()
        if not isinstance(node.coefficients[x[0]], Varying)
    ]
    values = fixed[:_MOST_SETTINGS]
    return _lines(*(f"{port} = {term.text}" for port, term in values))


def _chosen_arguments(node: Node) -> Iterator[str]:
    """The arguments with which a node was made, but for those that have their default."""
    signature = inspect.signature(type(node))
    arguments, options = recipe_of(node)
    for name, value in signature.bind(*arguments, **options).arguments.items():
        default = signature.parameters[name].default
        if (
            name != "seed"
            and not (np.isscalar(value) and value == default)
            and value is not default
        ):
            if isinstance(value, bool):
                yield name if value else f"no {name}"
            else:
                yield f"{name} = {value if isinstance(value, str) else coefficient_label(value)}"
