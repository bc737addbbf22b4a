"""The state-space matrices of a graph: the derivatives of one period of its token game."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError, FlowgraphError, GraphError
from flowgraph.model.netlist import Actor
from flowgraph.model.symbolic.derivatives import Derivatives
from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.scheduler.native.recording.purity import call_rebound, needs_checking, takes_parts
from flowgraph.scheduler.native.recording.state import carried, held_by, replace_carried
from flowgraph.scheduler.tokens.machine import Machine


class Period(NamedTuple):
    """The matrices of one period, its output tokens, and the shape of each actor's first token."""

    A: Array
    B: Array
    C: Array
    D: Array
    outputs: dict[str, list[Token]]
    shapes: dict[Actor, tuple[int, ...]]


def differentiate_period(
    machine: Machine, inputs: Mapping[str, list[Token]], *, linear: bool
) -> Period:
    """Run a stalled machine for one period. The state is all that it carries, in its order.

    With ``linear``, the state and the inputs must be zero, and a node that is not linear raises.
    """
    tokens, is_state = carried(machine), signal_states(machine)
    states = [token for token, counts in zip(tokens, is_state, strict=True) if counts]
    tracer = Derivatives(
        [*states, *(t for signal in inputs.values() for t in signal)], linear=linear
    )
    seeds = iter(tracer.variables)
    seeded = [next(seeds) if counts else t for t, counts in zip(tokens, is_state, strict=True)]
    replace_carried(machine, iter(seeded))
    machine.feed({name: [next(seeds) for _ in signal] for name, signal in inputs.items()}, steps=1)
    with _second_chances(machine, tracer):
        shapes = _play(machine, tracer)
    after, _ = tracer.split(carried(machine))
    moving = zip(carried(machine), signal_states(machine), strict=True)
    top = tracer.split([token for token, counts in moving if counts])[1]
    replace_carried(machine, map(as_token, after))
    bottom = tracer.split([token for queue in machine.outputs.values() for token in queue])[1]
    outputs = {name: tracer.split(list(queue))[0] for name, queue in machine.outputs.items()}
    for queue in machine.outputs.values():
        queue.clear()
    n = sum(token.size for token in states)
    return Period(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:], outputs, shapes)


def differentiate_outputs(machine: Machine, tracer: Derivatives) -> tuple[Token, Token]:
    """Run a machine that holds stand-ins of ``tracer``. Give all its output, and its Jacobian."""
    with _second_chances(machine, tracer):
        _play(machine, tracer)
    values, jacobian = tracer.split(
        [token for queue in machine.outputs.values() for token in queue]
    )
    return np.concatenate([np.zeros(0), *map(np.ravel, values)]), jacobian


def signal_states(machine: Machine) -> list[bool]:
    """For each carried token: whether it is a state of the system, not a node's fixed setting."""
    flags = [True for link, queue in machine.queues.items() if link.target.actor for _ in queue]
    for actor, cell in machine.cells.items():
        flags += [not actor.behaviour.traits.settings_only] * len(held_by(cell))
    return flags


@contextlib.contextmanager
def _second_chances(machine: Machine, tracer: Derivatives) -> Iterator[None]:
    """Meanwhile, a user's function that loses its stand-ins in numpy is tried as it would compile."""
    actions = [action for cell in machine.cells.values() for action in cell.actions.values()]
    bodies = [action.body for action in actions]
    for action, body in zip(actions, bodies, strict=True):
        action.body = functools.partial(_call_or_rebind, body, tracer)
    try:
        yield
    finally:
        for action, body in zip(actions, bodies, strict=True):
            action.body = body


def _call_or_rebind(body: Callable[..., object], tracer: Derivatives, *arguments: object) -> object:
    try:
        results = body(*arguments)
        if tracer.has_objects and needs_checking(body) and takes_parts(body):
            # A complex constant may lie among the objects, whose .imag numpy takes to be zero.
            tracer.refuse("it takes the parts of a new numpy array of tokens; use np.stack")
    except Exception:
        if not needs_checking(body):
            raise
        reason, tracer.refusal = tracer.refusal, None
        tracer.begin_firing()
        with contextlib.suppress(Exception):  # the first failure is the one to report
            return call_rebound(body, arguments)
        tracer.refusal = tracer.refusal or reason
        raise
    return results


def _play(machine: Machine, tracer: Derivatives) -> dict[Actor, tuple[int, ...]]:
    shapes: dict[Actor, tuple[int, ...]] = {}
    while machine.agenda.cells or machine.follow_data():
        actor = machine.agenda.cells[0].actor
        tracer.begin_firing()
        try:
            arguments, results = machine.fire()
        except FlowgraphError as error:
            if tracer.refusal is None and not isinstance(error.__cause__, Refusal):
                raise
            raise GraphError(_refusal(actor, tracer, str(error.__cause__))) from error
        if tracer.refusal is not None:
            raise GraphError(_refusal(actor, tracer, tracer.refusal))
        if arguments:
            shapes.setdefault(actor, getattr(arguments[0], "shape", ()))
        written = [tracer.lift(t) for x in results for t in (x if isinstance(x, list) else [x])]
        if tracer.linear and any(x.note is not None and np.any(x.value != 0) for x in written):
            raise GraphError(_refusal(actor, tracer, "it adds a constant, which is not linear"))
    machine.run()  # nothing can fire; this reports a deadlock
    for name, queue in machine.outputs.items():
        if tracer.linear and any(np.any(tracer.lift(token).value != 0) for token in queue):
            raise DataError(
                f"the output {name!r} is not zero when the input is. Remove its source."
            )
    return shapes


def _refusal(actor: Actor, tracer: Derivatives, reason: str) -> str:
    mend = "Replace that node, or linearize the graph." if tracer.linear else "Rewrite that node."
    return f"{actor}: {tracer.refusal or reason}. {mend}"
