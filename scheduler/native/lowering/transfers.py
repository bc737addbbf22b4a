"""Stages that only carry plain signals to the rows of a stage along time, or from them.

Where the samples follow each other in memory, the tasks work on the signal itself. The last turn of
a task may reach beyond a block that is no whole number of turns, so such a block is copied.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from flowgraph.scheduler.native.assembly.code import Int, Truth
from flowgraph.scheduler.native.assembly.storage import CACHE_LINE
from flowgraph.scheduler.native.lowering.in_turn import Signals
from flowgraph.scheduler.native.operations import Read, Write
from flowgraph.scheduler.native.passes.buffers import OVERRUN, Buffers
from flowgraph.scheduler.native.passes.stages import Schedule, taken_by


class Transfer(NamedTuple):
    """A step that reads or writes a signal, and the row that it fills or empties."""

    position: int
    signal: int
    row: int


def transfers_of(
    plan: Schedule, signals: Signals, rows: dict[int, int]
) -> dict[int, list[Transfer]]:
    """The stages that are nothing but transfers, by their number."""
    flow, found = plan.flow, {}
    in_turn = [k for stage in plan.stages if not stage.is_along_time for k in stage.steps]
    takers, made_in_turn = Counter(x for k in in_turn for x in taken_by(flow, k)), set(in_turn)

    def transfer(position: int) -> Transfer | None:
        operation, _, operands = flow.steps[position]
        if not (isinstance(operation, Read | Write) and signals.is_plain(operation.signal)):
            return None
        if any(x in made_in_turn or takers[x] > 1 for x in operands):
            return None  # others need the row
        row = rows.get(operands[0] if operands else position)
        return None if row is None else Transfer(position, operation.signal, row)

    for k, stage in enumerate(plan.stages):
        if not stage.is_along_time and all(each := list(map(transfer, stage.steps))):
            found[k] = list(filter(None, each))
    return found


def bypass(transfer: Transfer, signals: Signals, buffers: Buffers, start: Int, stop: Int) -> Truth:
    """Let a signal stand for its row in this block if it can, and return whether it does.

    Its next block is asked for meanwhile, since a task would otherwise wait for it.
    """
    is_direct = signals.is_dense(transfer.signal) & (((stop - start) & (OVERRUN - 1)) < 1)
    (samples,) = signals.sample(transfer.signal, start, 0).pointers
    buffers.redirect(transfer.row, samples, is_direct)
    with buffers.code.loop(0, stop - start, CACHE_LINE) as period:
        buffers.code.prefetch(buffers.code.address(samples, period + buffers.block))
    return is_direct
