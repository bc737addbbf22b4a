"""The pass that takes a stage along time apart into operations on single numbers.

A rearrangement then costs nothing, and a sum over an array looks like a chain of adders.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.assembly.arrays import FEW
from flowgraph.scheduler.native.kernels.indexing import merge_exchange
from flowgraph.scheduler.native.kernels.ufuncs import EITHER
from flowgraph.scheduler.native.program import Step, Type

_IN_VECTORS = 4  # how much quicker an operation on a large array runs even period by period
_COMPLEX = frozenset({*EITHER, "multiply"})  # the others may branch
_DELAYS_A_DEAL = 4  # dealing takes as many shuffles as it spares in about three delays
_TO_EXCHANGE = 4  # two comparisons and two choices

_Apply: TypeAlias = Callable[[str], Callable[..., int]]
"""Gives what adds a cell of some name, from the positions of its operands."""


class Work(NamedTuple):
    """The operations that a step falls into, and the time that it takes period by period."""

    scalars: int
    time: float


def work_of(steps: Sequence[Step], position: int) -> Work | None:
    """The work in a step, or None if it cannot run along time."""
    operation, kind, operands = steps[position]
    return _work(operation, kind, *[steps[each].type for each in operands])


@functools.lru_cache(256)
def _work(operation: operations.Operation, kind: Type, *taken: Type) -> Work | None:
    if not all(x.size for x in (kind, *taken)):
        return None
    match operation:
        case operations.Carry():
            return Work(kind.size, min(kind.size, FEW))
        case operations.Gather() | operations.Enter():
            return Work(kind.size, 0)
        case operations.Elementwise(name) | operations.Reduce(name) | operations.Accumulate(name):
            if name not in _COMPLEX and any(x.is_complex for x in taken):
                return None
            count = max(kind.size, taken[0].size)
            return Work(count, count / _IN_VECTORS if kind.size > 2 * FEW else count)
        case operations.Matmul() if kind.size <= FEW:
            count = kind.size * taken[0].shape[-1]
            return Work(count, count / _IN_VECTORS if kind.size >= _IN_VECTORS else count)
        case operations.Convolution() if kind.size <= FEW:
            return Work(kind.size * taken[1].size, kind.size * taken[1].size)
        case operations.Sort():
            exchanges = math.ceil(kind.size * math.log2(kind.shape[1]) ** 2 / 4)
            return Work(2 * exchanges, _TO_EXCHANGE * exchanges)
    return None


class Cell(NamedTuple):
    """One operation on single numbers, and the positions of the earlier cells that it takes.

    ``name`` is that of a ufunc, or one that `task_code` knows. Cells that differ only in their
    ``places`` in memory can share code. Those with another ``setting`` cannot.
    """

    name: str
    is_complex: bool
    operands: tuple[int, ...] = ()
    places: tuple[Hashable, ...] = ()
    setting: Hashable = None


class Cells:
    """The cells of a stage so far. A value is a list of their positions, row by row."""

    def __init__(self) -> None:
        self.cells: list[Cell] = []
        self._positions: dict[Cell, int] = {}

    def add(self, cell: Cell) -> int:
        """Add a cell, unless its like is there already, and return its position."""
        position = self._positions.setdefault(cell, len(self.cells))
        if position == len(self.cells):
            self.cells.append(cell)
        return position

    def literal(self, value: complex, is_complex: bool) -> int:
        """A number that is part of the code. Its bytes tell 0 from -0."""
        return self.add(Cell("literal", is_complex, setting=np.complex128(value).tobytes()))

    def step(self, step: Step, kinds: list[Type], operands: list[list[int]]) -> list[int]:
        """The entries of a step that has a `work_of`, given the types and entries of its operands."""
        kind = step.type
        if not kind.shape and isinstance(step.operation, operations.Elementwise):
            taken = tuple([entries[0] for entries in operands])  # as in most steps of a large graph
            return [self.add(Cell(step.operation.name, kind.is_complex, taken))]

        def apply(name: str) -> Callable[..., int]:
            return lambda *cells: self.add(Cell(name, kind.is_complex, cells))

        match step.operation:
            case operations.Elementwise(name):
                spread = map(functools.partial(_spread, shape=kind.shape), operands, kinds)
                return list(map(apply(name), *spread))
            case operations.Reduce(name):
                return [functools.reduce(apply(name), x) for x in _rows(operands[0], kinds[0])]
            case operations.Accumulate(name):
                rows = _rows(operands[0], kinds[0])
                return [x for row in rows for x in itertools.accumulate(row, apply(name))]
            case operations.Gather(numbers):
                return self._gather(np.frombuffer(numbers, np.int64).tolist(), kind, operands)
            case operations.Matmul():
                rows, right = _rows(operands[0], kinds[0]), operands[1]
                columns = [
                    right[k :: len(right) // len(rows[0])] for k in range(kind.size // len(rows))
                ]
                return [self._dot(apply, *pair) for pair in itertools.product(rows, columns)]
            case operations.Convolution(start, count):
                signal, taps = operands
                overlaps = (_overlap(signal, taps, k) for k in range(start, start + count))
                return [self._dot(apply, *pair) for pair in overlaps]
            case operations.Sort():
                return [x for row in _rows(operands[0], kinds[0]) for x in _sorted(row, apply)]
        raise NotImplementedError(f"{step.operation} does not run along time")

    def _gather(self, numbers: list[int], kind: Type, sources: list[list[int]]) -> list[int]:
        entries = sources[0] if len(sources) == 1 else [x for each in sources for x in each]
        picked = (entries[k - 1] if k else self.literal(0.0, kind.is_complex) for k in numbers)
        return [
            x
            if self.cells[x].is_complex == kind.is_complex
            else self.add(Cell("widen", True, (x,)))
            for x in picked
        ]

    def _dot(self, apply: _Apply, left: list[int], right: list[int]) -> int:
        """The sum starts from +0, and keeps the order that it has period by period."""
        total, multiply_add = self.literal(0.0, False), apply("multiply_add")
        for a, b in zip(left, right, strict=True):
            total = multiply_add(a, b, total)
        return total


def _overlap(signal: list[int], taps: list[int], entry: int) -> tuple[list[int], list[int]]:
    """The factors of one entry of a convolution."""
    used = range(max(0, entry - len(signal) + 1), min(len(taps), entry + 1))
    return [signal[entry - k] for k in used], [taps[k] for k in used]


def with_dealing(cells: list[Cell]) -> list[Cell]:
    """Where delays abound, as in a transposed filter, deal the periods out to the vectors.

    Successive periods then lie in successive vectors, and a delay mostly renames them. They are put
    in that order as they are loaded, and back before they are stored.
    """
    counts = collections.Counter([cell.name for cell in cells])
    if counts["shift"] < _DELAYS_A_DEAL * (counts["load"] + counts["store"]):
        return cells
    dealt, moved = Cells(), list[int]()
    for cell in cells:
        operands = tuple(moved[each] for each in cell.operands)
        if cell.name == "store":
            operands = (dealt.add(Cell("deal", cell.is_complex, operands, setting=True)),)
        position = dealt.add(cell._replace(operands=operands))
        if cell.name == "load":
            position = dealt.add(Cell("deal", cell.is_complex, (position,), setting=False))
        moved.append(position)
    return dealt.cells


def _spread(entries: list[int], kind: Type, *, shape: tuple[int, ...]) -> list[int]:
    if kind.shape == shape:
        return entries
    spread: list[int] = np.broadcast_to(np.reshape(entries, kind.shape), shape).ravel().tolist()
    return spread


def _rows(entries: list[int], kind: Type) -> list[list[int]]:
    return [entries[k : k + kind.shape[-1]] for k in range(0, kind.size, kind.shape[-1])]


def _sorted(row: list[int], apply: _Apply) -> list[int]:
    lesser, greater = apply("lesser_of"), apply("greater_of")
    for i, j in merge_exchange(len(row)):
        row[i], row[j] = lesser(row[i], row[j]), greater(row[i], row[j])
    return row
