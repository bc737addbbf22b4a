"""The Kalman filter in the form in which its likelihood is differentiated.

A root has no derivative where its covariance is singular, and that is where many fits end: at a
variance of zero, or with a state that exact outputs pin down. The likelihood is smooth there. So
this graph carries the covariance ``P`` itself.

As in the diffuse start, the state is ``x + N d`` plus an error of covariance ``P``, and the mean
has a column for each part: ``X = [x, N]``. Given ``d``, the white innovation is ``E [1; d]``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.architectures.kalman.gaps import masked
from flowgraph.architectures.kalman.ports import outputs
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, is_complex, rough_size, squared_size, substitute
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire


class Outline(NamedTuple):
    """All that the graph depends on."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]  # of its matrices, by name
    varying: frozenset[str]  # those that have a value for each sample
    is_complex: bool


def covariance_form(outline: Outline) -> Graph:
    """Inputs ``y``, perhaps ``u``, and the varying matrices. The other matrices are parameters.

    They are ``A``, ``C``, ``W = G Q G'``, ``R``, perhaps ``B`` and ``D``, the start ``X0`` and
    ``P0``, and the ``floor`` below which an entry of ``N`` is forgotten. The outputs are ``E``, the
    ``pivots`` of the innovation's root, the ``terms`` that each was made from, and the ``deviance``.
    """
    g, shapes = Graph("covariance form"), dict(outline.shapes)

    def zeros(name: str) -> Token:
        return np.zeros(shapes[name], complex if outline.is_complex else float)

    def matrix(name: str) -> Wire:
        return g.input(name) if name in outline.varying else g.parameter(name, zeros(name))

    A, C, W, R, X0, P0 = map(matrix, ("A", "C", "W", "R", "X0", "P0"))
    y = g.input("y")
    u = g.input("u") if shapes.keys() & {"B", "D"} else None
    driven = {name: matrix(name) @ u for name in "BD" if u is not None and name in shapes}
    first_column = np.eye(1, shapes["X0"][1])[0]

    is_first = g.state(1.0, name="first")
    is_first.next = 0.0 * is_first
    carried_X, carried_P = g.state(zeros("X0"), name="X"), g.state(zeros("P0"), name="P")
    X, P = np.where(is_first, X0, carried_X), np.where(is_first, P0, carried_P)

    seen = ~np.isnan(y)
    target = masked(y, seen) - driven["D"] if "D" in driven else masked(y, seen)
    Do, Bf = outer_factor(P, C, R, seen)
    E = whitened(Do, masked(np.outer(target, first_column) - C @ X, seen))
    following = A @ (X + Bf @ E)
    if "B" in driven:
        following = following + np.outer(driven["B"], first_column)
    carried_X.next = forgetting(following, g.parameter("floor", np.zeros(shapes["X0"])))
    carried_P.next = advanced_covariance(P, Bf, A, W)

    pivots = np.diagonal(Do).real
    outputs(g, E=E, pivots=pivots, terms=abs(C) @ np.sqrt(abs(np.diagonal(P))))
    outputs(g, deviance=deviance(pivots, E))
    return g


@node(writes=("Do", "Bf"))
def outer_factor(P: Token, C: Token, R: Token, seen: Token) -> tuple[Token, Token]:
    """``Do Do' = C P C' + R`` and ``Bf Do' = P C'``. A gap has a pivot of 1, and no gain."""
    CP = masked(C @ P, seen)
    F = np.where(np.outer(seen, seen), CP @ conjugate(C.T) + R, np.eye(len(C)))
    Do = np.linalg.cholesky(F) if len(C) > 1 or is_complex(F) else np.sqrt(F)
    return Do, conjugate(substitute(Do, CP).T)


@node
def whitened(Do: Token, innovations: Token) -> Token:
    """``Do^-1`` times the innovations."""
    return substitute(Do, innovations)


@node
def advanced_covariance(P: Token, Bf: Token, A: Token, W: Token) -> Token:
    """``A (P - Bf Bf') A' + W``. An unstable ``A`` would blow up what rounding leaves of skewness."""
    following = A @ (P - Bf @ conjugate(Bf.T)) @ conjugate(A.T) + W
    symmetric: Token = 0.5 * (following + conjugate(following.T))
    return symmetric


@node
def forgetting(X: Token, floor: Token) -> Token:
    """``N`` decays, and subnormal numbers are slow. An exact zero keeps its derivative."""
    return np.where((rough_size(X) < floor) & (X != 0), 0.0, X)


@node
def deviance(pivots: Token, E: Token) -> Token:
    """The logarithm of the determinant of the innovation's covariance, and the squares of ``E``."""
    total: Token = 2 * np.sum(np.log(pivots)) + np.sum(np.sum(squared_size(E), axis=0))
    return total
