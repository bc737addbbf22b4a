"""From a graph to its two files: record it, lay out the structs, and write the two functions."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from flowgraph.files.exchange.c.floating import library, rings
from flowgraph.files.exchange.c.floating.body import Body
from flowgraph.files.exchange.c.floating.expressions import PRECISIONS, Index, Kind, Value
from flowgraph.files.exchange.c.floating.fields import Fields, Output
from flowgraph.files.exchange.c.floating.holdings import Place
from flowgraph.files.exchange.c.floating.named_tape import Note
from flowgraph.files.exchange.c.floating.noise import Source
from flowgraph.files.exchange.c.floating.period import (
    Drawn,
    Input,
    Parameter,
    Period,
    Staged,
    coefficient_name,
)
from flowgraph.files.exchange.c.floating.phases import Phase, Run, record_run
from flowgraph.files.exchange.c.floating.statements import Statements, Tables
from flowgraph.files.exchange.c.floating.taps import roll_up
from flowgraph.files.exchange.c.module import ARGUMENTS, Module
from flowgraph.files.exchange.c.text import Block, long_comment
from flowgraph.files.exchange.request import Request
from flowgraph.model.netlist import Pin
from flowgraph.model.paths import returned_names
from flowgraph.scheduler.native.operations import Carry, Matmul
from flowgraph.scheduler.native.program import Step, fused


def write_c(request: Request) -> dict[Path, str]:
    """The source and the header, in float64 or float32."""
    return _Writer(request).files()


class _Writer:
    def __init__(self, request: Request) -> None:
        self._request, self._precision = request, PRECISIONS[str(request.format)]
        self._outputs = returned_names(request.graph, request.choice)
        functions = library.functions(self._precision)
        self._module = module = Module(
            request.path,
            request.graph.name,
            inputs=request.graph.inputs,
            outputs=self._outputs,
            parameters=request.parameters,
            own_names=functions,
        )
        for name, lines in functions.items():
            module.define(name, lines)
        self._tables = Tables(module, self._precision)
        self._fields = Fields(module, self._precision)
        self._sources: dict[Pin, Source] = {}
        self._period = ""  # the field that counts the periods, if any phase has an end

    def files(self) -> dict[Path, str]:
        request, fields = self._request, self._fields
        run = record_run(request)
        periods = [phase.period for phase in run.phases]
        if len(periods) == 1:  # and so no other phase holds the delays one by one
            roll_up(periods[0])
        shifts = [_with_shifts(period) for period in periods]
        fields.add_inputs(run.inputs)
        fields.add_parameters(request.parameters)
        for name in self._outputs:
            fields.add_output(name, periods)
        fields.add_state(periods, {place for each in shifts for place in each})
        if run.phases[0].count is not None:
            self._period = "state->" + self._module.state.add("int32_t", "period")
        self._write_init(periods)
        stack = self._write_step(run, shifts)
        self._module.notes.append(
            f"It computes in {request.format}, allocates nothing, and needs only libm. Do not "
            "compile it with -ffast-math, which changes what its checks and its rounding do."
            + (f" The arrays of a step take up to {stack:,} bytes of stack." if stack else "")
        )
        return self._module.files()

    def _statements(self, block: Block) -> Statements:
        return Statements(block, self._module, self._precision, self._tables)

    def _write_init(self, periods: list[Period]) -> None:
        c, fields = self._statements(self._module.init), self._fields
        for path, value in self._request.parameters.items():
            given = c.tables.of_numbers(
                np.asarray(value), f"initial {path}", f"the parameter {path!r}"
            )
            c.copy(fields.parameters[path], given)
        for place, held in fields.held.items():
            value = periods[0].initial.get(place, np.zeros(place.shape))
            c.copy(held.buffer, c.tables.of_numbers(value, f"initial {place.name}", place.holder))
            if held.head is not None:
                c.block.add(f"{held.head} = 0;")
        drawn = (x.operation for period in periods for x in period.steps)
        for pin in dict.fromkeys(x.pin for x in drawn if isinstance(x, Drawn)):
            self._sources[pin] = Source(c, pin)
        if self._period:
            c.block.add(f"{self._period} = 0;")

    def _write_step(self, run: Run, shifts: list[dict[Place, bool]]) -> int:
        """The last phase is the step itself, which calls the others. Return the bytes of stack."""
        module, step = self._module, self._statements(self._module.step)
        *starts, end = itertools.accumulate((x.count or 0 for x in run.phases), initial=0)
        names = [module.names.new(f"from period {start}") for start in starts[:-1]]
        for name, stop in zip(names, starts[1:], strict=True):
            with step.block.within(f"if ({self._period} < {stop})"):
                step.block.add(f"return {name}({', '.join(ARGUMENTS)});")
        if run.spent is not None:
            reason = f"its {run.spent.port} has stages for only {end} steps."
            step.fail_if(f"{self._period} >= {end}", run.spent.actor, reason)
        self._write_phase(step, run.phases[-1], shifts[-1], starts[-1])
        most = 0
        for k, name in enumerate(names):
            c = self._statements(Block())
            self._write_phase(c, run.phases[k], shifts[k], starts[k])
            function = c.block.function(f"static {module.step_signature(name)}", ARGUMENTS)
            about = f"The step while the period is at least {starts[k]}, and below {starts[k + 1]}."
            module.define(name, [*long_comment(about), *function])
            most = max(most, c.stack)
        return step.stack + most

    def _write_phase(
        self, c: Statements, phase: Phase, shifts: Mapping[Place, bool], start: int
    ) -> None:
        period = phase.period
        carries = period.carries()
        changed = {
            x: k for x, k in period.following.items() if k != carries.get(x) and all(x.shape)
        }
        fetch = functools.partial(self._fetch, c, phase, start)
        wanted = [*period.writes.values(), *changed.values()]
        values = Body(c, period.steps, period.notes, wanted, fetch).values

        c.heading("Nothing can fail from here on. Give the outputs, and move the state on.")
        for name, output in self._fields.outputs.items():
            _give(c, output, values[period.writes[name]] if name in period.writes else None)
        for place, value in _in_safe_order(c, {x: values[k] for x, k in changed.items()}):
            self._update(c, place, value, shifts.get(place))
        for source in self._sources.values():
            source.move_on(c)
        if phase.count is not None:
            c.block.add(f"{self._period}++;")
        c.block.add(f"return {self._module.ok};")

    def _fetch(self, c: Statements, phase: Phase, start: int, step: Step) -> Value:
        match step.operation:
            case Input(name):
                return self._fields.inputs[name]
            case Parameter(path):
                return self._fields.parameters[path]
            case Drawn(pin):
                return self._sources[pin].draw(c, step.type)
            case Staged(pin):
                table, now = phase.stages[pin], Index.of(self._period) + -start
                is_single = table.shape[1] == 1
                stages = table[:, 0] if is_single else table
                row = c.tables.of_numbers(stages, coefficient_name(pin), pin.actor).row(now)
                return row.as_only_row() if is_single else row
        assert isinstance(step.operation, Carry)
        rows = self._fields.held[phase.period.held[step.operation.position]].rows
        if rows.kind == Kind.COMPLEX and not step.type.is_complex:  # it turns complex later
            return rows._replace(kind=Kind.REAL, at=lambda at: c.apply("real", rows.at(at)))
        return rows

    def _update(self, c: Statements, place: Place, value: Value, enters_last: bool | None) -> None:
        """Replace what a place holds. Where rows enter a ring, ``value`` has only those."""
        held = self._fields.held[place]
        if held.head is None or enters_last is None:
            c.copy(held.rows, value)
            return
        length, count = place.shape[0], value.shape[0]
        moved = Index(count if enters_last else length - count)
        turn = f"{held.head} = {rings.wrapped(held.head, moved, length)};"
        if not enters_last:
            c.block.add(turn)
        c.copy(held.rows, value)
        if enters_last:
            c.block.add(turn)


def _give(c: Statements, output: Output, samples: Value | None) -> None:
    if output.counter is not None:
        c.block.add(f"{output.counter} = {0 if samples is None else samples.shape[0]};")
    if samples is None:
        return
    c.copy(output.samples, samples)
    if output.sizes is not None:
        c.block.add(*(f"{output.sizes}[{k}] = {n};" for k, n in enumerate(samples.shape[1:])))


def _with_shifts(period: Period) -> dict[Place, bool]:
    """Fuse a period's rearrangements, and have it give only the new rows of a state that shifts.

    Return those states, and for each whether the rows enter last.
    """
    flat, found = fused(period.steps), {}
    period.steps = fused(period.steps, _standing_alone(period))
    for place, carry in period.carries().items():
        following = period.following.get(place, carry)
        if (shift := rings.shift_of(flat, carry, following)) is not None:
            period.following[place], found[place] = len(period.steps), shift.enters_last
            period.steps.append(shift.entering)
            period.notes.append(Note(period.notes[following].node, "entering"))
    for place, following in period.following.items():
        if not (note := period.notes[following]).is_named and period.steps[following].operands:
            note.name = f"next {place.name}"
    return found


def _standing_alone(period: Period) -> set[int]:
    """The named wires, and the operands of matrix steps, which others had better read than redo."""
    products = (x for x in period.steps if isinstance(x.operation, Matmul))
    named = (k for k, note in enumerate(period.notes) if note.is_named)
    return {*named, *(operand for step in products for operand in step.operands)}


def _in_safe_order(c: Statements, pending: dict[Place, Value]) -> Iterator[tuple[Place, Value]]:
    """The new values, each after those that read the old one. In a circle, one is set aside."""
    readers = Counter(place for value in pending.values() for place in value.reads)
    order = {place: -k for k, place in enumerate(pending)}
    ready = [place for place in reversed(pending) if not readers[place]]
    while pending:
        place = ready.pop() if ready else next(x for x, value in pending.items() if value.reads)
        value = pending[place]
        if readers[place]:
            pending[place] = c.store(f"next {place.name}", value)
        else:
            yield place, pending.pop(place)
        readers.subtract(value.reads)
        freed = (x for x in value.reads if x in pending and not readers[x])
        ready += sorted(freed, key=order.__getitem__)
