"""A test bench that holds its samples and the expected outputs, and prints PASS or FAIL."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flowgraph.files.exchange.names import Names
from flowgraph.files.exchange.verilog.circuit import Port
from flowgraph.files.exchange.verilog.interface import Interface
from flowgraph.files.exchange.verilog.text import (
    CONTROLS,
    KEYWORDS,
    all_of,
    comment,
    indented,
    listed,
    number,
    paragraphs,
    signed,
    source_file,
)

_OWN = ("dut", "errors", "seed", "cycles", "load", "run", "with_pauses")
_ERRORS_SHOWN = 10


class Vectors(NamedTuple):
    """The codes of each sample of each port, by its name, for some whole periods."""

    periods: int
    inputs: Mapping[str, Sequence[Sequence[int]]]
    outputs: Mapping[str, Sequence[Sequence[int]]]


class _Table(NamedTuple):
    """A port as the bench sees it: a wire and an array for each entry, and a count of samples."""

    port: Port
    samples: Sequence[Sequence[int]]
    wires: list[str]
    arrays: list[str]
    counter: str
    strobe: str  # high when the port moves a sample; empty for an input that always can

    def declarations(self, kind: str) -> list[str]:
        word, last = signed(self.port.word), len(self.samples) - 1
        lines = [f"{kind} {word} {wire};" for wire in self.wires]
        lines += [f"reg {word} {array} [0:{last}];" for array in self.arrays]
        return [
            *lines,
            *([f"wire {self.strobe};"] if self.strobe else []),
            f"integer {self.counter};",
        ]

    def contents(self) -> list[str]:
        return [
            f"{array}[{k}] = {number(code, self.port.word.width)};"
            for k, sample in enumerate(self.samples)
            for array, code in zip(self.arrays, sample, strict=True)
        ]

    def entries(self) -> list[tuple[str, str]]:
        """Each wire, and what it should carry now."""
        pairs = zip(self.wires, self.arrays, strict=True)
        return [(wire, f"{array}[{self.counter}]") for wire, array in pairs]


class Bench:
    """It runs the samples at full speed, and then after a reset with pauses in ``in_valid``."""

    def __init__(self, interface: Interface, vectors: Vectors) -> None:
        self.circuit, self.periods = interface.circuit, vectors.periods
        self.names = Names(KEYWORDS.__contains__, [*CONTROLS, *_OWN])
        strobes = [name for name in interface.ready + interface.valid if name]
        pins = [name for names in interface.inputs + interface.outputs for name in names] + strobes
        self.wires = dict(zip(pins, self.names.for_all(pins), strict=True))
        inputs = zip(self.circuit.inputs, interface.inputs, interface.ready, strict=True)
        outputs = zip(self.circuit.outputs, interface.outputs, interface.valid, strict=True)
        self.inputs = [self._table(*each, vectors.inputs, "samples") for each in inputs]
        self.outputs = [self._table(*each, vectors.outputs, "expected") for each in outputs]

    def _table(
        self,
        port: Port,
        pins: list[str],
        strobe: str | None,
        codes: Mapping[str, Sequence[Sequence[int]]],
        role: str,
    ) -> _Table:
        arrays = [self.names.new(f"{pin}_{role}") for pin in pins]
        wires, counter = [self.wires[pin] for pin in pins], self.names.new(f"{port.name}_count")
        return _Table(
            port, codes[port.name], wires, arrays, counter, self.wires.get(strobe or "", "")
        )

    def text(self, name: str, design: str) -> str:
        controls = ["clk", "rst", "in_valid", *(["fault"] if self.circuit.checks else [])]
        pins = dict(zip(controls, controls, strict=True)) | self.wires
        lines = paragraphs(
            [
                "reg clk = 1'b0, rst = 1'b1, in_valid = 1'b0;",
                "integer errors = 0, seed = 1, cycles;",
            ],
            ["wire fault;"] if self.circuit.checks else [],
            *(table.declarations("reg") for table in self.inputs),
            *(table.declarations("wire") for table in self.outputs),
            [f"{design} dut (", *listed([f".{pin}({wire})" for pin, wire in pins.items()]), ");"],
            ["always #5 clk = !clk;"],
            _block("always @(posedge clk) if (!rst)", self._checks()),
            ["task run(input with_pauses);", *indented(_block("", self._run())), "endtask"],
            _block("initial", ["load;", "run(1'b0);", "run(1'b1);", *_VERDICT]),
            ["task load;", *indented(_block("", self._contents())), "endtask"],
        )
        heading = comment(
            f"A bench for the module {design}, written by flowgraph. The expected codes are those of "
            "run_rounded. The samples go through at full speed, and after a reset again with pauses."
        )
        return source_file(heading, [f"module {name};", *indented(lines), "endmodule"])

    def _contents(self) -> list[str]:
        return paragraphs(*(table.contents() for table in self.inputs + self.outputs))

    def _checks(self) -> list[str]:
        lines = []
        for table in self.inputs:
            taken = all_of("in_valid", table.strobe)
            lines.append(f"if ({taken}) {table.counter} = {table.counter} + 1;")
        for table in self.outputs:
            compared = []
            for wire, expected in table.entries():
                message = (
                    f'"{wire}, sample %0d: got %0d, not %0d", {table.counter}, {wire}, {expected}'
                )
                compared += _complaint(f"{wire} !== {expected}", message)
            compared.append(f"{table.counter} = {table.counter} + 1;")
            lines += _block(f"if ({table.strobe} !== 1'b0)", compared)
        if self.circuit.checks:
            lines += _complaint("fault !== 1'b0", '"a check of the data does not hold"')
        return lines

    def _run(self) -> list[str]:
        """Inputs change on the falling edge. Whenever they are not to be read, they are unknown."""
        tables = self.inputs + self.outputs
        limit = self.periods * self.circuit.phases
        feeding = ["in_valid = !with_pauses || $random(seed) % 3 != 0;"]
        for table in self.inputs:
            is_read = all_of("in_valid", table.strobe)
            feeding += [f"{wire} = {is_read} ? {code} : 'bx;" for wire, code in table.entries()]
        reads = [table.strobe for table in self.inputs]
        moves = f"in_valid || !({' || '.join(reads)})" if reads and all(reads) else "in_valid"
        if not reads and self.circuit.phases > 1:
            moves = f"in_valid || cycles % {self.circuit.phases} != 0"
        feeding += [f"if ({moves}) cycles = cycles + 1;", "@(negedge clk);"]
        lines = ["rst = 1'b1;", "@(posedge clk) @(negedge clk) rst = 1'b0;"]
        lines += [f"{table.counter} = 0;" for table in tables]
        lines += ["cycles = 0;", *_block(f"while (cycles < {limit})", feeding)]
        for table in tables:
            count = len(table.samples)
            message = f'"{table.counter} is %0d, not {count}", {table.counter}'
            lines += _complaint(f"{table.counter} !== {count}", message)
        return lines


_VERDICT = ('if (errors == 0) $display("PASS");', 'else $display("FAIL");', "$finish;")


def _block(head: str, lines: Sequence[str]) -> list[str]:
    return [f"{head} begin".lstrip(), *indented(lines), "end"]


def _complaint(condition: str, message: str) -> list[str]:
    shown = f"if (errors < {_ERRORS_SHOWN}) $display({message});"
    return _block(f"if ({condition})", [shown, "errors = errors + 1;"])
