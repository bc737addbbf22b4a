"""A linear-quadratic control law, what it costs, and where it leads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.architectures.control import Course, optimal_course
from flowgraph.model.errors import DataError, counted, whole
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import as_signal, stages_of
from flowgraph.scheduler.run import run
from flowgraph.systems.covariance import read_covariance
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    check_fit,
    each_stage,
    first_stage,
    transposed,
)

Signal = Array | list[Array]
"""One array with the step along axis 0, or a list where the shapes change from step to step."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory:
    """The course of a system under its optimal law, for N steps."""

    x: Signal
    """(N + 1, n): the states."""
    u: Signal
    """(N, m): the inputs."""
    costate: Signal
    """(N + 1, n): the gradient of the least remaining cost with respect to each ``x[k]``."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlLaw:
    """``u[k] = offsets[k] - gains[k] @ x[k]``. A steady law has one of each, without the k."""

    gains: Signal
    """(N, m, n)."""
    offsets: Signal
    """(N, m): zero without a reference or a drift."""
    cost_to_go: Signal
    """(N + 1, n, n): the matrix of the part of the least cost that is quadratic in ``x[k]``."""
    graph: Graph
    """The controller, from ``x`` to ``u``."""
    graphs: Mapping[str, Graph]
    """Each graph that ran to find it."""
    _roots: Matrices  # the least cost is the squared norm of root @ [1, x]
    _course: Course
    _resting_cost: float = 0.0  # of each step, once a steady law has settled

    def cost(self, x0: ArrayLike, *, P0: ArrayLike = 0.0, noise: ArrayLike = 0.0) -> float:
        """The expected total cost from a state of mean ``x0`` and covariance ``P0``.

        ``noise`` is the covariance of what is added to the state at each step.
        """
        first = first_stage(self._roots)
        added = self._noise_costs(noise)
        if not isinstance(self._roots, Stages) and (
            added.any() or self._resting_cost or np.any(self.offsets)
        ):
            raise DataError(
                "a steady law never stops paying for noise, drift or a reference. Use average_cost."
            )
        mean = first @ np.r_[1.0, read_state(x0, "x0", first.shape[1] - 1)]
        return float(np.vdot(mean, mean).real + _traces(first, P0, "P0").sum() + added.sum())

    def average_cost(self, *, noise: ArrayLike = 0.0) -> float:
        """The expected cost of one step of a steady law, once it has settled."""
        if isinstance(self._roots, Stages):
            raise DataError("this law has a horizon, so it does not settle. Use cost.")
        return float(self._resting_cost + self._noise_costs(noise).sum())

    def trajectory(
        self, x0: ArrayLike, steps: int | None = None, *, engine: str = "auto"
    ) -> Trajectory:
        """The states, inputs and costates from ``x0`` on, without noise.

        Parameters
        ----------
        x0 : array_like
            The first state.
        steps : int, optional
            The number of steps, by default the horizon. A steady law needs it.
        engine : {"auto", "tokens", "native"}
            As in `run`.

        Returns
        -------
        Trajectory
            With ``x``, ``u`` and ``costate``. The last is the book's λ, of equation (12.35).

        Examples
        --------
        >>> import flowgraph as fg
        >>> course = fg.lq_control(A=1, B=1, Q=0, R=1, horizon=2, terminal=1).trajectory(3)
        >>> course.x.ravel().round(9), course.costate.ravel().round(9)
        (array([3., 2., 1.]), array([2., 2., 2.]))
        """
        horizon = len(self.gains) if isinstance(self._roots, Stages) else None
        if steps is None and horizon is None:
            raise DataError("a steady law has no last step. Pass steps=N.")
        count = whole("steps", horizon if steps is None else steps, 1)
        if horizon is not None and count > horizon:
            raise DataError(f"steps is {count}, and the law ends after {horizon}. Ask for fewer.")
        start = read_state(x0, "x0", first_stage(self._course.A).shape[1])
        found = run(optimal_course(self._course, start), steps=count + 1, engine=engine)
        x, u, costate = (stages_of(found, name).map(lambda each: each[:, :, 0]) for name in found)
        return Trajectory(x=signal_of(x), u=signal_of(u[:-1]), costate=signal_of(costate))

    def _noise_costs(self, noise: ArrayLike) -> Array:
        roots = self._roots
        return _traces(roots[1:] if isinstance(roots, Stages) else roots, noise, "noise")

    def __repr__(self) -> str:
        span = counted(len(self.gains), "step") if isinstance(self._roots, Stages) else "steady"
        return f"<ControlLaw: {span}>"


def _traces(roots: Matrices, covariance: ArrayLike, name: str) -> Array:
    state = each_stage(lambda each: transposed(each[:, :, 1:]), roots)
    named = {name: read_covariance(covariance, name, state), "the state": state}
    check_fit(named, (name, 0, "the state", 0))
    check_lengths({name: named[name]}, len(roots) if isinstance(roots, Stages) else 0)
    return np.asarray(
        each_stage(
            lambda Y, W: (transposed(Y) @ W * adjoint(Y)).real.sum((1, 2)), state, named[name]
        )
    )


def signal_of(stages: Stages) -> Signal:
    """Stages as the user gets them."""
    return as_signal([np.array(each) for each in stages.runs])


def check_lengths(named: Mapping[str, Matrices], count: int) -> None:
    for name, matrices in named.items():
        if isinstance(matrices, Stages) and len(matrices) < count:
            raise DataError(f"{name} has {counted(len(matrices), 'stage')}. Give it {count}.")
