"""States that shift their rows along, which the exported code keeps as ring buffers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.files.exchange.c.floating.expressions import At, Expression, Index, Value
from flowgraph.scheduler.native.operations import Gather
from flowgraph.scheduler.native.program import Picks, Step, Type

_SHIFTED_UP_TO = 8  # rows, which are as quickly moved as a ring is indexed


class Shift(NamedTuple):
    """The rows that enter a state in a period, and at which end."""

    entering: Step
    enters_last: bool


def shift_of(steps: Sequence[Step], carry: int, following: int) -> Shift | None:
    """How the ``following`` step comes of shifting a long ``carry``, if it does."""
    operation, kind, _ = steps[following]
    if not isinstance(operation, Gather) or not kind.shape or kind.shape[0] <= _SHIFTED_UP_TO:
        return None
    picks, size, row = Picks.of(steps, following), kind.size, math.prod(kind.shape[1:])
    last, first = int(picks.entries[0]), size - 1 - int(picks.entries[-1])
    for moved, enters_last in ((last, True), (first, False)):
        if not 0 < moved < size or moved % row:
            continue
        head, tail = slice(size - moved), slice(moved, size)
        kept, source = (picks.at(head), tail) if enters_last else (picks.at(tail), head)
        if (kept.sources == carry).all() and (kept.entries == np.arange(size)[source]).all():
            new = picks.at(slice(size - moved, size) if enters_last else slice(moved))
            rows = Type((moved // row, *kind.shape[1:]), kind.is_complex)
            return Shift(new.as_step(steps, rows), enters_last)
    return None


def wrapped(head: str, index: Index, length: int) -> str:
    """The place in a ring of the row so far behind its ``head``."""
    return head if index == Index() else f"wrap({Index.of(head) + index}, {length})"


def from_head(buffer: Value, head: str) -> Value:
    """The rows of a ring in their order."""

    def entry(at: At) -> Expression:
        return buffer.at([Index.of(wrapped(head, at[0], buffer.shape[0])), *at[1:]])

    return buffer._replace(at=entry)
