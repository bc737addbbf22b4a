"""The statements of one module: its registers, its wires and what the clock does."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

from flowgraph.files.exchange.names import Names
from flowgraph.files.exchange.verilog.circuit import ByIndex, ByPhase, Constant, Signal, Stored
from flowgraph.files.exchange.verilog.expressions import (
    ROOT,
    can_stand_in,
    expression,
    is_condition,
    is_wiring,
    role_of,
    root_function,
)
from flowgraph.files.exchange.verilog.hierarchy import kind_of
from flowgraph.files.exchange.verilog.text import (
    INDENT,
    LINE,
    all_of,
    counter_bits,
    in_phases,
    indented,
    number,
    paragraphs,
    quoted,
    signed,
)
from flowgraph.scheduler.integer.program import Fit


class Body:
    """``known`` has the identifiers of the signals that come from ports and from instances."""

    def __init__(
        self,
        signals: list[Signal],
        names: Names,
        known: Mapping[Signal, str],
        readers: Mapping[Signal, int],
        phases: int,
    ) -> None:
        self.names, self.known, self.phases = names, dict(known), phases
        self.registers = [signal for signal in signals if signal.is_register]
        reads = [(x, reader, k) for reader in signals for k, x in enumerate(reader.operands)]
        inside = Counter(x for x, reader, k in reads if can_stand_in(x, reader, k))
        self.inline = {
            signal
            for signal in signals
            if inside[signal] == readers[signal] and not signal.is_token
            if readers[signal] == 1 or is_wiring(signal.source)
        }
        deciding = Counter(x for x, reader, k in reads if is_condition(x, reader, k))
        self.flags = {signal for signal, count in deciding.items() if count == readers[signal]}
        self.wires = [x for x in signals if not x.is_register and x not in self.inline]
        for signal in sorted(self.registers + self.wires, key=lambda signal: not signal.name):
            self.known[signal] = names.new(signal.name or _inner_name(signal))
        widths = sorted({x.operands[0].word.width for x in self.wires if x.source == ROOT})
        self.roots = {width: names.new(f"root_of_{width}_bits") for width in widths}

    def value(self, signal: Signal) -> str:
        """A signal as an operand."""
        if isinstance(signal.source, Constant):
            text = number(signal.source.code) if signal.source.code else "0"
            return f"({text})" if signal.source.code < 0 else text
        return f"({self._expression(signal)})" if signal in self.inline else self.known[signal]

    def _expression(self, signal: Signal) -> str:
        if isinstance(signal.source, Fit) and signal.operands[0] in self.inline:
            return self._expression(signal.operands[0])  # the assignment wraps it
        function = self.roots[signal.operands[0].word.width] if signal.source == ROOT else ""
        return expression(signal, [self.value(each) for each in signal.operands], function)

    def declarations(self) -> list[str]:
        registers = [
            f"reg {signed(x.word)} {self.known[x]};  // {x.word.q_format}" for x in self.registers
        ]
        functions = (root_function(name, width) for width, name in self.roots.items())
        return paragraphs(*functions, registers)

    def logic(self) -> list[str]:
        """The wires, in a paragraph for each node."""
        groups: list[list[str]] = []
        for before, signal in zip([None, *self.wires], self.wires, strict=False):
            node = signal.node
            if before is None or node is not before.node:
                groups.append([])
                if node is not None and signal.scope != node.path:
                    title = f"{quoted(node.path[-1])} of the kind {quoted(kind_of(node.node))}"
                    groups[-1].append(f"// Node {title}")
            groups[-1] += self._wire(signal)
        return paragraphs(*groups)

    def _wire(self, signal: Signal) -> list[str]:
        name, word, source = self.known[signal], signal.word, signal.source
        if signal in self.flags:
            return [f"wire {name} = {self._expression(signal)};"]
        if not isinstance(source, ByPhase | ByIndex):
            head, value = f"wire {signed(word)} {name} =", self._expression(signal)
            line = f"{head} {value};  // {_remark(signal)}"
            if len(INDENT + line) <= LINE and "\n" not in value:
                return [line]
            return [f"{head}  // {_remark(signal)}", *indented(f"{value};".splitlines())]
        values = [self.value(each) for each in signal.operands]
        if isinstance(source, ByIndex):
            selector, width = values.pop(0), signal.operands[0].word.width
            labels = [number(k, width) for k in range(len(values))]
        else:
            selector, bits = "phase", counter_bits(self.phases)
            labels = [", ".join(f"{bits}'d{k}" for k in phases) for phases in source.phases]
        cases = list(zip(labels, values, strict=True))
        usual = max(reversed(cases), key=lambda case: case[0].count(","))
        arms = [f"{label}: {name} = {value};" for label, value in cases if label != usual[0]]
        return [
            f"reg {signed(word)} {name};  // {word.q_format}",
            f"always @* case ({selector})",
            *indented([*arms, f"default: {name} = {usual[1]};"]),
            "endcase",
        ]

    def clocked(self) -> list[str]:
        """One block for all plain registers, and a paragraph for each memory."""
        resets, memories = [], []
        loads: dict[str, list[str]] = defaultdict(list)
        for register in self.registers:
            stored, name = register.source, self.known[register]
            assert isinstance(stored, Stored)
            when = in_phases(stored.phases, self.phases)
            if stored.depth:
                memories.append(self._memory(register, stored, all_of("enable", when)))
            else:
                resets.append(f"{name} <= {number(stored.initial, register.word.width)};")
                loads[when].append(f"{name} <= {self.value(register.operands[0])};")
        steps = loads.pop("", [])
        for when, lines in loads.items():
            steps += [f"if ({when}) begin", *indented(lines), "end"]
        return paragraphs(on_the_clock(resets, "enable", steps) if resets else [], *memories)

    def _memory(self, register: Signal, stored: Stored, condition: str) -> list[str]:
        name, depth, bits = self.known[register], stored.depth, counter_bits(stored.depth)
        words, address, full = (
            self.names.new(f"{name}_{x}") for x in ("memory", "address", "full")
        )
        initial = number(stored.initial, register.word.width)
        at_end = f"{address} == {bits}'d{depth - 1}"
        resets = [f"{name} <= {initial};", f"{address} <= {bits}'d0;", f"{full} <= 1'b0;"]
        steps = [
            f"{name} <= {full} ? {words}[{address}] : {initial};",
            f"{words}[{address}] <= {self.value(register.operands[0])};",
            f"{address} <= {at_end} ? {bits}'d0 : {address} + {bits}'d1;",
            f"if ({at_end}) {full} <= 1'b1;",
        ]
        return [
            f"// A delay of {depth + 1}. A reset cannot clear a memory, so it is ignored until it is full.",
            f"reg {signed(register.word)} {words} [0:{depth - 1}];",
            f"reg [{bits - 1}:0] {address};",
            f"reg {full};",
            *on_the_clock(resets, condition, steps),
        ]


def on_the_clock(resets: list[str], condition: str, steps: list[str]) -> list[str]:
    """A block with a synchronous reset."""
    branches = ["if (rst) begin", *indented(resets), f"end else if ({condition}) begin"]
    return ["always @(posedge clk)", *indented([*branches, *indented(steps), "end"])]


def _inner_name(signal: Signal) -> str:
    node, role = signal.node, role_of(signal.source)
    return role if node is None or signal.scope == node.path else f"{node.path[-1]}_{role}"


def _remark(signal: Signal) -> str:
    """The format, and the numbers that the codes in the expression stand for."""
    numbers = [
        f"{abs(x.source.code)} is {value_of(abs(x.source.code), x.word.point)}"
        for x in signal.operands
        if isinstance(x.source, Constant) and x.source.code and x.word.point
    ]
    role = role_of(signal.source)
    said = [role] if signal.name and role in ("rounded", "wrapped", "saturated") else []
    return ", ".join([signal.word.q_format, *said, *dict.fromkeys(numbers)])


def value_of(code: int, point: int) -> str:
    """The number that a code stands for, to be read."""
    try:
        return f"{math.ldexp(code, -point):.6g}"
    except OverflowError:
        return f"{code} * 2^{-point}"
