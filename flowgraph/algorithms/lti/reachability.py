"""What the inputs reach and the outputs see: Gramians, and Hankel singular values."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.lti.invariant import Linear, system_of
from flowgraph.algorithms.lti.poles_zeros import is_stable
from flowgraph.algorithms.lti.sampling import discretize
from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.model.errors import DataError
from flowgraph.systems.matrices import Matrices
from flowgraph.systems.state_space import dual_of


def _with_the_same_gramians(
    system: Linear, purpose: str, *, any_poles: bool = False
) -> Realization:
    """The system, or its bilinear image if it is continuous."""
    found = system_of(system, purpose)
    if isinstance(found, Realization):
        return found
    sizes = np.abs(np.linalg.eigvals(found.A))
    if any_poles:  # the subspaces depend on neither the kind of time nor its unit
        return Realization(found.A / (sizes.max(initial=0.0) or 1.0), found.B, found.C, found.D)
    if not is_stable(found):
        raise DataError(
            "A has an eigenvalue that does not decay, so the Gramians are infinite. Give a stable A."
        )
    rate = float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0
    T = discretize(found, 2 / rate, method="tustin")
    return Realization(T.A, T.B * np.sqrt(rate / 2), T.C * np.sqrt(2 / rate), T.D)


def gramian_roots(system: Linear) -> tuple[Matrices, Matrices]:
    """Square R and Y, where ``R R'`` is the reachability and ``Y' Y`` the observability Gramian.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        A realization may have stages. Without them, the system must be stable.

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
    return gramians.gramian_roots(_with_the_same_gramians(system, "gramian_roots"))


def hankel_singular_values(system: Linear) -> Matrices:
    """The singular values of the Hankel block at each boundary, largest first.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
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
    return gramians.hankel_singular_values(
        _with_the_same_gramians(system, "hankel_singular_values")
    )


def is_observable(system: Linear) -> bool:
    """Whether the outputs determine the state that enters each stage.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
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
    return gramians.is_observable(_with_the_same_gramians(system, "is_observable", any_poles=True))


def is_reachable(system: Linear) -> bool:
    """Whether the inputs can produce any state that leaves each stage: controllability.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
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
    return gramians.is_observable(
        dual_of(_with_the_same_gramians(system, "is_reachable", any_poles=True))
    )
