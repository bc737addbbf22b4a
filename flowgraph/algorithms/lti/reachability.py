"""What the inputs reach and the outputs see: Gramians, and Hankel singular values."""

from __future__ import annotations

from flowgraph.algorithms.lti.invariant import Linear, invariant, system_of
from flowgraph.algorithms.lti.sampling import ContinuousSystem
from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.endless import lyapunov
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.systems.matrices import Matrices
from flowgraph.systems.numerics import observability
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.state_space import as_invariant, dual_of


def _staged_or_invariant(system: Linear, purpose: str) -> Realization | Invariant:
    """A realization with stages as it is, and the arrays of any other system."""
    found = system_of(system, purpose)
    if isinstance(found, ContinuousSystem):
        return invariant(found, purpose)
    return as_invariant(found) if found.stages is None else found


def gramian_roots(system: Linear, *, engine: str = "auto") -> tuple[Matrices, Matrices]:
    """Square R and Y, where ``R R'`` is the reachability and ``Y' Y`` the observability Gramian.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        A realization may have stages. Without them, the system must be stable.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    R, Y : ndarray or Stages
        One matrix each; with stages, one for every boundary, as ``state_dims`` has.

    Examples
    --------
    >>> import flowgraph as fg
    >>> R, Y = fg.gramian_roots(fg.Realization(0.6, 1, 1, 0))
    >>> (R @ R.T).round(9)
    array([[1.5625]])
    """
    found = _staged_or_invariant(system, "gramian_roots")
    if isinstance(found, Invariant):
        return lyapunov.gramian_roots(lyapunov.require_stable(found), engine)
    return gramians.gramian_roots(found, engine)


def hankel_singular_values(system: Linear) -> Matrices:
    """The singular values of the Hankel block at each boundary, largest first.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        A realization may have stages. Without them, the system must be stable.

    Returns
    -------
    ndarray or Stages
        One value a state; with stages, such a vector for every boundary.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.hankel_singular_values(fg.Realization(0.6, 1, 1, 0)).round(9)
    array([1.5625])
    """
    found = _staged_or_invariant(system, "hankel_singular_values")
    if isinstance(found, Invariant):
        return lyapunov.hankel_singular_values(lyapunov.require_stable(found))
    return gramians.hankel_singular_values(found)


def is_observable(system: Linear) -> bool:
    """Whether the outputs determine the state that enters each stage.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        A realization may have stages.

    Returns
    -------
    bool

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.is_observable(fg.ContinuousSystem([[0, 1], [0, 0]], [0, 1], C=[0, 1]))
    False
    """
    found = _staged_or_invariant(system, "is_observable")
    if isinstance(found, Invariant):
        return observability.is_observable(found)
    return gramians.is_observable(found)


def is_reachable(system: Linear) -> bool:
    """Whether the inputs can produce any state that leaves each stage: controllability.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        A realization may have stages.

    Returns
    -------
    bool

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.is_reachable(fg.ContinuousSystem([[0, 1], [0, 0]], [0, 1]))
    True
    """
    found = _staged_or_invariant(system, "is_reachable")
    if isinstance(found, Invariant):
        return observability.is_observable(found.dual())
    return gramians.is_observable(dual_of(found))
