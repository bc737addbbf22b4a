"""The code of a stage along time: a loop over its tasks, and in each a loop over time.

A turn of that inner loop does a few vectors side by side, so that a long sum does not stall the
processor. The last turn of a block may reach beyond its end. Nothing reads what is computed there.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.arrays import Arrays, as_real
from flowgraph.scheduler.native.assembly.code import (
    Complex,
    Index,
    Int,
    Real,
    Scalar,
    Variable,
    multiply_add,
    typed,
    widened,
)
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.kernels import indexing
from flowgraph.scheduler.native.kernels.complex_ufuncs import COMPLEX
from flowgraph.scheduler.native.kernels.ufuncs import REAL, Table
from flowgraph.scheduler.native.passes.buffers import Buffers, Spot
from flowgraph.scheduler.native.passes.tasks import Shape, Tasks
from flowgraph.scheduler.native.program import Type

_WIDTH = 8  # doubles in a vector; LLVM splits one that is wider than the processor's
_VECTORS = 2  # in a turn
_DEALT_VECTORS = 4  # in a turn whose periods are dealt out, of which a delay shuffles only one

_BEYOND_UFUNCS: Table = {
    "multiply_add": multiply_add,
    "lesser_of": lambda a, b: indexing.in_order(a, b)[0],
    "greater_of": lambda a, b: indexing.in_order(a, b)[1],
    "widen": lambda x: x,
}

_Turn: TypeAlias = list[Scalar]
"""The vectors that a cell has in one turn."""


def run_tasks(arrays: Arrays, buffers: Buffers, tasks: Tasks, count: Int) -> None:
    """Emit a loop over the tasks of a stage, each of which runs through ``count`` periods."""
    code, table = arrays.code, _table(buffers, tasks)
    is_dealt = any(cell.name == "deal" for shape in tasks.shapes for cell in shape)
    entry = arrays.indexes(table)
    with code.loop(0, table.size, table.shape[1]) as row:
        for shape in code.cases(entry(row), len(tasks.shapes)):
            fields = (entry(row + k) for k in range(1, table.shape[1]))
            _Task(arrays, buffers, fields, is_dealt=is_dealt).run(tasks.shapes[shape], count)


def _table(buffers: Buffers, tasks: Tasks) -> Array:
    """A row for each task: its shape, then a line and an offset for each spot, or a plain offset."""

    @cache
    def fields(place: Hashable) -> tuple[Hashable, ...]:
        return buffers.locate(place) if isinstance(place, Spot) else (place,)

    rows = [[shape, *itertools.chain(*map(fields, places))] for shape, places in tasks.tasks]
    width = max(map(len, rows), default=1)
    return np.array([row + [0] * (width - len(row)) for row in rows], np.int64).reshape(-1, width)


class _Task:
    """The code of one shape. ``fields`` loads the entries of the task's row, one after another."""

    def __init__(
        self, arrays: Arrays, buffers: Buffers, fields: Iterator[Int], *, is_dealt: bool
    ) -> None:
        self._arrays, self._code, self._buffers, self._fields = arrays, arrays.code, buffers, fields
        self._is_dealt, self._vectors = is_dealt, _DEALT_VECTORS if is_dealt else _VECTORS
        self._width = max(_WIDTH, self._code.lanes)
        self._periods = self._width // self._code.lanes  # in a vector
        self._rows: dict[int, list[str]] = {}  # of each cell that loads
        self._loaded: dict[tuple[str, int], Real] = {}
        self._first: Index = 0  # the first period of this turn
        self._last: Int | None = None  # in the last turn, the place of the block's last period

    def run(self, shape: Shape, count: Int) -> None:
        emitters = [self._prepare(shape, position) for position in range(len(shape))]

        def emit_turn(first: Index) -> None:
            self._first, self._loaded, values = first, {}, list[_Turn]()
            for cell, emit in zip(shape, emitters, strict=True):
                values.append(emit(*(values[each] for each in cell.operands)))

        periods, has_state = self._vectors * self._periods, any(x.name == "shift" for x in shape)
        stop = (count - 1) & -periods if has_state else count
        with self._code.loop(0, stop, periods) as first:
            emit_turn(first)
        if has_state:
            self._last = (count - 1) & (periods - 1)
            emit_turn(stop)

    def _prepare(self, shape: Shape, position: int) -> Callable[..., _Turn]:
        """Emit what a cell needs before the loop, and return what emits it in a turn."""
        code, cell = self._code, shape[position]
        parts = range(2 if cell.is_complex else 1)
        match cell.name, cell.setting:
            case "load", _:
                self._rows[position] = [self._row() for _ in parts]
                return partial(self._load, self._rows[position], 0)
            case "beside", (int(other), int(ahead)):
                return partial(self._load, self._rows[other], ahead)
            case "store", _:
                return partial(self._store, [self._row() for _ in parts])
            case "deal", bool(back):
                return _by_parts([partial(self._dealt, back=back)] * len(parts))
            case "shift", _:
                first = (code.address("%carry", next(self._fields)),)
                slots = [View(code, first, code.lanes, k, (), (), False) for k in parts]
                return _by_parts(list(map(self._delay, slots)))
            case "fixed", (str(pointer), int(lanes)):
                view = View(code, (pointer,), lanes, 0, (0,), (1,), cell.is_complex)
                gain = widened(view[next(self._fields)], self._width)
                return lambda: [gain] * self._vectors
            case "literal", bytes(data):
                number = Complex.of(code, complex(np.frombuffer(data, complex)[0]))
                return lambda: [number if cell.is_complex else number.real] * self._vectors
        ufuncs = COMPLEX if any(shape[each].is_complex for each in cell.operands) else REAL
        function = _BEYOND_UFUNCS.get(cell.name) or ufuncs[cell.name]

        def apply(*operands: Scalar) -> Scalar:
            value = as_real(function(*operands))
            return Complex.of(code, value) if cell.is_complex else value

        return lambda *turns: list(map(apply, *turns))

    def _row(self) -> str:
        return self._code.address(self._buffers.origin(next(self._fields)), next(self._fields))

    def _load(self, rows: list[str], ahead: int) -> _Turn:
        starts = (ahead + k * self._periods for k in range(self._vectors))
        return [_joined([self._vector(row, start) for row in rows]) for start in starts]

    def _vector(self, row: str, start: int) -> Real:
        """A vector of a row. Taps that are a whole vector apart share their loads."""
        code = self._code
        if (row, start) not in self._loaded:
            address = code.address(code.address(row, self._first), start)
            name = code.emit(f"load {typed('double', self._width)}, ptr {address}, align 8")
            self._loaded[row, start] = Real(code, name, self._width)
        return self._loaded[row, start]

    def _store(self, rows: list[str], turn: _Turn) -> _Turn:
        for row, vectors in zip(rows, _parts(turn), strict=False):
            self._put(self._code.address(row, self._first), vectors)
        return []

    def _put(self, address: str, vectors: list[Real]) -> None:
        code, kind = self._code, typed("double", self._width)
        for k, vector in enumerate(vectors):
            name, place = vector.at_width(self._width), code.address(address, k * self._periods)
            code.lines.append(f"store {kind} {name}, ptr {place}, align 8")

    def _dealt(self, vectors: list[Real], *, back: bool) -> list[Real]:
        """The periods of a turn dealt out to its vectors like cards, or put ``back`` in order."""
        code, joined = self._code, [widened(x, self._width).real for x in vectors]
        while len(joined) > 2:
            pairs = zip(joined[::2], joined[1::2], strict=True)
            joined = [code.shuffle(a, b, list(range(2 * a.width))) for a, b in pairs]
        places = np.arange(self._vectors * self._width).reshape(self._periods, self._vectors, -1)
        picks = places.swapaxes(0, 1).ravel()
        rows = (np.argsort(picks) if back else picks).reshape(self._vectors, -1).tolist()
        return [code.shuffle(joined[0], joined[1], row) for row in rows]

    def _delay(self, slot: View) -> Callable[[list[Real]], list[Real]]:
        """What emits a delay of one period, whose state lies in a slot between blocks."""
        code, width = self._code, self._width
        latest = Variable(code, widened(slot[()], width).real, width)
        picks = list(range(width - code.lanes, 2 * width - code.lanes))

        def delay(turn: list[Real]) -> list[Real]:
            vectors, before = [widened(x, width).real for x in turn], latest.get()
            latest.set(vectors[-1])
            if self._last is not None:
                self._keep(vectors, self._last, slot)
            if self._is_dealt:
                return [code.shuffle(before, vectors[-1], picks), *vectors[:-1]]
            return [code.shuffle(a, b, picks) for a, b in itertools.pairwise([before, *vectors])]

        return delay

    def _keep(self, vectors: list[Real], period: Int, slot: View) -> None:
        """Put one period of a turn into a slot."""
        turn = self._arrays.scratch(Type((self._vectors * self._periods,), False))
        self._put(self._code.address("%scratch", turn.offset), vectors)
        if self._is_dealt:
            period = (period & (self._vectors - 1)) * self._periods + period // self._vectors
        slot[()] = turn[period]


def _joined(parts: list[Real]) -> Scalar:
    return Complex(*parts) if len(parts) == 2 else parts[0]


def _parts(turn: _Turn) -> tuple[list[Real], list[Real]]:
    return [x.real for x in turn], [x.imag for x in turn]


def _by_parts(changes: list[Callable[[list[Real]], list[Real]]]) -> Callable[[_Turn], _Turn]:
    """What changes the real parts of a turn, and with a second function the imaginary ones."""

    def change(turn: _Turn) -> _Turn:
        changed = [each(part) for each, part in zip(changes, _parts(turn), strict=False)]
        return [_joined(list(parts)) for parts in zip(*changed, strict=True)]

    return change
