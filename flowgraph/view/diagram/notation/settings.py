"""Parameters, constants and what is made of them alone, which a picture shows as text."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from flowgraph import nodes
from flowgraph.model.ends import End
from flowgraph.model.graph import Graph
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.parts import Edge, Placed, member_of, ports_of
from flowgraph.model.stages import Varying
from flowgraph.view.diagram.notation.formulas import Term, formula
from flowgraph.view.diagram.scene import Path
from flowgraph.view.diagram.sheet import Key

_LONGEST = 36  # characters; a longer expression is easier to read as nodes


class Setting(NamedTuple):
    """A text, and the nodes that it stands for, of which the first gives its value."""

    term: Term
    makers: tuple[Path, ...]


def key_of(end: End) -> Key:
    """The node that a wire or a port belongs to, or the input or output that it is."""
    return (end.port,) if end.node is None else end.node


class Settings:
    """``found`` has the nodes and inputs of the graph at ``path`` that are settings.

    ``given`` are those that the graph round it feeds to its inputs.
    """

    def __init__(self, graph: Graph, path: Path, given: Mapping[str, Setting]) -> None:
        self.path = path
        self.legend: list[str] = []
        self._names = {wire.node: name for name, wire in graph.contents.wire_names.items()}
        self._feeds: dict[str | None, list[Edge]] = defaultdict(list)
        drawn: set[Key] = set(graph.geometry.places)
        for edge in graph.edges:
            self._feeds[edge.target.node].append(edge)
            if edge.initial or edge.capacity is not None:  # such an edge has to be seen
                drawn.add(key_of(edge.source))
        self.found: dict[Key, Setting] = {
            (name,): setting for name, setting in given.items() if (name,) not in drawn
        }
        for name, placed in graph.nodes.items():
            if name not in drawn and (setting := self._setting(placed)) is not None:
                self.found[name] = setting

    def into(self, name: str) -> dict[str, Setting]:
        """The settings that feed a node, by its port."""
        sources = {edge.target.port: key_of(edge.source) for edge in self._feeds[name]}
        return {port: self.found[key] for port, key in sources.items() if key in self.found}

    def _setting(self, placed: Placed) -> Setting | None:
        node, fed, (inputs, outputs) = placed.node, self.into(placed.name), ports_of(placed)
        name = self._names.get(placed.name) or (placed.name if member_of(placed).is_named else None)
        if isinstance(node, Parameter | nodes.Constant):
            value = node.coefficients["value"]
            label = coefficient_label(value) if isinstance(node, Parameter) else str(node.label)
            term: Term | None = Term.of(label)
            name = node.name if isinstance(node, Parameter) else name
            has_value = not isinstance(value, Varying)
        elif fed.keys() == set(inputs) and len(outputs) == 1:
            terms = {port: setting.term for port, setting in fed.items()}
            if isinstance(node, nodes.Gain) and node.elementwise and len(terms) == 2:
                terms = {"gain": terms["inp"], "inp": terms["gain"]}  # in the order as written
            term, has_value = formula(node, terms), True
        else:
            return None
        if term is None or len(term.text) > _LONGEST:
            return None
        if name is not None and has_value:
            self.legend.append("/".join((*self.path, f"{name} = {term.text}")))
        makers = [(*self.path, placed.name), *(x for each in fed.values() for x in each.makers)]
        return Setting(term if name is None else Term.of(name), tuple(dict.fromkeys(makers)))
