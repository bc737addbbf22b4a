"""The pass that turns like firings into loops.

The cells of a stage are cut into tasks: trees of a few operations, which run from memory to memory.
Tasks of one shape, such as sixteen taps of a filter or one side of a butterfly, share their code and
differ only in a row of a table. So the code grows with the kinds of work, and not with its amount.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

from flowgraph.scheduler.native.passes.buffers import ROWS, Spot
from flowgraph.scheduler.native.passes.scalars import Cell

_HEAVIEST = 32  # real operations: sixteen taps, whose gains and shared loads fit the registers
_NEAR = 64  # periods; a tap so near to another is found from there, which may spare its load
_EXCHANGES = frozenset({"lesser_of", "greater_of"})
_MOST_EXCHANGES = 1_200  # cells in a task, as for a median of 63; each has code of its own
_DEEPEST = 64  # cells in a row; a task is written down by recursion

Shape = tuple[Cell, ...]
"""Cells without places, whose operands count within the shape."""


_Bare: TypeAlias = tuple[str, bool, tuple[int, ...], Hashable]
"""The fields of a cell without its places. Many tasks write these down, and few shapes result."""


class Task(NamedTuple):
    """A shape by its number, and the places of its cells, end to end."""

    shape: int
    places: list[Hashable]


class Tasks(NamedTuple):
    """The tasks of a stage in the order in which they run, and the rows that have to exist."""

    shapes: list[Shape]
    tasks: list[Task]
    rows: int


def tasks_of(cells: list[Cell], first_row: int) -> Tasks:
    """Cut cells into tasks. These hand their results on in the rows from ``first_row`` up."""
    uses = _uses(cells)
    roots = _roots(cells, uses)
    roots -= _inner_exchanges(cells, roots)
    stores = defaultdict(list)  # a result is stored by the task that makes it
    for position in sorted(roots):
        if cells[position].name == "store" and (result := cells[position].operands[0]) in roots:
            stores[result].append(cells[position])
            uses[result] -= 1
            roots.remove(position)
    rows = _Rows(first_row)
    shapes: dict[tuple[_Bare, ...], int] = {}
    tasks = []
    for root in sorted(roots):
        cutter = _Cutter(cells, roots, rows, uses)
        result, is_complex = cutter.take(root), cells[root].is_complex
        for store in stores.get(root, ()):
            cutter.add(("store", store.is_complex, (result,), None), store.places)
        if uses[root]:
            cutter.add(("store", is_complex, (result,), None), rows.take(root, is_complex))
        tasks.append(Task(shapes.setdefault(tuple(cutter.shape), len(shapes)), cutter.places))
    return Tasks(list(map(_shape, shapes)), tasks, rows.count)


def _shape(cells: tuple[_Bare, ...]) -> Shape:
    return tuple(Cell(name, is_complex, taken, (), x) for name, is_complex, taken, x in cells)


def _uses(cells: list[Cell]) -> list[int]:
    """How often each cell is taken by those that are needed."""
    uses = [0] * len(cells)
    for position in reversed(range(len(cells))):
        if uses[position] or _acts(cells[position]):
            for each in cells[position].operands:
                uses[each] += 1
    return uses


def _acts(cell: Cell) -> bool:
    return cell.name in ("shift", "store")


def _roots(cells: list[Cell], uses: list[int]) -> set[int]:
    """The cells at which tasks end: those with several users or none, and those of heavy trees."""
    roots, weights = set(), [0] * len(cells)
    for position, cell in enumerate(cells):
        if not cell.operands or not (uses[position] or _acts(cell)):
            continue
        weight = 0 if cell.name == "store" else 2 if cell.is_complex else 1
        for branch in sorted(cell.operands, key=weights.__getitem__):
            if weights[branch] and weight + weights[branch] > _HEAVIEST:
                roots.add(branch)
            else:
                weight += weights[branch]
        if uses[position] == 1:
            weights[position] = weight
        else:
            roots.add(position)
    return roots


def _inner_exchanges(cells: list[Cell], roots: set[int]) -> set[int]:
    """The cells of sorting networks that serve one task alone, as for a median.

    Nearly all have two users. As tasks of their own, they would do little but load and store.
    """
    if _EXCHANGES.isdisjoint([cells[k].name for k in roots]):
        return set()
    inner: dict[int, list[int]] = defaultdict(list)  # by the root of their task
    served: dict[int, set[int]] = defaultdict(set)  # the roots of the tasks that take a cell
    depths = [0] * len(cells)  # below those roots
    for position, cell in reversed(list(enumerate(cells))):
        if position in roots:
            if (
                cell.name in _EXCHANGES
                and len(served[position]) == 1
                and depths[position] < _DEEPEST
            ):
                inner[min(served[position])].append(position)
            else:
                served[position], depths[position] = {position}, 0
        for each in cell.operands:
            served[each] |= served[position]
            depths[each] = max(depths[each], depths[position] + 1)
    return {k for network in inner.values() if len(network) <= _MOST_EXCHANGES for k in network}


class _Rows:
    """Lends rows to results. The row that was given back last is the likeliest to be in the cache."""

    def __init__(self, first: int) -> None:
        self.count = first
        self.of: dict[int, tuple[Spot, ...]] = {}
        self._free: list[Spot] = []

    def take(self, cell: int, is_complex: bool) -> tuple[Spot, ...]:
        self.of[cell] = (self._one(), self._one()) if is_complex else (self._one(),)
        return self.of[cell]

    def _one(self) -> Spot:
        if self._free:
            return self._free.pop()
        self.count += 1
        return Spot(ROWS, self.count - 1)

    def give_back(self, cell: int) -> None:
        self._free += self.of.pop(cell)


class _Cutter:
    """Writes down one task. It counts down the ``uses`` of the results that it loads."""

    def __init__(self, cells: list[Cell], roots: set[int], rows: _Rows, uses: list[int]) -> None:
        self._cells, self._roots, self._rows, self._uses = cells, roots, rows, uses
        self.shape: list[_Bare] = []
        self.places: list[Hashable] = []
        self._found: dict[int, int] = {}
        self._taps: dict[tuple[int, int], tuple[int, int]] = {}  # by row: a load and its lag

    def add(self, cell: _Bare, places: tuple[Hashable, ...] = ()) -> int:
        self.places += places
        self.shape.append(cell)
        return len(self.shape) - 1

    def take(self, position: int) -> int:
        """Add a cell behind its operands, and return its position in the shape."""
        name, is_complex, operands, places, setting = self._cells[position]
        if name == "load" and isinstance(spot := places[0], Spot):
            first, lag = self._taps.get(spot[:2], (None, 0))
            if first is not None and abs(spot.lag - lag) <= _NEAR:
                return self.add(("beside", is_complex, (), (first, lag - spot.lag)))
            self._taps[spot[:2]] = len(self.shape), spot.lag
        within = tuple(map(self._operand, operands))
        return self.add((name, is_complex, within, setting), places)

    def _operand(self, position: int) -> int:
        if position not in self._roots:
            if position not in self._found:
                self._found[position] = self.take(position)
            return self._found[position]
        if position not in self._found:
            is_complex = self._cells[position].is_complex
            self._found[position] = self.add(
                ("load", is_complex, (), None), self._rows.of[position]
            )
        self._uses[position] -= 1
        if not self._uses[position]:
            self._rows.give_back(position)
        return self._found[position]
