"""Least squares with a realization or a quasiseparable matrix, in linear time.

With ``T = U To``, the inner-outer sweep gives ``To`` and ``c = U' b``. Then ``To x = c`` is solved
for the x of least norm, in `outer_equations`. A cheaper sweep that decides no rank is tried first.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flowgraph.algorithms.matrices.evaluation import all_finite, finite_outputs_of, multiply, pivots
from flowgraph.algorithms.matrices.shared import shared_outputs
from flowgraph.algorithms.matrices.solvers.causal import Causal, made_causal
from flowgraph.algorithms.matrices.solvers.outer_equations import (
    OuterEquations,
    growth_of,
    scaled_lines,
    substituted,
    with_penalty,
)
from flowgraph.algorithms.matrices.solvers.protocol import (
    UNEVEN,
    Solution,
    meanwhile,
    probes,
    spread,
)
from flowgraph.architectures.floors import rank_rule
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.architectures.quasiseparable import (
    column_bound_sweep,
    column_size_sweep,
    has_a_row_for_each_column,
    regular_sweep,
)
from flowgraph.architectures.sweeps import Stagewise, least_squares_sweep
from flowgraph.model.caching import cached_property
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.masks import every, keep
from flowgraph.systems.matrices import (
    assemble,
    each_stage,
    from_samples,
    padded,
    staged,
    to_samples,
    zeros_like,
)
from flowgraph.systems.state_space import StateSpace, as_causal, named_stages

_CLEARLY_REGULAR = 2.0**24  # a condition that leaves every pivot far above its rounding


@dataclass(frozen=True)
class Structured:
    """A `Solver` for one realization, or for a causal and a strictly anti-causal one."""

    parts: tuple[StateSpace, ...]
    level: str
    engine: str

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape

    @cached_property
    def row_sizes(self) -> Array:
        return functools.reduce(np.add, (self._column_sizes(part.T) for part in self.parts))

    @cached_property
    def column_sizes(self) -> Array:
        return sum(map(self._column_sizes, self.parts[1:]), self._first_column_sizes)

    @cached_property
    def _first_column_sizes(self) -> Array:
        return self._column_sizes(self.parts[0])

    def _column_sizes(self, part: StateSpace) -> Array:
        sizes = self._measured(column_size_sweep, part)
        return _finite_sizes(sizes[::-1] if part.causal else sizes)

    def _measured(self, sweep: Callable[[int], Graph], part: StateSpace) -> Stages:
        T = {letter: x[::-1] for letter, x in named_stages(as_causal(part)).items()}
        (only,) = shared_outputs(sweep, len(T["A"][0]), engine=self.engine, **T).values()
        return only

    def row_spread(self) -> float:
        """No row is smaller than its part on the diagonal, or larger than the sum of its terms."""
        diagonal = staged(self.parts[0].D).map(lambda run: abs(run).sum(axis=2))
        if least := min(run.min(initial=np.inf) for run in diagonal.runs):
            bounds = (self._measured(column_bound_sweep, part.T) for part in self.parts)
            most = sum(np.max([run.max(initial=0.0) for run in x.runs]) for x in bounds)
            if most / least <= UNEVEN:
                return float(most / least)
        return spread(self.row_sizes)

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

    def solve(self, b: Array, tol: float | None) -> Solution:
        first, order = self.parts[0], 1 if self.parts[0].causal else -1
        first_sizes = meanwhile(lambda: self._first_column_sizes, self.shape[1])
        causal = made_causal(self.parts, b, self.engine)
        regular = self._regular(causal) if tol is None and self.level == "block" else None
        sizes = first_sizes.result()
        if causal.upper_sizes is not None:
            sizes = sizes + _finite_sizes(causal.upper_sizes)
        if regular is not None:
            x, Do = (stages[::order] for stages in regular)
            if (found := _if_clearly_regular(x, Do, sizes)) is not None:
                return found
        in_order = to_samples(sizes, first.D, 1)[::order]
        found = self._with_rank_decisions(causal.system(first), causal.b, in_order, tol)
        x = to_samples(found.x, causal.stages["D"], 1)[::order]
        return found._replace(x=from_samples(x, b.shape[1:]))

    def _regular(self, causal: Causal) -> tuple[Stages, Stages] | None:
        """If the columns can be independent: x beside a probe's on that assumption, and ``Do``."""
        T = {name: stages[::-1] for name, stages in causal.stages.items()}
        if not has_a_row_for_each_column(T["C"], T["D"]):
            return None
        states, width = sum(len(T[x][0]) for x in ("A", "As") if x in T), causal.b[0].shape[1]
        inputs = T | {"y": causal.b[::-1], "probe": to_samples(probes(self.shape[1], 1), T["D"], 1)}
        found = shared_outputs(
            regular_sweep, states, width, "As" in T, engine=self.engine, **inputs
        )
        Co, Do, c = (stages[::-1] for stages in found.values())
        return substituted(causal.stages | {"C": Co, "D": Do}, c, "lower", self.engine), Do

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


def _finite_sizes(sizes: Stages) -> Array:
    all_finite({"norm of a row or column": sizes}, "measuring")
    return from_samples(sizes, ())


def _if_clearly_regular(both: Stages, Do: Stages, sizes: Array) -> Solution | None:
    """The solution, if the pivots and the growth of the probe show independent columns."""
    diagonal = from_samples(Do.map(lambda run: np.diagonal(run, axis1=1, axis2=2).real), ())
    diagonal *= _CLEARLY_REGULAR
    if not (diagonal > sizes).all():
        return None
    growth = growth_of(from_samples(both.map(lambda run: run[:, :, -1]), ()), sizes)
    x = from_samples(both.map(lambda run: run[:, :, :-1]), (both[0].shape[1] - 1,))
    is_clear = growth <= _CLEARLY_REGULAR and np.isfinite(x).all()
    return Solution(x, len(x), growth) if is_clear else None
