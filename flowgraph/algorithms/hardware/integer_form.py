"""The integer program of a graph, from which fixed-point C and Verilog are written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from flowgraph.algorithms.hardware.prefixes import without_prefixes
from flowgraph.algorithms.hardware.rounded_graph import Converter, rounded_graph
from flowgraph.model.errors import DataError, EngineError, FlowgraphError, listing
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Parameters, choice_of
from flowgraph.model.stages import Stages
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token
from flowgraph.nodes.waveforms import SampleNumbers
from flowgraph.scheduler.integer.built_in import next_period
from flowgraph.scheduler.integer.conversion import Period, converted
from flowgraph.scheduler.integer.program import Input, IntegerProgram
from flowgraph.scheduler.integer.recording import in_own_names
from flowgraph.scheduler.integer.stages import Course
from flowgraph.scheduler.native.driver import obstacle
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.native.recording.record import Feed, Unsteady
from flowgraph.scheduler.native.resident import Feeds
from flowgraph.scheduler.tokens.machine import Machine

_LARGEST_TABLE = 1_000_000  # entries, each of which is written out in the source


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
    try:
        short = without_prefixes(short)
    except Refusal as refusal:
        raise EngineError(f"it has no form in integers: {refusal}.") from None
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
        unread = list(_unread(short, machine, feeds, samples))
        courses = {k: _course(x) for k, x in enumerate(feeds.coefficients, len(feeds.inputs))}

        def convert(period: Period) -> IntegerProgram:
            return converted(period._replace(unread=unread, courses=courses))

        with np.errstate(all="ignore"):
            return next_period(machine, feeds.tokens, samples + feeds.stages(1), convert)[0]
    except (Refusal, Unsteady) as refusal:
        error = refusal.__cause__
        if isinstance(error, DataError) and isinstance(error.__cause__, FlowgraphError):
            raise error from None
        reason = in_own_names(refusal, machine)
        raise EngineError(f"it has no form in integers: {reason}.") from None


def _course(feed: Feed) -> Course:
    actor, name, rate = feed
    assert actor is not None
    values = actor.behaviour.coefficients[name]
    if isinstance(values, SampleNumbers):
        return Course(rate, None)
    if not isinstance(values, Stages):
        raise Refusal(f"{actor} draws random numbers; give them as an input")
    if len({run.shape[1:] for run in values.runs}) > 1:
        raise Refusal(f"the stages of {name!r} in {actor} differ in shape; pad them with zeros")
    if len(values) < rate:
        raise Refusal(f"{name!r} in {actor} has too few stages for a period; give it {rate}")
    if sum(run.size for run in values.runs) > _LARGEST_TABLE:
        raise Refusal(
            f"the stages of {name!r} in {actor} have over {_LARGEST_TABLE:,} entries; give them as "
            "an input"
        )
    table = np.concatenate(values.runs)[: len(values) // rate * rate]
    return Course(rate, table.reshape(len(table) // rate, rate, *table.shape[1:]))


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
    for feed in feeds.settings:
        raise Refusal(f"{feed.actor} has a {feed.name} for each stage; give it as an input")
    for name in machine.fed.keys() - {feed.name for feed in feeds.inputs}:
        raise Refusal(f"the input {name!r} is not read in every period")
