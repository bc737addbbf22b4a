"""From a program to the LLVM assembly of its loop over time, in a few passes."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from flowgraph.model.collecting import uncollected
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.arrays import Arrays, Value
from flowgraph.scheduler.native.assembly.code import Code, Int, Variable
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.assembly.storage import Storage
from flowgraph.scheduler.native.lowering.in_turn import Memory, Signals, run_in_turn
from flowgraph.scheduler.native.lowering.steps import comes_by_columns, emit_step
from flowgraph.scheduler.native.lowering.task_code import run_tasks
from flowgraph.scheduler.native.lowering.transfers import Transfer, bypass, transfers_of
from flowgraph.scheduler.native.lowering.windows import Window
from flowgraph.scheduler.native.passes.along_time import Cutting
from flowgraph.scheduler.native.passes.buffers import Buffers
from flowgraph.scheduler.native.passes.frames import with_frames
from flowgraph.scheduler.native.passes.lines import Flow
from flowgraph.scheduler.native.passes.sorting import with_sorts
from flowgraph.scheduler.native.passes.stages import LONGEST_BLOCK, Schedule, schedule
from flowgraph.scheduler.native.passes.tasks import Tasks
from flowgraph.scheduler.native.program import Program, Type

_HEADER = (
    "define i64 @periods(ptr noalias %carry, ptr noalias %constants, ptr noalias %tables, "
    "ptr noalias %scratch, ptr noalias %signals, i64 %start, i64 %stop) "
    '"tune-cpu"="generic" {'  # a processor's own scheduling model takes long, and gains little
)
_CACHED_DOUBLES = 2**16  # the rows of a block should stay in the second cache
_SHORTEST_BLOCK = 32  # below it, finding a task's rows takes longer than running it


class Lowered(NamedTuple):
    """The function ``periods``, and the memory that it needs.

    For each input and then each output, ``signals`` holds the bytes from one sample to the next and
    an address for each lane. The other buffers hold the lanes of each real side by side. The
    function returns the period that it reached: less than ``stop`` if a check failed in any lane,
    and then ``carry`` is as it was before that period. ``carry`` is the state in the form that
    ``storage`` holds it in. Nothing in ``scratch`` has to last from one call to the next.
    """

    assembly: str
    instructions: int
    tables: Array
    scratch_reals: int
    storage: Storage


@uncollected()
def lower(program: Program, lanes: int, can_fuse: bool) -> Lowered:
    """Each pass has a file of its own, which says what it is for."""
    code, storage = Code(lanes, can_fuse), Storage()
    arrays = Arrays(code)

    plan = schedule(with_sorts(with_frames(program)))  # finds the lines, and makes the stages
    fixed = _compute_once(arrays, plan)
    places = [0, *itertools.accumulate(kind.doubles for kind in program.carry_types)]
    slots, windows = _hold_carries(arrays, storage, plan.flow, places)
    rows, tasks, all_rows = _cut_into_tasks(arrays, plan, fixed, slots)
    signals = Signals(code, program)
    transfers = transfers_of(plan, signals, rows)
    redirected = [each.row for stage in transfers.values() for each in stage]
    block = _block(all_rows * lanes)
    buffers = Buffers(arrays, storage, plan.flow.lines, places, all_rows, block, redirected)
    memory = Memory(signals, fixed, slots, windows, rows, buffers)
    _Blocks(arrays, plan, memory, tasks, transfers).emit()

    lines = [*code.entry, *code.preamble, *code.lines]
    text = "\n".join([*sorted(code.declarations), _HEADER, *lines, "}"])
    tables = np.concatenate([np.zeros(0), *arrays.tables])
    return Lowered(text, len(lines), tables, arrays.scratch_reals, storage)


def _compute_once(arrays: Arrays, plan: Schedule) -> dict[int, Value]:
    """Emit the steps that are the same in every period, ahead of the loop."""
    fixed: dict[int, Value] = {}
    for position in plan.fixed:
        fixed[position] = emit_step(arrays, plan.flow.steps, position, fixed.__getitem__, fixed)
    return fixed


def _hold_carries(
    arrays: Arrays, storage: Storage, flow: Flow, places: list[int]
) -> tuple[dict[int, View], dict[int, Window]]:
    """A slot for each plain carry, end to end from the start of the storage, and then the windows."""
    code, kinds = arrays.code, {k: flow.steps[x].type for k, (x, _) in flow.carries.items()}
    packed = {k: np.arange(places[k], places[k + 1]) for k in kinds}
    slots, reals = {}, 0
    for k in (k for k in kinds if k not in flow.windows):
        slots[k] = View.packed(code, ("%carry",), code.lanes, reals, kinds[k])
        if comes_by_columns(flow.steps, flow.carries[k][1]):
            turned = kinds[k]._replace(shape=kinds[k].shape[::-1])
            slots[k] = View.packed(code, ("%carry",), code.lanes, reals, turned).T
            packed[k] = packed[k].reshape(*kinds[k].shape, -1).swapaxes(0, 1).ravel()
        reals += kinds[k].doubles
    held = storage.reserve(reals) + np.arange(reals)
    storage.keep(np.concatenate([np.arange(0), *(packed[k] for k in slots)]), held)
    windows = {k: Window(arrays, storage, packed[k], kinds[k], x) for k, x in flow.windows.items()}
    return slots, windows


def _cut_into_tasks(
    arrays: Arrays, plan: Schedule, fixed: dict[int, Value], slots: dict[int, View]
) -> tuple[dict[int, int], dict[int, Tasks], int]:
    """The first row of each step that crosses, the tasks of each stage along time, and all rows."""
    sizes = (plan.flow.steps[position].type.doubles for position in plan.crossing)
    *firsts, crossing = itertools.accumulate(sizes, initial=0)
    rows = dict(zip(plan.crossing, firsts, strict=True))
    cutting = Cutting(arrays, plan.flow, fixed, slots, rows)
    tasks = {
        k: cutting.tasks(stage.steps, crossing)
        for k, stage in enumerate(plan.stages)
        if stage.is_along_time
    }
    return rows, tasks, max([crossing, *(each.rows for each in tasks.values())])


def _block(doubles_a_period: int) -> int:
    """The periods in a block."""
    block = LONGEST_BLOCK
    while block > _SHORTEST_BLOCK and block * doubles_a_period > _CACHED_DOUBLES:
        block //= 2
    return block


class _Blocks(NamedTuple):
    """The outer loop, which runs each stage through a block of periods, block after block."""

    arrays: Arrays
    plan: Schedule
    memory: Memory
    tasks: dict[int, Tasks]  # by stage
    transfers: dict[int, list[Transfer]]  # by stage

    def emit(self) -> None:
        code, buffers = self.arrays.code, self.memory.buffers
        code.lines = []
        done, stop = Variable(code, Int(code, "%start")), Variable(code, Int(code, "%stop"))
        again = code.label("block")
        start, end = done.get(), stop.get()
        with code.when(start < end, then_to=again):
            if self.plan.flow.lines or self.tasks:
                end = (start + buffers.block).at_most(end)
            buffers.make_room(end - start)
            if self.tasks:
                self._stages(start, end, stop, again)
                reached = end
            else:
                reached = self._in_turn(self.plan.stages[0].steps, start, end)
                stop.set((reached < end).select_index(reached, stop.get()))
            buffers.advance(reached - start)
            done.set(reached)
        code.lines += [f"ret i64 {start}", "leave:", "ret i64 %start"]

    def _in_turn(self, positions: list[int], start: Int, end: Int) -> Int:
        return run_in_turn(self.arrays, self.plan.flow, self.memory, positions, start, end)

    def _stages(self, start: Int, end: Int, stop: Variable[Int], again: str) -> None:
        """If a check fails, earlier stages have gone too far. Then run ``again``, up to there."""
        code, memory, (flow, _, stages, _) = self.arrays.code, self.memory, self.plan
        can_fail = [any(flow.steps[k].operation.checks for k in stage.steps) for stage in stages]
        reals = sum(flow.steps[flow.carries[k][0]].type.doubles for k in memory.slots)
        if any(can_fail):
            saved = code.address("%scratch", self.arrays.scratch(Type((reals,), False)).offset)
            code.move("%carry", saved, reals)
        is_bypassed = {
            each: bypass(each, memory.signals, memory.buffers, start, end)
            for stage in self.transfers.values()
            for each in stage
        }
        for k, stage in enumerate(stages):
            if k in self.tasks:
                run_tasks(self.arrays, memory.buffers, self.tasks[k], end - start)
            elif k in self.transfers:
                for each in self.transfers[k]:
                    with code.when(~is_bypassed[each]):
                        self._in_turn([each.position], start, end)
            elif can_fail[k]:
                reached = self._in_turn(stage.steps, start, end)
                with code.when(reached < end, then_to=again):
                    code.move(saved, "%carry", reals)
                    stop.set(reached)
            else:
                self._in_turn(stage.steps, start, end)
