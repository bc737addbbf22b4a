"""The pass that finds sorts.

``np.sort`` is recorded as a look-up in the order that sorts, since that has a derivative. Sorting
the entries themselves takes half as long, needs no check, and can run along time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowgraph.scheduler.native.operations import Elementwise, Literal, LookUp, Sort, SortingOrder
from flowgraph.scheduler.native.program import Picks, Program, Step


def with_sorts(program: Program) -> Program:
    """A program in which each look-up that only sorts a table is a `Sort`."""
    steps = list(program.steps)
    for position, (operation, kind, operands) in enumerate(program.steps):
        if isinstance(operation, LookUp) and not kind.is_complex:
            table = _sorted_table(steps, *operands)
            if table is not None and steps[table].type == kind:
                steps[position] = Step(Sort(), kind, (table,))
    return program if tuple(steps) == program.steps else replace(program, steps=tuple(steps))


def _sorted_table(steps: list[Step], entries: int, index: int) -> int | None:
    """The table that has these ``entries``, if ``index`` is its order plus the start of each row."""
    if steps[index].operation != Elementwise("add"):
        return None
    order, starts = (steps[each] for each in steps[index].operands)
    if not isinstance(order.operation, SortingOrder):
        return None
    (table,), (rows, length) = order.operands, order.type.shape
    expected = Literal((np.arange(rows) * float(length)).tobytes()), (rows, 1)
    is_same = all(map(np.array_equal, Picks.of(steps, entries), Picks.of(steps, table)))
    return table if is_same and (starts.operation, starts.type.shape) == expected else None
