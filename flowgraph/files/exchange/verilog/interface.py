"""The ports of the top module, and the signals that say when they carry a sample."""

from __future__ import annotations

from flowgraph.files.exchange.verilog.body import Body, on_the_clock
from flowgraph.files.exchange.verilog.circuit import Circuit, Port, Signal, entry_names
from flowgraph.files.exchange.verilog.text import (
    INDENT,
    all_of,
    counter_bits,
    in_phases,
    paragraphs,
    quoted,
    scope_names,
    signed,
)


class Interface:
    """The identifiers that the design and its bench agree on."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.names = circuit, scope_names()
        ports = circuit.inputs + circuit.outputs
        entries = [entry_names(port.name, port.shape) for port in ports]
        wanted = [name for names in entries for name in names]
        found = iter(self.names.for_all(wanted + [each.name for each in circuit.parameters]))
        data = [[next(found) for _ in names] for names in entries]
        self.inputs, self.outputs = data[: len(circuit.inputs)], data[len(circuit.inputs) :]
        self.parameters = dict(zip(circuit.parameters, found, strict=True))
        self.ready = [
            self.names.new(f"{port.name}_ready") if self._when(port) else None
            for port in circuit.inputs
        ]
        self.valid = [self.names.new(f"{port.name}_valid") for port in circuit.outputs]

    def _when(self, port: Port) -> str:
        return in_phases(port.phases, self.circuit.phases)

    def arriving(self) -> dict[Signal, str]:
        return {
            signal: name
            for port, names in zip(self.circuit.inputs, self.inputs, strict=True)
            for signal, name in zip(port.entries, names, strict=True)
        }

    def declarations(self) -> list[str]:
        circuit = self.circuit
        lines = ["input  wire clk", "input  wire rst", "input  wire in_valid"]
        for port, names, ready in zip(circuit.inputs, self.inputs, self.ready, strict=True):
            lines += _data("input ", port, names) + ([f"output wire {ready}"] if ready else [])
        for port, names, valid in zip(circuit.outputs, self.outputs, self.valid, strict=True):
            lines += [*_data("output", port, names), f"output wire {valid}"]
        return lines + (["output wire fault"] if circuit.checks else [])

    def control(self) -> list[str]:
        """``enable`` is high in each cycle in which the circuit moves on, and ``phase`` counts those."""
        count, bits = self.circuit.phases, counter_bits(self.circuit.phases)
        reading = {0}.union(*(port.phases for port in self.circuit.inputs))
        idle = in_phases(sorted(set(range(count)) - reading), count)
        fed = "in_valid" if len(reading) == count else f"(in_valid || {idle})"
        enable = f"wire enable = {fed} && !rst;"
        if count == 1:
            return [enable]
        following = f"phase <= phase == {bits}'d{count - 1} ? {bits}'d0 : phase + {bits}'d1;"
        counter = on_the_clock([f"phase <= {bits}'d0;"], "enable", [following])
        return [f"reg [{bits - 1}:0] phase;", enable, *counter]

    def assignments(self, body: Body) -> list[str]:
        circuit = self.circuit
        lines = [
            f"assign {ready} = {self._when(port)};"
            for port, ready in zip(circuit.inputs, self.ready, strict=True)
            if ready
        ]
        for port, names, valid in zip(circuit.outputs, self.outputs, self.valid, strict=True):
            for name, signal in zip(names, port.entries, strict=True):
                lines.append(f"assign {name} = {body.value(signal)};")
            lines.append(f"assign {valid} = {all_of('enable', self._when(port))};")
        return paragraphs(lines, self._fault(body))

    def _fault(self, body: Body) -> list[str]:
        lines: list[str] = []
        for holds, node, reason, phase in self.circuit.checks:
            failed = all_of(in_phases([phase], self.circuit.phases), f"!{body.value(holds)}")
            culprit = f"node {quoted(node.name)}, " if node else ""
            lines.append(f"{INDENT}{'|| ' if lines else ''}{failed}  // {culprit}{quoted(reason)}")
        return ["assign fault = enable && (", *lines, ");"] if lines else []


def _data(direction: str, port: Port, names: list[str]) -> list[str]:
    return [f"{direction} wire {signed(port.word)} {x}  // {port.word.q_format}" for x in names]
