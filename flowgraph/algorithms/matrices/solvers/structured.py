"""Least squares with a realization or a quasiseparable matrix, in linear time.

With ``T = U To``, the inner-outer sweep gives ``To`` and ``c = U' b``. Then ``To x = c`` is solved
for the x of least norm, in `outer_equations`. A cheaper sweep that decides no rank is tried first.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.matrices.evaluation import finite_outputs_of, multiply, outputs_of, pivots
from flowgraph.algorithms.matrices.solvers.outer_equations import (
    OuterEquations,
    scaled_lines,
    with_penalty,
)
from flowgraph.algorithms.matrices.solvers.protocol import Solution, meanwhile
from flowgraph.architectures.floors import rank_rule
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.architectures.quasiseparable import causal_form, column_size_sweep, regular_sweep
from flowgraph.architectures.sweeps import Stagewise, least_squares_sweep
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import (
    assemble,
    each_stage,
    every,
    from_samples,
    keep,
    padded,
    staged,
    to_samples,
    zeros_like,
)
from flowgraph.systems.state_space import (
    StateSpace,
    as_causal,
    oriented_like,
    without_first_state,
)

_CLEARLY_REGULAR = 2.0**24  # a condition that leaves every pivot far above its rounding


class Causal(NamedTuple):
    """``U' T`` and ``U' b``, in the order in which the state passes."""

    T: StateSpace
    b: Stages
    Q: Stages | None
    """The stages of the unitary ``U``, if they were asked for and ``T`` had two parts."""


@dataclass(frozen=True)
class Structured:
    """A `Solver` for one realization, or for a causal and a strictly anti-causal one."""

    parts: tuple[StateSpace, ...]
    level: str
    engine: str

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape

    @functools.cached_property
    def row_sizes(self) -> Array:
        return functools.reduce(np.add, (self._column_sizes(part.T) for part in self.parts))

    @functools.cached_property
    def column_sizes(self) -> Array:
        return functools.reduce(np.add, map(self._column_sizes, self.parts))

    def _column_sizes(self, part: StateSpace) -> Array:
        graph = column_size_sweep(Stagewise.of(part, "block", "lstsq").last_first())
        sizes = finite_outputs_of(graph, self.engine)["sizes"]
        return from_samples(sizes[::-1] if part.causal else sizes, ())

    def scaled(self, rows: Array, columns: Array) -> Structured:
        return replace(self, parts=tuple(scaled_lines(x, rows, columns) for x in self.parts))

    def at_block_level(self) -> Structured:
        return replace(self, level="block")

    def times(self, x: Array) -> Array:
        return functools.reduce(np.add, (multiply(part, x, self.engine) for part in self.parts))

    def damped(self, b: Array, damping: float) -> tuple[Structured, Array]:
        """The problem with the further equations ``damping * x = 0``."""
        first, weights = self.parts[0], np.full(self.shape[1], damping)
        right = to_samples(b, first.D, 0)
        right = staged(assemble([[right], [zeros_like(first.T.D, right)]]))
        parts = (
            with_penalty(first, weights),
            *(with_penalty(x, 0 * weights) for x in self.parts[1:]),
        )
        return replace(self, parts=parts), from_samples(right, b.shape[1:])

    def made_causal(self, b: Array, *, q: bool = False) -> Causal:
        """Turn two parts into one by rotations, and an anti-causal one by reversing time."""
        first = self.parts[0]
        right = to_samples(b, first.D, 0)
        if len(self.parts) == 1:
            return Causal(as_causal(first), right if first.causal else right[::-1], None)
        upper = oriented_like(without_first_state(as_causal(self.parts[1])), self.parts[1])
        graph = causal_form(first, upper, b.shape[1], q=q)
        found = finite_outputs_of(graph, self.engine, b=right)
        return Causal(first.with_matrices(*(found[x] for x in "ABCD")), found["c"], found.get("Q"))

    def solve(self, b: Array, tol: float | None) -> Solution:
        order = 1 if self.parts[0].causal else -1
        column_sizes = meanwhile(lambda: self.column_sizes)
        causal, right, _ = self.made_causal(b)
        regular = self._regular(causal, right) if tol is None and self.level == "block" else None
        sizes = to_samples(column_sizes.result(), self.parts[0].D, 1)[::order]
        found = regular and self._if_clearly_regular(*regular, from_samples(sizes, ()))
        found = found or self._with_rank_decisions(causal, right, sizes, tol)
        x = to_samples(found.x, causal.D, 1)[::order]
        return found._replace(x=from_samples(x, b.shape[1:]))

    def _regular(self, causal: StateSpace, right: Stages) -> tuple[StateSpace, Array] | None:
        """``To`` and ``c`` on the assumption that the columns are independent, if they can be."""
        trailing = right[0].shape[1:]
        graph = regular_sweep(Stagewise.of(causal, "block", "lstsq").last_first(), *trailing)
        if graph is None:
            return None
        Co, Do, c = (x[::-1] for x in outputs_of(graph, self.engine, y=right[::-1]).values())
        return causal.with_matrices(causal.A, causal.B, Co, Do), from_samples(c, trailing)

    def _if_clearly_regular(self, To: StateSpace, c: Array, sizes: Array) -> Solution | None:
        """The solution, if the pivots and the growth of a probe bear that assumption out."""
        diagonal = staged(To.D).map(lambda run: np.diagonal(run, axis1=1, axis2=2).real)
        has_pivot = from_samples(diagonal, ()) > sizes / _CLEARLY_REGULAR
        if not has_pivot.all():
            return None
        no_floors = np.zeros(len(sizes))
        found = OuterEquations(To, has_pivot, sizes, no_floors, "block", self.engine).solve(c)
        return found if found.growth <= _CLEARLY_REGULAR and np.isfinite(found.x).all() else None

    def _with_rank_decisions(
        self, causal: StateSpace, right: Stages, sizes: Stages, tol: float | None
    ) -> Solution:
        trailing = right[0].shape[1:]
        T = Stagewise.of(causal, self.level, "lstsq")
        if is_rotor_level(self.level):
            p, m = T.D[0].shape
            right = padded(right, p, *trailing)
            sizes = sizes.map(lambda run: np.pad(run, [(0, 0), (0, m - run.shape[1])]))

        backward = T.last_first()
        rank = rank_rule(backward.A, backward.B, tol, sizes=sizes[::-1])
        graph = least_squares_sweep(backward, rank, *trailing)
        found = finite_outputs_of(graph, self.engine, y=right[::-1])
        Co, Do, c, floor = (stages[::-1] for stages in found.values())
        of_inputs = each_stage(lambda run, D: run[:, run.shape[1] - D.shape[1] :], floor, Do)
        equations = OuterEquations(
            causal.with_matrices(T.A, T.B, Co, Do),
            has_pivot=from_samples(staged(pivots(Do)), ()) != 0,
            sizes=from_samples(sizes, ()),
            floors=from_samples(of_inputs, ()),
            level=self.level,
            engine=self.engine,
        )
        solution = equations.solve(from_samples(c, trailing))

        x = to_samples(solution.x, Do, 1)
        x = keep(x, every(causal.D, 1), every(x, 1))
        return solution._replace(x=from_samples(x, trailing))
