"""The row of each chain: feedback beneath what it closes, and as few crossings as can be found."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowgraph.view.diagram.placing.chains import Chain, Chains
from flowgraph.view.diagram.sheet import End, Key

# What counts against a row, in crossings.
_DISTANCE = 0.08  # for each row that an upright wire passes
_NEW_ROW = 0.1
_SAME_SIDE = 0.9  # two wires that want the same side of a sum
_FEEDBACK_ABOVE, _FEEDBACK_ABOVE_SPINE, _BYPASS_BENEATH = 0.7, 20.0, 0.15
_PORTS_SWAPPED = 0.4
_PASSES = 3
_BESIDE = 0.4  # a wire to a box turns this far before its column

Floats = NDArray[np.float64]


class _Riser(NamedTuple):
    """An upright wire between two chains, at the node ``anchor`` of the second."""

    column: float
    chain: int
    other: int
    anchor: Key


class Rows:
    """``rows`` has a whole number for each of ``level``, the chains that lie in rows."""

    def __init__(self, chains: Chains, columns: Mapping[Key, float]) -> None:
        self.chains, self.columns = chains, columns
        self.level = [chain for chain in chains.chains if not chain.is_upright]
        self.number = {chain: k for k, chain in enumerate(self.level)}
        self.risers: list[_Riser] = []
        self.spans = np.array([self._span(chain) for chain in self.level])
        for chain in chains.chains:
            if chain.is_upright and chain.start is not None:
                ends = self._number_at(chain.start), self._number_at(chain.end)
                self.risers.append(_Riser(columns[chain.end], *ends, chain.end))
        self.ends = np.array([riser[1:3] for riser in self.risers], int).reshape(-1, 2)
        self.cuts = self._cuts()
        self.wishes = self._wishes()
        self.rivals = self._rivals()
        self.rows = np.full(len(self.level), np.nan)
        for attempt in range(_PASSES):
            before = self.rows.copy()
            for k in range(len(self.level)):
                if k or not attempt:
                    self._settle(k)
            if np.array_equal(before, self.rows):
                break

    def row_of(self, key: Key) -> float:
        return float(self.rows[self._number_at(key)])

    def crossings(self) -> int:
        first, second = self.rows[self.ends].T[..., None]
        return int((self.cuts & ((self.rows - first) * (self.rows - second) < 0)).sum())

    def _number_at(self, key: Key) -> int:
        return self.number[self.chains.chain_of[key]]

    def _span(self, chain: Chain) -> tuple[float, float]:
        """The columns between which a chain runs. This notes its risers too."""
        reached = [self.columns[key] + side for key in chain.nodes for side in (-0.45, 0.45)]
        for anchor, way in ((chain.start, 1), (chain.end, -1)):
            if anchor is not None:
                column = self.columns[anchor]
                if not self.chains.flow.is_junction(anchor):
                    column += way * _BESIDE * self.chains.chain_of[anchor].heading
                self.risers.append(
                    _Riser(column, self.number[chain], self._number_at(anchor), anchor)
                )
                reached.append(column)
        return min(reached), max(reached)

    def _cuts(self) -> NDArray[np.bool_]:
        """For each riser and each chain, whether they cross if the chain lies between its ends."""
        at = np.array([riser.column for riser in self.risers])[:, None]
        cuts = (self.spans[:, 0] <= at) & (at <= self.spans[:, 1])
        sharing = defaultdict(list)
        for riser in self.risers:
            sharing[riser.anchor].append(riser.chain)
        for k, riser in enumerate(self.risers):
            cuts[k, [riser.other, *sharing[riser.anchor]]] = False
        return cuts

    def _wishes(self) -> Floats:
        """For two chains, what it costs if the first does not lie above the second."""
        wishes = np.zeros((len(self.level),) * 2)
        for riser in self.risers:
            chain = self.level[riser.chain]
            if chain.heading < 0:
                cost = _FEEDBACK_ABOVE if riser.other else _FEEDBACK_ABOVE_SPINE
                wishes[riser.other, riser.chain] += cost
            elif chain.end is not None:
                wishes[riser.chain, riser.other] += _BYPASS_BENEATH / 2
        for ports in self._chains_at_ports().values():
            for upper, lower in itertools.combinations(ports, 2):
                if upper != lower:
                    wishes[upper, lower] += _PORTS_SWAPPED / (len(ports) - 1)
        return wishes

    def _chains_at_ports(self) -> dict[tuple[Key, bool], list[int]]:
        """For the inputs and for the outputs of each box, their chains in the order of the ports."""
        sheet, found = self.chains.flow.sheet, defaultdict(list)
        far: dict[End, tuple[Key, bool]] = {}
        for wire in sheet.wires:
            far[wire.target] = wire.source.part, False
            far.setdefault(wire.source, (wire.target.part, True))
        gates = [
            (point.imag, End(key, port))
            for key, inside in sheet.insides.items()
            for port, (point, _) in inside.gates.items()
        ]
        for end in (*sheet.port_labels, *(end for _, end in sorted(gates, key=lambda x: x[0]))):
            if end in far and not self.chains.flow.is_junction(end.part):
                neighbour, is_output = far[end]
                if not self.chains.chain_of[neighbour].is_upright:
                    found[end.part, is_output].append(self._number_at(neighbour))
        return found

    def _rivals(self) -> list[list[tuple[int, int]]]:
        """For each chain, the others that enter the same junction, each with that one's chain."""
        rivals: list[list[tuple[int, int]]] = [[] for _ in self.level]
        entering = defaultdict(list)
        for riser in self.risers:
            if self.chains.flow.kind(riser.anchor) in ("sum", "product", "junction"):
                entering[riser.anchor].append(riser)
        for risers in entering.values():
            for first, second in itertools.permutations(risers, 2):
                rivals[first.chain].append((second.chain, first.other))
        return rivals

    def _settle(self, k: int) -> None:
        """Move a chain to its best row, which may be a new one between two others."""
        rows = self.rows
        rows[k] = np.nan
        is_set = ~np.isnan(rows)
        rows[is_set] = np.unique(rows[is_set], return_inverse=True)[1]
        if not is_set.any():
            rows[k] = 0
            return
        options = np.arange(-0.5, rows[is_set].max() + 1, 0.5)[::-1]
        rows[k] = options[np.argmin(self._costs(k, options[:, None]))]
        is_set[k] = True
        rows[is_set] = np.unique(rows[is_set], return_inverse=True)[1]

    def _costs(self, k: int, options: Floats) -> Floats:
        """What each of a column of rows would cost. A chain without a row yet counts for nothing."""
        rows, (left, right) = self.rows, self.spans[k]
        overlaps = (self.spans[:, 0] < right) & (left < self.spans[:, 1])
        costs = np.where(((options == rows) & overlaps).any(axis=1), np.inf, 0.0)
        costs += _NEW_ROW * (options[:, 0] % 1 > 0)
        first, second = rows[self.ends[self.cuts[:, k]]].T
        costs += ((options - first) * (options - second) < 0).sum(axis=1)
        own = np.flatnonzero((self.ends == k).any(axis=1))
        for riser, other in zip(own, self.ends[own].sum(axis=1) - k, strict=True):
            if not np.isnan(rows[other]):
                passed = rows[self.cuts[riser]]
                costs += ((passed - options) * (passed - rows[other]) < 0).sum(axis=1)
                distance = np.abs(options[:, 0] - rows[other])
                costs += _DISTANCE * np.ceil(distance) + np.where(distance, 0, np.inf)
        costs += (options >= rows) @ self.wishes[k] + (options <= rows) @ self.wishes[:, k]
        for rival, host in self.rivals[k]:
            costs += _SAME_SIDE * ((options[:, 0] - rows[host]) * (rows[rival] - rows[host]) > 0)
        if self.level[k].start is None and self.level[k].end is None:  # a piece by itself
            costs += _FEEDBACK_ABOVE_SPINE * (options <= rows).any(axis=1)
        return costs
