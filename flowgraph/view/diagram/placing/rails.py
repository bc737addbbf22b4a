"""Arrays of rotors or of butterflies, laid on rails.

A rail is the way of one row of a matrix, or one line of a transform: straight, from left to right.
A cell joins two rails. A rotor stands on the rail of its ``a``, tied to a ring on that of its ``b``.
A butterfly has a sum on each rail, fed by a diagonal from the other.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from flowgraph.view.diagram.scene import EAST, Shape
from flowgraph.view.diagram.sheet import End, Key, Sheet, Wire

_SPACING = 36 + 42j
_PASSING = {"inp": ("out", "passed")}  # the ports by which a rail may pass through another node
_SMALL = ("gain", "factor", "note", "box", "delay")


class Passage(NamedTuple):
    """Where a rail enters and leaves a part."""

    entry: End
    exit: End


Cell = tuple[Passage, Passage]


def arrays_in(sheet: Sheet) -> Iterator[Sheet]:
    """Each array as a placed sheet of its parts. The halves that they gain are added to ``sheet``."""
    claimed: set[Key] = set()
    for find, fewest in ((_rotors, 2), (_butterflies, 1)):
        for cells, rails in _Tracer(sheet, find(sheet)).arrays():
            parts = {passage.entry.part for rail in rails for passage in rail}
            if (
                len(cells) >= fewest
                and not parts & claimed
                and not _is_tangled(sheet, cells, rails)
            ):
                array = _Layer(sheet, cells, rails, claimed).array
                claimed |= array.parts.keys()
                yield array


def _is_tangled(sheet: Sheet, cells: list[Cell], rails: list[list[Passage]]) -> bool:
    """Whether sections of a lattice join more than two rails, which leaves no room for their gains."""
    sums = {passage.entry.part for cell in cells for passage in cell}
    sources = Counter(wire.source for wire in sheet.wires if wire.target.part in sums)
    is_rotors = sheet.parts[cells[0][0].entry.part].kind == "rotor"
    return not is_rotors and len(rails) > 2 and 1 in sources.values()


def _rotors(sheet: Sheet) -> list[Cell]:
    """The rotors that keep their own angle, and no other value."""
    return [
        (Passage(End(key, "a"), End(key, "a_out")), Passage(End(key, "b"), End(key, "b_out")))
        for key, wires in sheet.wires_at().items()
        if sheet.parts[key].kind == "rotor"
        and not any(w.is_dashed or w.is_primed or w.source.port == "angle_out" for w in wires)
    ]


def _butterflies(sheet: Sheet) -> list[Cell]:
    """Pairs of sums of the same two signals. In a lattice, those that cross pass through a gain."""
    pairs, crossings = defaultdict(list), _crossing_gains(sheet)
    for key, wires in sheet.wires_at().items():
        terms = [wire for wire in wires if wire.target.part == key]
        is_plain = not any(w.dots or w.note or w.leaves_room for w in terms)
        if sheet.parts[key].kind in ("sum", "junction") and len(terms) == 2 and is_plain:
            for level, other in itertools.permutations(terms):
                # A minus sign stays on a square wire, where there is room for it.
                if not other.is_subtracted:
                    pairs[level.source, other.source, False].append(level.target)
                if other.source.part in crossings:
                    pairs[level.source, crossings[other.source.part].source, True].append(
                        level.target
                    )
    cells: list[Cell] = []
    taken: set[Key] = set()
    for (own, far, has_gain), entries in pairs.items():
        for first, second in itertools.product(entries, pairs.get((far, own, has_gain), ())):
            if own != far and first.part != second.part and not taken & {first.part, second.part}:
                taken |= {first.part, second.part}
                cells.append((_through_sum(first), _through_sum(second)))
    return cells


def _through_sum(entry: End) -> Passage:
    return Passage(entry, End(entry.part, "out"))


def _crossing_gains(sheet: Sheet) -> dict[Key, Wire]:
    """The gains with one plain wire in and one wire out, each with the first."""
    return {
        key: wire
        for key, wires in sheet.wires_at().items()
        if sheet.parts[key].kind in ("gain", "factor") and len(wires) == 2
        for wire in wires
        if wire.target.part == key and not (wire.dots or wire.note or wire.leaves_room)
    }


class _Tracer:
    """Follows the wires from cell to cell."""

    def __init__(self, sheet: Sheet, cells: list[Cell]) -> None:
        self.sheet, self.cells, self.fans = sheet, cells, sheet.fans()
        self.passages = {passage.entry: passage for cell in cells for passage in cell}

    def _onward(self, start: Passage) -> list[Passage]:
        """The passages after one, up to and with the next cell's; none if the rail ends here."""
        way: list[Passage] = []
        end = start.exit
        while wires := [wire for wire in self.fans.get(end, ()) if not wire.is_primed]:
            if ahead := [self.passages[w.target] for w in wires if w.target in self.passages]:
                return [*way, ahead[0]]
            entry = wires[0].target
            exits = [End(entry.part, port) for port in _PASSING.get(entry.port, ())]
            exits = [each for each in exits if each in self.fans]
            if len(wires) > 1 or not exits or self.sheet.parts[entry.part].kind not in _SMALL:
                break
            way.append(Passage(entry, end := exits[0]))
        return []

    def arrays(self) -> Iterator[tuple[list[Cell], list[list[Passage]]]]:
        """Each connected set of cells, in an order in which they can fire, and its rails."""
        onward = {passage: self._onward(passage) for passage in self.passages.values()}
        number = {passage: k for k, cell in enumerate(self.cells) for passage in cell}
        feeds: nx.DiGraph[int] = nx.DiGraph()
        feeds.add_nodes_from(range(len(self.cells)))
        feeds.add_edges_from((number[a], number[way[-1]]) for a, way in onward.items() if way)
        followers = {way[-1] for way in onward.values() if way}
        for members in nx.weakly_connected_components(feeds):
            if not nx.is_directed_acyclic_graph(part := feeds.subgraph(members)):
                continue
            cells = [self.cells[k] for k in nx.lexicographical_topological_sort(part)]
            rails = [[first] for cell in cells for first in cell if first not in followers]
            for rail in rails:
                while way := onward[rail[-1]]:
                    rail += way
            yield cells, rails


