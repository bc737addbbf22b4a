"""The matrices of a linear graph, found by following derivatives through its periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.transposition import Shapes
from flowgraph.model.errors import DataError, GraphError, ShapeError, listing, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Pin
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import as_token
from flowgraph.nodes import Gain
from flowgraph.scheduler.native.state import carried, replace_carried
from flowgraph.scheduler.sensitivity import Period, differentiate_period, signal_states
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.systems.state_space import StateSpace

PortShapes = Mapping[str, int | Sequence[int]]
"""The shapes of the tokens at a graph's inputs, by name."""


class Probed(NamedTuple):
    """A graph's realization, the shapes at its ports by stage, and its machine after the last."""

    system: StateSpace
    inputs: list[Shapes]
    outputs: list[Shapes]
    machine: Machine
    periods: list[Period]


def probe(
    graph: Graph, shapes: PortShapes | None, stages: int | None, *, continuous: bool = False
) -> Probed:
    """Follow derivatives through each period of a graph that has to be linear."""
    machine = machine_of(graph, continuous=continuous)
    _check_names(machine, shapes)
    pairs = zip(carried(machine), signal_states(machine), strict=True)
    replace_carried(machine, iter([as_token(t * 0) if counts else t for t, counts in pairs]))
    count = _stage_count(machine) if stages is None else whole("stages", stages, 1)
    inputs: list[Shapes] = []
    periods = []
    for _ in range(count or 1):
        rates = machine.pacing.input_rates
        inputs.append({name: [input_shape(machine, name, shapes)] * n for name, n in rates.items()})
        zeros = {name: [as_token(np.zeros(s)) for s in each] for name, each in inputs[-1].items()}
        try:
            with np.errstate(all="ignore"):
                periods.append(differentiate_period(machine, zeros, linear=True))
        except ShapeError as error:
            raise ShapeError(
                f"{error} The inputs were given the shapes "
                f"{ {name: each[0] for name, each in inputs[-1].items()} }; change shapes=."
            ) from error
    outputs = [{n: [t.shape for t in x] for n, x in each.outputs.items()} for each in periods]
    if count is None:
        _check_time_invariant(machine, periods[0])
    matrices = (
        periods[0][:4]
        if count is None
        else map(Stages, zip(*(p[:4] for p in periods), strict=True))
    )
    return Probed(StateSpace(*matrices), inputs, list(outputs), machine, periods)


def _stage_count(machine: Machine) -> int | None:
    rates = machine.pacing.rates
    spans = [
        cursor.values.length // rate
        for actor, cell in machine.cells.items()
        for name, cursor in cell.cursors.items()
        if cursor.values.length is not None and (rate := rates.per_period(Pin(actor, name)))
    ]
    return min(spans, default=None)


def _check_time_invariant(machine: Machine, period: Period) -> None:
    for actor, cell in machine.cells.items():
        pattern = actor.behaviour.pattern
        if pattern is None or pattern.prefix or cell.cursors or _has_labels(actor):
            raise GraphError(f"{actor} makes the graph vary with time. Pass stages=N.")
    if period.A.shape[0] != period.A.shape[1]:
        raise GraphError(
            f"the state grows from {period.A.shape[1]} to {len(period.A)} numbers in the first "
            "period. Give each Delay an initial value of the shape of its signal, or pass stages=N."
        )


def _has_labels(actor: Actor) -> bool:
    state = actor.behaviour.state
    return any(
        isinstance(x, str) or (isinstance(x, int) and x != 0)
        for x in (state if isinstance(state, tuple) else [state])
    )


def _check_names(machine: Machine, shapes: PortShapes | None) -> None:
    if unknown := [name for name in shapes or () if name not in machine.fed]:
        raise DataError(f"shapes names {listing(unknown)}. The inputs are {listing(machine.fed)}.")


def input_shape(machine: Machine, name: str, shapes: PortShapes | None) -> tuple[int, ...]:
    """As given; or that of a vector which fits the matrix gains on the input; or a scalar."""
    _check_names(machine, shapes)
    if shapes and name in shapes:
        return tuple(whole(f"a size of {name!r}", n) for n in np.atleast_1d(shapes[name]).tolist())
    sizes = []
    for link in machine.links_at[Pin(None, name)]:
        actor, size = link.target.actor, None
        if actor is not None and isinstance(actor.node, Gain) and actor.node.coefficients:
            cell = machine.cells[actor]
            gain = (cell.constants.get("gain") or cell.cursors["gain"])[0]
            if gain.ndim and not actor.node.elementwise:
                size = gain.shape[-1 if actor.node.side == "left" else 0]
        sizes.append(size)
    known = [size for size in sizes if size is not None]
    return (known[0],) if known and (known[0] != 1 or None not in sizes) else ()
