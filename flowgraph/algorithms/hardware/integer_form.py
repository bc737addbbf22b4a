"""The integer program of a graph, from which fixed-point C and Verilog are written."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from flowgraph.algorithms.hardware.rounded_graph import rounded_graph
from flowgraph.model.errors import DataError, EngineError, FlowgraphError, listing
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Parameters
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.scheduler.integer.conversion import converted
from flowgraph.scheduler.integer.program import IntegerProgram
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
) -> IntegerProgram:
    """The program whose periods, from its initial registers on, give the bits of `run_rounded`.

    ``shapes`` has that of a sample for each input that is not a scalar. The other arguments are those
    of `run_rounded`. If the graph has no such program, an `EngineError` names the node and the cause.
    """
    short, _ = rounded_graph(graph, format, formats, parameters, probe)
    machine, shapes = plan_of(short).machine({}), shapes or {}
    if unknown := [name for name in shapes if name not in machine.fed]:
        raise DataError(
            f"{graph.name!r} has no input {listing(unknown)}. Give shapes for {listing(machine.fed)}."
        )
    feeds = Feeds(machine)
    samples = [np.ones((feed.rate, *shapes.get(feed.name, ()))) for feed in feeds.inputs]
    try:
        _refuse_structure(machine, feeds)
        with np.errstate(all="ignore"):
            period, _ = record_rounded(machine, feeds.tokens, samples)
        return converted(period)
    except (Refusal, Unsteady) as refusal:
        error = refusal.__cause__
        if isinstance(error, DataError) and isinstance(error.__cause__, FlowgraphError):
            raise error from None
        reason = in_own_names(refusal, machine)
        raise EngineError(f"{graph.name!r} has no form in integers: {reason}.") from None


def _refuse_structure(machine: Machine, feeds: Feeds) -> None:
    if (reason := obstacle(machine)) is not None:
        raise Refusal(reason)
    for feed in feeds.coefficients + feeds.settings:
        raise Refusal(f"{feed.actor} has a {feed.name} for each stage; give it as an input")
    for name in machine.fed.keys() - {feed.name for feed in feeds.inputs}:
        raise Refusal(f"the input {name!r} is not read in every period")
