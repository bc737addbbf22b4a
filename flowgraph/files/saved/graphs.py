"""Graphs as JSON: a table of node definitions, and a table of graphs with the innermost first."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from flowgraph.files.saved.json_text import JsonObject, fields, natural, row, typed, wrong
from flowgraph.files.saved.limits import NARROW, Tally, within
from flowgraph.files.saved.nodes import NodeWriter, read_node
from flowgraph.files.saved.values import Decoder, encode_tokens
from flowgraph.model.behaviour import Behaviour
from flowgraph.model.ends import Port
from flowgraph.model.errors import DataError, FlowgraphError, listing
from flowgraph.model.graph import Graph
from flowgraph.model.location import caller
from flowgraph.model.node import Node
from flowgraph.model.parts import Edge, Member, Placed, member_of
from flowgraph.model.stages import Stages
from flowgraph.model.wire import Wire


class _Part(NamedTuple):
    """A node or a graph, with what each use of it adds to the flattened whole."""

    node: Node | Graph
    behaviour: Behaviour | None
    inputs: frozenset[str]
    outputs: frozenset[str]
    counts: dict[str, int]
    depth: int = 0


def _node_counts(behaviour: Behaviour) -> dict[str, int]:
    ports = len(behaviour.inputs) + len(behaviour.outputs)
    counts = {
        "steps in traces": sum(map(len, behaviour.pattern or ())),
        "ports on wide nodes": max(0, ports - NARROW),
    }
    return {what: count for what, count in counts.items() if count}


def _inside_out(graph: Graph) -> Iterator[Graph]:
    """Each graph once, after those that it holds."""
    seen, stack = {graph}, [(graph, iter(graph.nodes.values()))]
    while stack:
        placed = next(stack[-1][1], None)
        if placed is None:
            yield stack.pop()[0]
        elif isinstance(inner := placed.node, Graph) and inner not in seen:
            seen.add(inner)
            stack.append((inner, iter(inner.nodes.values())))


def write_graph(top: Graph) -> JsonObject:
    """The two tables. What is used twice is written once."""
    writer = NodeWriter()
    definitions: list[JsonObject] = []
    graphs: list[JsonObject] = []
    known: dict[int, tuple[int, dict[str, int], int]] = {}  # by id: index, counts and depth
    for graph in _inside_out(top):
        tally, depth, members = Tally(), 0, []
        for placed in graph.nodes.values():
            details = member_of(placed)
            behaviour, location = details.behaviour, details.location
            if id(placed.node) not in known:
                assert behaviour is not None
                assert not isinstance(placed.node, Graph)
                known[id(placed.node)] = len(definitions), _node_counts(behaviour), 0
                try:
                    definitions.append(writer.describe(placed.node, behaviour))
                except FlowgraphError as error:
                    raise DataError(
                        f"node {placed.name!r} of {graph.name!r} ({location}): {error}"
                    ) from error
            index, counts, below = known[id(placed.node)]
            tally.include({"nodes": 1})
            tally.include(counts)
            depth = max(depth, below)
            member = {"name": placed.name, "graph" if behaviour is None else "definition": index}
            members.append(member if details.is_named else {**member, "named": False})
        _count_edges(graph, tally, depth)
        known[id(graph)] = len(graphs), tally.counts, depth + 1
        graphs.append(
            {
                "name": graph.name,
                "inputs": list(graph.inputs),
                "outputs": list(graph.outputs),
                "nodes": members,
                "edges": [_write_edge(edge) for edge in graph.edges],
                **_write_wire_names(graph),
                **_write_geometry(graph),
            }
        )
    return {"definitions": definitions, "graphs": graphs}


def _count_edges(graph: Graph, tally: Tally, depth: int) -> None:
    within("levels of nested graphs", depth)
    edges = graph.edges
    tally.include({"edges": len(edges), "tokens": sum(len(edge.initial) for edge in edges)})


def _write_edge(edge: Edge) -> JsonObject:
    source, target = edge.source, edge.target
    data: JsonObject = {"from": [source.node, source.port], "to": [target.node, target.port]}
    if edge.initial:
        data["initial"] = encode_tokens(edge.initial)
    if edge.capacity is not None:
        data["capacity"] = edge.capacity
    return data


def _write_wire_names(graph: Graph) -> dict[str, list[list[str | None]]]:
    names = [[name, wire.node, wire.port] for name, wire in graph.contents.wire_names.items()]
    return {"wires": names} if names else {}


def _write_geometry(graph: Graph) -> JsonObject:
    def key(part: Hashable) -> object:
        return list(part) if isinstance(part, tuple) else part

    geometry = {
        "places": [[key(part), *map(float, at)] for part, at in graph.geometry.places.items()],
        "hushed": [key(part) for part in sorted(graph.geometry.without_wires, key=repr)],
        "entries": [
            [name, [[entry and list(map(int, entry)) for entry in step] for step in steps]]
            for name, steps in graph.geometry.turns.items()
        ],
        "phrases": [list(pair) for pair in graph.geometry.phrases.items()],
    }
    return {name: table for name, table in geometry.items() if table}


class GraphReader:
    """Builds the graphs of one file in order, so that nesting needs no recursion."""

    def __init__(self, document: JsonObject, decoder: Decoder) -> None:
        self.decoder, self.location = decoder, caller()
        self.definitions = typed(document["definitions"], list, "'definitions'")
        self.tables = typed(document["graphs"], list, "'graphs'")
        self.nodes: dict[int, _Part] = {}
        self.graphs: list[_Part] = []

    def read(self) -> Graph:
        """The last graph, which is the subject."""
        if not self.tables:
            raise wrong("'graphs'", [], "a list of at least one graph")
        for data in self.tables:
            self.graphs.append(self._graph(data))
        graph = self.graphs[-1].node
        assert isinstance(graph, Graph)
        return graph

    def _graph(self, data: object) -> _Part:
        data = fields(
            data,
            "a graph",
            "name inputs outputs nodes edges",
            "wires places hushed entries phrases",
        )
        graph, tally = Graph(typed(data["name"], str, "the name of a graph")), Tally()
        for name in typed(data["inputs"], list, "'inputs'"):
            graph.input(typed(name, str, "the name of an input"))
        taken = set(graph.inputs)
        for name in typed(data["outputs"], list, "'outputs'"):
            if not typed(name, str, "the name of an output") or name in taken:
                raise wrong("the name of an output", name, "one that no other input or output has")
            taken.add(name)
            graph.contents.outputs[name] = Port(graph, None, name)
        inputs, outputs = frozenset(graph.inputs), frozenset(graph.outputs)
        parts: dict[str | None, _Part] = {None: _Part(graph, None, outputs, inputs, {})}
        self.decoder.tally.add("nodes", len(typed(data["nodes"], list, "'nodes'")))
        for member in data["nodes"]:
            fields(member, f"a node of {graph.name!r}", "name", "definition graph named")
            name = typed(member["name"], str, "the name of a node")
            try:
                part = parts[name] = self._place(graph, name, member)
            except FlowgraphError as error:
                raise DataError(f"node {name!r} of {graph.name!r}: {error}") from error
            tally.add("nodes", 1)
            tally.include(part.counts)
        for edge in typed(data["edges"], list, "'edges'"):
            self._connect(graph, parts, edge)
        for name, port in graph.contents.outputs.items():
            if graph.contents.edge_to(port) is None:
                raise DataError(f"the output {name!r} of {graph.name!r} has no edge. Give it one.")
        depth = max(part.depth for part in parts.values())
        _count_edges(graph, tally, depth)
        _read_wire_names(graph, parts, data.get("wires", []))
        _read_geometry(graph, data)
        return _Part(graph, None, inputs, outputs, tally.counts, depth + 1)

    def _place(self, graph: Graph, name: str, member: JsonObject) -> _Part:
        """`Graph.add`, without checking or copying a part again at each use."""
        if not name or name in graph.contents.nodes:
            raise DataError("its name is empty or taken. Give each node its own.")
        if ("graph" in member) == ("definition" in member):
            raise DataError("it needs either a 'definition' or a 'graph'. Give one.")
        if "graph" in member:
            part = self.graphs[natural(member["graph"], "its graph", len(self.graphs))]
        else:
            part = self._node(
                natural(member["definition"], "its definition", len(self.definitions))
            )
        is_named = typed(member.get("named", True), bool, "'named'")
        details = Member(part.node, graph, part.behaviour, self.location, is_named)
        graph.contents.add_node(Placed(name, details))
        return part

    def _node(self, index: int) -> _Part:
        if index not in self.nodes:
            node, behaviour = read_node(self.definitions[index], self.decoder)
            counts = _node_counts(behaviour)
            self.decoder.tally.add("steps in traces", counts.get("steps in traces", 0))
            ports = frozenset(behaviour.inputs), frozenset(behaviour.outputs)
            self.nodes[index] = _Part(node, behaviour, *ports, counts)
        return self.nodes[index]

    def _connect(self, graph: Graph, parts: dict[str | None, _Part], edge: object) -> None:
        what = f"an edge of {graph.name!r}"
        edge = fields(edge, what, "from to", "initial capacity")
        for side in ("from", "to"):
            node, port = row(edge[side], 2, f"an end of {what}")
            if not isinstance(node, str | None) or node not in parts:
                raise wrong(f"the node at an end of {what}", node, "one of its nodes, or null")
            ports = parts[node].outputs if side == "from" else parts[node].inputs
            if not isinstance(port, str) or port not in ports:
                raise wrong(
                    f"the port of {node or graph.name!r} that an edge runs {side}",
                    port,
                    f"one of {listing(sorted(ports))}",
                )
        initial = Stages.of_runs(self.decoder.runs(edge["initial"])) if "initial" in edge else ()
        capacity = natural(edge["capacity"], "a capacity") if "capacity" in edge else None
        source, target = Wire(graph, *edge["from"]), Port(graph, *edge["to"])
        graph.connect(source, target, capacity=capacity, initial=initial)


def _read_wire_names(graph: Graph, parts: dict[str | None, _Part], names: object) -> None:
    for item in typed(names, list, "'wires'"):
        name, node, port = row(item, 3, "a named wire")
        is_node = isinstance(node, str | None) and node in parts
        if not (is_node and isinstance(port, str) and port in parts[node].outputs):
            raise wrong("a named wire", item, "a name, then a node and one of its outputs")
        Wire(graph, node, port).named(name)


def _read_geometry(graph: Graph, data: JsonObject) -> None:
    def key(part: object) -> Any:
        match part:
            case str() if part in graph.contents.nodes:
                return part
            case [str() as name] if name in graph.contents.inputs or name in graph.contents.outputs:
                return (name,)
        raise wrong(f"a part of {graph.name!r}", part, "a node's name, or [input] or [output]")

    def entry(at: object) -> Any:
        return None if at is None else tuple(natural(k, "an index") for k in row(at, 2, "an entry"))

    for place in typed(data.get("places", []), list, "'places'"):
        part, *at = row(place, 3, "a place")
        if not all(type(v) in (int, float) and abs(v) < 1e6 for v in at):
            raise wrong("a place", at, "a column and a row, as numbers")
        graph.geometry.place(key(part), *at)
    for part in typed(data.get("hushed", []), list, "'hushed'"):
        graph.geometry.hide_wires(key(part))
    for item in typed(data.get("entries", []), list, "'entries'"):
        name, steps = row(item, 2, "an item of 'entries'")
        pairs = (row(step, 2, "a step") for step in typed(steps, list, "a list of steps"))
        graph.geometry.note_turns(key(name), [(entry(b), entry(a)) for b, a in pairs])
    for item in typed(data.get("phrases", []), list, "'phrases'"):
        name, phrase = row(item, 2, "an item of 'phrases'")
        graph.geometry.note_phrase(key(name), typed(phrase, str, "a phrase"))
