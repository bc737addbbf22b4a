"""The filter's two updates, each as a graph of its own that takes all its matrices as inputs.

These graphs keep nothing: the ``state`` comes in, and the ``next`` one goes out. So they can be used
in any order, and one graph serves every filter of its sizes. An input costs more time than a small
update does, so the state is one vector, `packed`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.architectures.kalman.gaps import Observation, masked, solve
from flowgraph.architectures.kalman.mean import filtered
from flowgraph.architectures.kalman.ports import outputs
from flowgraph.architectures.kalman.rounding import EPSILON, MARGIN
from flowgraph.architectures.kalman.statistics import check_finite, covariance, log_density
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, rough_size, squared_size
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, Block

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]
"""The inputs of a step. A matrix may come as a scalar or a vector, as `GaussianModel` takes it."""

LARGEST_ROOT = 32
"""`lower_root` is written out column by column. For more rows, it takes seconds to compile."""

_FAITHFUL = 2.0**-40
"""How far the square of a root may be from its covariance, in units of the deviations."""

_CLEARLY_REGULAR = 2.0**-26
"""A variable keeps at least this share of its variance, given the earlier ones: half the digits."""


class Belief(NamedTuple):
    """Where the parts of a `packed` state lie. Its first entry is the log-likelihood so far."""

    x: slice
    M: slice
    P: slice

    @classmethod
    def of(cls, n: int) -> Belief:
        """For n states."""
        return cls(slice(1, 1 + n), slice(1 + n, 1 + n + n * n), slice(1 + n + n * n, None))


@node
def packed(loglikelihood: Token, x: Token, M: Token, P: Token) -> Token:
    """The state as one vector."""
    return np.hstack([loglikelihood, x, np.ravel(M), np.ravel(P)])


@node
def reported(e: Token, innovation: Token, innovation_cov: Token) -> Token:
    """What a measurement has brought, as one vector. It starts with the square of the white ``e``."""
    return np.hstack([np.sum(squared_size(e)), innovation, np.ravel(innovation_cov)])


def time_update(n: int, shapes: Shapes) -> Graph:
    """``x' = A x + B u``, and ``[A M, G √Q] = [M' 0] W``.

    The noise is given by ``Q`` with an optional ``G``, or as the finished ``noise``, ``G √Q``. The
    output ``sound`` is 0 if no root of ``Q`` was found.
    """
    g = Graph("time update")
    total, x, M = _unpacked(g, n)
    A = _matrix(g, "A", n)
    if "noise" in shapes:
        noise: Wire | Array = g.input("noise")
    else:
        size = int(np.prod(shapes["G"])) // n if "G" in shapes else n
        root = lower_root(_covariance(g, "Q", shapes, size), name="√Q")
        noise = _matrix(g, "G", n) @ root.out if "G" in shapes else root.out
        outputs(g, sound=root.is_faithful)
    following = LQ()(Block([["AM", "G√Q"]])(A @ M, noise), name="advance")[:, :n]
    mean = finite(_driven(A @ x, "B", shapes, n))
    outputs(g, next=packed(total, mean, following, covariance(following)))
    return g


def measurement_update(n: int, shapes: Shapes) -> Graph:
    """``[C M, √R; M, 0] = [Do 0; Bf Mf] V``, and ``xf = x + Bf Do^-1 (y - C x - D u)``.

    The noise is given by ``R``, or by its root ``sensor_noise``, and must be regular. The output
    ``sound`` is 0 if that is not clear of ``R``. The ``report`` is `reported`.
    """
    m = int(np.prod(shapes["y"]))
    g = Graph("measurement update")
    total, x, M = _unpacked(g, n)
    y, seen = Observation(m, m)(g.input("y"))
    C = _matrix(g, "C", m)
    if "sensor_noise" in shapes:
        noise = g.input("sensor_noise")
    else:
        noise, is_faithful, is_regular = lower_root(_covariance(g, "R", shapes, m), name="√R")
        outputs(g, sound=is_faithful * is_regular)
    CM = C @ M
    noise_seen = LQ(echelon=True)(masked(noise, seen), np.zeros(m), name="√R seen")
    rows = Block([["CM", "√R"]])(masked(CM, seen), with_unit_noise(noise_seen, seen))
    post, below = LQ(along=True)(rows, np.hstack([M, np.zeros((n, m))]), name="post-array")
    Do, Bf, Mf = masked(post[:, :m], seen).named("Do"), below[:, :m], below[:, m:]

    innovation = y - finite(_driven(C @ x, "D", shapes, m))
    e = solve(Do, innovation, name="Do⁻¹").named("e")
    outputs(g, next=packed(total + log_density(Do, e), filtered(x, Bf, e), Mf, covariance(Mf)))
    outputs(g, report=reported(e, innovation, covariance(np.hstack([CM, noise]))))
    return g


def _unpacked(g: Graph, n: int) -> tuple[Wire, Wire, Wire]:
    state, places = g.input("state"), Belief.of(n)
    return state[0], state[places.x].named("x"), state[places.M].reshape((n, n)).named("M")


def _matrix(g: Graph, name: str, rows: int) -> Wire:
    return g.input(name).reshape((rows, -1))


def _covariance(g: Graph, name: str, shapes: Shapes, size: int) -> Wire:
    return _matrix(g, name, size) if shapes[name] else g.input(name) * np.eye(size)


def _driven(value: Wire, name: str, shapes: Shapes, rows: int) -> Wire:
    """``value + matrix @ u``, for a step that has this matrix."""
    g = value.graph
    return value + _matrix(g, name, rows) @ g.input("u").reshape(-1) if name in shapes else value


@node
def with_unit_noise(root: Token, seen: Token) -> Token:
    """Give each missing output a column of its own. It tells nothing, and ``Mf`` stays square."""
    filled: Token = root + np.diag(1 - seen)
    return filled


@node
def finite(value: Token) -> Token:
    """The value, unless it has overflowed."""
    return check_finite(value)


@node(writes=("out", "is_faithful", "is_regular"))
def lower_root(matrix: Token) -> tuple[Token, Token, Token]:
    """Cholesky's factor, with a zero column for each variable that the earlier ones determine.

    What the factor leaves of the matrix tells whether it ``is_faithful``. If not, the matrix is no
    covariance, or its root needs the eigenvectors, which do not compile.
    """
    size = len(matrix)
    variances = rough_size(np.diagonal(matrix))
    left, columns, pivots = matrix, [], []
    for j in range(size):
        pivots.append(left[j, j].real)
        has_pivot = pivots[j] > MARGIN * EPSILON * variances[j]
        scale = np.where(has_pivot, 1 / np.sqrt(np.where(has_pivot, pivots[j], 1.0)), 0.0)
        columns.append(np.concatenate([np.zeros(j), left[j:, j] * scale]))
        left = left - np.outer(columns[j], conjugate(columns[j]))
    deviations = np.sqrt(variances)
    is_faithful = np.all(rough_size(left) <= np.outer(_FAITHFUL * deviations, deviations))
    is_regular = np.all(np.stack(pivots) > _CLEARLY_REGULAR * variances)
    return (
        np.stack(columns, axis=1),
        np.where(is_faithful, 1.0, 0.0),
        np.where(is_regular, 1.0, 0.0),
    )
