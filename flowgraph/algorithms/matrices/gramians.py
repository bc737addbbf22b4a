"""Square-root Gramians, and what follows from them: normal forms, minimality and balancing.

Each is written for observability. Reachability is the same on the dual system. The roots come from
a sweep over the stages; ``systems/numerics`` has those of a time-invariant system.
"""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.matrices.evaluation import finite_outputs_of
from flowgraph.algorithms.matrices.factorizations import complement, inner_factor, pivots
from flowgraph.architectures.sweeps import sweep
from flowgraph.model.errors import one_of
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.connections import projected
from flowgraph.systems.identification import Truncation
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    before_and_after,
    each_stage,
    every,
    joined,
    keep,
    product,
    staged,
    total,
    transposed,
    zeros_like,
)
from flowgraph.systems.numerics import lyapunov, reduction
from flowgraph.systems.state_space import (
    StateSpace,
    System,
    as_causal,
    as_invariant,
    check_system,
    dual_of,
    oriented_like,
    without_first_state,
)


def _without_inputs(system: System) -> System:
    none = np.zeros((0, 0))
    return system.with_matrices(
        system.A, zeros_like(system.A, none), system.C, zeros_like(system.C, none)
    )


def _observe(system: StateSpace, *outputs: str) -> dict[str, Stages]:
    """``[Y A; C] = Q Y'``: the inner-outer sweep of the system without inputs. Y has both ends."""
    graph = sweep(_without_inputs(system), "block", None, outputs=outputs)
    found = {name: stages[::-1] for name, stages in finite_outputs_of(graph).items()}
    found["Y"] = joined(found["Y"], np.zeros((len(system.A[-1]),) * 2))
    return found


def _root(system: StateSpace) -> Stages:
    """Y with ``Y' Y`` the observability Gramian of a causal system with stages."""
    return _observe(system, "Y")["Y"]


def _roots(system: StateSpace) -> tuple[Stages, Stages]:
    return _root(dual_of(system)).map(transposed)[::-1], _root(system)


def _in_index_order(boundaries: Matrices, system: StateSpace) -> Matrices:
    return boundaries if system.causal else boundaries[::-1]


def gramian_roots(system: StateSpace) -> tuple[Matrices, Matrices]:
    """The roots of the reachability and of the observability Gramians."""
    reach, observe = (_in_index_order(root, system) for root in _roots(as_causal(system)))
    return reach, observe


def is_observable(system: StateSpace) -> bool:
    """Whether the outputs determine the state that enters each stage."""
    return all(run.all() for run in staged(pivots(_root(as_causal(system))[:-1])).runs)


def hankel_singular_values(system: StateSpace) -> Matrices:
    """The singular values of the Hankel block at each boundary, largest first."""
    reach, observe = _roots(as_causal(system))
    values = each_stage(lambda run: np.linalg.svd(run, compute_uv=False), product(observe, reach))
    return _in_index_order(values, system)


def minimal(system: System) -> System:
    """The same matrix with the fewest states."""
    if system.stages is None:
        return system.with_matrices(*reduction.minimal(as_invariant(system)).matrices)
    return balanced(system, Truncation(0.0, None))


