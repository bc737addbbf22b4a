"""Parameters, constants and what is made of them alone, which a picture shows as text."""

from __future__ import annotations

from collections import defaultdict

from flowgraph import nodes
from flowgraph.model.graph import Graph
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.parts import Edge, Placed, member_of, ports_of
from flowgraph.view.diagram.notation.formulas import Term, formula

_LONGEST = 36  # characters; a longer expression is easier to read as nodes


class Settings:
    """``terms`` has the text of each such node, and ``makers`` the nodes that the text stands for."""

    def __init__(self, graph: Graph) -> None:
        self.terms: dict[str, Term] = {}
        self.makers: dict[str, tuple[str, ...]] = {}
        self.legend: list[str] = []
        self._names = {wire.node: name for name, wire in graph.contents.wire_names.items()}
        feeds: dict[str | None, list[Edge]] = defaultdict(list)
        held = set()  # what feeds an edge with tokens or a capacity has to be drawn with that edge
        for edge in graph.edges:
            feeds[edge.target.node].append(edge)
            if edge.initial or edge.capacity is not None:
                held.add(edge.source.node)
        for name, placed in graph.nodes.items():
            if name not in graph.geometry.places and name not in held:
                self._consider(placed, feeds[name])

    def _consider(self, placed: Placed, feeds: list[Edge]) -> None:
        node, name = placed.node, self._names.get(placed.name)
        name = name or (placed.name if member_of(placed).is_named else None)
        makers = [placed.name]
        if isinstance(node, Parameter | nodes.Constant):
            term: Term | None = Term.of(coefficient_label(node.coefficients["value"]))
            name = node.name if isinstance(node, Parameter) else name
        else:
            sources = {edge.target.port: edge.source.node or "" for edge in feeds}
            inputs, outputs = ports_of(placed)
            is_fed = sources.keys() == set(inputs)
            if (
                not is_fed
                or len(outputs) != 1
                or any(x not in self.terms for x in sources.values())
            ):
                return
            if isinstance(node, nodes.Gain) and node.elementwise and len(sources) == 2:
                sources = {
                    "gain": sources["inp"],
                    "inp": sources["gain"],
                }  # in the order as written
            term = formula(node, {port: self.terms[source] for port, source in sources.items()})
            makers += [maker for source in sources.values() for maker in self.makers[source]]
        if term is None or len(term.text) > _LONGEST:
            return
        if name is not None and term.text != "by stage":
            self.legend.append(f"{name} = {term.text}")
        self.terms[placed.name] = term if name is None else Term.of(name)
        self.makers[placed.name] = tuple(dict.fromkeys(makers))
