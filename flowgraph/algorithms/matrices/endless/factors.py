"""The inner and outer factors of a time-invariant system, from the fixed point of its sweep.

At the fixed point, equation (12.11) gives back the Y that it was given::

    [Y A  Y B]     [Y   0 ]
    [ C    D ] = Q [Co  Do]

That alone makes the system the product of the two factors. So its residual is the check, and it
also chooses among rank decisions that rounding leaves in doubt. It cannot show that the outer
factor has kept a zero, which is checked apart.
"""

from __future__ import annotations

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.algorithms.matrices.endless.reduction import minimal
from flowgraph.algorithms.matrices.endless.riccati import Wording, solve_riccati
from flowgraph.algorithms.matrices.evaluation import outputs_of
from flowgraph.architectures.orthogonal import at_level, is_rotor_level
from flowgraph.model.errors import AccuracyWarning, DataError, one_of, warn_of_lost_digits
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.nodes import QL
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.systems.matrices import as_stages, tolerance
from flowgraph.systems.numerics.cascades import chained, even_order
from flowgraph.systems.numerics.deflation import (
    Deflation,
    deflated,
    deflated_by_modes,
    response_rank,
)
from flowgraph.systems.numerics.invariant import ACCURATE, EPS, Invariant
from flowgraph.systems.numerics.phase import excess_phase, overlooked_zero
from flowgraph.systems.numerics.stability import decays
from flowgraph.systems.numerics.structure import sections
from flowgraph.systems.numerics.units import Units, path_units

# What may stand for zero in a rank decision, in units that make the strongest path 1. Deflation
# magnifies rounding from step to step, so the boldest is tried first.
_NEGLIGIBLE = (1e-5, 1e-8, 1e-11, 1e-14, 0.0)
_FITS = 1e-11  # the relative residual of a fixed point that confirms its rank decisions
_ROUNDING = 1e-13  # a residual, or a part of the response, that the arithmetic alone explains
# Each step of the sweep multiplies the error of Y by the zeros of the outer factor. What the
# deflation neglects gives it zeros near the origin, so a few steps do all that can be done.
_POLISHING_STEPS, _WORTH_POLISHING = 6, 1e-3
_UNRESOLVED = 8 * EPS  # of the largest singular value of Y
_NO_FACTORS = Wording(
    "no input reaches the mode {}, which does not decay. Remove it with minimal().",
    "no output sees the mode {}, which lies on the unit circle. Remove it with minimal().",
)


class Options(NamedTuple):
    """As `inner_outer` takes them."""

    level: str
    engine: str
    tol: float | None


class _Factors(NamedTuple):
    inner: Invariant
    outer: Invariant
    residual: float
    doubt: float


def fixed_point_factors(system: Invariant, options: Options) -> tuple[Invariant, Invariant]:
    """The inner factor, whose stage has orthonormal columns, and the outer factor."""
    is_rotor_level(options.level)
    one_of("engine", options.engine, ENGINES)
    if not decays(system):
        system = minimal(system)  # a hidden mode that grows would count as a zero
    parts = sections(system)
    if len(parts) == 1:
        found = [_best(system, options)]
    else:  # one by one, the sections of a narrow filter keep their digits
        found = [_best(parts[k], options) for k in even_order(parts)]
    if (residual := max(each.residual for each in found)) > max(ACCURATE, options.tol or 0.0):
        warn_of_lost_digits(
            "The product of the factors strays from the system, whose zeros or rank hang on the "
            "last digits of its coefficients. Give a filter as sections, or pass tol=.",
            residual,
        )
    elif (doubt := max(each.doubt for each in found)) > ACCURATE:
        warn_of_lost_digits(
            "The outer factor keeps zeros that may lie outside the unit circle, since they hang on "
            "the last digits of the coefficients. Give a filter as sections.",
            min(doubt, 1.0),
        )
    if len(found) == 1:
        return found[0].inner, found[0].outer
    inner = chained([each.inner for each in found])
    if len(inner.A):
        return inner, chained([each.outer for each in found])
    phase = inner.D.conj()
    return inner, system._replace(C=phase @ system.C, D=phase @ system.D)


def _best(system: Invariant, options: Options) -> _Factors:
    """The factors for the boldest rank decisions that fit, or else for those that fit best."""
    units = path_units(system)
    even = units.apply(system)
    # Which states are silent does not depend on the units of the outputs, but the factors do.
    heard = system.C.any(1) | system.D.any(1)
    loudest = max(units.outputs[heard], default=0)
    scaled = units._replace(outputs=np.full_like(units.outputs, loudest)).apply(system)
    attempts, clear_rank = [], response_rank(even, _ROUNDING)
    for parts in _deflations(even, options.tol):
        # An attempt that fails or warns has made a wrong rank decision, and its residual shows it.
        with contextlib.suppress(ValueError), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", AccuracyWarning)
            excess = excess_phase(even, parts)
            found = _at_fixed_point(scaled, excess.basis, len(parts.regular.D), options)
            overlooked = overlooked_zero(found.outer, found.residual)
            # A rank that is too high fits too, and hides every zero. Either is a last resort.
            is_suspect = overlooked > 0 or len(found.outer.D) > clear_rank
            misfit = max(found.residual, ACCURATE if is_suspect else 0.0)
            attempts.append((misfit, found._replace(doubt=max(excess.doubt, overlooked))))
            if found.residual <= _FITS:
                break
    if not attempts:
        raise DataError(
            "the factors cannot be computed: the zeros or the rank of the system hang on the last "
            "digits of its coefficients. Give a filter as sections, and outputs of like sizes."
        )
    _, best = min(attempts, key=lambda attempt: attempt[0])
    back = Units(-units.states, -units.inputs, np.full(len(best.outer.D), -loudest))
    return best._replace(outer=back.apply(best.outer)._replace(A=system.A, B=system.B))