def balanced(system: System, truncation: Truncation) -> System:
    """Make both Gramians the diagonal of Hankel singular values, and drop the small ones.

    A value is dropped if it is only rounding at its own boundary, or is at most ``tol`` times the
    largest of all boundaries. A ``tol`` of zero leaves only the first rule.
    """
    if system.stages is None:
        return system.with_matrices(*reduction.balanced(as_invariant(system), truncation).matrices)
    forward = as_causal(system)
    reach, observe = _roots(forward)

    def factors(R: Array, Y: Array) -> Array:
        left, values, right = np.linalg.svd(Y @ R)
        rounding = 1e-13 * (np.abs(Y) @ np.abs(R)).max((1, 2), initial=0.0)
        values = np.where(values > rounding[:, None], values, 0.0)
        scale = 1 / np.sqrt(np.where(values > 0, values, 1.0))[:, :, None]
        return np.dstack(
            [values[:, :, None], scale * adjoint(left) @ Y, scale * right @ adjoint(R)]
        )

    packed = each_stage(factors, reach, observe)
    values = each_stage(lambda run: run[:, :, 0].real, packed)
    largest = np.max(each_stage(lambda run: run.max(1, initial=0.0), values))
    kept = each_stage(
        lambda run: (run > truncation.tol * largest)[:, : truncation.max_rank], values
    )
    onto = each_stage(lambda run: run[:, :, 1 : 1 + run.shape[1]], packed)
    back = each_stage(lambda run: adjoint(run[:, :, 1 + run.shape[1] :]), packed)
    onto, back = keep(onto, kept, every(onto, 1)), keep(back, every(back, 0), kept)
    return oriented_like(
        projected(forward, before_and_after(onto)[1], before_and_after(back)[0]), system
    )


def normal_form(system: System, *, kind: str = "output") -> System:
    """The same matrix in a state whose Gramian is the identity.

    Parameters
    ----------
    system : Realization
        With stages, or stable.
    kind : {"output", "input"}
        The first gives ``A'A + C'C = I``, without the unobservable states. The second gives
        ``A A' + B B' = I``, without the unreachable ones.

    Returns
    -------
    Realization

    Examples
    --------
    >>> import flowgraph as fg
    >>> abs(fg.normal_form(fg.Realization(0.6, 1, 1, 0)).C).round(9)
    array([[0.8]])
    """
    check_system(system, "normal_form")
    if one_of("kind", kind, ("input", "output")) == "input":
        return dual_of(normal_form(dual_of(system)))
    if system.stages is None:
        reduced = balanced(system, Truncation(0.0, None))
        scale = np.sqrt(lyapunov.hankel_singular_values(as_invariant(reduced)))
        return projected(reduced, np.diag(scale), np.diag(1 / scale))
    forward = as_causal(system)
    found = _observe(forward, "Y", "Q")
    states, Y = pivots(found["Y"]), found["Y"][1:]
    isometry = inner_factor(forward, states, every(_without_inputs(forward).B, 1), found["Q"])
    B = product(keep(Y, states[1:], every(Y, 1)), forward.B)
    return oriented_like(forward.with_matrices(isometry.A, B, isometry.C, forward.D), system)


def external_factors(system: System, *, side: str = "left") -> tuple[System, System]:
    """Write T as a ratio with a unitary denominator. Both factors run the same way as T.

    Parameters
    ----------
    system : Realization
        The matrix T: with stages, or stable.
    side : {"left", "right"}
        The side on which the inner factor stands.

    Returns
    -------
    tuple of Realization
        On the left, ``(inner, numerator)`` with ``T = inner @ numerator.H``. On the right,
        ``(numerator, inner)`` with ``T = numerator.H @ inner``.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> T = fg.Realization.from_bands({0: 1, -1: 2}, shape=(3, 3))
    >>> inner, numerator = fg.external_factors(T)
    >>> np.allclose((inner @ numerator.H).to_dense(), T.to_dense())
    True
    """
    check_system(system, "external_factors")
    if one_of("side", side, ("left", "right")) == "right":
        inner, numerator = external_factors(dual_of(system))
        return dual_of(numerator), dual_of(inner)
    normal = normal_form(without_first_state(as_causal(system)))
    inner = complement(_without_inputs(normal))
    B, D = (each_stage(adjoint, matrices) for matrices in (normal.B, normal.D))
    C = total(product(B, inner.A), product(D, inner.C))
    numerator = inner.with_matrices(
        inner.A, inner.B, C, total(product(B, inner.B), product(D, inner.D))
    )
    return oriented_like(inner, system), oriented_like(numerator, system)
