"""Nonlinear least squares on a user's function or graph, with its exact derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.plants import Call
from flowgraph.algorithms.matrices.solvers.protocol import norms
from flowgraph.architectures.gauss_newton import gauss_newton_graph
from flowgraph.model.errors import DataError, warn_of_lost_digits, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.paths import checked_parameters, parameters_of
from flowgraph.model.primitives import is_complex
from flowgraph.model.symbolic.derivatives import Derivatives
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.scheduler.run import run
from flowgraph.scheduler.sensitivity import differentiate_outputs
from flowgraph.scheduler.tokens.intake import Inputs, Intake
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.systems.matrices import tolerance

# At a minimum, the residual is at a right angle to the Jacobian, or else it is all but gone.
_FLAT, _GONE = 1e-4, 1e-8
_NUDGES, _NUDGE = 8, 1e-3  # random moves of the unknowns without a slope, and their relative size
_LOWER = 1 - 1e-14  # of the residual: a fall that rounding does not explain


@dataclass(frozen=True)
class Minimum:
    """What `gauss_newton` has found.

    Attributes
    ----------
    x : ndarray or dict
        The unknowns, in the form of the start.
    residual : ndarray
        All the residuals there, as one vector.
    jacobian : ndarray
        Their derivatives, with a column for each entry of the unknowns. A complex unknown has the
        columns of its real parts, and then those of its imaginary parts.
    path : ndarray or dict
        The points that the iteration went through, from the start to ``x``, along axis 0.
    """

    x: Array | dict[str, Array]
    residual: Array
    jacobian: Array
    path: Array | dict[str, Array]


def gauss_newton(
    residual: Graph | Callable[[Array], ArrayLike],
    start: ArrayLike | Mapping[str, ArrayLike],
    *,
    inputs: Inputs | None = None,
    iterations: int = 1000,
    tol: float = 1e-12,
    engine: str = "auto",
) -> Minimum:
    """Minimize the sum of the squared residuals, by solving one linearized problem after another.

    A step that does not help is damped until it does. The minimum is a local one.

    Parameters
    ----------
    residual : function or Graph
        A function of the unknowns, in the numpy that compiles. Of a graph, all the samples of all
        the outputs are the residuals.
    start : array_like or mapping
        The first guess. For a graph it maps the names of the unknown parameters or inputs to their
        values. A plain array is the one sample of the graph's only input.
    inputs : mapping, optional
        The known signals of a graph, as for `run`.
    iterations : int
        If it has not converged after so many trials, that is an error.
    tol : float
        It has converged when a step changes the unknowns, or the residuals, by at most this part.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    Minimum
        With ``x``, ``residual``, ``jacobian`` and ``path``.

    Warns
    -----
    AccuracyWarning
        If no step helps at a point that is no minimum, as at a kink, a saddle or the edge of a domain.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.gauss_newton(lambda x: [x[0] * x[1] - 6, x[0] - 2], [1, 1]).x.round(9)
    array([2., 3.])
    """
    iterations, tol = whole("iterations", iterations, 1), tolerance(tol, 0.0)
    graph = _graph_of(residual, start, inputs)
    by_name = start if isinstance(start, Mapping) else {graph.inputs[0]: start}
    problem = _Linearized(graph, by_name, inputs)
    r0, J0 = problem.at_start()

    loop = gauss_newton_graph(problem, len(problem.start), iterations, tol)
    found = run(loop, {"start": [problem.start]}, probe=["loop.body"], engine=engine)
    points = np.vstack([found["loop.body"][:, -2, :-1], found["x"]])
    points = points[np.r_[True, (points[1:] != points[:-1]).any(1)]]  # a step back is no point
    with np.errstate(all="ignore"):
        r, J = problem.at(points[-1])
        _check_minimum(points[-1], r, J, r0, J0)
        _check_idle_unknowns(problem, points[-1], r, J)

    visited = [problem.unknowns(point) for point in points]
    path = {name: np.array([each[name] for each in visited]) for name in by_name}
    x = {name: each[-1] for name, each in path.items()}
    if isinstance(start, Mapping):
        return Minimum(x, r, J, path)
    return Minimum(x[graph.inputs[0]], r, J, path[graph.inputs[0]])


def _graph_of(residual: object, start: object, inputs: object) -> Graph:
    if isinstance(residual, Graph):
        if not isinstance(start, Mapping) and (len(residual.inputs) != 1 or inputs is not None):
            raise DataError(
                f"start does not say what is unknown in {residual.name!r}. Give a dict, with a value "
                "for each unknown parameter or input."
            )
        return residual
    if not callable(residual) or isinstance(start, Mapping) or inputs is not None:
        raise DataError(
            "give the residual as a Graph, or as a function of one array, with such an array as "
            "the start and no inputs=."
        )
    g = Graph("residual")
    g.output("r", Call(residual, ["x"], "r")(g.input("x"), name="residual"))
    return g


class _Linearized(Node):
    """``[J r]`` of a graph, at the real vector that holds the entries of all its unknowns."""

    def __init__(self, graph: Graph, start: Mapping[str, ArrayLike], inputs: Inputs | None) -> None:
        self.template, self.inputs = machine_of(graph), inputs
        self.first = {name: as_token(x, f"the start of {name!r}") for name, x in start.items()}
        self.paths: dict[str, str] = {}  # of the unknowns that are parameters
        for name in self.first.keys() - set(graph.inputs):
            (self.paths[name],) = checked_parameters(parameters_of(graph), {name: start[name]})
        parts = [np.ravel(part) for x in self.first.values() for part in _parts(x)]
        self.start = np.concatenate([np.zeros(0), *parts])
        if not len(self.start) or not np.isfinite(self.start).all():
            raise DataError(f"the start is {self.start}. Give one or more finite numbers.")

    def unknowns(self, x: Token) -> dict[str, Token]:
        """The vector as values by name."""
        values, at = {}, 0
        for name, first in self.first.items():
            size = first.size * len(_parts(first))
            parts = np.reshape(x[at : at + size], (len(_parts(first)), *first.shape))
            values[name] = parts[0] + parts[1] * 1j if is_complex(first) else parts[0]
            at += size
        return values

    def at(self, x: Token) -> tuple[Token, Token]:
        """The residuals and their Jacobian."""
        machine, tracer = Machine(self.template.netlist, self.template.pacing), Derivatives([x])
        values = self.unknowns(tracer.variables[0])
        machine.set_parameters({path: values.pop(name) for name, path in self.paths.items()})
        if self.inputs is not None:
            intake = Intake(machine)
            intake.accept(self.inputs, None)
            intake.release()
        machine.feed({name: [value] for name, value in values.items()}, steps=1)
        return differentiate_outputs(machine, tracer)

    def at_start(self) -> tuple[Token, Token]:
        """`at` the start, where it must be finite."""
        known = () if self.inputs is None else self.inputs
        for name in self.template.netlist.inputs:
            if (name in self.first) == (name in known):
                raise DataError(f"give the input {name!r} either in start or in inputs.")
        with np.errstate(all="ignore"):
            r, J = self.at(self.start)
        if not (len(r) and np.isfinite(r).all() and np.isfinite(J).all()):
            raise DataError(
                "at the start, the residuals or their derivatives are missing, NaN or infinite. "
                "Leave out gaps in the data, and start where the model is smooth."
            )
        return r, J

    @function(writes="out")
    def linearize(self, x: Token) -> Token:
        r, J = self.at(x)
        return np.vstack([*_parts(np.hstack([J, r[:, None]])), np.zeros((len(x), len(x) + 1))])


def _parts(token: Token) -> list[Token]:
    return [token.real, token.imag] if is_complex(token) else [token]


def _check_minimum(x: Array, r: Array, J: Array, r0: Array, J0: Array) -> None:
    size, first_size = norms(np.column_stack([r, r0]))
    if size <= _GONE * max(first_size, np.max(norms(J) * abs(x))):
        return
    if (abs((r.conj() / size @ J).real) > _FLAT * np.maximum(norms(J), norms(J0))).any():
        warn_of_lost_digits(
            "Gauss-Newton has stalled where the cost still has a slope: at a kink, at the edge of "
            "the residuals' domain, or for too large a tol. Make them smooth, or start elsewhere.",
            1.0,
        )


def _check_idle_unknowns(problem: _Linearized, x: Array, r: Array, J: Array) -> None:
    """An unknown without any slope never moves, though it may stand on a ridge, as in ``a * b``."""
    is_idle = ~J.any(0)
    if not is_idle.any():
        return
    sizes = np.where(is_idle, _NUDGE * np.where(x == 0, 1.0, abs(x)), 0.0)
    moves = sizes * np.random.default_rng(0).standard_normal((_NUDGES, len(x)))
    here, *nearby = norms(np.column_stack([r, *(problem.at(x + move)[0] for move in moves)]))
    if any(size < _LOWER * here for size in nearby):
        warn_of_lost_digits(
            "Gauss-Newton has stopped on a saddle or a peak of the cost, where some unknowns have "
            "no slope. Start those elsewhere, such as away from zero.",
            1.0,
        )
