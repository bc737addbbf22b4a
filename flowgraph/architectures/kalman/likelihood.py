"""The filter for the log-likelihood alone, and a quick form of its diffuse start.

Where the first samples plainly determine the unknown start ``d``, most of `diffuse_start` is idle.
The quick form has the stand-in for a prior in ``M`` from the first sample on, changes no basis and
decides no rank. It only folds the rows ``[E e]`` into the triangle ``[R z]``, and tells whether
that has been enough.
"""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.arrays import outer_inner_array
from flowgraph.architectures.kalman.diffuse import advanced, sensitivity, unit_weights
from flowgraph.architectures.kalman.diffuse_statistics import diffuse_density, is_spent
from flowgraph.architectures.kalman.gaps import Observation, inverse
from flowgraph.architectures.kalman.mean import inverse_outer
from flowgraph.architectures.kalman.padding import true_sizes
from flowgraph.architectures.kalman.ports import inputs, outputs, wire_in
from flowgraph.architectures.kalman.rounding import relative_rounding
from flowgraph.architectures.kalman.statistics import log_density
from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import rough_size
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QR, RQ, Constant
from flowgraph.systems.factored import MODEST, Factored

_CLEAR = 2.0**-28
"""A bound on the relative error of ``d`` that the quick start may leave. The true one is far less."""


def plain_likelihood(model: Factored, level: str) -> Graph:
    """Each sample's term of the ``loglikelihood``, for a finite prior and no exact outputs."""
    g = Graph("kalman")
    wires = _add_recursions(g, model, level)
    g.output("loglikelihood", log_density(wires["Do"], wires["e"]))
    return g


def quick_likelihood(model: Factored, level: str) -> Graph:
    """The ``loglikelihood`` of a diffuse model `with_stand_in`.

    Its terms add up to the right value at each sample that ``is_clear``. Once the start is
    ``spent``, a plain filter can go on from the mean ``predicted`` and the square ``start_root``.
    """
    g = Graph("kalman")
    wires = _add_recursions(g, model.given_the_start(), level, _quick_start(model, level))
    for name in ("loglikelihood", "is_clear", "spent", "predicted", "start_root"):
        g.output(name, wires[name])
    return g


def _add_recursions(g: Graph, model: Factored, level: str, *more: Graph) -> dict[str, Wire]:
    """Give a graph the array, the path of the mean and ``more`` parts. Return their wires."""
    y, seen = Observation(model.m, true_sizes(model, "m", int))(g.input("y"))
    A, C = g.add(Constant(model.A), name="A").out, g.add(Constant(model.C), name="C").out
    parts = [outer_inner_array(model, level, roots="upper"), inverse_outer(model), *more]
    return wire_in(g, parts, {"y": y, "seen": seen, "A": A, "C": C})


def _quick_start(model: Factored, level: str) -> Graph:
    n, m, r = model.n, model.m, model.diffuse_states
    g = Graph("quick start")
    A, C, x, M, Do, Bf, e = inputs(g, "A", "C", "x", "M", "Do", "Bf", "e")
    visibility = g.add(Constant(model.visibility), name="visibility").out
    rounding = relative_rounding(g, n + m)

    # N goes through the filter, and the rows [E e] join the triangle.
    N, N_terms = g.state(model.unknown, name="N"), g.state(model.unknown, name="terms of N")
    loss = g.state(np.ones(r), name="cancellation in N")
    errors = g.state(np.zeros(r), name="errors of R")
    R, z = g.state(np.zeros((r, r)), name="R of d"), g.state(np.zeros((r, 1)), name="z")
    step = sensitivity(N, N_terms, errors, C, Do, Bf, rounding)
    errors.next = step.new_errors
    N.next, N_terms.next, loss.next = advanced(
        A, N, step.Nf, loss, errors.next, visibility, rounding
    )
    occupied = np.vstack([np.tri(r, dtype=bool).T, np.ones((m, r), bool)])
    fold = at_level(QR(along=True), level, occupied, 1)
    folded, turned = fold(np.vstack([R, step.E]), np.vstack([z, e[:, None]]), name="least squares")
    R.next, z.next = folded[:r], turned[:r]
    volume = log_determinant(R.next)
    outputs(g, loglikelihood=diffuse_density(Do, turned[r:, 0], 2 * (volume - volume.delay())))

    # The inverse of R is a root of the covariance of d.
    root, was_clear = g.state(np.zeros((r, r)), name="root of d"), g.state(0.0, name="was clear")
    root.next = complete_inverse(R.next)
    reach = g.state(0.0, name="reach")
    reach.next = widest_reach(reach, N, visibility)
    was_clear.next = is_clear(root.next, errors.next, reach.next)

    of_d = N @ root
    wide = at_level(RQ(), level, np.ones((n, n + r), bool))(np.hstack([of_d, M]), name="handover")
    outputs(g, is_clear=was_clear.next, spent=is_spent(M, of_d, 1.0 - was_clear, visibility))
    outputs(g, predicted=x + of_d @ z[:, 0], start_root=wide[:, r:])
    return g


@node
def log_determinant(triangle: Token) -> Token:
    """The logarithm of the product of the pivots that are there."""
    pivots = np.diagonal(triangle).real
    total: Token = np.sum(np.log(np.where(pivots > 0, pivots, 1.0)))
    return total


@node
def complete_inverse(triangle: Token) -> Token:
    """The inverse of an upper triangle. While a pivot is missing it is zero, which saves work."""
    return np.where(np.all(np.diagonal(triangle) != 0), inverse(triangle.T).T, 0.0)


@node
def widest_reach(so_far: Token, N: Token, visibility: Token) -> Token:
    """The most deviations of noise that the stand-in has moved an output by."""
    widest: Token = np.max(np.max(unit_weights(visibility) * rough_size(N), axis=0))
    return np.where(widest <= so_far, so_far, widest)


@node
def is_clear(root: Token, errors: Token, reach: Token) -> Token:
    """Whether all of ``d`` is determined far beyond rounding, by a stand-in that stayed modest."""
    is_accurate = np.all(errors @ rough_size(root) <= _CLEAR)
    return np.where(np.all(np.diagonal(root) != 0) & is_accurate & (reach <= MODEST), 1.0, 0.0)
