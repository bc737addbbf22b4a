"""Inner-outer and outer-inner factorization."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from flowgraph import architectures
from flowgraph.algorithms.realization import Realization
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages, aligned_runs
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import stages_of
from flowgraph.scheduler.stream import run
from flowgraph.systems.matrices import transposed


def inner_outer(
    system: Realization, *, level: str = "block", engine: str = "auto", tol: float | None = None
) -> tuple[Realization, Realization]:
    """Factor ``T = inner @ outer``, and return ``(inner, outer)``.

    The inner factor has orthonormal columns. The outer factor keeps the A and B of T, and each of
    its D has full row rank. A pivot counts as zero when it is no larger than ``tol`` (by default
    1e-13) times the size of its column.
    """
    return _factors(
        system, *_sweep(architectures.inner_outer(system, level=level, tol=tol), engine)
    )


def outer_inner(
    system: Realization, *, level: str = "block", engine: str = "auto", tol: float | None = None
) -> tuple[Realization, Realization]:
    """Factor ``T = outer @ inner``, and return ``(outer, inner)``.

    The inner factor has orthonormal rows. The outer factor keeps the A and C of T, and each of its
    D has full column rank. ``tol`` is as in `inner_outer`, with rows for columns.
    """
    size, parts = _sweep(architectures.outer_inner(system, level=level, tol=tol), engine)
    inner, outer = _factors(system._flipped(), size, [part.map(transposed) for part in parts])
    return outer._flipped(), inner._flipped()


def _sweep(graph: Graph, engine: str) -> tuple[int, list[Stages]]:
    """Run a sweep. Return the size of its first Y, and its outputs in reverse order."""
    result = run(graph, engine=engine)
    delay: Any = graph.nodes["Y"].node
    return len(delay.state), [stages_of(result, name)[::-1] for name in graph.outputs]


def _factors(
    system: Realization, first_size: int, parts: list[Stages]
) -> tuple[Realization, Realization]:
    """Drop the zero lines from what the inner-outer sweep gave, and name the blocks.

    ``first_size`` is that of the zero Y with which the sweep began.
    """
    Y, Co, Do, Q = parts
    if not all(np.isfinite(run).all() for part in parts for run in part.runs):
        raise DataError(
            "the factorization overflows: the matrix has entries beyond 1e308. Scale it."
        )
    has_state, has_output = Y.map(_has_pivot), Do.map(_has_pivot)
    has_next = Stages.of_runs([*has_state[1:].runs, np.zeros((1, first_size), bool)])
    blocks: list[tuple[Array, ...]] = []
    for runs in aligned_runs(has_next, has_state, has_output, Co, Do, Q, system.C, system.D):
        masks = np.hstack(runs[:3])
        changes = np.flatnonzero((masks[1:] != masks[:-1]).any(1)) + 1
        for start, stop in itertools.pairwise([0, *changes.tolist(), len(masks)]):
            blocks.append(_stage_blocks(*(run[start:stop] for run in runs)))
    *inner, outer_C, outer_D = map(Stages.of_runs, zip(*blocks, strict=True))
    return Realization(*inner), Realization(system.A, system.B, outer_C, outer_D)


def _has_pivot(run: Array) -> Array:
    pivots: Array = np.diagonal(run, axis1=1, axis2=2) != 0
    return pivots


def _stage_blocks(*runs: Array) -> tuple[Array, ...]:
    """The four blocks of the inner factor, and C and D of the outer, where the ranks are equal."""
    has_next, has_state, _, Co, Do, Q, C, D = runs
    next_state, state, output = (np.flatnonzero(has[0]) for has in runs[:3])
    top, bottom = Q[:, next_state], Q[:, has_next.shape[1] :][:, : C.shape[1]]
    through = has_state.shape[1] + output
    return (
        *(rows[:, :, columns] for rows in (top, bottom) for columns in (state, through)),
        Co[:, output, : C.shape[2]],
        Do[:, output, : D.shape[2]],
    )
