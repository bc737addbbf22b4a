"""A diffuse start: the state is ``x + M a + N d``, where ``a`` is white and ``d`` has no prior.

Given ``d``, the plain filter is right, and ``N`` goes through it as more columns of the mean. The
white innovation is then ``e - E d``, so each sample adds rows to a least-squares problem for ``d``.
An array keeps that problem as a triangle ``[R z]``. This is de Jong's augmented filter, in square
roots. It never decides a rank for good: ``d`` is solved for anew at each sample, from all samples
so far, however little the first few could tell apart.

When an output first sees a column of ``N``, a multiple of it joins ``M`` as a stand-in for a
prior. That changes no result, since ``d`` plus anything still has no prior. But no output can then
pin ``d`` down exactly, and ``N`` decays with the filter's closed loop. This part gives the plain
filter nothing else, so it is spent once its share has been added to ``x`` and ``M``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.architectures.kalman.gaps import inverse, masked, solve
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.architectures.kalman.rounding import cleaned, rank_test, relative_rounding, row_sizes
from flowgraph.architectures.kalman.volume import lost_volume
from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import rough_size, squared_size
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QR, RQ, Constant, Unblock
from flowgraph.systems.factored import Factored

UNSEEN = 2.0**-200
"""Stands for the error, which is zero, of a column of R that no output has seen."""

RANGE = 2.0**100
"""An unknown direction is scaled back when it has grown or shrunk by this, long before it is lost."""

WORN = 2.0**-13
"""Unknown directions get a new basis when telling them apart costs a quarter of the digits."""

FORGOTTEN = 2.0**-300
"""Below this, what is left of N is set to zero, since subnormal numbers are slow."""


class Knowledge(NamedTuple):
    """What the samples so far say of ``d``."""

    mean: Wire
    root: Wire
    """A root of the covariance, in the directions that are determined."""
    flat: Wire
    """An orthonormal basis of the others, beside zeros."""
    null: Wire
    """Those again, each as long as its deviation would be if rounding were information."""


KNOWLEDGE = tuple(f"d_{name}" for name in Knowledge._fields)
"""The ports that carry `Knowledge`."""


def diffuse_start(model: Factored, level: str) -> Graph:
    """``N`` before and after each measurement, and the `Knowledge` of ``d`` at both times."""
    m, r = model.m, model.diffuse_states
    g = Graph("diffuse start")
    A, C, seen, Do, Bf, e = inputs(g, "A", "C", "seen", "Do", "Bf", "e")
    visibility = g.add(Constant(model.visibility), name="visibility").out
    rounding = relative_rounding(g, model.n + m)

    # Beside N and [R z] stand the sizes that their rounding is in proportion to.
    N = g.state(model.unknown, name="N")
    N_terms = g.state(model.unknown, name="terms of N")
    loss = g.state(np.ones(r), name="cancellation in N")
    triangle = g.state(np.zeros((r, r + 1)), name="R z")
    errors = g.state(np.zeros(r), name="errors of R")
    nothing = np.zeros(r), np.zeros((r, r)), np.eye(r), np.eye(r) / UNSEEN
    before = [g.state(value, name=name) for name, value in zip(KNOWLEDGE, nothing, strict=True)]
    prior = Knowledge(*before)

    # The directions that are still unknown may need a new basis, or a stand-in.
    was_alive = g.state(np.ones(r), name="alive")
    reached = reach(N, N_terms, prior.root, prior.null, rounding)
    alive = was_alive.next = still_alive(was_alive, reached, prior.null)
    null, reached = living(prior.null, alive), living(reached, alive)
    worn = unknown_directions(reached, errors, null, seen, visibility, rounding)
    orthogonalize = at_level(QR(q=True, echelon=True), level, np.ones((model.n, r), bool))
    T, Q = orthogonalize(worn.directions, worn.floor, name="basis")
    new = renewed(N, N_terms, triangle, errors, worn.combinations, Q, T, visibility, rounding)
    fold = at_level(RQ(echelon=True), level, np.tri(r, dtype=bool).T)
    square = fold(T, np.zeros(r), name="volume")
    log_scales = stretch(square, new.is_new)
    first = stand_in(new.basis, new.basis_terms, new.kept_errors, C, seen, visibility)

    # N goes through the filter, and the rows [E e] join the triangle.
    step = sensitivity(new.basis, new.basis_terms, new.kept_errors, C, Do, Bf, rounding)
    pre = np.block([[new.kept], [np.column_stack([step.E, e])]])
    occupied = np.vstack([~np.tri(r, r + 1, -1, dtype=bool), np.ones((m, r + 1), bool)])
    post_array = Unblock([["Rz"], ["left"]], rows=[r, m], columns=[r + 1])
    triangle.next, left = post_array(at_level(QR(), level, occupied)(pre, name="least squares"))
    errors.next = step.new_errors
    N.next, N_terms.next, loss.next = advanced(
        A, new.basis, step.Nf, loss, errors.next, visibility, rounding
    )

    # All samples so far give d.
    *posterior, share, deviance = _solution(r, level)(triangle.next, errors.next, log_scales)
    for state, wire, name in zip(before, posterior, KNOWLEDGE, strict=True):
        state.next = wire
        outputs(g, **{name: wire, f"prior_{name}": state})
    outputs(g, stand_in=first.columns, N=N, N_terms=N_terms, Nf=step.Nf, Nf_terms=step.Nf_terms)
    outputs(g, E=step.E, J=new.J, stand_in_sizes=first.sizes, rounding=rounding, share=share)
    outputs(g, residual=left[0, r], deviance=deviance - deviance.delay())
    d = Knowledge(*posterior)
    outputs(g, lost_volume=lost_volume(new.J, square, new.is_new, d.root, d.null, seen, r))
    outputs(g, alive=alive, unknown=null, reached=reached, visibility=visibility)
    return g


def _solution(r: int, level: str) -> Graph:
    """The shortest ``d`` that fits ``R d = z`` best, as `Knowledge`.

    The ``deviance`` is the misfit of that ``d``, plus the logarithm of the information's determinant.
    """
    g = Graph("solution")
    triangle, errors, log_scales = inputs(g, "triangle", "errors", "log_scales")
    R, z = np.hsplit(triangle, [r])
    upper = np.tri(r, dtype=bool).T
    test = rank_test(level, upper)(R, np.maximum(errors, UNSEEN * np.equal(errors, 0)))
    drop_dependent = at_level(QR(along=True, echelon=True), level, upper, 1)
    echelon, fit, misfit = drop_dependent(R, z, test.floor, name="echelon")
    turn_aside = at_level(RQ(along=True, echelon=True), level, upper, r)
    square, determined, flat = turn_aside(echelon, np.eye(r), np.zeros(r), name="shortest")
    root, share = sound_root(solve(square.T, determined.T).T, echelon, errors, test.share)

    scales = g.state(np.zeros(r), name="scales")
    scales.next = scales + log_scales
    outputs(g, mean=root @ fit[:, 0], root=root, flat=flat, null=test.null, share=share)
    outputs(g, deviance=deviance(square, scales.next, misfit))
    return g


@node(writes=("root", "worst_share"))
def sound_root(shortest: Token, echelon: Token, errors: Token, share: Token) -> tuple[Token, Token]:
    """The root for the shortest ``d`` or, if rounding spoils that, for the one without dependents.

    The rounding of a dependent column in large units can stand in for a column in small ones, and
    make a shorter ``d`` that is wrong. It also spoils the determinant, which ``worst_share`` tells.
    """
    basic = inverse(echelon.T).T
    in_shortest, in_basic = (np.max(errors @ rough_size(root)) for root in (shortest, basic))
    is_spoilt = in_basic < WORN * in_shortest
    return np.where(is_spoilt, basic, shortest), np.where(is_spoilt, in_shortest, np.max(share))


@node
def deviance(square: Token, log_scales: Token, misfit: Token) -> Token:
    """See `_solution`. The scales take the determinant back to the first basis of ``d``."""
    pivots = np.diagonal(square).real
    logs = np.where(pivots > 0, np.log(np.where(pivots > 0, pivots, 1.0)) + log_scales, 0.0)
    total: Token = 2 * np.sum(logs) + np.sum(squared_size(misfit))
    return total


@node
def reach(N: Token, terms: Token, root: Token, null: Token, rounding: Token) -> Token:
    """``N @ null``, without the entries that may be rounding in either.

    An error in ``R`` turns a null direction towards the determined ones by up to their deviation.
    """
    error = rounding * (terms @ rough_size(null)) + row_sizes(N @ root)[:, None]
    return cleaned(N @ null, error)


@node
def still_alive(alive: Token, reached: Token, null: Token) -> Token:
    """0 for an unknown direction that has ceased to reach any state. It can never do so again."""
    is_gone = np.all(reached == 0, axis=0) & (np.diagonal(null) != 0)
    return np.where(is_gone, 0.0, alive)


@node
def living(null: Token, alive: Token) -> Token:
    """The null directions that are `still_alive`, beside zeros."""
    return null * alive


def unit_weights(visibility: Token) -> Token:
    """A column that brings all states to like units."""
    return np.where(visibility > 0, visibility, 1.0)[:, None]


@node(writes=("directions", "floor", "combinations"))
def unknown_directions(
    reached: Token, errors: Token, null: Token, seen: Token, visibility: Token, rounding: Token
) -> tuple[Token, Token, Token]:
    """The directions of the state whose basis is free, as ``N @ combinations`` in like units.

    They are the columns that no output has seen and, in a gap, all that are not determined. While
    outputs watch a direction, to scale it up would make its rounding pass for a sighting.
    """
    pivots = np.diagonal(null).real
    is_free = (pivots > 0) & ((errors == 0) | ~np.any(seen != 0))
    scale = np.where(is_free, 1 / np.where(is_free, pivots, 1.0), 0.0)
    directions = unit_weights(visibility) * (reached * scale)
    floor = rounding / WORN * row_sizes(directions.T)
    return directions, floor, null * scale


@node(writes=("basis", "basis_terms", "kept", "kept_errors", "J", "is_new"))
def renewed(
    N: Token,
    terms: Token,
    triangle: Token,
    errors: Token,
    combinations: Token,
    Q: Token,
    T: Token,
    visibility: Token,
    rounding: Token,
) -> tuple[Token, ...]:
    """Trade the free directions ``Q T`` for ``Q``, if ``A`` has worn them down.

    Only their span counts, and a long gap would leave them parallel, or one of them smaller than
    the rounding of another that adds nothing to the span. The old ``d`` is ``J`` times the new one.
    """
    pivots, identity = np.diagonal(T).real, np.eye(len(T))
    size = np.maximum(row_sizes(T.T), errors / rounding)  # now, or when it was seen
    size = np.maximum(size, np.max(np.where(pivots > 0, 0.0, row_sizes(T.T))))
    is_worn = (pivots > 0) & ((pivots < WORN * size) | (pivots < 1 / RANGE) | (pivots > RANGE))
    is_new = np.any(is_worn) & (np.diagonal(combinations) != 0)
    change = np.where((is_new & (pivots > 0))[:, None], T, identity)
    basis = np.where(is_new, Q / unit_weights(visibility), N)
    return (
        basis,
        np.where(is_new, rough_size(basis), terms),
        np.hstack([np.where(is_new, 0.0, triangle[:, :-1]), triangle[:, -1:]]),
        np.where(is_new, 0.0, errors),
        np.where(is_new, combinations, identity) @ inverse(change.T).T,
        is_new,
    )


@node
def stretch(square: Token, is_new: Token) -> Token:
    """The logarithm of how much the prior of each new direction is wider than that of the old.

    ``square square' = T T'``, since a column of ``T`` that is dropped adds its prior to the others.
    """
    pivots = np.diagonal(square).real
    return np.log(np.where((is_new != 0) & (pivots > 0), pivots, 1.0))


@node(writes=("columns", "sizes"))
def stand_in(
    N: Token, terms: Token, errors: Token, C: Token, seen: Token, visibility: Token
) -> tuple[Token, Token]:
    """The columns of ``N`` that are seen for the first time, scaled to the noise of the outputs."""
    is_first = (errors == 0) & (np.sum(masked(rough_size(C), seen), axis=0) @ terms > 0)
    strength = visibility @ terms
    sizes = np.where(is_first, 1 / np.where(strength > 0, strength, 1.0), 0.0)
    return N * sizes, sizes


@node(writes=("E", "Nf", "Nf_terms", "new_errors"))
def sensitivity(
    N: Token, terms: Token, errors: Token, C: Token, Do: Token, Bf: Token, rounding: Token
) -> tuple[Token, Token, Token, Token]:
    """``E = Do^-1 C N`` and ``Nf = N - Bf E``, and the errors of ``R`` once it has taken ``E``."""
    E = solve(Do, C @ N)
    E_terms = rough_size(inverse(Do)) @ rough_size(C) @ terms
    step_terms = rough_size(Bf) @ rough_size(E)
    Nf = cleaned(N - Bf @ E, rounding * (rough_size(N) + step_terms))
    new_errors = np.hypot(errors, rounding * np.sum(E_terms, axis=0))
    return E, Nf, np.where(Nf != 0, terms + step_terms, 0.0), new_errors


@node(writes=("next_N", "terms", "next_loss"))
def advanced(
    A: Token, N: Token, Nf: Token, loss: Token, errors: Token, visibility: Token, rounding: Token
) -> tuple[Token, Token, Token]:
    """``A Nf``, in which what cancels is zero, or it would pass for a direction.

    A column keeps the relative error that one step has left in it. So its terms count as no
    smaller than its worst ``loss`` makes them: the ratio of a step's terms to its result.
    """
    weights = unit_weights(visibility)
    terms = rough_size(A) @ np.where(Nf != 0, rough_size(N) + rough_size(Nf), 0.0)
    following = cleaned(A @ Nf, rounding * terms + FORGOTTEN * errors / weights)
    terms, sizes = np.where(following != 0, terms, 0.0), rough_size(following)
    of_terms, of_result = np.sum(weights * terms, axis=0), np.sum(weights * sizes, axis=0)
    loss = np.maximum(loss, of_terms / np.where(of_result > 0, of_result, 1.0))
    return following, np.maximum(terms, loss * sizes), loss
