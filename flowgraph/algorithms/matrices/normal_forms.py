"""States whose Gramian is the identity, and the ratios with a unitary factor that they give."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.matrices.endless import lyapunov
from flowgraph.algorithms.matrices.evaluation import pivots
from flowgraph.algorithms.matrices.factorizations import complement, inner_factor
from flowgraph.algorithms.matrices.gramians import balanced, observation_sweep, without_inputs
from flowgraph.algorithms.matrices.realization import Realization, realization_of
from flowgraph.model.errors import one_of
from flowgraph.model.graph import PeersSystem
from flowgraph.systems.connections import projected
from flowgraph.systems.identification import Truncation
from flowgraph.systems.masks import every, keep
from flowgraph.systems.matrices import adjoint, each_stage, product, total
from flowgraph.systems.state_space import (
    as_causal,
    as_invariant,
    dual_of,
    oriented_like,
    without_first_state,
)


def normal_form(system: Realization | PeersSystem, *, kind: str = "output") -> Realization:
    """The same matrix in a state whose Gramian is the identity.

    Parameters
    ----------
    system : Realization, or a discrete system of scipy.signal or python-control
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
    system = realization_of(system, "normal_form")
    if one_of("kind", kind, ("input", "output")) == "input":
        return dual_of(normal_form(dual_of(system)))
    if system.stages is None:
        reduced = balanced(system, Truncation(0.0, None))
        scale = np.sqrt(lyapunov.hankel_singular_values(as_invariant(reduced)))
        return projected(reduced, np.diag(scale), np.diag(1 / scale))
    forward = as_causal(system)
    found = observation_sweep(forward, "Y", "Q")
    states, Y = pivots(found["Y"]), found["Y"][1:]
    isometry = inner_factor(forward, states, every(without_inputs(forward).B, 1), found["Q"])
    B = product(keep(Y, states[1:], every(Y, 1)), forward.B)
    return oriented_like(forward.with_matrices(isometry.A, B, isometry.C, forward.D), system)


def external_factors(
    system: Realization | PeersSystem, *, side: str = "left"
) -> tuple[Realization, Realization]:
    """Write T as a ratio with a unitary denominator. Both factors run the same way as T.

    Parameters
    ----------
    system : Realization, or a discrete system of scipy.signal or python-control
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
    system = realization_of(system, "external_factors")
    if one_of("side", side, ("left", "right")) == "right":
        inner, numerator = external_factors(dual_of(system))
        return dual_of(numerator), dual_of(inner)
    normal = normal_form(without_first_state(as_causal(system)))
    inner = complement(without_inputs(normal))
    B, D = (each_stage(adjoint, matrices) for matrices in (normal.B, normal.D))
    C = total(product(B, inner.A), product(D, inner.C))
    numerator = inner.with_matrices(
        inner.A, inner.B, C, total(product(B, inner.B), product(D, inner.D))
    )
    return oriented_like(inner, system), oriented_like(numerator, system)
