"""A causal matrix held as its state-space realization."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph.architectures import state_space
from flowgraph.model.errors import DataError
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.scheduler.results import stages_of
from flowgraph.scheduler.stream import run
from flowgraph.systems.state_space import StateSpace, finite


class Realization(StateSpace):
    """The block lower-triangular matrix of ``x[k+1] = A x + B u``, ``y = C x + D u``, ``x[0] = 0``.

    Each of A, B, C and D is one 2-D array, or a sequence with one entry a stage. Any dimension may
    change from stage to stage, and may be zero. If all four are constant, ``stages`` gives the
    system an end.
    """

    __array_ufunc__ = None  # an array on the left must not take this for a scalar

    def __matmul__(self, u: Any) -> Any:
        """The product with a vector or a matrix, by running the state-space graph."""
        if isinstance(u, StateSpace):
            return NotImplemented
        u = as_array(u, "the right operand")
        system = self if self.stages is not None else self._as_long_as(u)
        if u.ndim not in (1, 2) or len(u) != system.shape[1]:
            raise DataError(
                f"cannot multiply a realization of shape {system.shape} by shape {u.shape}. Give a "
                f"vector or a matrix of {system.shape[1]} rows: the inputs of all stages, stacked."
            )
        samples, start = [], 0
        for D in system.D.runs:
            count, _, size = D.shape
            samples.append(u[start : start + count * size].reshape(count, size, *u.shape[1:]))
            start += count * size
        x0 = np.zeros((system.state_dims[0], *u.shape[1:]))
        graph = state_space(system.A, system.B, system.C, system.D, x0=x0)
        outputs = stages_of(run(graph, {"u": Stages.of_runs(samples)}), "y").runs
        rows = [y.reshape(y.shape[0] * y.shape[1], *u.shape[1:]) for y in outputs]
        return np.concatenate([np.zeros((0, *u.shape[1:])), *rows])

    def _as_long_as(self, u: Array) -> Realization:
        stages = -(-len(np.atleast_1d(u)) // max(1, self.input_dims[0]))
        return Realization(self.A, self.B, self.C, self.D, stages=stages)

    def to_dense(self) -> Array:
        """The matrix itself."""
        finite(self, "to_dense()")
        dense: Array = self @ np.eye(self.shape[1])
        return dense
