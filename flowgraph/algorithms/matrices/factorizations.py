"""Inner-outer and external factorizations: all from one sweep, its dual, and a completion."""

from __future__ import annotations

from typing import Literal, overload

import numpy as np

from flowgraph.algorithms.matrices.endless.factors import Options, fixed_point_factors
from flowgraph.algorithms.matrices.endless.lyapunov import require_stable
from flowgraph.algorithms.matrices.evaluation import finite_sweep, multiply, outputs_of, pivots
from flowgraph.algorithms.matrices.realization import Realization, realization_of
from flowgraph.architectures.lossless import NEARLY_ISOMETRIC
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.architectures.sweeps import Stagewise, backward_sweep, forward_sweep, largest_sizes
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph, PeersSystem
from flowgraph.model.stages import Stages
from flowgraph.nodes import QR
from flowgraph.systems.masks import every, keep, nonzero
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    as_stages,
    assemble,
    each_stage,
    joined,
    transposed,
)
from flowgraph.systems.numerics.transfer import transfer
from flowgraph.systems.state_space import (
    System,
    as_causal,
    as_invariant,
    check_system,
    dual_of,
    oriented_like,
    without_first_state,
)

_SOME_POINTS = np.exp([0.3j, 1.4j, -2.9j])  # on the unit circle


@overload
def inner_outer(
    system: Realization | Graph | PeersSystem,
    *,
    kernel: Literal[False] = False,
    level: str = ...,
    engine: str = ...,
    tol: float | None = ...,
) -> tuple[Realization, Realization]: ...
@overload
def inner_outer(
    system: Realization | Graph | PeersSystem,
    *,
    kernel: Literal[True],
    level: str = ...,
    engine: str = ...,
    tol: float | None = ...,
) -> tuple[Realization, Realization, Realization]: ...
def inner_outer(
    system: Realization | Graph | PeersSystem,
    *,
    kernel: bool = False,
    level: str = "block",
    engine: str = "auto",
    tol: float | None = None,
) -> tuple[Realization, ...]:
    """Factor ``T = inner @ outer``, as QR factors a dense matrix.

    For a time-invariant filter, these are its all-pass and its minimum-phase part.

    Parameters
    ----------
    system : Realization, a linear Graph, or a discrete system of scipy.signal or python-control
        The matrix T, with stages or time-invariant.
    kernel : bool
        Whether to return a third factor W, whose orthonormal columns span the kernel of ``T.H``.
    level : {"block", "rotor"}
        Whether each step is one node, or an array of rotors.
    engine : {"auto", "tokens", "native"}
        As in `run`.
    tol : float, optional
        A pivot counts as zero up to this part of the size of its column. By default that is the
        rounding which the sweep has accumulated in the column. Without stages, it is a part of the
        strongest path through the system, and by default the residual decides.

    Returns
    -------
    inner : Realization
        It has orthonormal columns. Without stages, `architectures.lattice` makes rotors of it.
    outer : Realization
        It keeps the A and B of T, and each of its D has full row rank. Without stages, it has no
        zero outside the unit circle; a cascade of sections then stays one, with a new A and B.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> T = fg.Realization.from_bands({0: 1, -1: 2}, shape=(3, 3))
    >>> inner, outer = fg.inner_outer(T)
    >>> np.allclose((inner @ outer).to_dense(), T.to_dense())
    True
    >>> inner, outer = fg.inner_outer(fg.architectures.direct_form([1, 2]))
    >>> (outer @ [1, 0, 0]).round(9)
    array([2., 1., 0.])
    """
    system = _realization(system, "inner_outer")
    if system.stages is None:
        factors = _endless_factors(as_causal(system), Options(level, engine, tol), kernel)
        return tuple(oriented_like(each, system) for each in factors)
    T = without_first_state(as_causal(system)) if kernel else as_causal(system)
    backward = Stagewise.of(T, level, "inner_outer").last_first()
    found = finite_sweep(backward_sweep, backward, tol, "Co", "Do", "Q", "pivots", engine=engine)
    Co, Do, Q, diagonals = (stages[::-1] for stages in found.values())
    factors = _factors(T, Co, Do, Q, diagonals, level, kernel)
    return tuple(oriented_like(each, system) for each in factors)


@overload
def outer_inner(
    system: Realization | Graph | PeersSystem,
    *,
    kernel: Literal[False] = False,
    level: str = ...,
    engine: str = ...,
    tol: float | None = ...,
) -> tuple[Realization, Realization]: ...
@overload
def outer_inner(
    system: Realization | Graph | PeersSystem,
    *,
    kernel: Literal[True],
    level: str = ...,
    engine: str = ...,
    tol: float | None = ...,
) -> tuple[Realization, Realization, Realization]: ...
def outer_inner(
    system: Realization | Graph | PeersSystem,
    *,
    kernel: bool = False,
    level: str = "block",
    engine: str = "auto",
    tol: float | None = None,
) -> tuple[Realization, ...]:
    """Factor ``T = outer @ inner``, as LQ factors a dense matrix.

    Parameters
    ----------
    system : Realization, a linear Graph, or a discrete system of scipy.signal or python-control
        The matrix T, with stages or time-invariant.
    kernel : bool
        Whether to return a third factor W. The orthonormal columns of ``W.H`` span the kernel of T.
    level : {"block", "rotor"}
        Whether each step is one node, or an array of rotors.
    engine : {"auto", "tokens", "native"}
        As in `run`.
    tol : float, optional
        As in `inner_outer`, with rows for columns.

    Returns
    -------
    outer : Realization
        It keeps the A and C of T, and each of its D has full column rank.
    inner : Realization
        It has orthonormal rows.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> T = fg.Realization.from_bands({0: 1, -1: 2}, shape=(3, 3))
    >>> outer, inner = fg.outer_inner(T)
    >>> np.allclose((outer @ inner).to_dense(), T.to_dense())
    True
    """
    system = _realization(system, "outer_inner")
    dual = dual_of(as_causal(system))
    if system.stages is None:
        factors = _endless_factors(dual, Options(level, engine, tol), kernel)
    else:
        dual = without_first_state(dual) if kernel else dual
        forward = Stagewise.of(dual_of(dual), level, "outer_inner")
        found = finite_sweep(forward_sweep, forward, tol, "Bo", "Do", "Q", "pivots", engine=engine)
        Co, Do, Q = (found[name][::-1].map(transposed) for name in ("Bo", "Do", "Q"))
        factors = _factors(dual, Co, Do, Q, found["pivots"][::-1], level, kernel)
    inner, outer, *rest = (oriented_like(dual_of(each), system) for each in factors)
    return outer, inner, *rest


