"""The four matrices of a linear system."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Self, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, counted, whole
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    as_stages,
    check_chain,
    check_fit,
    constant,
    each_stage,
    joined,
    read_matrices,
    runs_of,
    sizes,
    stage_count,
    staged,
    transposed,
)
from flowgraph.systems.numerics.invariant import Invariant

_MIRRORED: WeakKeyDictionary[StateSpace, dict[Callable[[Array], Array], StateSpace]] = (
    WeakKeyDictionary()
)


class StateSpace:
    """``x' = A[k] x + B[k] u[k]`` and ``y[k] = C[k] x + D[k] u[k]``, as data.

    The state passes to the next stage, or to the one before if the system is not ``causal``.
    `Realization` adds the operations, which run graphs.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike,
        *,
        stages: int | None = None,
        causal: bool = True,
        dt: float | None = None,
    ) -> None:
        named = {
            "A": read_matrices(A, "A"),
            "B": read_matrices(B, "B", vector="column"),
            "C": read_matrices(C, "C", vector="row"),
            "D": read_matrices(D, "D"),
        }
        count = stage_count(named, None if stages is None else whole("stages", stages))
        if count != 1:
            check_chain(named["A"], causal)
        check_fit(named, ("B", 0, "A", 0), ("C", 1, "A", 1), ("D", 0, "C", 0), ("D", 1, "B", 1))
        if dt is not None and not (isinstance(dt, int | float) and 0 < dt < np.inf):
            raise DataError(f"dt is {dt!r}. Give the sampling time, above zero, or None.")
        self._dt = None if dt is None else float(dt)
        self._stages, self._causal = count, bool(causal)
        self._matrices = tuple(m if count is None else as_stages(m, count) for m in named.values())

    def with_matrices(self, *matrices: Matrices, causal: bool | None = None) -> Self:
        """Another system of this class, from an A, B, C and D that need no checks.

        :meta private:
        """
        other: Self = copy.copy(self)
        other._stages = stage_count(dict(zip("ABCD", matrices, strict=True)))
        other._matrices = matrices
        other._causal = self._causal if causal is None else causal
        for matrix in matrices:
            if not isinstance(matrix, Stages):
                matrix.flags.writeable = False
        return other

    @property
    def dt(self) -> float | None:
        """The time from one stage to the next, if it is known."""
        return self._dt

    @property
    def causal(self) -> bool:
        """Whether the matrix is lower triangular, rather than upper."""
        return self._causal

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
        """The size of the state between the stages, and at both ends."""
        left = int(self.causal)
        return (*(self._sizes(self.A, left)[:1] or (0,)), *self._sizes(self.A, 1 - left))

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
        lengths, rows, columns = staged(self.D).run_shapes.T
        return int(lengths @ rows), int(lengths @ columns)

    def _sizes(self, matrices: Matrices, axis: int) -> tuple[int, ...]:
        return tuple(sizes(matrices, axis, 1 if self.stages is None else self.stages).tolist())

    @property
    def dtype(self) -> np.dtype[np.float64 | np.complex128]:
        """float64, or complex128 if any entry is complex."""
        runs = (run for matrices in self._matrices for run in runs_of(matrices))
        return np.result_type(float, *{run.dtype for run in runs})

    @property
    def T(self) -> Self:
        """The transpose. That of a causal system is anti-causal."""
        return self._mirrored(transposed)

    @property
    def H(self) -> Self:
        """The adjoint: the conjugate transpose."""
        return self._mirrored(adjoint)

    def _mirrored(self, mirror: Callable[[Array], Array]) -> Self:
        """The same object each time, so that what a product prepares for it is kept."""
        known = _MIRRORED.setdefault(self, {})
        if mirror not in known:
            A, B, C, D = (each_stage(mirror, matrices) for matrices in self._matrices)
            known[mirror] = self.with_matrices(A, C, B, D, causal=not self.causal)
        return cast("Self", known[mirror])

    def __repr__(self) -> str:
        size = "time-invariant"
        if self.stages is not None:
            size = f"{self.shape[0]}x{self.shape[1]} in {counted(self.stages, 'stage')}"
        size += "" if self.causal else ", anti-causal"
        return f"<{type(self).__name__}: {size}, at most {counted(max(self.state_dims), 'state')}>"


System = TypeVar("System", bound=StateSpace)


def matrices_of(system: StateSpace) -> tuple[Matrices, Matrices, Matrices, Matrices]:
    """A, B, C and D."""
    return system.A, system.B, system.C, system.D


def named_stages(system: StateSpace) -> dict[str, Stages]:
    """The same by their letters, for a system that is known to have stages."""
    return dict(zip("ABCD", map(staged, matrices_of(system)), strict=True))


def as_invariant(system: StateSpace, *, is_continuous: bool = False) -> Invariant:
    """The arrays of a system that has no stages."""
    A, B, C, D = map(constant, matrices_of(system))
    return Invariant(A, B, C, D, is_continuous)


def _time_reversed(system: System) -> System:
    """The same stages in reverse order, which turns anti-causal into causal and back."""
    matrices = (m[::-1] if isinstance(m, Stages) else m for m in matrices_of(system))
    return system.with_matrices(*matrices, causal=not system.causal)


def dual_of(system: System) -> System:
    """The transpose with its stages in reverse order, which runs the same way as the system."""
    return _time_reversed(system.T)


def as_causal(system: System) -> System:
    """The stages in the order in which the state passes through them."""
    return system if system.causal else _time_reversed(system)


def oriented_like(result: System, original: StateSpace) -> System:
    """Undo ``as_causal(original)`` on a result that was computed from it."""
    return result if original.causal else _time_reversed(result)


def without_first_state(system: System) -> System:
    """A causal system without the state that enters its first stage, which is zero."""
    if not system.stages or not system.A[0].shape[1]:
        return system
    A, C = (joined(m[0][:, :0], m[1:]) for m in (system.A, system.C))
    return system.with_matrices(A, system.B, C, system.D)


def check_system(system: object, purpose: str) -> None:
    """Refuse anything but a realization."""
    if not isinstance(system, StateSpace):
        raise DataError(
            f"{purpose} needs a Realization, but got a {type(system).__name__}. "
            "Make one with fg.Realization(A, B, C, D), fg.Realization.from_dense or "
            "fg.Realization.from_graph, or sample a continuous system with fg.discretize."
        )


def finite(system: StateSpace, purpose: str) -> int:
    """The number of stages of a system that has to have one."""
    check_system(system, purpose)
    if system.stages is None:
        raise DataError(
            f"{purpose} needs a last stage, and this realization is time-invariant. "
            "Make it with stages=N."
        )
    return int(system.stages)
