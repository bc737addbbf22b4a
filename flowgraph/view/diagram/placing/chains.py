"""Cutting a graph into chains, each of which is drawn as one straight row.

The first chain is the spine, from an input to an output. Each later one hangs between nodes of
earlier ones, as an ear. It runs backward if it ends at a node that stands before its start.
"""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import networkx as nx

from flowgraph.view.diagram.placing.flow import Flow, Fork, Trail
from flowgraph.view.diagram.sheet import Key

Preference: TypeAlias = Literal["longest", "latest", "earliest"]
"""Which ear is taken next: the longest, or the one that starts latest or earliest on its chain."""

_UPRIGHT = ("gain", "factor", "delay", "note", "source", "terminal")


@dataclass(eq=False)
class Chain:
    """Nodes in a row, from ``start`` to ``end``, which belong to other chains or are None."""

    nodes: list[Key]
    start: Key | None = None
    end: Key | None = None
    heading: int = 1  # to the right, or -1 to the left
    is_upright: bool = False  # a rung in the column of its end, which needs no row


def spines(flow: Flow, taken: Container[Key] = ()) -> list[tuple[Key, ...]]:
    """Paths that could be the forward one: long, from an input to an output, and by few delays."""
    free, outputs = [key for key in flow.order if key not in taken], flow.sheet.outputs
    inputs = [key for key in flow.sheet.inputs if key not in taken]
    sources = [key for key in free if not flow.graph.pred[key]] or free[:1]
    for starts in (inputs[:1], inputs, sources):
        trails = flow.trails(starts, taken, delay=-1.0)
        if ends := [trails[key] for key in outputs if key in trails]:
            break
    else:
        return [max(trails.values(), key=lambda trail: trail.merit).nodes]
    best = max(ends, key=lambda trail: trail.merit + 2 * (trail is ends[0])).nodes
    found = [best, ends[0].nodes]
    if [flow.kind(key) for key in best[1:-1]] == ["fork", "gain", "sum"]:
        # A bare feed-through, such as the D of a system, is better drawn as the bypass.
        other = flow.trails(best[:1], [best[2]], delay=-1.0).get(best[-1])
        found += [other.nodes] if other is not None and other.merit < -len(flow.order) else []
    return list(dict.fromkeys(found))


