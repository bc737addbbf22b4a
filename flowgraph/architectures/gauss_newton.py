"""The Gauss-Newton iteration as a loop: linearize, make a triangle, solve for a step.

A step that does not help is taken back and damped, as Levenberg and Marquardt do. The token that
goes round is the best point so far, as the rows of one matrix::

    [R  z     ]    the triangle of [J r]
    [0  rest  ]
    [x  mu    ]    the point, and the damping
    [D  is_set]    the size of each column of J, and 1 once a point has been evaluated
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.architectures.iteration import divisor, until_done
from flowgraph.architectures.wiring import solve_echelon
from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import select
from flowgraph.model.tokens import Token
from flowgraph.nodes import QR
from flowgraph.systems.numerics.invariant import EPS

_DEPENDENT = 500 * EPS  # a column of which the others leave no more gets no step
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-6  # below that, rounding would steer dependent columns
_TOO_FINE = 1e-6  # a step that changes r by a smaller part changes its norm by little but rounding
_POOR_GAIN = 0.25  # of the decrease that the linearization promised
_FADING = 0.99  # of the remembered size of a column, with each step


def gauss_newton_graph(linearized: Node, n: int, iterations: int, tol: float) -> Graph:
    """From the input ``start`` to the output ``x``. ``linearized`` gives ``[J r]`` at a point."""
    step = Graph("Gauss-Newton step")
    best = step.input("inp")
    damped = QR(echelon=True)(*damped_problem(best), name="damped")
    trial = moved(best, solve_echelon(step, damped[:n, :n], damped[:n, n], lower=False))
    triangle = QR()(linearized(trial, name="linearize"), name="triangle")
    for wire in Judge(tol)(best, trial, triangle, name="judge"):
        step.output(wire.port, wire)

    g = Graph("gauss_newton")
    failure = (
        f"Gauss-Newton has not converged after {counted(iterations, 'iteration')}. Start nearer to "
        "the solution, or allow more with iterations=."
    )
    # The first pass only evaluates the start.
    g.output("x", until_done(unevaluated(g.input("start")), step, iterations + 1, failure)[-2, :n])
    return g


class _Point(NamedTuple):
    """The parts of the token."""

    triangle: Token
    x: Token
    mu: Token
    D: Token
    is_set: Token

    @classmethod
    def of(cls, token: Token) -> _Point:
        return cls(token[:-2], token[-2, :-1], token[-2, -1], token[-1, :-1], token[-1, -1])

    def token(self) -> Token:
        rows = [np.hstack([self.x, self.mu]), np.hstack([self.D, self.is_set])]
        return np.vstack([self.triangle, *rows])


def _norms(columns: Token) -> Token:
    """Along axis 0, safe from overflow."""
    sizes = divisor(np.max(abs(columns), axis=0))
    norms: Token = sizes * np.sqrt(np.sum((columns / sizes) ** 2, axis=0))
    return norms


@node
def unevaluated(x: Token) -> Token:
    """The first token. Its triangle is zero, so the first trial is ``x`` itself."""
    size = len(x) + 1
    return np.vstack([np.zeros((size, size)), np.hstack([x, 0.0]), np.zeros(size)])


@node(writes=("matrix", "floor"))
def damped_problem(best: Token) -> tuple[Token, Token]:
    """``[R/D z; mu I 0]``: the linear problem for the step, in the units of the columns."""
    point, n = _Point.of(best), len(best) - 3
    scaled = point.triangle / np.hstack([divisor(point.D), 1.0])
    return np.vstack([scaled, point.mu * np.eye(n, n + 1)]), _DEPENDENT * _norms(scaled)


@node
def moved(best: Token, solution: Token) -> Token:
    """The point to try next."""
    point = _Point.of(best)
    trial: Token = point.x - solution / divisor(point.D)
    return trial


class Judge(Node):
    """Keep the better of two points, adjust the damping, and say whether the step was the last."""

    def __init__(self, tol: float) -> None:
        self.coefficients = {"tol": tol}

    @property
    def label(self) -> str:
        return "keep the better"

    @function(writes=("out", "done"))
    def judge(self, best: Token, trial: Token, triangle: Token, tol: Token) -> tuple[Token, Token]:
        old = _Point.of(best)
        new, step = triangle[: len(old.triangle)], trial - old.x
        change, r = old.triangle[:, :-1] @ step, old.triangle[:, -1]
        before = divisor(_norms(r))
        achieved, promised = (1 - (_norms(x) / before) ** 2 for x in (new[:, -1], r + change))

        # Near the end, the slope still tells two points apart when their costs no longer do.
        is_fine = _norms(change) <= _TOO_FINE * before
        is_flatter = np.any(_slopes(new, old.D) < _slopes(old.triangle, old.D))
        is_better = select(is_fine, is_flatter & (achieved > -_TOO_FINE), achieved > 0)
        is_better = (is_better & np.all(np.isfinite(new))) | (old.is_set == 0)
        is_good = is_better & (is_fine | (achieved > _POOR_GAIN * promised))

        less = select(old.mu < _LEAST_DAMPING, 0.0, old.mu / 2)
        mu = select(is_good, less, select(old.mu == 0, _FIRST_DAMPING, 3 * old.mu))
        # A column that has just collapsed is still damped as if it had not.
        D = np.maximum(_norms(new[:, :-1]), _FADING * old.D)
        taken = _Point(new, trial, mu, D, np.ones(()))
        kept = np.where(is_better, taken.token(), old._replace(mu=mu).token())

        is_small = np.all(abs(step) <= tol * abs(old.x)) | (_norms(change) <= tol * before)
        is_rounding = _norms(old.D * step) <= EPS * _norms(old.D * old.x)
        return kept, (is_small | is_rounding) & (old.is_set != 0)


def _slopes(triangle: Token, D: Token) -> Token:
    """Two measures of the gradient: as a plain step sees it, and as a damped one does."""
    R, z = triangle[:-1, :-1], triangle[:-1, -1]
    return np.stack([_norms(z), _norms(z @ (R / divisor(D)))])
