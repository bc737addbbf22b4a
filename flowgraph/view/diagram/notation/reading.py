"""Reading a graph into a sheet of symbols and wires."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from flowgraph import nodes
from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node
from flowgraph.model.parts import Edge
from flowgraph.model.tokens import show_queue
from flowgraph.nodes.rails import ToRails
from flowgraph.view.diagram.notation.formulas import Term
from flowgraph.view.diagram.notation.settings import Setting, Settings, key_of
from flowgraph.view.diagram.notation.symbols import sized, symbol, writes_in
from flowgraph.view.diagram.scene import Path, Scene
from flowgraph.view.diagram.sheet import End, Key, Sheet, Style, Wire

_GROUPS = 10


def sheet_of(graph: Graph, settings: Settings, style: Style, insides: Mapping[str, Scene]) -> Sheet:
    """``insides`` has the scenes, in their frames, of the nested graphs that are open."""
    return _Reader(graph, settings, style, insides).sheet


def _terminals(graph: Graph, path: Path) -> Sheet:
    sheet = Sheet(inputs=[(x,) for x in graph.inputs], outputs=[(x,) for x in graph.outputs])
    for name in graph.inputs + graph.outputs:
        sheet.parts[name,] = sized("port", caption=name) if path else sized("terminal", name)
    return sheet


class _Reader:
    def __init__(
        self, graph: Graph, settings: Settings, style: Style, insides: Mapping[str, Scene]
    ) -> None:
        self.graph, self.path, self.style = graph, settings.path, style
        self.sheet = sheet = _terminals(graph, self.path)
        self.settings = settings.found
        sheet.insides, sheet.legend = dict(insides.items()), list(settings.legend)
        sheet.remove({key for key in sheet.inputs if key in self.settings})
        self.written: dict[str, dict[str, Term]] = defaultdict(dict)
        self.absorbed: dict[str, list[Path]] = defaultdict(list)
        edges = [edge for edge in graph.edges if not self._absorb(edge)]
        used = {edge.source.node for edge in graph.edges}
        for name in graph.nodes:
            if name in insides:
                sheet.parts[name] = replace(insides[name].shapes[0])
            elif name not in self.settings:
                self._add_node(name)
            elif name not in used:
                self._add_setting(name, self.settings[name])
        sheet.places = {key: complex(*place) for key, place in graph.geometry.places.items()}
        sheet.wires = [self._wire(edge) for edge in edges if not self._is_hidden(edge)]
        for key in graph.geometry.without_wires & sheet.parts.keys():
            sheet.parts[key].caption = "(wired to each cell)"
        self._name_signals()
        self._explain_products()

    def _absorb(self, edge: Edge) -> bool:
        """Write what an edge carries into the symbol of its target, if that can be done."""
        setting, (target, port) = (
            self.settings.get(key_of(edge.source)),
            (edge.target.node, edge.target.port),
        )
        if setting is None or target is None:
            return False
        if target in self.sheet.insides:  # an open graph has written it where it is used
            return port not in self.sheet.insides[target].gates
        if target not in self.settings:
            if not writes_in(self.graph.nodes[target].node, port, self.written[target]):
                return False
            self.written[target][port] = setting.term
            self.absorbed[target] += setting.makers
        return True

    def _add_node(self, name: str) -> None:
        shape, labels = symbol(
            self.graph.nodes[name],
            self.written[name],
            classical=self.style.classical,
            all_names=self.style.all_names,
        )
        shape.path = (*self.path, name)
        shape.absorbed = tuple(self.absorbed[name])
        self.sheet.parts[name] = shape
        self.sheet.port_labels |= {End(name, port): label for port, label in labels.items()}

    def _add_setting(self, key: Key, setting: Setting) -> None:
        shape = self.sheet.parts[key] = sized("source", setting.term.text)
        shape.path, shape.absorbed = setting.makers[0], setting.makers[1:]

    def _node(self, name: str | None) -> Node | Graph | None:
        return None if name is None else self.graph.nodes[name].node

    def _is_hidden(self, edge: Edge) -> bool:
        geometry, ends = self.graph.geometry, {edge.source.node, edge.target.node}
        has_tokens = self._tokens_on(edge) != 0
        return (
            bool(geometry.without_wires & ends)
            and ends <= geometry.places.keys()
            and not has_tokens
        )

    def _tokens_on(self, edge: Edge) -> int:
        if self.style.tokens is None:
            return len(edge.initial)
        return len(self.style.tokens.get((self.path, edge.target.node, edge.target.port), ()))

    def _wire(self, edge: Edge) -> Wire:
        source, target = (End(key_of(end), end.port) for end in (edge.source, edge.target))
        if (setting := self.settings.get(source.part)) is not None:
            source = End(
                (source.part, target), source.port
            )  # a copy at each use spares a long wire
            self._add_setting(source.part, setting)
        elif source.port == "zero" and isinstance(self._node(edge.source.node), ToRails):
            source = End((source.part, target), source.port)
            self.sheet.parts[source.part] = sized("source", "0")
        key, given = (self.path, edge.target.node, edge.target.port), self.style.tokens
        tokens = edge.initial if given is None else given.get(key, ())
        are_dots_enough = given is None and len(tokens) <= 3 and not any(x.any() for x in tokens)
        node = self._node(edge.target.node)
        is_circle = self.sheet.parts[target.part].kind in ("sum", "junction")
        return Wire(
            source,
            target,
            key,
            note="" if edge.capacity is None else f"capacity {edge.capacity}",
            tokens="" if are_dots_enough else show_queue(tokens, 4),
            dots=len(tokens),
            leaves_room=self.style.leaves_room
            and node is not None
            and target.part not in self.sheet.insides,
            holds_state=bool(edge.initial) or isinstance(node, nodes.Delay | nodes.TransportDelay),
            is_primed=bool(edge.initial),
            is_subtracted=is_circle
            and isinstance(node, nodes.Sum)
            and node.signs[int(target.port.removeprefix("in"))] == "-",
            is_dashed=isinstance(node, nodes.Rotor | nodes.Split | nodes.Join)
            and target.port in ("angle", "control"),
        )

    def _name_signals(self) -> None:
        """Write a wire's name where it starts, unless its source or an output already says it."""
        sheet, fans = self.sheet, self.sheet.fans()
        for name, wire in self.graph.contents.wire_names.items():
            end = End(key_of(wire), wire.port)
            if end not in fans:
                self._end_in_name(end, name)
                continue
            shape = sheet.parts[end.part]
            if shape.kind == "delay" and shape.detail == name:
                sheet.parts[end.part] = replace(shape, detail="")
            said = [sheet.port_labels.get(end), wire.port if wire.node is None else None]
            if name not in said and [w.target.part for w in fans[end]] != [(name,)]:
                sheet.signal_names[end] = " = ".join(
                    filter(None, (sheet.signal_names.get(end), name))
                )

    def _end_in_name(self, end: End, name: str) -> None:
        """A named wire that nothing reads is there to be probed, so it leads to its name."""
        sheet, key = self.sheet, (end.part, name)
        if end.part in self.graph.nodes and end.part in sheet.parts and not sheet.places:
            sheet.parts[key] = sized("terminal", name)
            sheet.wires.append(Wire(end, End(key, name)))

    def _explain_products(self) -> None:
        """The mark of its left factor is what tells a matrix product from one entry by entry."""
        for end in self.sheet.port_labels:
            if end.part in self.sheet.parts and self.sheet.parts[end.part].kind == "product":
                self.sheet.legend.append("left: the left factor of a matrix product")


def grouped(graph: Graph, path: Path) -> Sheet:
    """A graph that is too large to read as a few groups of nodes, in the order of their making."""
    sheet, names = _terminals(graph, path), list(graph.nodes)
    size = -(-len(names) // _GROUPS)
    group_of = {name: k // size for k, name in enumerate(names)}
    for k in range(group_of[names[-1]] + 1):
        members = tuple(names[k * size : (k + 1) * size])
        shape = sized(
            "closed", f"{members[0]} … {members[-1]}", detail=counted(len(members), "node")
        )
        sheet.parts[k] = replace(shape, path=path, members=members)
    pairs = Counter(
        tuple(
            (end.port,) if end.node is None else group_of[end.node]
            for end in (edge.source, edge.target)
        )
        for edge in graph.edges
    )
    for (source, target), count in pairs.items():
        if source != target:
            ends = (
                End(key, key[0] if isinstance(key, tuple) else f"{word} {other}")
                for key, word, other in ((source, "to", target), (target, "from", source))
            )
            sheet.wires.append(
                Wire(next(ends), next(ends), note=f"{count} edges" if count > 1 else "")
            )
    return sheet