def _realization(system: object, purpose: str) -> Realization:
    if isinstance(system, Graph):
        return Realization.from_graph(system)
    return realization_of(system, purpose)


def _endless_factors(system: System, options: Options, kernel: bool) -> tuple[System, ...]:
    """The factors of a causal system without stages."""
    found = fixed_point_factors(as_invariant(system), options)
    inner, outer = (system.with_matrices(*map(np.array, each.matrices)) for each in found)
    return (inner, outer, complement(inner)) if kernel else (inner, outer)


def _factors(
    system: System, Co: Stages, Do: Stages, Q: Stages, diagonals: Stages, level: str, kernel: bool
) -> tuple[System, ...]:
    """The factors of a causal system, from the outputs of its inner-outer sweep in stage order."""
    last = largest_sizes(system)[0] if is_rotor_level(level) else len(system.A[-1])
    states, inputs = nonzero(diagonals), pivots(Do)
    inner = inner_factor(system, joined(states, np.zeros(last, bool)), inputs, Q)
    C, D = (keep(m, inputs, every(like, 1)) for m, like in ((Co, system.C), (Do, system.D)))
    outer = system.with_matrices(system.A, system.B, C, D)
    return (inner, outer, complement(inner)) if kernel else (inner, outer)


def inner_factor(like: System, states: Matrices, inputs: Matrices, Q: Matrices) -> System:
    """Cut the stages of an orthogonal matrix into blocks, without their zero lines."""
    rows, columns = (states[1:], every(like.C, 0)), (states[:-1], inputs)
    return like.with_matrices(*(keep(Q, r, c) for r in _halves(*rows) for c in _halves(*columns)))


def _halves(first: Matrices, second: Matrices) -> tuple[Matrices, Matrices]:
    """Two masks as masks of the whole in which one follows the other."""
    return first, each_stage(lambda a, b: np.hstack([np.zeros_like(a), b]), first, second)


def complement(system: System) -> System:
    """The columns that make every stage of an isometric realization unitary, with its A and C."""

    stage = assemble([[system.A, system.B], [system.C, system.D]])
    graph = Graph("complement")
    graph.output("q", QR(q=True)(graph.input("stage")).q)
    basis = outputs_of(graph, stage=as_stages(stage, system.stages or 1))["q"]
    columns = each_stage(
        lambda q, run: q[:, :, run.shape[2] :], basis if system.stages else basis[0], stage
    )
    B = each_stage(lambda run, A: run[:, : A.shape[1]], columns, system.A)
    D = each_stage(lambda run, A: run[:, A.shape[1] :], columns, system.A)
    return system.with_matrices(system.A, B, system.C, D)


def complete_inner(system: Realization) -> Realization:
    """Complete an isometry to a unitary system, with the new inputs after the old at each stage.

    A co-isometry gets new outputs instead.

    Parameters
    ----------
    system : Realization
        With orthonormal columns or rows, and with stages or time-invariant.

    Returns
    -------
    Realization
        Square and unitary.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.complete_inner(fg.Realization.from_dense([[0.6], [0.8]])).shape
    (2, 2)
    """
    check_system(system, "complete_inner")
    if sum(system.output_dims) < sum(system.input_dims):
        return complete_inner(system.H).H
    defect = _defect_of_isometry(system)
    if not defect <= NEARLY_ISOMETRIC:
        raise DataError(
            f"the system is not an isometry: T.H @ T differs from I by about {defect:.1g}. "
            "Take its inner factor first, with fg.inner_outer."
        )
    inner, _, rest = inner_outer(system, kernel=True)
    B, D = assemble([[inner.B, rest.B]]), assemble([[inner.D, rest.D]])
    return inner.with_matrices(inner.A, B, inner.C, D)


def _defect_of_isometry(system: Realization) -> float:
    """How far ``T.H @ T`` is from the identity: for some vectors, or at some frequencies."""
    if system.stages is None:
        endless = require_stable(as_invariant(system))
        gains = transfer(endless, _SOME_POINTS)
        return float(np.abs(adjoint(gains) @ gains - np.eye(gains.shape[2])).max(initial=0.0))
    probe = np.random.default_rng(0).standard_normal((system.shape[1], 2))
    return float(np.abs(multiply(system.H, multiply(system, probe)) - probe).max(initial=0.0))
