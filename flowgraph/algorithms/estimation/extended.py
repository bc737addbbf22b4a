"""The extended Kalman filter, which linearizes its plant at each estimate."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.estimate import Estimate, estimate_of, with_index
from flowgraph.architectures.kalman.filter import filter_graph
from flowgraph.model.errors import DataError, GraphError, listing
from flowgraph.model.frames import check_aligned, index_of, unlabelled
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function, Node, function, uses
from flowgraph.model.stages import Stages, as_runs
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire
from flowgraph.scheduler.native.state import carried, replace_carried
from flowgraph.scheduler.run import run
from flowgraph.scheduler.sensitivity import Period, differentiate_period, signal_states
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel, MatrixLike, read_state
from flowgraph.systems.observations import read_signals


class _Linearized(Node):
    """One period of a plant from a given state: its output or its next state, and their Jacobian."""

    def __init__(self, plant: Graph, advances: bool) -> None:
        self.template, self.advances = machine_of(plant), advances
        self.inputs = ["x", *(f"in{k}" for k in range(len(plant.inputs)))]

    @property
    def label(self) -> str:
        return "f, ∂f/∂x" if self.advances else "h, ∂h/∂x"

    def functions(self) -> Mapping[str, Function]:
        return {"evaluate": Function(self.evaluate, uses(self.inputs), uses(["value", "jacobian"]))}

    def evaluate(self, x: Token, *inputs: Token) -> tuple[Token, Token]:
        machine = Machine(self.template.netlist, self.template.pacing)
        tokens, start = carried(machine), 0
        for k, is_state in enumerate(signal_states(machine)):
            if is_state:
                tokens[k] = np.reshape(x[start : start + tokens[k].size], tokens[k].shape)[()]
                start += tokens[k].size
        replace_carried(machine, iter(tokens))
        samples = {name: [u] for name, u in zip(machine.netlist.inputs, inputs, strict=True)}
        period: Period = differentiate_period(machine, samples, linear=False)
        if self.advances:
            return _state_of(machine), period.A
        return _flat([token for tokens in period.outputs.values() for token in tokens]), period.C


def _flat(tokens: list[Token]) -> Token:
    return np.concatenate([np.zeros(0), *map(np.ravel, tokens)])


def _state_of(machine: Machine) -> Token:
    return _flat(
        [t for t, counts in zip(carried(machine), signal_states(machine), strict=True) if counts]
    )


class _Nonlinear:
    def __init__(self, plant: Graph, graph: Graph, model: Factored) -> None:
        self.plant, self.inputs = plant, [graph.input(f"u {name}") for name in plant.inputs]

    def observe(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]:
        placed = graph.add(_Linearized(self.plant, advances=False), x, *self.inputs, name="h")
        return placed.value, placed.jacobian

    def advance(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]:
        placed = graph.add(_Linearized(self.plant, advances=True), x, *self.inputs, name="f")
        return placed.value, placed.jacobian

    def compare(self, y: Wire, expected: Wire) -> Wire:
        return y - expected


class _Call(Node):
    def __init__(self, body: Callable[..., ArrayLike], count: int) -> None:
        self.call = function(lambda *tokens: body(*tokens), reads=["x", "u"][:count], writes="out")

    def functions(self) -> Mapping[str, Function]:
        return {"call": self.call}


def _plant_of(functions: object, x0: object, has_input: bool) -> Graph:
    if (
        not (
            isinstance(functions, tuple | list)
            and len(functions) == 2
            and all(map(callable, functions))
        )
        or x0 is None
    ):
        raise DataError("give the plant as a Graph, or as a pair of functions (f, h) with x0=.")
    graph = Graph("plant")
    x = graph.state(np.atleast_1d(as_token(x0, "x0")), name="x")
    wires = [x, graph.input("u")] if has_input else [x]
    f, h = (_Call(body, len(wires)) for body in functions)
    x.next = f(*wires, name="f")
    graph.output("y", h(*wires, name="h"))
    return graph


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


def _inputs_by_name(graph: Graph, u: object) -> Mapping[str, object]:
    if len(graph.inputs) > 1 and index_of(u) is not None and hasattr(u, "columns"):
        u = dict(cast("Mapping[str, object]", u).items())  # the columns of a DataFrame
    inputs = u if isinstance(u, Mapping) else {} if u is None else {(*graph.inputs, "u")[0]: u}
    if set(inputs) != set(graph.inputs):
        raise DataError(
            f"u has signals for {listing(inputs)}. Give one for each of {listing(graph.inputs)}."
        )
    return inputs


def extended_kalman_filter(
    plant: Graph | tuple[Callable[..., ArrayLike], Callable[..., ArrayLike]],
    y: Signal,
    *,
    Q: MatrixLike,
    R: MatrixLike,
    P0: ArrayLike,
    x0: ArrayLike | None = None,
    u: Signal | Mapping[str, Signal] | None = None,
    level: str = "block",
    engine: str = "auto",
) -> Estimate:
    """The Kalman filter of ``x' = f(x, u) + w``, ``y = h(x, u) + v``, linearized at each estimate.

    Parameters
    ----------
    plant : pair of functions, or Graph
        The pair ``(f, h)`` takes ``u`` only if that is given. A graph has a single rate; its state
        is that of `linearize`, and its outputs are stacked in ``y``.
    y : array_like
        The observations, as for `kalman_filter`.
    Q, R, P0 : array_like
        The covariances of ``w``, of ``v`` and of the first state, as in `GaussianModel`.
    x0 : array_like, optional
        The mean of the first state. A graph has its initial values by default.
    u : array_like, mapping or DataFrame, optional
        The known input. For several, it has a signal or a column for each name.
    level, engine
        As for `kalman_filter`.

    Returns
    -------
    Estimate
        The fields are those of the linearized model.

    Examples
    --------
    >>> import flowgraph as fg
    >>> plant = (lambda x: x, lambda x: x**2)
    >>> found = fg.extended_kalman_filter(plant, [4] * 50, Q=0.1, R=0.1, P0=1, x0=[1])
    >>> found.filtered[-1].round(6)
    array([2.])
    """
    graph = plant if isinstance(plant, Graph) else _plant_of(plant, x0, u is not None)
    machine = machine_of(graph)
    _check_invariant(machine)
    inputs = _inputs_by_name(graph, u)
    check_aligned({"y": index_of(y), **{f"input {n!r}": index_of(x) for n, x in inputs.items()}})
    start = _state_of(machine)
    n, first = (
        len(start),
        {
            name: Stages.of_runs(as_runs(unlabelled(inputs[name], name), name))
            for name in graph.inputs
        },
    )
    start = start if x0 is None else read_state(x0, "x0", n)
    if not all(map(len, first.values())):
        raise DataError("u is empty. Give it a sample for each of y.")
    with np.errstate(all="ignore"):
        after, _ = _Linearized(graph, True).evaluate(start, *(x[0] for x in first.values()))
        _, C = _Linearized(graph, False).evaluate(start, *(x[0] for x in first.values()))
    if len(after) != n:
        raise DataError(
            f"the plant turns a state of size {n} into one of size {len(after)}. Keep its size."
        )
    # The true C is not known yet, so nothing may rely on what it sees.
    model = GaussianModel(A=np.eye(n), C=np.zeros(C.shape), Q=Q, R=R, P0=P0, x0=start)
    if np.isinf(model.P0).any():
        raise DataError("P0 is diffuse, and gives no point to linearize at. Give a finite P0.")
    signals = read_signals(model, y, None)
    for name, signal in first.items():
        if len(signal) != len(signals["y"]):
            raise DataError(
                f"the input {name!r} has {len(signal)} samples. Give it {len(signals['y'])}, as y has."
            )
        signals[f"u {name}"] = signal
    estimator = filter_graph(factored(model), level, dynamics=functools.partial(_Nonlinear, graph))
    result = run(estimator, signals, engine=engine)
    found = estimate_of(model, result, result.engine, {estimator.name: estimator})
    return with_index(found, y, *inputs.values())
