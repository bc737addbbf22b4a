"""The extended Kalman filter, which linearizes its plant at each estimate."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.estimate import Estimate, with_index
from flowgraph.algorithms.estimation.nonlinear import Problem, estimate_from, read_problem
from flowgraph.algorithms.estimation.plans import Runs
from flowgraph.algorithms.estimation.plants import Formula, Linearized, PlantLike
from flowgraph.architectures.kalman.filter import filter_graph
from flowgraph.architectures.kalman.ports import inputs
from flowgraph.architectures.kalman.residuals import innovation_of
from flowgraph.architectures.kalman.smoother import forward_graph
from flowgraph.model.graph import Graph
from flowgraph.model.wire import Wire
from flowgraph.scheduler.run import run
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.systems.factored import Factored
from flowgraph.systems.gaussian import MatrixLike


class _Tangents:
    """The `Dynamics` of a plant, by its exact derivatives."""

    def __init__(self, problem: Problem, graph: Graph, model: Factored) -> None:
        self.plant, self.residual = problem.graph, problem.plant.residual
        self.inputs = inputs(graph, *problem.plant.inputs)

    def observe(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]:
        placed = graph.add(Linearized(self.plant, advances=False), x, *self.inputs, name="h")
        return placed.value, placed.jacobian

    def advance(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]:
        placed = graph.add(Linearized(self.plant, advances=True), x, *self.inputs, name="f")
        return placed.value, placed.jacobian

    def compare(self, y: Wire, expected: Wire) -> Wire:
        return innovation_of(y, expected, self.residual)


def extended_kalman_filter(
    plant: PlantLike,
    y: Signal,
    *,
    Q: MatrixLike,
    R: MatrixLike,
    P0: ArrayLike,
    x0: ArrayLike | None = None,
    u: Signal | Mapping[str, Signal] | None = None,
    residual: Formula | None = None,
    smooth: bool = False,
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
    residual : function, optional
        ``residual(y, expected)`` takes the place of ``y - expected``, for two vectors of outputs.
        Give it to wrap the difference of two angles.
    smooth : bool
        Whether to sweep back too, as `kalman_smoother` does, for ``smoothed`` and ``smoothed_cov``.
    level, engine
        As for `kalman_filter`.

    Returns
    -------
    Estimate
        The fields are those of the linearized model.

    Warns
    -----
    AccuracyWarning
        If an output seems to be an angle that wraps round, and ``residual`` does not mend it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> plant = (lambda x: x, lambda x: x**2)
    >>> found = fg.extended_kalman_filter(plant, [4] * 50, Q=0.1, R=0.1, P0=1, x0=[1])
    >>> found.filtered[-1].round(6)
    array([2.])
    """
    runs = Runs(level, engine)
    problem = read_problem(plant, y, u, Q=Q, R=R, P0=P0, x0=x0, residual=residual)
    with np.errstate(all="ignore"):  # a plant without derivatives is refused in its own terms
        Linearized(problem.graph, advances=True).evaluate(*problem.first_arguments)
    build = forward_graph if smooth else filter_graph
    estimator = build(problem.model, level, dynamics=functools.partial(_Tangents, problem))
    result = run(estimator, problem.signals, engine=engine)
    found = estimate_from(problem, estimator, result, result.engine, runs if smooth else None)
    return with_index(found, y, *problem.inputs.values())
