"""What a firing means: its place in the graph's own terms, and its equation."""

from __future__ import annotations

import inspect
import re
from collections import defaultdict
from typing import NamedTuple

from flowgraph import nodes
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.node import Function, FunctionNode, Node
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.parts import Placed, member_of, ports_of
from flowgraph.model.stages import Varying
from flowgraph.model.wire import Wire
from flowgraph.nodes.blocks import Triangularization
from flowgraph.nodes.rails import FromRails, ToRails
from flowgraph.view.diagram.notation.formulas import Term, formula
from flowgraph.view.diagram.notation.symbols import factor_name
from flowgraph.view.diagram.scene import Path

_DEEPEST, _LONGEST = 4, 40  # how far an operand without a name is spelled out, in nodes and letters
_HOLE = "\0"  # stands on either side of a port's name, where the page puts that port's token
_PLAIN_PORT = re.compile(r"[ab]_out|(out|row|column)\d*")  # says nothing without its node
_PRIME, _MINUS = "\N{PRIME}", "\N{MINUS SIGN}"
_ROTATIONS = {
    "v": (
        "finds the angle that turns b into zero",
        f"b{_PRIME} = 0,  a{_PRIME} = √(|a|² + |b|²)",
    ),
    "r": (
        "turns two entries by that angle",
        f"b{_PRIME} = c·b {_MINUS} s·a,  a{_PRIME} = s*·b + c*·a",
    ),
    "idle": ("lets two entries pass", f"b{_PRIME} = b,  a{_PRIME} = a"),
}


class Story(NamedTuple):
    """``numbers`` is the equation again, cut where tokens go: every second piece names a port."""

    title: str
    remark: str
    equation: str
    numbers: list[str]


def graph_at(graph: Graph, path: Path) -> Graph:
    """The nested graph at a path."""
    for name in path:
        inner = graph.nodes[name].node
        assert isinstance(inner, Graph)
        graph = inner
    return graph


def constant_actors(netlist: Netlist) -> set[Actor]:
    """The constants and parameters, and the nodes that compute from those alone."""
    feeders: dict[Actor | None, list[Actor | None]] = defaultdict(list)
    for link in netlist.links:
        feeders[link.target.actor].append(None if link.initial else link.source.actor)
    found: set[Actor] = set()
    for actor in netlist.actors:
        node = actor.node
        assert isinstance(node, Node)
        if any(isinstance(value, Varying) for value in node.coefficients.values()):
            continue
        operands = dict.fromkeys(actor.behaviour.inputs, Term("x"))
        is_fixed = isinstance(node, nodes.Constant | Parameter) or formula(node, operands)
        if is_fixed and all(feeder in found for feeder in feeders[actor]):
            found.add(actor)
    return found