class _Layer:
    """Gives the parts of one array their places."""

    def __init__(
        self, sheet: Sheet, cells: list[Cell], rails: list[list[Passage]], claimed: set[Key]
    ) -> None:
        self.sheet, self.array, self.claimed = sheet, Sheet(spacing=_SPACING), claimed
        self.fans, self.feed = sheet.fans(), {wire.target: wire for wire in sheet.wires}
        self.is_rotors = sheet.parts[cells[0][0].entry.part].kind == "rotor"
        self.rails = self._ordered(rails, cells)
        self.row = {passage: row for row, rail in enumerate(self.rails) for passage in rail}
        self.levels = self._levels()
        self.last = [0.0] * len(rails)  # the last column that is taken on each rail
        self.done = [0] * len(rails)  # and the number of its passages that have a place
        if self.is_rotors:
            sheet.legend.append("a rotor stands on its line a, and is tied to its line b")
            self._lay_rotors(cells)
        else:
            self._lay_butterflies(cells)
        self._add_ends()

    def _source(self, rail: list[Passage]) -> End | None:
        return wire.source if (wire := self.feed.get(rail[0].entry)) else None

    def _target(self, rail: list[Passage]) -> End | None:
        return wires[0].target if (wires := self.fans.get(rail[-1].exit)) else None

    def _ordered(self, rails: list[list[Passage]], cells: list[Cell]) -> list[list[Passage]]:
        """Rails in the order of the ports that they start from; butterflies by where they end."""
        sheet = self.sheet
        ports = {end: k for k, end in enumerate(sheet.port_labels)}
        parts = {key: k for k, key in enumerate(sheet.parts)}
        ranks: dict[int, tuple[float, float]] = {}
        for k, rail in enumerate(rails):
            end = self._source(rail) if self.is_rotors else self._target(rail)
            if end is not None and sheet.parts[end.part].kind != "source":
                ranks[k] = parts[end.part], ports.get(end, 0)
        number = {passage: k for k, rail in enumerate(rails) for passage in rail}
        for first, second in (pair for cell in cells for pair in (cell, cell[::-1])):
            part, port = ranks.get(number[first], (len(parts), 0))
            ranks.setdefault(number[second], (part, port + 0.5))  # beside the rail that it meets
        return [rails[k] for k in sorted(ranks, key=ranks.__getitem__)]

    def _levels(self) -> list[float]:
        """The row of each rail. Those of constants that meet one rotor share a half row."""
        levels, whole = [], -1
        for rail in self.rails:
            source = self._source(rail)
            is_constant = source is not None and self.sheet.parts[source.part].kind == "source"
            is_stub = self.is_rotors and is_constant and len(rail) == 1 and not self._target(rail)
            whole += 0 if is_stub else 1
            levels.append(whole + 0.5 if is_stub else whole)
        return levels

    def _put(self, key: Key, column: float, row: float) -> None:
        """``row`` counts rails."""
        self.array.parts[key] = self.sheet.parts[key]
        level = float(np.interp(row, range(len(self.levels)), self.levels))
        self.array.places[key], self.array.headings[key] = complex(column, level), EAST

    def _catch_up(self, passage: Passage) -> list[Key]:
        """The parts on a rail before a cell that have no place yet."""
        row = self.row[passage]
        start, stop = self.done[row], self.rails[row].index(passage)
        self.done[row] = stop + 1
        return [each.entry.part for each in self.rails[row][start:stop]]

    def _lay_rotors(self, cells: list[Cell]) -> None:
        taken: dict[float, set[int]] = defaultdict(set)

        def next_column(*rows: int) -> float:
            column, spanned = (
                max(self.last[row] for row in rows) + 1,
                range(min(rows), max(rows) + 1),
            )
            while not taken[column].isdisjoint(spanned):
                column += 1
            taken[column].update(spanned)
            for row in rows:
                self.last[row] = column
            return column

        for a, b in cells:
            for passage in (a, b):
                for key in self._catch_up(passage):
                    self._put(key, next_column(self.row[passage]), self.row[passage])
            column, rotor = next_column(self.row[a], self.row[b]), a.entry.part
            self._put(rotor, column, self.row[a])
            self._put(self._split_off(b), column, self.row[b])

    def _split_off(self, b: Passage) -> Key:
        """Give a rotor's ``b`` and ``b_out`` to a ring, which is tied to the rotor."""
        sheet, rotor = self.sheet, b.entry.part
        ring = (rotor, "ring")
        sheet.parts[ring] = Shape("partner", 10 + 10j, path=sheet.parts[rotor].path)
        if b.entry in self.feed:
            self.feed[b.entry].target = End(ring, b.entry.port)
        for wire in self.fans.get(b.exit, ()):
            wire.source = End(ring, b.exit.port)
        if b.exit in sheet.signal_names:
            sheet.signal_names[End(ring, b.exit.port)] = sheet.signal_names.pop(b.exit)
        for port in ("a", "a_out"):
            sheet.port_labels.pop(End(rotor, port), None)
        sheet.wires.append(Wire(End(ring, "tie"), End(rotor, "tie"), is_tie=True))
        return ring

    def _lay_butterflies(self, cells: list[Cell]) -> None:
        stages: dict[int, list[Cell]] = defaultdict(list)
        reached = [0] * len(self.rails)
        for cell in cells:
            rows = [self.row[passage] for passage in cell]
            stage = reached[rows[0]] = reached[rows[1]] = max(reached[row] for row in rows) + 1
            stages[stage].append(cell)
        column = 0.0
        for _, members in sorted(stages.items()):
            before = {passage: self._catch_up(passage) for cell in members for passage in cell}
            forks = column + max(map(len, before.values())) + 0.5
            height = max(abs(self.row[a] - self.row[b]) for a, b in members)
            column = forks + 0.75 + height + any(map(self._has_gains, members))
            for passage, keys in before.items():
                for k, key in enumerate(reversed(keys)):
                    self._put(key, forks - 0.5 - k, self.row[passage])
                self._put(passage.entry.part, column, self.row[passage])
            for cell in members:
                self._cross(cell, forks, column)
        self.last = [column] * len(self.rails)

    def _slanting(self, passage: Passage) -> Wire:
        """The wire by which a sum takes its term from the other rail."""
        key, port = passage.entry
        return self.feed[End(key, "in1" if port == "in0" else "in0")]

    def _has_gains(self, cell: Cell) -> bool:
        return self._slanting(cell[0]).source.part != self.feed[cell[1].entry].source.part

    def _cross(self, cell: Cell, forks: float, sums: float) -> None:
        """Make the forks of a butterfly parts, from which its diagonals start."""
        sheet, has_gains = self.sheet, self._has_gains(cell)
        for passage, other in (cell, cell[::-1]):
            level, diagonal = self.feed[passage.entry], self._slanting(other)
            if has_gains:
                gain = diagonal.source.part
                diagonal = next(wire for wire in sheet.wires if wire.target.part == gain)
                self._put(gain, sums - 1, (2 * self.row[other] + self.row[passage]) / 3)
            fork = (passage.entry.part, "fork")
            sheet.parts[fork], stem = Shape("fork", 5 + 5j), Wire(level.source, End(fork, "inp"))
            sheet.wires.append(stem)
            level.source = diagonal.source = End(fork, "out")
            self.feed[passage.entry], diagonal.is_diagonal = stem, True
            self._put(fork, forks, self.row[passage])

    def _add_ends(self) -> None:
        """Take in the boxes that several rails start from or end at, and constants that start one."""
        for ends, column in ((self._source, -0.5), (self._target, max(self.last) + 1.5)):
            rows = defaultdict(list)
            for row, rail in enumerate(self.rails):
                if (end := ends(rail)) is not None and end.part not in self.array.parts:
                    rows[end.part].append(row)
            for key, found in rows.items():
                kind = self.sheet.parts[key].kind
                if key in self.claimed:
                    continue
                if kind == "source" and len(found) == 1:
                    first = self.array.places[self.rails[found[0]][0].entry.part]
                    self._put(key, first.real - 0.5 if self.is_rotors else column, found[0])
                elif kind in ("bar", "box") and len(found) > 1:
                    self._put(key, column, found[len(found) // 2])
