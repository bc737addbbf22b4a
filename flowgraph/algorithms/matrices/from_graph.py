"""The matrices of a linear graph, found by following derivatives through its periods."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.transposition import Shapes
from flowgraph.model.errors import DataError, FlowgraphError, GraphError, ShapeError, listing, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Pin
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Token, as_token
from flowgraph.nodes import Gain, Unstack
from flowgraph.scheduler.native.recording.state import carried, held_by, replace_carried
from flowgraph.scheduler.sensitivity import Period, differentiate_period, signal_states
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.systems.state_space import StateSpace

PortShapes = Mapping[str, int | Sequence[int]]
"""The shapes of the tokens at a graph's inputs, by name."""

_MOST_STATES = 10_000  # A then takes 800 MB, and finding it several times that
_NUDGE = 1e-3  # the relative change of a parameter that shows whether it is added to a signal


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
    machine = _at_rest(graph, continuous)
    _check_names(machine, shapes)
    check_size(machine)
    count = _stage_count(machine) if stages is None else whole("stages", stages, 1)
    inputs: list[Shapes] = []
    periods = []
    for _ in range(count or 1):
        rates = machine.pacing.input_rates
        inputs.append({name: [input_shape(machine, name, shapes)] * n for name, n in rates.items()})
        try:
            with np.errstate(all="ignore"):
                periods.append(differentiate_period(machine, _silence(inputs[-1]), linear=True))
        except ShapeError as error:
            raise ShapeError(
                f"{error} The inputs were given the shapes "
                f"{ {name: each[0] for name, each in inputs[-1].items()} }; change shapes=."
            ) from error
    outputs = [{n: [t.shape for t in x] for n, x in each.outputs.items()} for each in periods]
    if count is None:
        _check_time_invariant(machine, periods[0])
        _check_still_at_rest(machine)
    if machine.parameter_cells:
        _check_no_parameter_is_added(_at_rest(graph, continuous), inputs)
    matrices = (
        periods[0][:4]
        if count is None
        else map(Stages, zip(*(p[:4] for p in periods), strict=True))
    )
    return Probed(StateSpace(*matrices), inputs, list(outputs), machine, periods)


def _at_rest(graph: Graph, continuous: bool) -> Machine:
    """A machine whose states are all zero."""
    machine = machine_of(graph, continuous=continuous)
    pairs = zip(carried(machine), signal_states(machine), strict=True)
    replace_carried(machine, iter([as_token(t * 0) if counts else t for t, counts in pairs]))
    return machine


def _silence(shapes: Shapes) -> dict[str, list[Token]]:
    return {name: [as_token(np.zeros(shape)) for shape in each] for name, each in shapes.items()}


def states_of(machine: Machine) -> list[tuple[Actor | Link, Token]]:
    """The tokens that make up the state, in its order, each with the edge or node that holds it."""
    holders: list[Actor | Link] = [
        link for link, queue in machine.queues.items() if link.target.actor for _ in queue
    ]
    holders += [actor for actor, cell in machine.cells.items() for _ in held_by(cell)]
    found = zip(holders, carried(machine), signal_states(machine), strict=True)
    return [(holder, token) for holder, token, counts in found if counts]


def check_size(machine: Machine) -> None:
    """Refuse a graph whose matrices would exhaust the memory."""
    states = states_of(machine)
    if (size := sum(token.size for _, token in states)) > _MOST_STATES:
        holder, token = max(states, key=lambda state: state[1].size)
        raise GraphError(
            f"the graph has {size:,} states, of which {holder} holds {token.size:,}. Its matrices "
            f"are dense, so {_MOST_STATES:,} is the most. A delay line of any length is no trouble "
            "to fg.frequency_response, fg.dc_gain, fg.impulse_response and fg.step_response."
        )


def _check_still_at_rest(machine: Machine) -> None:
    """Refuse a constant that has gone into a state, and would only be added in a later period."""
    for holder, token in states_of(machine):
        if np.any(token != 0):
            raise GraphError(
                f"{holder} takes in a constant, which is not linear. Make its source an input, "
                "or linearize the graph."
            )


def _check_no_parameter_is_added(machine: Machine, inputs: list[Shapes]) -> None:
    """Refuse a constant term that is zero only at the present values of the parameters."""
    rng, start = np.random.default_rng(0), machine.snapshot()
    nudged = {
        path: as_token(
            value + _NUDGE * rng.uniform(1, 2, value.shape) * (abs(value) + (value == 0))
        )
        for cell, path in machine.parameter_cells.items()
        for value in cell.constants["value"]
    }

    def stirs(parameters: Mapping[str, Token]) -> bool:
        machine.restore(start)
        machine.set_parameters(parameters)
        # A value that a node cannot take, such as a fraction for an index, shows nothing.
        with contextlib.suppress(FlowgraphError), np.errstate(all="ignore"):
            for shapes in inputs:
                machine.feed(_silence(shapes), steps=1)
                machine.run()
        tokens = [token for _, token in states_of(machine)]
        tokens += [token for queue in machine.outputs.values() for token in queue]
        return any(np.any(np.abs(token) > 0) for token in tokens)

    if stirs(nudged):
        culprits = [path for path, value in nudged.items() if stirs({path: value})]
        raise GraphError(
            f"the graph adds a parameter to a signal, which is not linear: "
            f"{listing(culprits or nudged)}. Make it an input, or linearize the graph."
        )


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
            raise GraphError(
                f"{actor} makes the graph vary with time. If it is a source that is added to a "
                "signal, make it an input. Otherwise take fg.Realization.from_graph(graph, stages=N)."
            )
    if period.A.shape[0] != period.A.shape[1]:
        raise GraphError(
            f"the state grows from {period.A.shape[1]} to {len(period.A)} numbers in the first "
            "period. Give each Delay an initial value of the shape of its signal, or take "
            "fg.Realization.from_graph(graph, stages=N)."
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
    """As given; or that of a vector which fits the gains or the Unstack on the input; or a scalar."""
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
        elif actor is not None and isinstance(actor.node, Unstack):
            size = actor.node.count
        sizes.append(size)
    known = [size for size in sizes if size is not None]
    return (known[0],) if known and (known[0] != 1 or None not in sizes) else ()
