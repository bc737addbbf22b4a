"""Square roots of the Gramians of a time-invariant system, by doubling its horizon."""

from __future__ import annotations

import functools

import numpy as np
import scipy

from flowgraph.architectures.horizons import doubled_gramian, doubled_stretches
from flowgraph.model.errors import DataError, NodeError
from flowgraph.model.primitives import triangularize
from flowgraph.model.tokens import Array
from flowgraph.scheduler.run import run
from flowgraph.systems.numerics.cascades import rearranged
from flowgraph.systems.numerics.exponential import exponentials
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.schur import eigenvalues, schur_form, triangular_form
from flowgraph.systems.numerics.stability import decays
from flowgraph.systems.numerics.units import loop_gain

MOST_DOUBLINGS = 1000  # so many stages outlast the slowest pole that a float can tell from 1
_FORGOTTEN = -np.log(EPS)  # the time constants after which a mode is mere rounding
_MORE_NODES = 8  # beyond one a state, for the terms of the exponential that follow the first
_SMALLEST = np.finfo(float).tiny  # stands for a pole at zero, which has no logarithm

_graph_of_size = functools.lru_cache(maxsize=64)(doubled_gramian)


class _NoGramian(DataError, np.linalg.LinAlgError):
    """For the user, unless an algorithm has only tried whether a system has a Gramian."""

    def __str__(self) -> str:
        return (
            "a pole does not decay, or too slowly beside the others for floats to show it, so the "
            "Gramians are infinite. Give a stable A, with poles of less different sizes."
        )


def require_stable(system: Invariant) -> Invariant:
    """Refuse a system that has no Gramians."""
    if decays(system):
        return system
    if system.is_continuous:
        raise DataError(
            "A has an eigenvalue that does not decay, so the Gramians are infinite. Give a stable A."
        )
    raise DataError(
        f"A has an eigenvalue of size {np.abs(eigenvalues(system.A)).max():.6g}, so the Gramians "
        "of the endless system are infinite. Give a stable A, or an end: fg.Realization and its "
        "from_graph take stages=N."
    )


def gramian_roots(system: Invariant, engine: str = "auto") -> tuple[Array, Array]:
    """Square R and Y: ``R R'`` is the reachability Gramian, and ``Y' Y`` that of observability."""
    return reachability_root(system, engine), _observability_root(system, engine)


def reachability_root(system: Invariant, engine: str = "auto") -> Array:
    """The first of the `gramian_roots`."""
    return _observability_root(system.dual(), engine).T


def hankel_singular_values(system: Invariant) -> Array:
    """Largest first. They are found in the Schur basis, where the two roots cancel less."""
    reach, observe = gramian_roots(schur_form(rearranged(system)))
    values = np.linalg.svd(observe @ reach, compute_uv=False)
    return np.pad(values, (0, len(system.A) - len(values)))


def gramian_root_over(A: Array, C: Array, duration: float, engine: str) -> Array:
    """Y such that ``Y' Y`` is the integral of ``exp(A t)' C' C exp(A t)`` up to that time.

    Over a short interval, Gauss's rule is exact within rounding. That interval is then doubled.
    """
    n = len(A)
    doublings = max(1, int(np.frexp(2 * duration * loop_gain(A))[1]))
    half = np.ldexp(duration, -doublings - 1)
    nodes, weights = np.polynomial.legendre.leggauss(n + _MORE_NODES)
    flows, weights = exponentials(A, half * (1 + nodes)), half * weights[:, None, None]
    rows = np.vstack([*(np.sqrt(weights) * (C @ flows)), np.zeros((n, n))])
    first = A @ (weights * flows).sum(0), np.zeros((n, n)), triangularize(rows, pivots=n)[:n]
    graph = doubled_stretches(*first, "block")
    try:
        return np.asarray(run(graph, steps=doublings, engine=engine)["Y"][-1])
    except NodeError:  # an overflow has cost Do its diagonal
        return np.full((n, n), np.inf)


