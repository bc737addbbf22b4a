"""From a graph to a file of Verilog, and to its bench."""

from __future__ import annotations

import warnings
from pathlib import Path

from flowgraph.algorithms.hardware.rotors import finds_angles, with_cordic_rotors
from flowgraph.files.exchange.integers import program_of, remarks_on
from flowgraph.files.exchange.names import Names
from flowgraph.files.exchange.request import Request
from flowgraph.files.exchange.verilog.bench import Bench
from flowgraph.files.exchange.verilog.circuit import Circuit
from flowgraph.files.exchange.verilog.entries import period_of
from flowgraph.files.exchange.verilog.folding import folded
from flowgraph.files.exchange.verilog.hierarchy import Hierarchy
from flowgraph.files.exchange.verilog.interface import Interface
from flowgraph.files.exchange.verilog.memories import with_memories
from flowgraph.files.exchange.verilog.modules import Modules
from flowgraph.files.exchange.verilog.text import KEYWORDS, comment, quoted, source_file
from flowgraph.files.exchange.verilog.vectors import checked_signals, vectors_of
from flowgraph.model.errors import EngineError
from flowgraph.model.fixed_point import FixedPoint, width
from flowgraph.model.location import stack_level
from flowgraph.model.paths import returned_names


def write_verilog(request: Request) -> dict[Path, str]:
    """The design, and beside it a bench if there are samples to test it with."""
    if not returned_names(request.graph, request.choice):
        raise EngineError("it has no output, so its circuit would be empty. Give it one.")
    signals, caveats = checked_signals(request), []
    shapes = {**request.shapes, **{name: each.shape[1:] for name, each in signals.items()}}
    request = request._replace(shapes=shapes)
    if finds_angles(request.graph):
        cordic = _cordic_options([request.format, *request.formats.values()])
        request = request._replace(graph=with_cordic_rotors(request.graph, **cordic))
        caveats.append(_about_rotors(cordic))
    program = program_of(request)
    hierarchy = Hierarchy(request.graph, program)
    period = period_of(program, hierarchy)
    circuit = with_memories(folded(period, hierarchy.firings))

    names, interface = Names(KEYWORDS.__contains__), Interface(circuit)
    name = names.new(request.path.stem)
    bench_name = names.new(f"{name}_test")
    heading = _heading(request, circuit, [*caveats, *remarks_on(program, quoted)])
    texts = {request.path: source_file(heading, *Modules(name, interface, hierarchy, names).texts)}
    if request.test is not None:
        bench = Bench(interface, vectors_of(request, program, signals))
        texts[request.path.with_stem(f"{request.path.stem}_test")] = bench.text(bench_name, name)
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=stack_level())
    return texts


def _cordic_options(formats: list[object]) -> dict[str, int]:
    """An iteration for each bit of a word, and guard bits for what all their shifts drop."""
    fixed = [form for form in formats if isinstance(form, FixedPoint)]
    iterations = max(map(width, fixed))
    finest = max(0, *(form.frac_bits for form in fixed))
    return {"iterations": iterations, "frac_bits": finest + iterations.bit_length()}


def _about_rotors(cordic: dict[str, int]) -> str:
    options = ", ".join(f"{name}={value}" for name, value in cordic.items())
    return (
        "Each Rotor has become a CordicRotor, which gives other bits. The circuit is that of the "
        f"graph fg.replace_rotors(graph, fg.nodes.CordicRotor, {options}). Give that graph to "
        "run_rounded, or export it, to have the same bits in Python, C and Verilog."
    )


def _heading(request: Request, circuit: Circuit, remarks: list[str]) -> list[str]:
    texts = [
        f"The graph {quoted(request.graph.name)} in Verilog-2001, written by flowgraph. It gives the "
        f"bits of run_rounded with {request.format}"
        f"{', and other formats for some nodes' if request.formats else ''}. A number in Qm.n has m "
        "bits before the point, with the sign among them, and n after it.",
        "Registers change on the rising edge of clk, and rst is synchronous and active high. The "
        "inputs are taken in each cycle in which in_valid is high. An output holds a sample in each "
        "cycle in which its _valid is high. The ports have no registers of their own.",
    ]
    if circuit.phases > 1:
        moves = [
            f"{quoted(port.name)} in {_phases(port.phases, circuit.phases)}"
            for port in circuit.inputs + circuit.outputs
        ]
        texts.append(
            f"A period has {circuit.phases} phases, of one cycle each. Samples move through "
            f"{'; '.join(moves)}."
        )
    if any(len(port.phases) < circuit.phases for port in circuit.inputs):
        texts[-1] += (
            " An input that has a _ready is taken only while that is high. A phase that takes no "
            "input does not wait for in_valid."
        )
    if circuit.checks:
        texts.append(
            "fault is high in a cycle in which a check of the data fails. From then until a reset, "
            "the outputs have no meaning."
        )
    texts += remarks
    return [line for text in texts for line in ("//", *comment(text))][1:]


def _phases(phases: tuple[int, ...], count: int) -> str:
    if len(phases) == count:
        return "every phase"
    return f"phase{'s' if len(phases) > 1 else ''} {', '.join(map(str, phases))}"