def _deflations(system: Invariant, tol: float | None) -> list[Deflation]:
    """One for each set of rank decisions, the boldest first."""
    floors = _NEGLIGIBLE if tol is None else [tolerance(tol, 0.0)]
    stepwise = _distinct([deflated(system, floor) for floor in floors])
    if all(parts.regular.D.shape == system.D.shape for parts in stepwise):
        return stepwise
    by_modes = []
    for floor in floors:
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if parts := deflated_by_modes(system, floor):
                by_modes.append(parts)
    both = _distinct(by_modes) + stepwise
    return sorted(both, key=lambda parts: (len(parts.regular.D), -len(parts.regular.A)))


def _distinct(deflations: list[Deflation]) -> list[Deflation]:
    return list({(x.loud.shape, x.regular.B.shape): x for x in deflations}.values())


def _at_fixed_point(system: Invariant, basis: Array, rank: int, options: Options) -> _Factors:
    """The factors of a system of that rank, whose Y is zero on what is orthogonal to ``basis``."""
    A, B, C, D = system.matrices
    onto = basis.conj().T
    inputs = _independent_columns(np.vstack([onto @ B, D]), rank)
    core = Invariant(onto @ A @ basis, onto @ B[:, inputs], C @ basis, D[:, inputs])
    values, directions = _root(core, options)
    Y, pivots = values[:, None] * directions @ onto, basis @ directions.conj().T

    best, Y = _step(system, Y, pivots, inputs, options)
    # What the deflation has neglected is missing in Y. Further steps of the sweep bring it back.
    for _ in range(_POLISHING_STEPS if best.residual <= _WORTH_POLISHING else 0):
        if best.residual <= _ROUNDING:
            break
        found, Y = _step(system, Y, pivots, inputs, options)
        best = min(best, found, key=lambda factors: factors.residual)
    return best


def _step(
    system: Invariant, Y: Array, pivots: Array, inputs: Array, options: Options
) -> tuple[_Factors, Array]:
    """Equation (12.11): the factors, and the next Y.

    The rotations are found from the states along ``pivots``, and from the independent ``inputs``.
    """
    (A, B, C, D), n = system.matrices, len(Y)
    pre = np.block([[Y @ A, Y @ B], [C, D]])
    states, outputs = pre[:, : len(A)], pre[:, len(A) :]
    Q = _stage(np.hstack([states @ pivots, outputs[:, inputs]]), options)
    turned = Q.conj().T @ pre
    next_Y, Co, Do = turned[:n, : len(A)], turned[n:, : len(A)], turned[n:, len(A) :]
    Do[:, inputs] = np.tril(Do[:, inputs])

    post = np.block([[Y, np.zeros((n, B.shape[1]))], [Co, Do]])
    residual = np.abs(Q @ post - pre).max(initial=0.0) / (np.abs(pre).max(initial=0.0) or 1.0)
    inner = Invariant(Q[:n, :n], Q[:n, n:], Q[n:, :n], Q[n:, n:])
    if not len(inputs):
        inner = inner.with_states(np.zeros(n, bool))
    outer = Invariant(A, B, Co, Do)
    return _Factors(inner, outer, np.nan_to_num(residual, nan=np.inf), 0.0), next_Y


def _independent_columns(matrix: Array, rank: int) -> Array:
    """The indices of so many, in order."""
    if rank in (0, matrix.shape[1]):
        return np.arange(rank)
    return np.sort(scipy.linalg.qr(matrix, mode="r", pivoting=True)[1][:rank])


def _root(core: Invariant, options: Options) -> tuple[Array, Array]:
    """The singular values of Y, and its directions as rows.

    The smallest come first, so that QL takes them last and their rounding stays small.
    """
    if not len(core.A):
        return np.zeros(0), np.zeros((0, 0))
    root = solve_riccati(core, _NO_FACTORS, options.level, options.engine).root
    _, values, directions = np.linalg.svd(root)
    kept = values > _UNRESOLVED * values[0]
    return values[kept][::-1], directions[kept][::-1]


def _stage(pre: Array, options: Options) -> Array:
    """The orthonormal columns of ``pre = Q L``."""
    rows, columns = pre.shape
    if not columns:
        return pre
    graph = Graph("inner_outer")
    array = at_level(QL(q=True), options.level, np.ones(pre.shape, bool))
    graph.output("Q", array(graph.input("pre")).q)
    Q: Array = outputs_of(graph, options.engine, pre=as_stages(pre, 1))["Q"][0]
    return Q[:, rows - columns :]
