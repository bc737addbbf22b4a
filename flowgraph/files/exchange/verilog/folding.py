"""Folding a period onto the clock: one piece of hardware a unit, and registers between phases."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from flowgraph.files.exchange.verilog.circuit import (
    ByPhase,
    Circuit,
    CombinationalLoop,
    Constant,
    Period,
    Port,
    Signal,
    Stored,
    in_order,
)
from flowgraph.files.exchange.verilog.schedule import Schedule, like_signals
from flowgraph.scheduler.integer.program import Word


def folded(period: Period, firings: Mapping[str, int]) -> Circuit:
    """Firings share their hardware, unless that would lengthen the period or close a loop."""
    apart = Schedule(period, {})
    if apart.phases > 1:
        shared = Schedule(period, like_signals(period, firings))
        if shared.phases <= apart.phases:
            with contextlib.suppress(CombinationalLoop):
                return _Folding(shared).circuit()
    return _Folding(apart).circuit()


def _room_for(signals: Iterable[Signal]) -> Word:
    lows, highs, points = zip(*(signal.word for signal in signals), strict=True)
    return Word(min(lows), max(highs), max(points))


class _Folding:
    """The signals of the circuit, which are new, for those of the period."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.period = schedule, schedule.period
        self.members: dict[Signal, list[Signal]] = defaultdict(list)
        arriving = [x for port in self.period.inputs for sample in port.samples for x in sample]
        for signal in arriving + self.period.signals:
            self.members[schedule.units.get(signal, signal)].append(signal)
        self.hardware: dict[Signal, Signal] = {}
        for members in self.members.values():
            unit = replace(members[0], word=_room_for(members))
            self.hardware.update(dict.fromkeys(members, unit))
        self.signals = [self.hardware[members[0]] for members in self.members.values()]
        self.loads = {
            self.hardware[register]: {phase: register.operands[0]}
            for register, phase in schedule.written.items()
        }
        self.kept: dict[Signal, Signal] = {}  # the register that has a value after its own phase
        self._keep_values()

    def _keep_values(self) -> None:
        """A value that a later phase needs waits in a register.

        If a state takes its new value from the same unit, its register serves while it is free. So
        an integrator has one register, however often it fires.
        """
        schedule = self.schedule
        free: dict[Signal, tuple[int, int]] = {}  # from which phase of the period, and to which
        at_hand: dict[Signal, list[Signal]] = defaultdict(list)  # by unit
        for state, phase in schedule.written.items():
            register, (new,) = self.hardware[state], state.operands
            if new in schedule.phase:
                free[register] = schedule.last_use[state], phase
                at_hand[self.hardware[new]].append(register)
                if schedule.phase[new] == phase:
                    self.kept[new] = register
        for value, phase in sorted(schedule.phase.items(), key=lambda item: item[1]):
            last, unit = schedule.last_use[value], self.hardware[value]
            if last <= phase or value in self.kept:
                continue
            for register in at_hand[unit]:
                start, end = free[register]
                if start <= phase and last <= end and value.word.width <= register.word.width:
                    break
            else:
                register, end = self._spare_register(unit), schedule.phases
                at_hand[unit].append(register)
            free[register] = last, end
            self.loads[register][phase], self.kept[value] = value, register

    def _spare_register(self, unit: Signal) -> Signal:
        name = f"{unit.name or (unit.node.path[-1] if unit.node else 'value')}_held"
        register = replace(unit, source=Stored(0), name=name)
        self.signals.append(register)
        self.loads[register] = {}
        return register

    def _found(self, value: Signal, phase: int) -> Signal:
        if self.schedule.phase.get(value, phase) < phase:
            return self.kept[value]
        return self.hardware.get(value, value)

    def _selected(self, values: Mapping[int, Signal], reader: Signal | None) -> Signal:
        """What has each of these values in its phase. Only if they lie apart is it a multiplexer."""
        phases: dict[Signal, list[int]] = defaultdict(list)
        constants: dict[Constant, Signal] = {}
        for phase, value in sorted(values.items()):
            if isinstance(value.source, Constant):
                value = constants.setdefault(value.source, value)
            phases[self._found(value, phase)].append(phase)
        if len(phases) == 1:
            return next(iter(phases))
        choice = Signal(ByPhase(tuple(map(tuple, phases.values()))), _room_for(phases), (*phases,))
        if reader is not None:
            choice.node, choice.scope = reader.node, reader.scope
        self.signals.append(choice)
        return choice

    def _connect(self) -> None:
        for members in self.members.values():
            unit = self.hardware[members[0]]
            if not unit.is_register:
                unit.operands = tuple(
                    self._selected({self.schedule.ready(x): x.operands[k] for x in members}, unit)
                    for k in range(len(unit.operands))
                )
        for register, values in self.loads.items():
            assert isinstance(register.source, Stored)
            register.source = Stored(register.source.initial, tuple(sorted(values)))
            register.operands = (self._selected(values, register),)

    def circuit(self) -> Circuit:
        schedule, period = self.schedule, self.period
        self._connect()
        inputs = [
            Port(name, word, shape, [self.hardware[x] for x in samples[0]], phases)
            for (name, word, shape, samples), phases in zip(
                period.inputs, schedule.arrivals, strict=True
            )
        ]
        outputs = []
        for stream, phases in zip(period.outputs, schedule.departures, strict=True):
            entries = [
                self._selected(dict(zip(phases, values, strict=True)), None)
                for values in zip(*stream.samples, strict=True)
            ]
            outputs.append(Port(stream.name, stream.word, stream.shape, entries, phases))
        checks = [
            check._replace(
                holds=self.hardware.get(check.holds, check.holds), phase=schedule.ready(check.holds)
            )
            for check in period.checks
        ]
        signals = in_order(self.signals)
        return Circuit(signals, inputs, outputs, period.parameters, checks, schedule.phases)
