"""A user's nonlinear plant, a pair of functions or a graph, as the nodes that a filter places."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function, Node, numbered, uses
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Token, as_token
from flowgraph.scheduler.native.recording.state import carried, replace_carried
from flowgraph.scheduler.sensitivity import differentiate_period, signal_states
from flowgraph.scheduler.tokens.machine import Machine, machine_of

Formula: TypeAlias = Callable[..., ArrayLike]
PlantLike: TypeAlias = Graph | tuple[Formula, Formula]


class Call(Node):
    """A user's function, whose arguments may have any names."""

    def __init__(self, body: Formula, ports: Sequence[str], title: str) -> None:
        self.call, self.title = Function(body, uses(ports), uses("out")), title

    @property
    def label(self) -> str:
        return self.title

    def functions(self) -> Mapping[str, Function]:
        return {"call": self.call}


class _Period(Node):
    """One period of a plant from a given state, for its next state or for its output."""

    def __init__(self, plant: Graph, advances: bool) -> None:
        self.template, self.advances = machine_of(plant), advances
        self.inputs = ["x", *numbered("in", len(plant.inputs))]

    def started(self, x: Token, inputs: Sequence[Token]) -> tuple[Machine, dict[str, list[Token]]]:
        """A machine in the state ``x``, and the samples to feed it."""
        machine = Machine(self.template.netlist, self.template.pacing)
        tokens, start = carried(machine), 0
        for k, is_state in enumerate(signal_states(machine)):
            if is_state:
                tokens[k] = np.reshape(x[start : start + tokens[k].size], tokens[k].shape)[()]
                start += tokens[k].size
        replace_carried(machine, iter(tokens))
        return machine, {name: [u] for name, u in zip(machine.netlist.inputs, inputs, strict=True)}

    def value(self, machine: Machine, outputs: Mapping[str, Sequence[Token]]) -> Token:
        """What was asked for, once the machine has run."""
        if self.advances:
            return state_of(machine)
        return _flat([token for tokens in outputs.values() for token in tokens])


class Evaluated(_Period):
    """The next state or the output of a plant."""

    @property
    def label(self) -> str:
        return "f" if self.advances else "h"

    def functions(self) -> Mapping[str, Function]:
        return {"evaluate": Function(self.evaluate, uses(self.inputs), uses("out"))}

    def evaluate(self, x: Token, *inputs: Token) -> Token:
        machine, samples = self.started(x, inputs)
        machine.feed(samples, steps=1)
        machine.run()
        return self.value(machine, machine.outputs)


class Linearized(_Period):
    """The next state or the output of a plant, and its Jacobian."""

    @property
    def label(self) -> str:
        return "f, ∂f/∂x" if self.advances else "h, ∂h/∂x"

    def functions(self) -> Mapping[str, Function]:
        return {"evaluate": Function(self.evaluate, uses(self.inputs), uses(["value", "jacobian"]))}

    def evaluate(self, x: Token, *inputs: Token) -> tuple[Token, Token]:
        machine, samples = self.started(x, inputs)
        period = differentiate_period(machine, samples, linear=False)
        value = self.value(machine, period.outputs)
        name, jacobian = ("f", period.A) if self.advances else ("h", period.C)
        require(
            np.all(np.isfinite(value)),
            message=f"the plant's {name} gives NaN or infinity at the estimate. Define it for all "
            "states that the estimate may reach, as with np.maximum(x, small) under a root, and "
            "check x0 and u.",
        )
        require(
            np.all(np.isfinite(jacobian)),
            message=f"the plant's {name} has no finite derivative at the estimate, as a root or a "
            "distance has none at zero. Start x0 elsewhere, or use fg.unscented_kalman_filter.",
        )
        return value, jacobian


def _flat(tokens: list[Token]) -> Token:
    return np.concatenate([np.zeros(0), *map(np.ravel, tokens)])


def state_of(machine: Machine) -> Token:
    """The state of a plant, as one vector."""
    return _flat(
        [t for t, counts in zip(carried(machine), signal_states(machine), strict=True) if counts]
    )


def read_plant(plant: object, x0: object, has_input: bool) -> tuple[Graph, Node, Node]:
    """The plant as a graph, and its ``f`` and ``h`` as nodes that take ``x`` and its inputs."""
    if isinstance(plant, Graph):
        _check_invariant(machine_of(plant))
        return plant, Evaluated(plant, advances=True), Evaluated(plant, advances=False)
    is_pair = isinstance(plant, tuple | list) and len(plant) == 2 and all(map(callable, plant))
    if not is_pair or x0 is None:
        raise DataError("give the plant as a Graph, or as a pair of functions (f, h) with x0=.")
    assert isinstance(plant, tuple | list)
    graph = Graph("plant")
    x = graph.state(np.atleast_1d(as_token(x0, "x0")), name="x")
    wires = {"x": x, "u": graph.input("u")} if has_input else {"x": x}
    f, h = (Call(body, list(wires), title) for body, title in zip(plant, "fh", strict=True))
    x.next = f(*wires.values(), name="f")
    graph.output("y", h(*wires.values(), name="h"))
    return graph, f, h


def _check_invariant(machine: Machine) -> None:
    for actor, cell in machine.cells.items():
        pattern = actor.behaviour.pattern
        if (
            pattern is None
            or pattern.prefix
            or cell.cursors
            or machine.pacing.rates.region_of[actor].actors[actor] > 1
        ):
            raise GraphError(
                f"{actor} makes the plant vary with time. Bring what varies in through u."
            )
