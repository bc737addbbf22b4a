"""Dividing a circuit into modules. Instances whose text is the same share one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from flowgraph.files.exchange.names import Names
from flowgraph.files.exchange.verilog.body import Body, value_of
from flowgraph.files.exchange.verilog.circuit import (
    Border,
    ByPhase,
    Constant,
    Incoming,
    Scope,
    Signal,
    Tunable,
    in_order,
)
from flowgraph.files.exchange.verilog.hierarchy import Hierarchy, kind_of
from flowgraph.files.exchange.verilog.interface import Interface
from flowgraph.files.exchange.verilog.memories import readers_in
from flowgraph.files.exchange.verilog.text import (
    counter_bits,
    indented,
    listed,
    number,
    paragraphs,
    quoted,
    scope_names,
    signed,
)


@dataclass
class _Instance:
    """One use of a module. The ports and parameters map to their identifiers inside it."""

    signals: list[Signal] = field(default_factory=list)
    children: dict[Scope, _Instance] = field(default_factory=dict)
    inputs: dict[Signal, str] = field(default_factory=dict)
    outputs: dict[Signal, str] = field(default_factory=dict)
    parameters: dict[Signal, str] = field(default_factory=dict)
    has_registers: bool = False
    has_choices: bool = False  # by phase
    module: str = ""


class Modules:
    """``texts`` has the lines of each module, with the top one first."""

    def __init__(self, name: str, interface: Interface, hierarchy: Hierarchy, names: Names) -> None:
        self.name, self.hierarchy, self.module_names = name, hierarchy, names
        self.interface, self.circuit = interface, interface.circuit
        self.readers = readers_in(self.circuit)
        self.instances: dict[Scope, _Instance] = defaultdict(_Instance)
        for signal in sorted(self.circuit.signals, key=hierarchy.rank_of):
            if not isinstance(signal.source, Incoming):
                self._place(signal)
        for signal in (entry for port in self.circuit.outputs for entry in port.entries):
            self._lead(signal, ())
        for check in self.circuit.checks:
            self._lead(check.holds, ())
        self.written: dict[tuple[str, ...], str] = {}
        self.texts: list[list[str]] = []
        for scope in sorted(filter(None, self.instances), key=len, reverse=True):
            self._write_inner(scope)
        self.texts.insert(0, self._top())

    def _place(self, signal: Signal) -> None:
        self.instances[signal.scope].signals.append(signal)
        for scope in _levels(signal.scope):
            instance = self.instances[scope[:-1]].children[scope] = self.instances[scope]
            instance.has_registers |= signal.is_register
            instance.has_choices |= isinstance(signal.source, ByPhase)
        for operand in signal.operands:
            self._lead(operand, signal.scope)

    def _lead(self, signal: Signal, to: Scope) -> None:
        """Give a signal a port at each border between its own module and one that reads it."""
        if isinstance(signal.source, Constant):
            return
        out_of, into = set(_levels(signal.scope)), set(_levels(to))
        for scope in out_of - into:
            self.instances[scope].outputs[signal] = _port_name(signal, Border(scope, False))
        for scope in into - out_of:
            if isinstance(signal.source, Tunable):
                prefix = "".join(f"{name}/" for name in scope)
                self.instances[scope].parameters[signal] = signal.name.removeprefix(prefix)
            else:
                self.instances[scope].inputs[signal] = _port_name(signal, Border(scope, True))

    def _controls(self, instance: _Instance) -> list[str]:
        controls = ["clk", "rst", "enable"] if instance.has_registers else []
        has_phase = self.circuit.phases > 1 and (instance.has_registers or instance.has_choices)
        return [*controls, "phase"] if has_phase else controls

    def _write_inner(self, scope: Scope) -> None:
        instance, names = self.instances[scope], scope_names()
        for side in (instance.inputs, instance.outputs, instance.parameters):
            signals = sorted(side, key=side.__getitem__)
            identifiers = names.for_all(side.pop(signal) for signal in signals)
            side.update(zip(signals, identifiers, strict=True))
        bits = {"phase": f"[{counter_bits(self.circuit.phases) - 1}:0] "}
        ports = [f"input  wire {bits.get(x, '')}{x}" for x in self._controls(instance)]
        for direction, side in (("input ", instance.inputs), ("output", instance.outputs)):
            ports += [
                f"{direction} wire {signed(x.word)} {name}  // {x.word.q_format}"
                for x, name in side.items()
            ]
        body, lines = self._contents(instance, names, instance.inputs | instance.parameters)
        ends = [f"assign {name} = {body.value(x)};" for x, name in instance.outputs.items()]
        lines = paragraphs(lines, ends)
        kind = kind_of(self.hierarchy.contents(scope))
        text = tuple(_module(kind, instance.parameters, ports, lines))
        if text not in self.written:
            self.written[text] = name = self.module_names.new(f"{self.name}_{kind}")
            heading = f"// Module for {quoted(kind)}."
            self.texts.append([heading, *_module(name, instance.parameters, ports, lines)])
        instance.module = self.written[text]

    def _top(self) -> list[str]:
        interface = self.interface
        known = interface.arriving() | interface.parameters
        body, lines = self._contents(self.instances[()], interface.names, known)
        lines = paragraphs(interface.control(), lines, interface.assignments(body))
        return _module(self.name, interface.parameters, interface.declarations(), lines)

    def _contents(
        self, instance: _Instance, names: Names, given: Mapping[Signal, str]
    ) -> tuple[Body, list[str]]:
        children = {names.new(scope[-1]): child for scope, child in instance.children.items()}
        results = {
            signal: names.new(f"{label}_{port}")
            for label, child in children.items()
            for signal, port in child.outputs.items()
        }
        known = {**given, **results}
        body = Body(in_order(instance.signals), names, known, self.readers, self.circuit.phases)
        wires = [f"wire {signed(x.word)} {name};" for x, name in results.items()]
        uses = [self._use(label, child, body) for label, child in children.items()]
        return body, paragraphs(body.declarations(), wires, body.logic(), *uses, body.clocked())

    def _use(self, label: str, child: _Instance, body: Body) -> list[str]:
        def connected(side: Mapping[Signal, str]) -> list[str]:
            return [f".{port}({body.value(signal)})" for signal, port in side.items()]

        ports = [f".{name}({name})" for name in self._controls(child)]
        ports += connected(child.inputs) + connected(child.outputs)
        settings = f"#({', '.join(connected(child.parameters))}) " if child.parameters else ""
        return [f"{child.module} {settings}{label} (", *listed(ports), ");"]


def _levels(scope: Scope) -> Iterable[Scope]:
    """The instances on the way from the top to this one."""
    return (scope[:depth] for depth in range(1, len(scope) + 1))


def _port_name(signal: Signal, border: Border) -> str:
    """That of the graph's port. A node that only moves entries may have hidden which it was."""
    otherwise = signal.name or ("operand" if border.is_input else "result")
    return (signal.ports or {}).get(border, otherwise)


def _module(
    name: str, parameters: Mapping[Signal, str], ports: list[str], lines: list[str]
) -> list[str]:
    settings = [
        f"parameter {signed(x.word)} {identifier} = {number(x.source.code, x.word.width)}"
        f"  // {x.word.q_format}, {value_of(x.source.code, x.word.point)}"
        for x, identifier in parameters.items()
        if isinstance(x.source, Tunable)
    ]
    head = [f"module {name} #(", *listed(settings), ") ("] if settings else [f"module {name} ("]
    return [*head, *listed(ports), ");", *indented(lines), "endmodule"]
