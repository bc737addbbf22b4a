"""The four matrices of a causal linear system."""

from __future__ import annotations

from typing import Any, Self

from flowgraph.model.errors import DataError, counted, whole
from flowgraph.systems.matrices import (
    Matrices,
    as_stages,
    check_chain,
    check_fit,
    each_stage,
    read_matrices,
    sizes,
    stage_count,
    transposed,
)


class StateSpace:
    """``x[k+1] = A[k] x[k] + B[k] u[k]`` and ``y[k] = C[k] x[k] + D[k] u[k]``, as data.

    `Realization` adds the operations, which run graphs.
    """

    def __init__(self, A: Any, B: Any, C: Any, D: Any, *, stages: int | None = None) -> None:
        named = {
            "A": read_matrices(A, "A"),
            "B": read_matrices(B, "B", vector="column"),
            "C": read_matrices(C, "C", vector="row"),
            "D": read_matrices(D, "D"),
        }
        count = stage_count(named, None if stages is None else whole("stages", stages))
        if count != 1:
            check_chain(named["A"])
        check_fit(named, ("B", 0, "A", 0), ("C", 1, "A", 1), ("D", 0, "C", 0), ("D", 1, "B", 1))
        self._stages = count
        self._matrices = tuple(m if count is None else as_stages(m, count) for m in named.values())

    @property
    def A(self) -> Matrices:
        """The state transitions: one matrix a stage, or one in all if ``stages`` is None."""
        return self._matrices[0]

    @property
    def B(self) -> Matrices:
        """From the input to the next state."""
        return self._matrices[1]

    @property
    def C(self) -> Matrices:
        """From the state to the output."""
        return self._matrices[2]

    @property
    def D(self) -> Matrices:
        """From the input to the output."""
        return self._matrices[3]

    @property
    def stages(self) -> int | None:
        """The number of stages; None for a time-invariant system without an end."""
        return self._stages

    @property
    def state_dims(self) -> tuple[int, ...]:
        """The size of the state before each stage, and after the last."""
        return (*(self._sizes(self.A, 1)[:1] or (0,)), *self._sizes(self.A, 0))

    @property
    def input_dims(self) -> tuple[int, ...]:
        """The size of the input at each stage."""
        return self._sizes(self.D, 1)

    @property
    def output_dims(self) -> tuple[int, ...]:
        """The size of the output at each stage."""
        return self._sizes(self.D, 0)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix that maps all inputs to all outputs."""
        finite(self, "a shape")
        rows, columns = (sum(len(run) * run.shape[axis] for run in self.D.runs) for axis in (1, 2))
        return rows, columns

    def _sizes(self, matrices: Matrices, axis: int) -> tuple[int, ...]:
        return tuple(sizes(matrices, axis, 1 if self.stages is None else self.stages).tolist())

    def _flipped(self) -> Self:
        """The transpose with its stages in reverse order, which is causal again."""
        A, B, C, D = (each_stage(transposed, matrices)[::-1] for matrices in self._matrices)
        return type(self)(A, C, B, D)

    def __repr__(self) -> str:
        size = "time-invariant"
        if self.stages is not None:
            size = f"{self.shape[0]}x{self.shape[1]} in {counted(self.stages, 'stage')}"
        return f"<{type(self).__name__}: {size}, at most {counted(max(self.state_dims), 'state')}>"


def finite(system: Any, purpose: str) -> int:
    """The number of stages of a system that has to have one."""
    if not isinstance(system, StateSpace):
        raise DataError(
            f"{purpose} needs a Realization, but got a {type(system).__name__}. "
            "Make one with fg.Realization(A, B, C, D)."
        )
    if system.stages is None:
        raise DataError(
            f"{purpose} needs a last stage, and this realization is time-invariant. "
            "Make it with stages=N."
        )
    return system.stages