class Chains:
    """``left_of`` orders the columns. Nodes that share one stand there under one `column_key`."""

    def __init__(self, flow: Flow, spine: Sequence[Key], preference: Preference) -> None:
        self.flow, self.preference = flow, preference
        self.chains: list[Chain] = []
        self.chain_of: dict[Key, Chain] = {}
        self.left_of: nx.DiGraph[Key] = nx.DiGraph()
        self._same_column: dict[Key, Key] = {}
        self._drawn: set[tuple[Key, Key]] = set()
        self._with_rung: set[tuple[Key, bool]] = set()
        self._add(Chain(list(spine)))
        while len(self.chain_of) < len(flow.graph):
            attached = self._next_ear() or self._next_feeder()
            self._add(attached or Chain(list(spines(flow, self.chain_of)[0])))
        for start, end in flow.graph.edges:
            if (start, end) not in self._drawn:
                self._add(Chain([], start, end))

    def column_key(self, key: Key) -> Key:
        while key in self._same_column:
            key = self._same_column[key]
        return key

    def _open_nodes(self, *, upstream: bool) -> Iterator[Key]:
        """The nodes on chains that have a neighbour on none."""
        neighbours = self.flow.graph.pred if upstream else self.flow.graph.succ
        for chain in self.chains:
            for key in chain.nodes[:: -1 if self.preference == "latest" else 1]:
                if any(other not in self.chain_of for other in neighbours[key]):
                    yield key

    def _next_ear(self) -> Chain | None:
        flow, starts = self.flow, list(self._open_nodes(upstream=False))
        trails = flow.trails(starts if self.preference == "longest" else starts[:1], self.chain_of)
        ears: list[tuple[tuple[int, float], Chain]] = []
        for last, (merit, (start, *nodes)) in trails.items():
            if nodes:
                ears.append(((last in flow.sheet.outputs, merit), Chain(nodes, start)))
                for end in (key for key in flow.graph.succ[last] if key in self.chain_of):
                    total = merit + min(flow.step(last, end), 0) / len(flow.order)
                    is_onward = not self._is_before(end, start)
                    ears.append(((2, total + 0.5 * is_onward), Chain(nodes, start, end)))
        return max(ears, key=lambda ear: ear[0])[1] if ears else None

    def _next_feeder(self) -> Chain | None:
        """A chain that comes from nothing drawn so far, and ends on a chain."""
        flow = self.flow
        trails = flow.trails(self._open_nodes(upstream=True), self.chain_of, upstream=True)
        feeders = [trail for trail in trails.values() if len(trail.nodes) > 1]
        if not feeders:
            return None

        def merit(trail: Trail) -> tuple[bool, float]:
            first = trail.nodes[-1]
            return not flow.graph.pred[first], trail.merit + 3 * (first in flow.sheet.inputs)

        best = max(feeders, key=merit)
        return Chain(list(best.nodes[:0:-1]), end=best.nodes[0])

    def _is_before(self, first: Key, second: Key) -> bool:
        return bool(nx.has_path(self.left_of, self.column_key(first), self.column_key(second)))

    def _add(self, chain: Chain) -> None:
        path = [key for key in (chain.start, *chain.nodes, chain.end) if key is not None]
        self._drawn.update(itertools.pairwise(path))
        self.chains.append(chain)
        self.chain_of |= dict.fromkeys(chain.nodes, chain)
        self.left_of.add_nodes_from(chain.nodes)
        if self._is_rung(chain):
            chain.is_upright = True
            self._with_rung.add((chain.end, chain.start is None))
            for key in path[:-1]:
                self._share_column(key, path[-1])
        else:
            chain.heading = self._heading(chain)
            ordered = [self.column_key(key) for key in path[:: chain.heading]]
            if len(ordered) > 1 and ordered[0] == ordered[-1]:  # it loops round its own column
                middle = len(ordered) // 2
                ordered = [*ordered[1:middle], ordered[0], *ordered[middle:-1]]
            nx.add_path(self.left_of, ordered)

    def _is_rung(self, chain: Chain) -> bool:
        """Whether a chain can run straight up or down into a junction."""
        flow, start, end = self.flow, chain.start, chain.end
        if end is None or not flow.is_junction(end) or len(chain.nodes) > 1:
            return False
        if any(flow.kind(key) not in _UPRIGHT for key in chain.nodes):
            return False
        if any(flow.graph.degree(key) > 2 for key in chain.nodes):
            return False
        if (end, start is None) in self._with_rung:
            return False
        if start is None:
            return not flow.graph.pred[chain.nodes[0]]
        return (
            isinstance(start, Fork)
            and not self._is_before(start, end)
            and not self._is_before(end, start)
        )

    def _share_column(self, key: Key, other: Key) -> None:
        key, other = self.column_key(key), self.column_key(other)
        self.left_of.add_edges_from([(before, other) for before in self.left_of.pred[key]])
        self.left_of.add_edges_from([(other, after) for after in self.left_of.succ[key]])
        self.left_of.remove_node(key)
        self._same_column[key] = other

    def _heading(self, chain: Chain) -> int:
        sheet, start, end = self.flow.sheet, chain.start, chain.end
        if start is not None and end is not None:
            if self._is_before(end, start):
                return -1
            return 1 if self._is_before(start, end) else self.chain_of[end].heading
        anchor = end if start is None else start
        if anchor is None or chain.nodes[0] in sheet.inputs or chain.nodes[-1] in sheet.outputs:
            return 1
        return self.chain_of[anchor].heading