class Stories:
    """One story for each function of each actor that fires."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.told: list[Story] = []
        self._numbers: dict[tuple[Actor, str], int] = {}
        self._tellers: dict[Graph, _Teller] = {}

    def number(self, actor: Actor, function: str) -> int:
        """The place of a story in ``told``."""
        if (actor, function) not in self._numbers:
            graph = graph_at(self.graph, actor.path[:-1])
            if graph not in self._tellers:
                self._tellers[graph] = _Teller(graph)
            story = self._tellers[graph].story(graph.nodes[actor.path[-1]], function)
            self._numbers[actor, function] = len(self.told)
            self.told.append(story._replace(title=self._title(actor.path)))
        return self._numbers[actor, function]

    def _title(self, path: Path) -> str:
        """The names on the way to a node, each after the phrase that its graph has for it."""
        phrases = (
            graph_at(self.graph, path[:k]).geometry.phrases.get(x) for k, x in enumerate(path)
        )
        words = (word for pair in zip(phrases, path, strict=True) for word in pair if word)
        return " \N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK} ".join(dict.fromkeys(words))


class _Teller:
    """Writes the equations of one graph's nodes in the names of its signals."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.feeds = {(edge.target.node, edge.target.port): edge for edge in graph.edges}
        self.destinations: dict[tuple[str | None, str], str] = {}
        for edge in (edge for edge in graph.edges if not edge.initial):
            target, source = edge.target, (edge.source.node, edge.source.port)
            if target.node is None:
                self.destinations[source] = target.port
            elif isinstance((placed := graph.nodes[target.node]).node, nodes.Delay):
                name = graph.contents.name_of(placed["out"]) or placed.name
                self.destinations.setdefault(source, f"next {name}")

    def _name(self, wire: Wire) -> str | None:
        """A node's name says what it does, so the name of an output that it feeds goes before it."""
        contents, destination = self.graph.contents, self.destinations.get((wire.node, wire.port))
        name = contents.name_of(wire)
        if wire.node is not None and isinstance(contents.nodes[wire.node].node, nodes.Unblock):
            return wire.port
        if name == wire.port and wire.node is not None and _PLAIN_PORT.fullmatch(wire.port):
            return destination or f"{wire.node}.{wire.port}"
        is_action = (
            name is not None
            and name == wire.node
            and not isinstance(contents.nodes[name].node, nodes.Delay)
        )
        return (destination or name) if is_action else (name or destination)

    def _operand(self, placed: Placed, port: str, depth: int) -> Term:
        """What arrives at a port: by its name, or else as the formula that made it."""
        edge = self.feeds.get((placed.name, port))
        if edge is None or edge.initial:
            return Term(port)
        name = self._name(edge.source)
        if edge.source.node is None or (name is not None and not name.startswith("next ")):
            return Term(name or port)
        maker = self.graph.nodes[edge.source.node]
        if isinstance(maker.node, nodes.Constant):
            return Term.of(maker.node.label)
        term = self._formula(maker, depth - 1) if depth else None
        return term if term is not None and len(term.text) <= _LONGEST else Term(maker.name)

    def _formula(self, placed: Placed, depth: int) -> Term | None:
        operands = {port: self._operand(placed, port, depth) for port in ports_of(placed)[0]}
        return formula(placed.node, operands | _named_coefficients(placed))

    def story(self, placed: Placed, function: str) -> Story:
        node, behaviour = placed.node, member_of(placed).behaviour
        assert isinstance(node, Node)
        assert behaviour is not None
        used, (inputs, _) = behaviour.functions[function], ports_of(placed)
        reads = [use.port for use in used.reads if use.port in inputs]
        writes = [use.port for use in used.writes]
        results = ", ".join(self._name(placed[port]) or port for port in writes)
        arguments = ", ".join(self._operand(placed, port, _DEEPEST).text for port in reads)
        taken, given = _holes(reads), _holes(writes)
        remark, numbers = (
            _remark(node, function, used),
            f"{taken} → {given}" if taken and given else taken or given,
        )
        if isinstance(node, nodes.Rotor) and function in _ROTATIONS:
            remark, equation = _ROTATIONS[function]
        elif isinstance(node, nodes.Delay):
            own = self._name(placed["out"]) or placed.name
            equation = f"next {own} = {arguments}".removesuffix(f" = next {own}") if reads else own
        elif (term := self._formula(placed, _DEEPEST)) is not None and len(writes) == 1:
            equation = (
                term.text if results in (writes[0], term.text) else f"{results} = {term.text}"
            )
            holes = {port: Term(f"{_HOLE}{port}{_HOLE}") for port in inputs}
            filled = formula(node, holes | _named_coefficients(placed, only_varying=True))
            if filled is not None and not isinstance(node, nodes.Block):
                numbers = f"{filled.text} = {given}"
        else:
            is_labelled = len(behaviour.functions) == 1 and not isinstance(node, nodes.Unblock)
            name = " ".join(str(node.label).split()) if is_labelled else function
            call = f"{name}({arguments})" if reads else name
            equation = call if results in ("", "out", name) else f"{results} = {call}"
        return Story("", remark, equation, numbers.split(_HOLE))


def _holes(ports: list[str]) -> str:
    """A hole for the tokens of each port, with its name if there are several."""
    holes = [f"{_HOLE}{port}{_HOLE}" for port in ports]
    named = (f"{port} = {hole}" for port, hole in zip(ports, holes, strict=True))
    return holes[0] if len(holes) == 1 else ", ".join(named)


def _named_coefficients(placed: Placed, *, only_varying: bool = False) -> dict[str, Term]:
    """The names by which coefficients go: that of a named gain, and those of a matrix's blocks."""
    node = placed.node
    if isinstance(node, nodes.Gain) and node.coefficients and member_of(placed).is_named:
        names = {"gain": factor_name(placed)}
    elif isinstance(node, nodes.Block):
        names = {port: port for port in node.coefficients}
    else:
        return {}
    return {
        port: Term(name)
        for port, name in names.items()
        if not only_varying or isinstance(node.coefficients[port], Varying)
    }


def _remark(node: Node, function: str, used: Function) -> str:
    """What a node does, in a few words: for a user's own, the first line of its docstring."""
    match node:
        case nodes.Delay():
            return "gives what it has kept" if function == "emit" else "keeps a value for later"
        case Triangularization():
            return "makes the array triangular by an orthogonal transform"
        case ToRails():
            return "sends the array along the lines of the rotors, entry by entry"
        case FromRails():
            return "collects the lines into the triangular array"
        case nodes.Block():
            return "puts the blocks together"
        case nodes.Unblock():
            return "reads off the blocks"
    own = inspect.getdoc(used.body)
    is_library = type(node).__module__.startswith(("flowgraph.nodes", "flowgraph.model"))
    if function == "idle" or (is_library and not isinstance(node, FunctionNode)):
        return ""
    text = own or ("" if isinstance(node, FunctionNode) else type(node).__doc__) or ""
    return " ".join(text.split("\n\n")[0].replace("`", "").split())
