"""The exact derivatives of a graph, at a point or along a trajectory."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.sampling import ContinuousSystem, check_continuous, is_continuous
from flowgraph.algorithms.matrices.from_graph import check_size
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.model.errors import DataError, listing, suggestion, whole
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Parameters, checked_parameters, parameters_of
from flowgraph.model.stages import Stages, as_runs
from flowgraph.model.tokens import as_state, as_token, map_state
from flowgraph.scheduler.sensitivity import differentiate_period
from flowgraph.scheduler.tokens.machine import Machine, machine_of


def linearize(
    graph: Graph,
    *,
    at: Mapping[str, ArrayLike] | None = None,
    along: Mapping[str, ArrayLike] | None = None,
    steps: int | None = None,
    states: Mapping[str, object] | None = None,
    parameters: Parameters | None = None,
) -> Realization | ContinuousSystem:
    """The exact derivatives of a graph, at a point or along a trajectory.

    Parameters
    ----------
    graph : Graph
        It may be nonlinear.
    at : mapping, optional
        One sample of each input, by name. The result is time-invariant.
    along : mapping, optional
        A signal for each input, by name. The result has a stage for each period of that run.
    steps : int, optional
        The length of the run, for a graph without inputs or to cut ``along`` short.
    states : mapping, optional
        Where nodes start, by name, in place of their initial values.
    parameters : mapping, optional
        As in `run`.

    Returns
    -------
    Realization or ContinuousSystem
        The second for a diagram with integrators, at a point.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> u = g.input("u")
    >>> g.output("y", u * u)
    >>> fg.linearize(g, at={"u": 3.0}).D
    array([[6.]])
    """
    is_point = along is None and steps is None
    if at is not None and not is_point:
        raise DataError("at= is for a point, and along= or steps= for a trajectory. Give one kind.")
    continuous = is_continuous(graph)
    if continuous and is_point:
        check_continuous(graph)
    machine = machine_of(graph, continuous=is_point)
    check_size(machine)
    _set_states(machine, states or {})
    machine.set_parameters(checked_parameters(parameters_of(graph), parameters))
    given = dict((at if is_point else along) or {})
    if set(given) != set(graph.inputs):
        raise DataError(
            f"there are values for {listing(given)}. Give one for each of {listing(graph.inputs)}."
        )
    rates = machine.pacing.input_rates
    signals = {
        name: [as_token(x, name)] * rates[name]
        if is_point
        else list(Stages.of_runs(as_runs(x, name)))
        for name in graph.inputs
        for x in [given[name]]
    }
    spans = [len(signal) // rates[name] for name, signal in signals.items()]
    count = (
        1
        if is_point
        else min(spans + ([] if steps is None else [whole("steps", steps)]), default=0)
    )
    if not count:
        raise DataError("the trajectory is empty. Give at least one period of input, or steps=.")
    periods = []
    with np.errstate(all="ignore"):
        for k in range(count):
            inputs = {
                name: x[k * rates[name] : (k + 1) * rates[name]] for name, x in signals.items()
            }
            periods.append(differentiate_period(machine, inputs, linear=False)[:4])
            if not all(np.isfinite(matrix).all() for matrix in periods[-1]):
                raise DataError(
                    f"the graph has no finite derivative at sample {k}. Choose another point."
                )
    if is_point:
        return (ContinuousSystem if continuous else Realization)(*periods[0])
    return Realization(*map(Stages, zip(*periods, strict=True)))


def _set_states(machine: Machine, states: Mapping[str, object]) -> None:
    cells = {cell.actor.name: cell for cell in machine.cells.values() if cell.state is not None}
    for given, value in states.items():
        # A part of a path will do if it is in only one: the last name, or that of a nested graph.
        found = [given] if given in cells else [x for x in cells if f"/{given}/" in f"/{x}/"]
        if len(found) != 1:
            raise DataError(
                f"states names {given!r}. Choose from {listing(found or cells)}."
                + suggestion(given, () if found else cells)
            )
        (name,) = found
        is_nested = isinstance(cells[name].state, tuple)
        cells[name].state = (
            map_state(as_token, as_state(value)) if is_nested else as_token(value, name)
        )
