"""What C in fixed point and Verilog share: the program of a request, and what to say of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from flowgraph.algorithms.hardware.integer_form import integer_program
from flowgraph.files.exchange.request import Request
from flowgraph.model.errors import EngineError
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.paths import returned_names
from flowgraph.scheduler.integer.program import IntegerProgram


def program_of(request: Request) -> IntegerProgram:
    """The integer program of a request whose format is fixed point."""
    assert isinstance(request.format, FixedPoint)
    for name, sample in request.like.items():
        if sample.dtype.kind == "c":
            raise EngineError(f"the input {name!r} is complex. Split it into its parts.")
    return integer_program(
        request.graph,
        format=request.format,
        formats=request.formats,
        shapes=request.shapes,
        parameters=request.parameters,
        probe=request.choice.probe,
        outputs=returned_names(request.graph, request.choice),
        like=request.like,
    )


def remarks_on(program: IntegerProgram, quoted: Callable[[str], str] = repr) -> Iterator[str]:
    """Paragraphs for the heading of a file, on what its reader would not expect."""
    if program.built_in:
        values = ", ".join(f"{quoted(name)} = {x.tolist()}" for name, x in program.built_in.items())
        yield (
            "These parameters cannot be set, since a function of them has no form in integers and "
            f"was computed at the export: {values}."
        )
    if program.overflows:
        yield (
            "These nodes have a constant that does not fit its format, and so has saturated or "
            f"wrapped: {', '.join(map(quoted, program.overflows))}."
        )
