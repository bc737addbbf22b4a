"""The stabilizing solution of the discrete Riccati equation, checked and mended by Newton's method.

The problem is a system whose output is the root of the cost of one step. The doubled array proposes a
gain. The cost of a gain is a Gramian, which is doubled too, and exists only if the loop is stable.
The best gain for that cost is the next (Hewer, 1971), and the fall in cost is the residual.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.algorithms.matrices.endless.lyapunov import MOST_DOUBLINGS, losses, lyapunov_root
from flowgraph.architectures.horizons import doubled_stretches, first_stretch
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.model.errors import DataError, NodeError, one_of, warn_of_lost_digits
from flowgraph.model.graph import Graph
from flowgraph.model.primitives import triangularize
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.runner import Runner
from flowgraph.systems.numerics.invariant import ACCURATE, EPS, Invariant
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.stability import classified_poles, decays
from flowgraph.systems.numerics.units import Units, path_units, times_power_of_two
from flowgraph.systems.numerics.zeros import invariant_zeros

_MOST_STEPS = 200  # far from the solution a step halves the cost, so these span 60 decades
_SETTLED = 1e-13  # the relative fall in cost at which a further step would change nothing
_USELESS = 0.1  # the relative error above which there is no result
_DEPENDENT = 1e-13  # what the other inputs leave of a free one, relative to its terms
_NUDGE = 16 * EPS  # the relative change of a gain that its rounding may explain
_SLIGHT = 2.0**-13  # of a root: a weight that leaves Newton's method one or two steps to take
_DOUBLINGS_AT_ONCE = 4  # between two looks at whether the array has settled
_MANY_STATES = 64  # from here on, even so few doublings take longer on tokens than compiling does


class Wording(NamedTuple):
    """The words for a Riccati problem that has no stabilizing solution."""

    unstabilizable: str
    on_the_circle: str


class Solution(NamedTuple):
    """The least cost from x is ``norm(root @ x)**2``, and ``u = -gain @ x`` has it, and is stable."""

    root: Array
    gain: Array
    error: float


def solve_riccati(
    cost: Invariant, wording: Wording, level: str = "block", engine: str = "auto"
) -> Solution:
    """The stabilizing law with the least sum of ``norm(C x + D u)**2``."""
    is_rotor_level(level)
    one_of("engine", engine, ENGINES)  # later, its error would pass for that of a failed attempt
    _refuse_hidden_modes(cost, wording)
    units = _units(cost)
    scaled = units.apply(cost)
    best = Solution(cost.A, cost.B.T, np.inf)
    for gain in _first_gains(scaled, level, engine):
        best = min(best, _refined(scaled, gain, engine), key=lambda solution: solution.error)
        if best.error <= ACCURATE:
            break
    if best.error > _USELESS or not _is_firmly_stable(scaled, best.gain):
        raise DataError(
            "the Riccati equation has no stabilizing solution that can be computed: the problem is "
            "singular, or too near the unit circle. Make R and Q positive definite."
        )
    if best.error > ACCURATE:
        warn_of_lost_digits(
            "The Riccati equation is ill-conditioned: a mode that does not decay can hardly be "
            "moved, or hardly matters.",
            best.error,
        )
    root = times_power_of_two(best.root, -units.states)
    gain = times_power_of_two(best.gain, units.inputs[:, None] - units.states)
    return Solution(root, gain, best.error)


def _is_firmly_stable(cost: Invariant, gain: Array) -> bool:
    """Whether the loop decays whatever the last digits of the gain are.

    Where the best law leaves a pole on the unit circle, Newton's steps end within rounding of it.
    """
    loops = (cost.increment - cost.B @ gain * (1 + change) for change in (-_NUDGE, _NUDGE))
    return all((losses(eigenvalues(loop)) > 0).all() for loop in loops)


def _refuse_hidden_modes(cost: Invariant, wording: Wording) -> None:
    """Raise if a mode is to blame. The modes that no input reaches are zeros without outputs."""
    if decays(cost):
        return
    poles, sides, _ = classified_poles(cost)
    unreached = Invariant.of(cost.increment, B=cost.B, is_continuous=True)
    unweighted = Invariant.of(cost.increment, C=cost.C, is_continuous=True)
    for system, faulty, words in (
        (unreached, sides <= 0, wording.unstabilizable),
        (unweighted, sides == 0, wording.on_the_circle),
    ):
        for mode in 1 + invariant_zeros(system):
            if faulty[np.abs(poles - mode).argmin()]:
                raise DataError(words.format(f"{mode if mode.imag else mode.real:.6g}"))


def _units(cost: Invariant) -> Units:
    """Units in which the inputs cost alike, and B and C have like sizes."""
    inputs = -np.frexp(np.abs(cost.D).max(0, initial=0.0))[1]
    B = np.abs(times_power_of_two(cost.B, inputs)).max(1, keepdims=True, initial=0.0)
    C = np.abs(cost.C).max(0, keepdims=True, initial=0.0)
    paths = path_units(Invariant.of(cost.A, B=B, C=C))
    states = paths.states - (paths.outputs + paths.inputs) // 2
    return Units(states, inputs, np.zeros(len(cost.C), int))


def _first_gains(cost: Invariant, level: str, engine: str) -> Iterator[Array]:
    """Gains that may stabilize: that of the problem, those of two regular ones, and none.

    The array needs a price on every input, and leaves a mode alone that has no weight.
    """
    (n, m), plant = cost.B.shape, Invariant.of(cost.A, B=cost.B)
    if n and m:
        yield from _doubled_gain(cost, level, engine)
        C, D = np.eye(n + m, n), np.eye(n + m, m, k=-n)
        weighted = cost._replace(
            C=np.vstack([cost.C, _SLIGHT * C]), D=np.vstack([cost.D, _SLIGHT * D])
        )
        yield from _doubled_gain(weighted, level, engine)
        units = path_units(plant)
        for gain in _doubled_gain(units.apply(plant)._replace(C=C, D=D), level, engine):
            yield times_power_of_two(gain, units.inputs[:, None] - units.states)
    yield np.zeros((m, n))


@np.errstate(all="ignore")
def _doubled_gain(cost: Invariant, level: str, engine: str) -> list[Array]:
    """The gain at the fixed point of the doubled array, or none if its state does not die out."""
    if engine == "auto" and level == "block" and len(cost.A) >= _MANY_STATES:
        engine = "native"
    try:
        first = first_stretch(cost)
    except DataError:  # some input has no price
        return []
    kind, before = np.result_type(*first), np.zeros(len(cost.A))
    states = {name: x.astype(kind) for name, x in zip(("A - I", "B", "Y"), first, strict=True)}
    runner = Runner(plan_of(_doubling(len(cost.A), kind, level)), engine, states)
    for _ in range(0, MOST_DOUBLINGS, _DOUBLINGS_AT_ONCE):
        try:
            found = runner.feed(None, _DOUBLINGS_AT_ONCE)
        except NodeError:  # an overflow has cost Do its diagonal
            break
        root, left = np.asarray(found["Y"][-1]), np.abs(found["A"][-1]).max()
        if left <= np.sqrt(EPS):
            return [_correction(cost, root, np.vstack([root @ cost.A, cost.C]))]
        sizes = np.abs(root).max(0)
        if not np.isfinite(left + sizes).all() or np.array_equal(sizes, before):
            break
        before = sizes
    return []


@functools.lru_cache(maxsize=16)
def _doubling(n: int, kind: np.dtype[np.generic], level: str) -> Graph:
    """The array for any problem of n states, whose first stretch takes the place of the zeros."""
    zeros = np.zeros((n, n), kind)
    return doubled_stretches(zeros, zeros, zeros, level)


@np.errstate(all="ignore")
def _refined(cost: Invariant, gain: Array, engine: str) -> Solution:
    """Newton's steps from a gain. The error is infinite if that does not stabilize."""
    solution, before = Solution(cost.A, gain, np.inf), None
    for _ in range(_MOST_STEPS):
        increment, terms = cost.increment - cost.B @ gain, cost.C - cost.D @ gain
        try:
            root = lyapunov_root(increment, terms, is_continuous=False, engine=engine)
        except ValueError:  # the loop is unstable, or has overflowed
            break
        costs = np.sum(np.abs(root) ** 2, axis=0)
        if not np.isfinite(costs).all():
            break
        if before is not None:
            negligible = EPS * max(costs.max(initial=0.0), np.sum(np.abs(cost.C) ** 2))
            falls = np.nan_to_num((before - costs) / (before + negligible))
            solution = Solution(root, gain, float(np.abs(falls).max(initial=0.0)))
            # In exact arithmetic no cost ever rises, so a rise shows the size of the rounding.
            if solution.error <= max(_SETTLED, -4 * falls.min(initial=0.0)):
                break
        gain = gain + _correction(cost, root, np.vstack([root + root @ increment, terms]))
        before = costs
    return solution


def _correction(cost: Invariant, root: Array, residual: Array) -> Array:
    """The least-squares change of the gain. An input that adds nothing keeps the gain that it has."""
    m = cost.B.shape[1]
    effect = np.vstack([root @ cost.B, cost.D])
    floor = _DEPENDENT * np.vstack([np.abs(root) @ np.abs(cost.B), np.abs(cost.D)]).sum(0)
    floor[priced_inputs(cost.D)] = 0.0
    echelon = triangularize(np.hstack([effect, residual]), floor, pivots=m)[:m]
    triangle = echelon[:, :m] + np.diag(echelon.diagonal() == 0)
    return np.asarray(scipy.linalg.solve_triangular(triangle, echelon[:, m:], check_finite=False))


def priced_inputs(D: Array) -> Array:
    """The mask of the inputs whose price those before them cannot cancel."""
    m = D.shape[1]
    return np.asarray(triangularize(D, _DEPENDENT * np.abs(D).sum(0), pivots=m).diagonal() != 0)
