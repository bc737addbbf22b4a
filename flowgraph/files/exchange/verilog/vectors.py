"""The codes that a bench feeds, and those that it expects, which come from `run_rounded`."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from flowgraph.algorithms.hardware.word_length import run_rounded
from flowgraph.files.exchange.request import Request
from flowgraph.files.exchange.verilog.bench import Vectors
from flowgraph.model.errors import DataError, ShapeError, counted, listing, suggestion, whole
from flowgraph.model.fixed_point import codes_in
from flowgraph.model.tokens import Array, as_token
from flowgraph.scheduler.integer.meaning import run_period
from flowgraph.scheduler.integer.program import IntegerProgram, Require


def checked_signals(request: Request) -> dict[str, Array]:
    """The signals of ``test=``, as arrays with time along axis 0."""
    test, inputs = request.test, request.graph.inputs
    if test is None or not inputs:
        return {}
    if not isinstance(test, Mapping):
        raise DataError(f"test is a {type(test).__name__}. Give a signal for each input, by name.")
    for name in test:
        if name not in inputs:
            raise DataError(
                f"test names {name!r}, which is no input. The inputs are {listing(inputs)}."
                f"{suggestion(name, inputs)}"
            )
    if missing := [name for name in inputs if name not in test]:
        raise DataError(f"test has no signal for {listing(missing)}. Give one for each input.")
    return {name: _checked(name, test[name], request.shapes[name]) for name in inputs}


def _checked(name: str, given: object, shape: tuple[int, ...]) -> Array:
    signal = np.asarray(as_token(given, f"test[{name!r}]"))
    if not signal.ndim or (shape and signal.shape[1:] != shape):
        raise ShapeError(
            f"test[{name!r}] has shape {signal.shape}. Give samples of shape {shape} along axis 0."
        )
    if np.iscomplexobj(signal) or np.isnan(signal).any():
        kind = "complex" if np.iscomplexobj(signal) else "NaN"
        raise DataError(f"test[{name!r}] has a sample that is {kind}. Give real numbers.")
    return signal


def vectors_of(request: Request, program: IntegerProgram, signals: Mapping[str, Array]) -> Vectors:
    """As many whole periods as the signals hold."""
    periods = _periods(request, program, signals)
    fed = {port.name: signals[port.name][: periods * port.rate] for port in program.inputs}
    inputs = {port.name: _rows(codes_in(fed[port.name], port.format)[0]) for port in program.inputs}
    if any(isinstance(step.operation, Require) for step in program.steps):
        _refuse_faults(program, inputs, periods)
    result = run_rounded(
        request.graph,
        fed,
        format=request.format,
        formats=request.formats,
        steps=None if fed else periods,
        parameters=request.parameters,
        probe=request.choice.probe,
    )
    outputs = {
        port.name: _rows(np.ldexp(result[port.name][: periods * len(port.steps)], port.word.point))
        for port in program.outputs
    }
    return Vectors(periods, inputs, outputs)


def _rows(codes: Array) -> list[list[int]]:
    rows = codes.reshape(len(codes), math.prod(codes.shape[1:])).tolist()
    return [[int(code) for code in row] for row in rows]


def _periods(request: Request, program: IntegerProgram, signals: Mapping[str, Array]) -> int:
    if not program.inputs:
        return whole("test, the number of periods for a graph with no input,", request.test, 1)
    for port in program.inputs:
        if len(signals[port.name]) < port.rate:
            raise DataError(
                f"test[{port.name!r}] has {counted(len(signals[port.name]), 'sample')}. Give at "
                f"least the {port.rate} of one period."
            )
    return min(len(signals[port.name]) // port.rate for port in program.inputs)


def _refuse_faults(
    program: IntegerProgram, inputs: Mapping[str, list[list[int]]], periods: int
) -> None:
    """`run_rounded` gets past some failed checks with NaN, which a circuit does not have."""
    held = [list(register.initial) for register in program.registers]
    for k in range(periods):
        samples = [inputs[x.name][k * x.rate : (k + 1) * x.rate] for x in program.inputs]
        try:
            held, _ = run_period(program, held, samples)
        except DataError as error:
            raise DataError(
                f"in period {k} of test, {error} Test with samples that avoid this."
            ) from None
