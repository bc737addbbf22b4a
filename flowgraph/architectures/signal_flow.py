"""Mason's signal-flow graphs: vertices that add, and edges that scale and delay."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flowgraph.architectures.wiring import out
from flowgraph.loading import LazyModule
from flowgraph.model.errors import DataError, GraphError, listing, suggestion, whole
from flowgraph.model.graph import Graph
from flowgraph.model.parts import Placed
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Delay, Gain, Slice, Stack, Sum

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = LazyModule("networkx")

LONGEST_DELAY = 100_000
"""Each sample of delay is a node."""


class _Branch(NamedTuple):
    source: Hashable
    target: Hashable
    gain: Token
    delay: int


def from_networkx(
    digraph: nx.DiGraph[Any],
    *,
    inputs: Iterable[Hashable] | Mapping[str, Hashable],
    outputs: Iterable[Hashable] | Mapping[str, Hashable],
) -> Graph:
    """The graph of scalar signals that a ``DiGraph`` or ``MultiDiGraph`` describes.

    A vertex is the sum of its incoming edges, and of its input if it has one. An edge multiplies
    by its ``gain`` and delays by its ``delay``, in samples. Loops without a delay are solved, into
    one matrix gain.

    Parameters
    ----------
    digraph : networkx.DiGraph or MultiDiGraph
        Each edge has a ``gain``, a ``delay``, or both.
    inputs, outputs : list or mapping
        The vertices where signals enter and leave, or a mapping from names to them.

    Returns
    -------
    Graph
        A diagram of sums, gains and delays.

    Examples
    --------
    >>> import networkx as nx
    >>> import flowgraph as fg
    >>> flow = nx.DiGraph([("u", "y", {"gain": 1}), ("y", "y", {"gain": 0.5, "delay": 1})])
    >>> fg.run(fg.from_networkx(flow, inputs=["u"], outputs=["y"]), {"u": [1, 0, 0]})["y"]
    array([1.  , 0.5 , 0.25])
    """
    if not isinstance(digraph, nx.DiGraph):
        raise GraphError(
            f"from_networkx got a {type(digraph).__name__}. Give a networkx DiGraph or "
            "MultiDiGraph, whose edges have a direction."
        )
    entries, exits = _ports(digraph, inputs, "inputs"), _ports(digraph, outputs, "outputs")
    if both := [name for name in entries if name in exits]:
        raise GraphError(
            f"{both[0]!r} names an input and an output. Name them apart, as in "
            f"outputs={{'y': {exits[both[0]]!r}}}."
        )
    branches = [_branch(*edge) for edge in digraph.edges(data=True)]
    # What no input reaches is zero for ever, and nothing would set its pace.
    reached = {v for layer in nx.bfs_layers(digraph, list(entries.values())) for v in layer}
    if silent := [name for name, vertex in exits.items() if vertex not in reached]:
        raise GraphError(
            f"no path leads from an input to {listing(silent)}. Check the direction of the edges."
        )
    branches = [branch for branch in branches if branch.source in reached]
    vertices: list[Hashable] = [vertex for vertex in digraph if vertex in reached]
    return _wired(str(digraph.name or "signal flow"), vertices, branches, entries, exits)


def _wired(
    title: str,
    vertices: list[Hashable],
    branches: list[_Branch],
    entries: Mapping[str, Hashable],
    exits: Mapping[str, Hashable],
) -> Graph:
    """A sum for each vertex, and a gain and delays for each branch."""
    graph, loop_of = Graph(title), _instant_loops(vertices, branches)
    terms: dict[Hashable, list[Wire]] = {vertex: [] for vertex in vertices}
    for name, vertex in entries.items():
        terms[vertex].append(graph.input(name))
    counts = {vertex: len(wires) for vertex, wires in terms.items()}
    for branch in branches:
        counts[branch.target] += 1
    sums = {v: _add_sum(graph, v, 1 if v in loop_of else counts[v]) for v in vertices}
    taps: dict[Hashable, list[Wire]] = {vertex: [placed.out] for vertex, placed in sums.items()}
    loops: dict[_Loop, list[_Branch]] = {loop: [] for loop in loop_of.values()}
    for branch in branches:
        loop = loop_of.get(branch.source)
        if loop is not None and not branch.delay and loop is loop_of.get(branch.target):
            loops[loop].append(branch)
            continue
        line = taps[branch.source]  # the edges that leave a vertex share one delay line
        while len(line) <= branch.delay:
            line.append(out(graph, Delay(0.0), line[-1]))
        wire = line[branch.delay]
        terms[branch.target].append(
            wire if branch.gain == 1 else out(graph, Gain(branch.gain), wire)
        )
    for loop, inside in loops.items():
        terms |= _solved(graph, loop, inside, terms)
    for vertex, placed in sums.items():
        for k, wire in enumerate(terms[vertex]):
            graph.connect(wire, placed[f"in{k}"])
    for name, vertex in exits.items():
        graph.output(name, sums[vertex].out)
    return graph


def _ports(digraph: nx.DiGraph[Any], given: Iterable[Hashable], what: str) -> dict[str, Hashable]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        is_one = isinstance(given, str) or given in digraph or not isinstance(given, Iterable)
        pairs = [(str(vertex), vertex) for vertex in ([given] if is_one else given)]
    for _, vertex in pairs:
        if vertex not in digraph:
            raise GraphError(
                f"{what} names {vertex!r}, which is no vertex. Choose from {listing(digraph)}."
                + suggestion(vertex, (v for v in digraph if isinstance(v, str)))
            )
    if not pairs or len(dict(pairs)) < len(pairs):
        raise GraphError(
            f"{what} has the names {listing(name for name, _ in pairs)}. Give at least one, and "
            "each once, as in {'name': vertex}."
        )
    return dict(pairs)


def _branch(source: Hashable, target: Hashable, data: Mapping[str, object]) -> _Branch:
    edge = f"the edge {source!r} -> {target!r}"
    if "gain" not in data and ("delay" not in data or "weight" in data):
        raise GraphError(
            f"{edge} has no gain; its attributes are {listing(data)}. Give it one, as in "
            "add_edge(a, b, gain=0.5) or add_weighted_edges_from(edges, weight='gain')."
        )
    gain = as_token(data.get("gain", 1.0), f"the gain of {edge}")
    if np.ndim(gain) or not np.isfinite(gain):
        raise DataError(
            f"the gain of {edge} is not one finite number. Give that, or wire matrices with fg.Graph."
        )
    delay = whole(f"the delay of {edge}", data.get("delay", 0))
    if delay > LONGEST_DELAY:
        raise DataError(
            f"the delay of {edge} is {delay:,}. Give at most {LONGEST_DELAY:,} samples."
        )
    return _Branch(source, target, gain, delay)


def _add_sum(graph: Graph, vertex: Hashable, terms: int) -> Placed:
    name = str(vertex)
    return graph.add(Sum(terms), name=name if name and name not in graph.nodes else None)


class _Loop:
    """Vertices that all depend on each other within one sample, each with its row."""

    def __init__(self, vertices: Iterable[Hashable]) -> None:
        self.rows = {vertex: row for row, vertex in enumerate(vertices)}


def _instant_loops(vertices: list[Hashable], branches: list[_Branch]) -> dict[Hashable, _Loop]:
    instant: nx.DiGraph[Hashable] = nx.DiGraph()
    instant.add_edges_from(
        (branch.source, branch.target) for branch in branches if not branch.delay
    )
    order = {vertex: k for k, vertex in enumerate(vertices)}
    loops = (
        _Loop(sorted(part, key=order.__getitem__))
        for part in nx.strongly_connected_components(instant)
        if len(part) > 1 or instant.has_edge(*part, *part)
    )
    return {vertex: loop for loop in loops for vertex in loop.rows}


def _solved(
    graph: Graph, loop: _Loop, inside: list[_Branch], terms: Mapping[Hashable, list[Wire]]
) -> dict[Hashable, list[Wire]]:
    """The one term of each vertex of a loop: ``x = G x + b`` becomes ``x = inv(I - G) b``."""
    rows = loop.rows
    G = np.zeros((len(rows), len(rows)), np.result_type(*{b.gain.dtype for b in inside}))
    for branch in inside:
        G[rows[branch.target], rows[branch.source]] += branch.gain
    identity = np.eye(len(rows))
    try:
        inverse = np.linalg.inv(identity - G)
        # Unlike a condition number, this radius does not depend on the units of the signals.
        radius = np.abs(np.linalg.eigvals(np.abs(inverse) @ (identity + np.abs(G)))).max()
    except np.linalg.LinAlgError:
        radius = np.inf
    if radius * len(rows) * np.finfo(float).eps >= 1:
        raise GraphError(
            f"the loop through {listing(rows)} has no delay, and its equations have no one "
            "solution: Mason's determinant is zero. Change a gain, or give an edge a delay."
        )
    columns, wires = zip(*((rows[v], wire) for v in rows for wire in terms[v]), strict=True)
    x = out(graph, Gain(inverse[:, list(columns)]), out(graph, Stack(len(wires)), *wires))
    return {vertex: [out(graph, Slice(row), x)] for vertex, row in rows.items()}
