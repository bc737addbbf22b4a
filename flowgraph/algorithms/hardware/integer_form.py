"""The integer program of a graph, from which fixed-point C and Verilog are written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from flowgraph.algorithms.hardware.rounded_graph import Converter, rounded_graph
from flowgraph.model.errors import DataError, EngineError, FlowgraphError, listing
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Parameters, choice_of
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.integer.conversion import converted
from flowgraph.scheduler.integer.program import Input, IntegerProgram
from flowgraph.scheduler.integer.recording import in_own_names, record_rounded
from flowgraph.scheduler.native.driver import obstacle
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.native.record import Unsteady
from flowgraph.scheduler.native.resident import Feeds
from flowgraph.scheduler.tokens.machine import Machine


def integer_program(
    graph: Graph,
    *,
    format: FixedPoint,
    formats: Mapping[Any, FixedPoint] | None = None,
    shapes: Mapping[str, Sequence[int]] | None = None,
    parameters: Parameters | None = None,
    probe: Iterable[str] | None = None,
    outputs: Iterable[str] | None = None,
    like: Mapping[str, Token] | None = None,
) -> IntegerProgram:
    """The program whose periods, from its initial registers on, give the bits of `run_rounded`.

    ``shapes`` has that of a sample for each input that is not a scalar, and ``like`` a typical
    sample for any that the graph's checks are particular about. ``outputs`` are the outputs and probes
    to keep. The other arguments are those of `run_rounded`.

    If the graph has no such program, an `EngineError` names the node and the cause.
    """
    short, _ = rounded_graph(graph, format, formats, parameters, probe)
    machine, shapes = plan_of(short, choice_of(outputs, None)).machine({}), shapes or {}
    if unknown := [name for name in shapes if name not in machine.fed]:
        raise DataError(
            f"{graph.name!r} has no input {listing(unknown)}. Give shapes for {listing(machine.fed)}."
        )
    feeds = Feeds(machine)
    samples, rng = [], np.random.default_rng(0)
    for _, name, rate in feeds.inputs:
        made_up = rng.uniform(0.25, 0.75, (rate, *shapes.get(name, ())))  # and so not singular
        samples.append(np.broadcast_to((like or {}).get(name, made_up), made_up.shape))
    try:
        _refuse_structure(machine, feeds)
        with np.errstate(all="ignore"):
            period, _ = record_rounded(machine, feeds.tokens, samples)
        return converted(period._replace(unread=list(_unread(short, machine, feeds, samples))))
    except (Refusal, Unsteady) as refusal:
        error = refusal.__cause__
        if isinstance(error, DataError) and isinstance(error.__cause__, FlowgraphError):
            raise error from None
        reason = in_own_names(refusal, machine)
        raise EngineError(f"it has no form in integers: {reason}.") from None


def _unread(short: Graph, machine: Machine, feeds: Feeds, samples: list[Array]) -> Iterator[Input]:
    """An input that the chosen outputs do not need is a port all the same."""
    read = {link.source.port for link in machine.netlist.links if link.source.actor is None}
    for (_, name, rate), block in zip(feeds.inputs, samples, strict=True):
        if name not in read:
            converter = short.nodes[f"input {name}"].node
            assert isinstance(converter, Converter)
            assert isinstance(converter.format, FixedPoint)
            yield Input(name, converter.format, block.shape[1:], rate, converter.original)


def _refuse_structure(machine: Machine, feeds: Feeds) -> None:
    if (reason := obstacle(machine)) is not None:
        raise Refusal(reason)
    for actor, rhythm in machine.pacing.rates.rhythms.items():
        if rhythm and rhythm.prefix:
            raise Refusal(
                f"the trace of {actor} has a prefix; give it a plain cycle, and tell its first "
                "firings by a flag in its state"
            )
    for feed in feeds.coefficients + feeds.settings:
        raise Refusal(f"{feed.actor} has a {feed.name} for each stage; give it as an input")
    for name in machine.fed.keys() - {feed.name for feed in feeds.inputs}:
        raise Refusal(f"the input {name!r} is not read in every period")
