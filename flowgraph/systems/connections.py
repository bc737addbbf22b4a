"""Sums, products and other changes of a realization that treat each stage by itself."""

from __future__ import annotations

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import (
    Matrices,
    as_stages,
    assemble,
    check_fit,
    constant,
    each_stage,
    product,
    refuse_where,
    stage_count,
    total,
    zeros_like,
)
from flowgraph.systems.numerics.structure import closed_loop
from flowgraph.systems.state_space import System, matrices_of


def with_stages(system: System, count: int | None) -> System:
    """A time-invariant system cut to ``count`` stages; any other as it is."""
    if count is None or system.stages is not None:
        return system
    return system.with_matrices(*(as_stages(matrices, count) for matrices in matrices_of(system)))


def conform(left: System, right: System, *axes: tuple[int, int]) -> tuple[System, System]:
    """Give two operands the same stages, and check these pairs of axes of their blocks."""
    if left.dt != right.dt and left.dt and right.dt:
        raise DataError(f"the sampling times are {left.dt} and {right.dt}. Give both one.")
    names = "the left operand's D", "the right operand's D"
    named = dict(zip(names, (left.D, right.D), strict=True))
    count = stage_count(named)
    check_fit(named, *((names[0], first, names[1], second) for first, second in axes))
    return with_stages(left, count), with_stages(right, count)


def parallel(first: System, second: System) -> System:
    """The sum of two systems that run the same way."""
    A = assemble(
        [[first.A, zeros_like(first.A, second.A)], [zeros_like(second.A, first.A), second.A]]
    )
    B, C = assemble([[first.B], [second.B]]), assemble([[first.C, second.C]])
    return first.with_matrices(A, B, C, total(first.D, second.D))


def cascade(
    later: System, earlier: System, *, into: Matrices | None = None, out_of: Matrices | None = None
) -> System:
    """The product ``later @ earlier`` of two systems that run the same way.

    ``into`` is a further B of the later system, straight from the input. ``out_of`` is a further
    C of the earlier one, straight to the output.
    """
    driven, seen = product(later.B, earlier.D), product(later.D, earlier.C)
    A = assemble(
        [[earlier.A, zeros_like(earlier.A, later.A)], [product(later.B, earlier.C), later.A]]
    )
    B = assemble([[earlier.B], [driven if into is None else total(driven, into)]])
    C = assemble([[seen if out_of is None else total(seen, out_of), later.C]])
    return later.with_matrices(A, B, C, product(later.D, earlier.D))


def with_feedthrough(system: System, D: Matrices) -> System:
    """The same system with another D."""
    return system.with_matrices(system.A, system.B, system.C, D)


def strict(system: System) -> System:
    """The system without its block diagonal."""
    return with_feedthrough(system, zeros_like(system.D, system.D))


def nothing_like(system: System, *, causal: bool) -> System:
    """The zero matrix with the block sizes of a system, and no state."""
    none = np.zeros((0, 0))
    B, C = zeros_like(none, system.D), zeros_like(system.D, none)
    return system.with_matrices(zeros_like(B, C), B, C, zeros_like(C, B), causal=causal)


def scaled(system: System, factor: Array) -> System:
    """A multiple of the system."""
    C, D = (each_stage(lambda run: factor * run, m) for m in (system.C, system.D))
    return system.with_matrices(system.A, system.B, C, D)


def inverses(matrices: Matrices, name: str, mend: str) -> Matrices:
    """The inverse at each stage. Whether one is singular is judged free of units."""
    refuse_where(
        lambda run: np.full(len(run), run.shape[1] != run.shape[2]),
        matrices,
        name,
        f"is not square. {mend}",
    )
    refuse_where(is_singular, matrices, name, f"is singular. {mend}")
    return each_stage(np.linalg.inv, matrices)


def is_singular(run: Array) -> Array:
    """For each square matrix of a run, once its rows and columns are scaled alike."""
    if not run.size:
        return np.zeros(len(run), bool)
    for axis in (2, 1):
        largest = np.abs(run).max(axis, keepdims=True)
        run = run / np.where(largest > 0, largest, 1.0)
    values = np.linalg.svd(run, compute_uv=False)
    singular: Array = values[:, -1] <= run.shape[1] * np.finfo(float).eps * values[:, 0]
    return singular


def arrow_reversed(system: System) -> System:
    """The inverse of a system whose every D is regular."""
    inverse = inverses(system.D, "D", "Arrow reversal needs a regular D; fg.lstsq does not.")
    C = each_stage(np.negative, product(inverse, system.C))
    if system.stages is None:
        A: Matrices = closed_loop(constant(system.A), constant(system.B), -constant(C))
    else:
        A = total(system.A, product(system.B, C))
    return system.with_matrices(A, product(system.B, inverse), C, inverse)


def projected(system: System, onto: Matrices, back: Matrices) -> System:
    """The system in the state ``onto @ x`` after each stage, where ``x = back @ z`` before it."""
    A, B = product(onto, system.A, back), product(onto, system.B)
    return system.with_matrices(A, B, product(system.C, back), system.D)


def require_finite(system: System, what: str) -> System:
    """Refuse a result that has overflowed."""
    for name, matrices in zip("ABCD", matrices_of(system), strict=True):
        if np.any(each_stage(lambda run: ~np.isfinite(run).all((1, 2)), matrices)):
            raise DataError(f"{what} overflows: its {name} has entries beyond 1e308. Scale it.")
    return system
