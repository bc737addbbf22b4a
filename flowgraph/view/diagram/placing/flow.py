"""A sheet as a directed graph in which forks are nodes, and the long paths through it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

import networkx as nx

from flowgraph.view.diagram.sheet import JUNCTIONS, End, Key, Sheet


class Fork(NamedTuple):
    """Where the wires from one port part."""

    source: End
    is_fork: bool = True  # keeps it from being equal to another key


class Trail(NamedTuple):
    """A path and its merit: the longer the better, but best without closing a loop."""

    merit: float
    nodes: tuple[Key, ...]


class Flow:
    """``graph`` has the parts and the forks. ``returns`` are the edges at which loops are cut."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.graph: nx.DiGraph[Key] = nx.DiGraph()
        self.graph.add_nodes_from([*sheet.inputs, *sheet.parts])
        holding, self.minor = [], set()
        for source, wires in sheet.fans().items():
            start = source.part
            if len({wire.target.part for wire in wires}) > 1:
                self.graph.add_edge(start, start := Fork(source))
            for wire in wires:
                self.graph.add_edge(start, wire.target.part)
                # A line of delays is one piece, so only its first one cuts a loop.
                if wire.holds_state and (wire.is_primed or not self.is_delay(source.part)):
                    holding.append((start, wire.target.part))
                if wire.is_dashed:
                    self.minor.add((start, wire.target.part))
        self.graph.remove_edges_from(list(nx.selfloop_edges(self.graph)))
        loops = nx.strongly_connected_components(self.graph)
        loop_of = {key: k for k, loop in enumerate(loops) for key in loop}
        self.returns = {(a, b) for a, b in holding if loop_of[a] == loop_of[b]}
        self.order = self._cut_loops()
        self._onward = {key: list(self.graph.succ[key]) for key in self.graph}
        self._backward = {key: list(self.graph.pred[key]) for key in self.graph}

    def kind(self, key: Key) -> str:
        return "fork" if isinstance(key, Fork) else self.sheet.parts[key].kind

    def is_delay(self, key: Key) -> bool:
        return not isinstance(key, Fork) and self.sheet.parts[key].text.startswith("z⁻")

    def is_junction(self, key: Key) -> bool:
        """Whether wires may join or leave a node from above and below."""
        return isinstance(key, Fork) or self.sheet.parts[key].kind in JUNCTIONS

    def _cut_loops(self) -> list[Key]:
        """Cut the loops that hold no state of their own, and give an order for all other edges."""
        rest = nx.restricted_view(self.graph, [], self.returns)
        open_nodes, finished = set(), []
        for before, key, event in nx.dfs_labeled_edges(rest):
            if event == "forward":
                open_nodes.add(key)
            elif event == "reverse":
                open_nodes.remove(key)
                finished.append(key)
            elif key in open_nodes:
                self.returns = self.returns | {(before, key)}
        return finished[::-1]

    def step(self, source: Key, target: Key, delay: float = 1.0) -> float:
        """What an edge adds to the merit of a path. No cycle adds up to a gain."""
        if (source, target) in self.returns:
            return -2.0 * len(self.order)
        if (source, target) in self.minor:
            return -3.0
        if self.is_delay(target):
            return delay
        return 0.1 if self.kind(target) in ("fork", "note") else 1.0

    def trails(
        self,
        starts: Iterable[Key],
        avoided: Container[Key],
        *,
        upstream: bool = False,
        delay: float = 1.0,
    ) -> Mapping[Key, Trail]:
        """The best path from one of ``starts`` to each node that it reaches, or from each to it."""
        best = {start: Trail(0.0, (start,)) for start in starts}
        neighbours = self._backward if upstream else self._onward
        waiting = set(best)
        while waiting:
            for key in reversed(self.order) if upstream else self.order:
                if key not in waiting:
                    continue
                waiting.remove(key)
                merit, nodes = best[key]
                for other in neighbours[key]:
                    if other in avoided or other in nodes:
                        continue
                    edge = (other, key) if upstream else (key, other)
                    total = merit + self.step(*edge, delay)
                    if other not in best or total > best[other].merit + 1e-9:
                        best[other] = Trail(total, (*nodes, other))
                        waiting.add(other)
        return best
