"""Solving ``To x = c`` for an outer factor, whose rows may hide a dependence.

A sweep takes the columns in their order. So a matrix can be singular, or as good as singular,
although every pivot is large. A random right-hand side then shows it by its growth. Inverse
iteration finds the combinations of rows that vanish, and one equation is dropped for each.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flowgraph.algorithms.matrices.evaluation import finite_sweep, multiply
from flowgraph.algorithms.matrices.shared import shared_outputs
from flowgraph.algorithms.matrices.solvers.protocol import (
    MOST_NULL_DIRECTIONS,
    Solution,
    leading_rows,
    norms,
    probes,
)
from flowgraph.architectures.quasiseparable import substitution
from flowgraph.architectures.sweeps import Stagewise, backward_sweep, forward_sweep
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import assemble, each_stage, from_samples, to_samples, zeros_like
from flowgraph.systems.numerics.invariant import EPS
from flowgraph.systems.state_space import StateSpace, as_causal, named_stages, oriented_like

_SUSPECT = 0.05  # a null direction grows to 1 or, as a rule, far more; a probe may catch less of it
_DAMPING = 2.0**-6  # of the floors: low enough to leave the singular values near them as they are
_ITERATIONS = 3  # each multiplies the error by the square of the gap between the singular values
_FILTER = EPS**-0.25  # times the floors: midway between hiding the rounding, and not being felt
_NO_GAP = (
    "The matrix has many singular values that are nearly zero, and no gap above them. Give it some "
    "regularization, or solve it as a dense array."
)


@dataclass(frozen=True)
class OuterEquations:
    """``To`` is square and causal, and has a zero row for each column without a pivot."""

    To: StateSpace
    has_pivot: Array
    sizes: Array
    """The size of each column of the matrix that ``To`` came from."""
    floors: Array
    """The rounding in each column. With these as units, singular values up to 1 count as zero."""
    level: str
    engine: str

    def solve(self, c: Array) -> Solution:
        """The x of least norm, for what is left of ``c`` in the range of ``To``."""
        found, worst = self._with_equations(self.has_pivot, c)
        if worst <= _SUSPECT or not self.floors.any():
            return found
        vanishing = self._vanishing_rows()
        if vanishing is None:
            return self._filtered(c)
        if not vanishing.size:
            return found
        kept = self.has_pivot.copy()
        kept[leading_rows(vanishing)] = False
        return self._with_equations(kept, c - vanishing @ (vanishing.conj().T @ c))[0]

    def _with_equations(self, kept: Array, c: Array) -> tuple[Solution, float]:
        """Solve the rows ``kept``. Also return the most that a column grew, in its floors."""
        right = np.column_stack([c, probes(len(c), 1)])
        if kept.all():
            x = _substitute(self.To, right, "lower", self.engine)
        else:
            right[~kept] = 0
            rows = self.To if kept is self.has_pivot else scaled_lines(self.To, kept, None)
            x = self._least_norm(rows, right)
        given = np.append(norms(right[:, :-1]), 1.0)
        grown = norms(self.floors[:, None] * x) / np.where(given > 0, given, 1.0)
        return Solution(x[:, :-1], int(kept.sum()), growth_of(x[:, -1], self.sizes)), grown.max()

    def _least_norm(self, T: StateSpace, c: Array) -> Array:
        """``V' L^-1 c`` with ``T = L V``, for rows that are independent or zero."""
        forward = Stagewise.of(T, self.level, "lstsq")
        found = finite_sweep(forward_sweep, forward, 0.0, "Bo", "Do", "Q", engine=self.engine)
        Bo, Do, Q = found.values()
        e = _substitute(T.with_matrices(T.A, Bo, T.C, Do), c, "upper", self.engine)
        V = T.with_matrices(
            each_stage(lambda Q, A: Q[:, : A.shape[1], : A.shape[2]], Q, T.A),
            each_stage(lambda Q, A: Q[:, : A.shape[1], A.shape[2] :], Q, T.A),
            each_stage(lambda Q, A: Q[:, A.shape[1] :, : A.shape[2]], Q, T.A),
            each_stage(lambda Q, A: Q[:, A.shape[1] :, A.shape[2] :], Q, T.A),
        )
        return multiply(V.H, e, self.engine)

    def _regular_root(self, floors: Array, damping: float) -> StateSpace:
        """R with ``R' R = S S' + damping**2 I``, where S is ``To`` in units of ``floors``.

        Unlike that of ``To``, its inverse is bounded. The zero rows are made to look regular.
        """
        S = scaled_lines(self.To, None, 1 / np.where(floors > 0, floors, 1.0))
        stacked = with_penalty(S.H, np.where(self.has_pivot, damping, 1 / EPS))
        T = as_causal(stacked)
        backward = Stagewise.of(T, "block", "lstsq").last_first()
        found = finite_sweep(backward_sweep, backward, 0.0, "Co", "Do", engine=self.engine)
        Co, Do = (stages[::-1] for stages in found.values())
        return oriented_like(T.with_matrices(T.A, T.B, Co, Do), stacked)

    def _vanishing_rows(self) -> Array | None:
        """Orthonormal combinations of the rows that are only rounding; None if they are too many."""
        R, rank = self._regular_root(self.floors, _DAMPING), int(self.has_pivot.sum())
        for width in (min(x, rank) for x in (4, 16, MOST_NULL_DIRECTIONS + 1)):
            basis = probes(len(self.has_pivot), width)
            for _ in range(_ITERATIONS):
                halfway = np.linalg.qr(_substitute(R.H, basis, "upper", self.engine))[0]
                grown = _substitute(R, halfway, "lower", self.engine)
                basis, growths, _ = np.linalg.svd(grown, full_matrices=False)
            if growths[-1] < 1 or width == rank:
                return basis[:, growths >= 1]
        return None

    def _filtered(self, c: Array) -> Solution:
        """For too many null directions to hold: filter them out of ``c``, and solve with damping."""

        def inverse_gram(R: StateSpace, y: Array) -> Array:
            return _substitute(R, _substitute(R.H, y, "upper", self.engine), "lower", self.engine)

        c = np.hstack([c, self.has_pivot[:, None] * probes(len(c), 1)])
        given = norms(c)
        R = self._regular_root(self.floors, _FILTER)
        for _ in range(_ITERATIONS):
            c = c - _FILTER**2 * inverse_gram(R, c)
        unit = self.floors.max()  # the least norm is in the units that the columns have
        R = self._regular_root(np.full(len(c), unit), _FILTER)
        x, residual = np.zeros(c.shape), c
        for _ in range(_ITERATIONS):
            x = x + multiply(self.To.H, inverse_gram(R, residual) / unit, self.engine) / unit
            residual = c - multiply(self.To, x, self.engine)
        is_met = np.all(norms(residual) <= np.sqrt(EPS) * given)
        return Solution(
            x[:, :-1],
            rank=int(self.has_pivot.sum()) - MOST_NULL_DIRECTIONS - 1,  # at most
            growth=float(norms(self.sizes[:, None] * x)[-1]),
            doubt="" if is_met else _NO_GAP,
        )