def _observability_root(system: Invariant, engine: str) -> Array:
    turned = schur_form(system._replace(B=np.eye(len(system.A))))
    rows = _root_rows(turned.increment, turned.C, system.is_continuous, engine) @ turned.B
    return triangularize(rows, pivots=len(system.A))[: len(system.A)]


def lyapunov_root(N: Array, C: Array, is_continuous: bool, engine: str = "auto") -> Array:
    """Y such that ``X = Y' Y`` solves ``N' X + X N + h N' X N + C' C = 0``.

    In continuous time h is 0 and N is A. In discrete time h is 1 and N is ``A - I``, which keeps
    the digits of poles near 1. Where a pole does not decay, this raises ``LinAlgError``.
    """
    rows, n = _root_rows(N, C, is_continuous, engine), len(N)
    return rows if len(rows) == n else triangularize(rows, pivots=n)[:n]


def _root_rows(N: Array, C: Array, is_continuous: bool, engine: str) -> Array:
    """`lyapunov_root`, which for a real problem has twice the rows that it needs."""
    n = len(N)
    if not n:
        return np.zeros((0, 0))
    T, to_schur, outputs, _ = triangular_form(
        Invariant.of(N, B=np.eye(n), C=C, is_continuous=True)
    ).matrices
    if is_continuous:
        T, outputs, lost = _bilinear(T, outputs)
    else:
        lost = losses(T.diagonal())
    if not (lost > 0).all():
        raise _NoGramian
    root = _doubled(_log_poles(1 + T.diagonal(), lost), np.triu(T, 1), outputs, engine) @ to_schur
    is_complex = np.iscomplexobj(N) or np.iscomplexobj(C)
    return root if is_complex else np.vstack([root.real, root.imag])


def losses(increments: Array) -> Array:
    """``1 - abs(poles)**2``, from ``poles - 1``: the part of a mode's energy that a step takes."""
    return np.asarray(-2 * increments.real - np.abs(increments) ** 2)


def _bilinear(A: Array, C: Array) -> tuple[Array, Array, Array]:
    """``A - I`` and C of a discrete system with the same Gramian, and its `losses`.

    The step suits the fastest pole. The slow ones then lie near 1, where ``A - I`` tells them apart.
    """
    if not (A.diagonal().real < 0).all():
        raise _NoGramian
    rate, identity = np.abs(A.diagonal()).max(), np.eye(len(A))
    scaled = A / rate
    inverse = scipy.linalg.solve_triangular(identity - scaled, identity, check_finite=False)
    poles = scaled.diagonal()
    lost = -4 * poles.real / np.abs(1 - poles) ** 2
    return 2 * scaled @ inverse, np.sqrt(2 / rate) * C @ inverse, lost


def _log_poles(poles: Array, lost: Array) -> Array:
    """Near the unit circle, the `losses` have more digits than the poles."""
    near, far = np.log1p(-lost.clip(max=0.5)) / 2, np.log(np.abs(poles).clip(_SMALLEST))
    return np.asarray(np.where(lost < 0.5, near, far) + 1j * np.angle(poles))


def _doubled(logs: Array, couplings: Array, C: Array, engine: str) -> Array:
    """The root, once as many stages again add only rounding to each of its columns."""
    n = len(logs)
    first = np.vstack([triangularize(C, pivots=n), np.zeros((n, n))])[:n]
    parameters = {"logs": logs, "couplings": couplings, "root": first}
    engine = "native" if engine == "auto" else engine  # no one run is long, but many follow
    least = int(np.log2(n + _FORGOTTEN / -logs.real.max())) + 3
    # A multiple pole outlasts its time constant, by a factor that grows with the number of states.
    for steps in range(least, min(least + 2 * n.bit_length() + 8, MOST_DOUBLINGS), 2):
        found = run(_graph_of_size(n), {}, steps=steps, parameters=parameters, engine=engine)
        Y = np.asarray(found["Y"][-1])
        if not (found["added"][-1] > EPS * np.abs(Y).max(0)).any():
            return Y
    raise _NoGramian
