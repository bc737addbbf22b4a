"""The pass that splits a period into stages, each of which runs for a whole block of periods.

What lies on no loop can run along time, in vectors that hold successive periods. Each entry then
goes through the same operations as before, so no sum changes its order. The other steps run period
by period. Values pass between stages through memory, so only large parts are worth taking out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.scheduler.native.assembly.arrays import FEW
from flowgraph.scheduler.native.operations import Carry, Enter, Past, Read, Write
from flowgraph.scheduler.native.passes.lines import Flow, find_lines, shifts_of, with_lines
from flowgraph.scheduler.native.passes.ordering import knots, postorder
from flowgraph.scheduler.native.passes.scalars import Work, work_of
from flowgraph.scheduler.native.program import Program, Step, Type

LONGEST_BLOCK = 256
"""Periods. A few rows of this length fit the first cache, and a longer delay closes no loop."""

_LEAST_WORK = 24  # operations a period; fewer hide behind the loads and stores around them
_WORK_A_CROSSING = 3  # operations that must gain for each entry that passes between stages
_MOST_SCALARS = 100_000  # beyond one a step, as each takes some microseconds to compile


class Stage(NamedTuple):
    """Steps that run together, each behind all that it needs."""

    is_along_time: bool
    steps: list[int]


class Schedule(NamedTuple):
    """The stages of a flow. The steps in none are ``fixed``, or are read where they are needed."""

    flow: Flow
    fixed: list[int]  # the same in every period
    stages: list[Stage]
    crossing: list[int]  # the steps whose values a later stage takes


def schedule(program: Program) -> Schedule:
    """Stages for a program, with those of its lines that are better than plain carries."""
    shifts, kinds = shifts_of(program), program.carry_types
    lines, is_final = find_lines(program, shifts), False
    while True:
        held = {carry for line in lines for carry in line.holds}
        windows = {k: x for k, x in shifts.items() if k not in held and kinds[k].size > FEW}
        found = _Planner(with_lines(program, lines, windows)).schedule()
        useful = _useful_lines(found)
        if is_final or len(useful) == len(lines):
            return found
        lines, is_final = [lines[k] for k in useful], True


def _useful_lines(found: Schedule) -> list[int]:
    """Period by period, a short line is better in registers, and one read in bulk as a window."""
    steps, lines = found.flow.steps, found.flow.lines
    useful = {k for k, line in enumerate(lines) if line.width * line.depth > FEW}
    if not lines:
        return []
    in_bulk = set()
    for is_along_time, positions in found.stages:
        for operation, kind, _ in (steps[x] for k in positions for x in taken_by(found.flow, k)):
            if isinstance(operation, Past) and is_along_time:
                useful.add(operation.line)
            elif isinstance(operation, Past) and kind.size > FEW:
                in_bulk.add(operation.line)
    return sorted(useful - in_bulk)


def taken_by(flow: Flow, position: int) -> tuple[int, ...]:
    """The operands of a step. The step that reads a carry also takes its next value."""
    operation, _, operands = flow.steps[position]
    return flow.carries[operation.position][1:] if isinstance(operation, Carry) else operands


def is_transfer(step: Step) -> bool:
    """Whether a step reads or writes one real, which a plain copy can do for a whole block."""
    return isinstance(step.operation, Read | Write) and step.type == Type((), False)


class _Planner:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.steps = flow, flow.steps
        fixed: set[int] = set()
        for position in flow.order:
            operation, _, operands = self.steps[position]
            if not (operation.varies or operation.acts) and fixed.issuperset(operands):
                fixed.add(position)
        self.fixed = [k for k in flow.order if k in fixed]
        pasts = {k for k in flow.order if isinstance(self.steps[k].operation, Past)}
        at_hand = fixed | pasts
        self.moving = [k for k in flow.order if k not in at_hand]
        self.takes: dict[int, Sequence[int]] = {}
        self.needs: dict[int, Sequence[int]] = {}  # with the steps that fill the lines it reads
        entrances = {
            operation.line: k
            for k in self.moving
            if isinstance(operation := self.steps[k].operation, Enter)
        }
        recent = {k: entrances[line] for k in pasts if (line := self._recent_line(k)) is not None}
        for k in self.moving:
            self.takes[k] = self.needs[k] = taken = taken_by(flow, k)
            if not at_hand.isdisjoint(taken):
                self.takes[k] = [x for x in taken if x not in at_hand]
                self.needs[k] = [*self.takes[k], *[recent[x] for x in taken if x in recent]]

    def _recent_line(self, position: int) -> int | None:
        """The line that a step reads, if it reads what may have entered in the same block."""
        past = self.steps[position].operation
        assert isinstance(past, Past)
        oldest = -(LONGEST_BLOCK - 1) * self.flow.lines[past.line].width
        return past.line if (np.frombuffer(past.numbers, np.int64) >= oldest).any() else None

    def schedule(self) -> Schedule:
        in_one = Schedule(self.flow, self.fixed, [Stage(False, self.moving)], [])
        if self.flow.windows and any(self.steps[k].operation.checks for k in self.moving):
            return in_one  # a failed check starts a block again, and a window cannot go back
        parts = knots(self.needs)
        free = [part[0] for part in parts if len(part) == 1 and part[0] not in self.needs[part[0]]]
        found = {k: work_of(self.steps, k) for k in free}
        works = {k: each for k, each in found.items() if each is not None}
        rest = (self.steps[k] for k in self.moving if k not in works)
        is_all = bool(self.flow.lines) and all(map(is_transfer, rest))
        work = {k: x.time for k, x in works.items()} if is_all else self._worth_taking_out(works)
        if not work or sum(works[k].scalars for k in work) > _MOST_SCALARS + len(work):
            return in_one
        stages, stage_of = self._stages(parts, set(work))
        crossing = {
            x: None
            for k in self.moving
            for x in self.takes[k]
            if stage_of[x] != stage_of[k]
            and (k in work or not isinstance(self.steps[x].operation, Read))
        }
        if not is_all and sum(work.values()) < (_WORK_A_CROSSING - 1) * self._entries(
            set(crossing)
        ):
            return in_one  # too much has to go past the stages along time
        return Schedule(self.flow, self.fixed, stages, list(crossing))

    def _entries(self, positions: set[int]) -> int:
        return sum(self.steps[k].type.size for k in positions)

    def _worth_taking_out(self, works: dict[int, Work]) -> dict[int, float]:
        """Of the steps that can run along time, those that gain by it, and the time of each."""
        ties: dict[int, list[int]] = defaultdict(list)
        for k in works:
            for x in self.needs[k]:
                if x in works:
                    ties[k].append(x)
                    ties[x].append(k)
        leaving = {x for k in self.moving if k not in works for x in self.takes[k]}
        chosen: dict[int, float] = {}
        seen: set[int] = set()
        for part in (postorder([k], ties.__getitem__, seen) for k in works if k not in seen):
            entering = {x for k in part for x in self.takes[k] if x not in works}
            traffic = self._entries(entering | leaving.intersection(part))
            least = max(_LEAST_WORK, _WORK_A_CROSSING * traffic)
            if sum(works[k].time for k in part) >= least:
                chosen |= {k: works[k].time for k in part}
        return chosen

    def _stages(
        self, parts: list[list[int]], along_time: set[int]
    ) -> tuple[list[Stage], dict[int, int]]:
        """Put each step in the first stage of its kind that can have it. The two kinds alternate."""
        stage_of: dict[int, int] = {}
        for part in parts:
            earliest = 0
            for k in part:
                for x in self.needs[k]:
                    earliest = max(earliest, stage_of.get(x, 0))
            is_wrong_kind = (earliest % 2 == 1) != (part[0] in along_time)
            for k in part:
                stage_of[k] = earliest + 1 if is_wrong_kind else earliest
        stages = [Stage(k % 2 == 1, []) for k in range(max(stage_of.values()) + 1)]
        vectors = postorder(filter(along_time.__contains__, self.moving), self.needs.__getitem__)
        in_turn = [k for k in self.moving if k not in along_time]
        for position in (*in_turn, *filter(along_time.__contains__, vectors)):
            stages[stage_of[position]].steps.append(position)
        return [stage for stage in stages if stage.steps], stage_of
