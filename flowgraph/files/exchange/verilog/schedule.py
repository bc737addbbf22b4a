"""In which cycle of the clock, or phase, each signal of a period is computed.

A port moves one sample in a phase, so a period has at least as many phases as its fastest port has
samples. A node that fires several times should use the same adders and multipliers each time.
The signals that do so form a unit, and take turns.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

from flowgraph.files.exchange.verilog.circuit import Period, Signal, Stream


def like_signals(period: Period, firings: Mapping[str, int]) -> dict[Signal, Signal]:
    """For each signal that recurs in every firing of its node, its place in the first firing."""
    alike: dict[Hashable, list[Signal]] = defaultdict(list)
    for signal in period.signals:
        if signal.node is not None and not signal.is_register:
            kind = signal.source, signal.word.point, len(signal.operands)
            alike[signal.node.name, kind].append(signal)
    first = {}
    for signals in alike.values():
        assert signals[0].node is not None
        each_firing, rest = divmod(len(signals), firings[signals[0].node.name])
        if not rest and each_firing < len(signals):
            first.update({signal: signals[k % each_firing] for k, signal in enumerate(signals)})
    return first


class Schedule:
    """The phases of a period whose signals take turns as ``units`` says."""

    def __init__(self, period: Period, units: Mapping[Signal, Signal]) -> None:
        self.period, self.units = period, dict(units)
        self.registers = [signal for signal in period.signals if signal.is_register]
        self.phase: dict[Signal, int] = {}  # of each wire that changes
        self.arrivals = self._spread_inputs()
        self._place_early()
        self.departures = [self._in_turn(stream) for stream in period.outputs]
        self._place_late()
        self.last_use: dict[Signal, int] = defaultdict(int)
        for signal, phase in self._uses():
            self.last_use[signal] = max(self.last_use[signal], phase)
        self.written = self._writes()
        ports = [phases[-1] for phases in self.arrivals + self.departures if phases]
        self.phases = 1 + max([*ports, *self.phase.values()], default=0)

    def ready(self, signal: Signal) -> int:
        return self.phase.get(signal, 0)

    def _spread_inputs(self) -> list[tuple[int, ...]]:
        span = max((len(x.samples) for x in self.period.inputs + self.period.outputs), default=1)
        arrivals = []
        for stream in self.period.inputs:
            count = len(stream.samples)
            arrivals.append(tuple(k * span // count for k in range(count)))
            for sample, phase in zip(stream.samples, arrivals[-1], strict=True):
                self.phase.update(dict.fromkeys(sample, phase))
                self.units.update(zip(sample, stream.samples[0], strict=True))
        return arrivals

    def _place_early(self) -> None:
        free_from: dict[Signal, int] = {}
        for signal in self.period.signals:
            if signal.is_register:
                continue
            if not any(each.is_register or each in self.phase for each in signal.operands):
                self.units.pop(signal, None)  # it follows from the parameters alone
                continue
            unit = self.units.get(signal, signal)
            self.phase[signal] = max(free_from.get(unit, 0), *map(self.ready, signal.operands))
            free_from[unit] = self.phase[signal] + 1

    def _in_turn(self, stream: Stream) -> tuple[int, ...]:
        phases = [-1]
        for sample in stream.samples:
            phases.append(max([phases[-1] + 1, *map(self.ready, sample)]))
        return tuple(phases[1:])

    def _ends(self) -> Iterator[tuple[Signal, int]]:
        """What the outputs, the checks and the registers take, and the first phase for that."""
        for stream, phases in zip(self.period.outputs, self.departures, strict=True):
            for sample, phase in zip(stream.samples, phases, strict=True):
                yield from ((signal, phase) for signal in sample)
        taken = [check.holds for check in self.period.checks]
        taken += [register.operands[0] for register in self.registers]
        yield from ((signal, self.ready(signal)) for signal in taken)

    def _place_late(self) -> None:
        """A signal with no turn to keep waits until it is needed, so that it needs no register."""
        needed: dict[Signal, int] = {}
        for signal, phase in self._ends():
            needed[signal] = min(needed.get(signal, phase), phase)
        for signal in reversed(self.period.signals):
            if signal in self.phase:
                if signal not in self.units:
                    self.phase[signal] = needed[signal]
                for operand in signal.operands:
                    needed[operand] = min(
                        needed.get(operand, self.phase[signal]), self.phase[signal]
                    )

    def _uses(self) -> Iterator[tuple[Signal, int]]:
        yield from self._ends()
        for signal, phase in self.phase.items():
            yield from ((operand, phase) for operand in signal.operands)

    def _writes(self) -> dict[Signal, int]:
        """A register takes its new value once that is ready, and its old one has been used."""
        written: dict[Signal, int] = {}
        waiting = list(self.registers)
        while waiting:
            register = waiting.pop()
            (new,) = register.operands
            phase = written[register] = max(self.last_use[register], self.ready(new))
            if phase > self.last_use[new]:
                self.last_use[new] = phase
                waiting += [new] if new.is_register else []
        return written
