"""A linear-quadratic control law, and what it costs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, counted
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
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

    def _noise_costs(self, noise: ArrayLike) -> Array:
        roots = self._roots
        return _traces(roots[1:] if isinstance(roots, Stages) else roots, noise, "noise")

    def __repr__(self) -> str:
        span = counted(len(self.gains), "step") if isinstance(self._roots, Stages) else "steady"
        return f"<ControlLaw: {span}>"


def _traces(roots: Matrices, covariance: ArrayLike, name: str) -> Array:
    state = each_stage(lambda run: transposed(run[:, :, 1:]), roots)
    named = {name: read_covariance(covariance, name, state), "the state": state}
    check_fit(named, (name, 0, "the state", 0))
    check_lengths({name: named[name]}, len(roots) if isinstance(roots, Stages) else 0)
    return np.asarray(
        each_stage(
            lambda Y, W: (transposed(Y) @ W * adjoint(Y)).real.sum((1, 2)), state, named[name]
        )
    )


def check_lengths(named: Mapping[str, Matrices], count: int) -> None:
    for name, matrices in named.items():
        if isinstance(matrices, Stages) and len(matrices) < count:
            raise DataError(f"{name} has {counted(len(matrices), 'stage')}. Give it {count}.")