def _substitute(T: StateSpace, y: Array, echelon: str, engine: str) -> Array:
    """``T^-1 y``, where each D is a square echelon form. It may overflow."""
    order = 1 if T.causal else -1
    samples = to_samples(y, T.D, 0)[::order]
    u = substituted(named_stages(as_causal(T)), samples, echelon, engine)
    return from_samples(u[::order], y.shape[1:])


def substituted(T: Mapping[str, Stages], y: Stages, echelon: str, engine: str) -> Stages:
    """The same for a causal matrix, which is given as the inputs of a `substitution`."""
    settings = T["C"][0].shape[1], y[0].shape[1], "As" in T, echelon == "lower"
    return shared_outputs(substitution, *settings, engine=engine, y=y, **T)["u"]


def growth_of(probed: Array, sizes: Array) -> float:
    """The `Solution.growth`, from the solution for a random right-hand side."""
    return float(np.nan_to_num(norms((sizes * probed)[:, None])[0], nan=np.inf))


def with_penalty(T: StateSpace, weights: Array) -> StateSpace:
    """``T`` with the rows of ``diag(weights)`` below it, each at the stage of its column."""
    penalty = to_samples(weights, T.D, 1).map(lambda run: run[:, :, None] * np.eye(run.shape[1]))
    C, D = assemble([[T.C], [zeros_like(penalty, T.C)]]), assemble([[T.D], [penalty]])
    return T.with_matrices(T.A, T.B, C, D)


def scaled_lines(T: StateSpace, rows: Array | None, columns: Array | None) -> StateSpace:
    """``diag(rows) @ T @ diag(columns)``, where None stands for ones."""
    B, C, D = T.B, T.C, T.D
    if rows is not None:
        down = to_samples(rows[:, None], T.D, 0)
        C, D = (each_stage(np.multiply, down, matrices) for matrices in (C, D))
    if columns is not None:
        across = to_samples(columns, T.D, 1).map(lambda run: run[:, None])
        B, D = (each_stage(np.multiply, across, matrices) for matrices in (B, D))
    return T.with_matrices(T.A, B, C, D)
