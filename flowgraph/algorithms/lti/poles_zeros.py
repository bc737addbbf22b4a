"""Poles, zeros, stability and the modal form."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.lti.invariant import Linear, invariant, with_delay_lines
from flowgraph.architectures.control import parallel_modes
from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.nodes import Delay, Integrator
from flowgraph.systems.numerics.delayed import stability_at_any_length, without_loops_through_lines
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.modes import modes
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.stability import loops_of
from flowgraph.systems.numerics.zeros import invariant_zeros


def poles(system: Linear) -> Array:
    """The eigenvalues of A, in the z-plane or, for continuous time, the s-plane.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        Linear and time-invariant.

    Returns
    -------
    ndarray
        Complex and sorted, with those that a zero cancels.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.poles(fg.architectures.direct_form([1, 1], [1, -0.5]))
    array([0.5+0.j])
    """
    return np.sort_complex(eigenvalues(invariant(system, "poles").A))


def zeros(system: Linear) -> Array:
    """The finite invariant zeros: where ``[A - z I, B; C, D]`` has less than its usual rank.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        Linear and time-invariant, with any number of inputs and outputs.

    Returns
    -------
    ndarray
        Complex and sorted.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.zeros(fg.architectures.direct_form([1, 1], [1, -0.5])).round(9)
    array([-1.+0.j])
    """
    return np.sort_complex(invariant_zeros(invariant(system, "zeros")))


def is_stable(system: Linear) -> bool:
    """Whether every mode decays, by more than rounding.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        Linear and time-invariant.

    Returns
    -------
    bool

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.is_stable(fg.Realization(0.5, 1, 1, 0)), fg.is_stable(fg.ContinuousSystem(0.5, 1))
    (True, False)
    """
    delayed = with_delay_lines(system)
    if delayed is None or (lines_decay := stability_at_any_length(delayed)) is None:
        return _is_stable(invariant(system, "is_stable"))
    return lines_decay and _is_stable(without_loops_through_lines(delayed))


def _is_stable(system: Invariant) -> bool:
    loops = loops_of(system)
    if not all(loop.decays() for loop in loops):
        return False
    if any(loop.may_reach_border(EPS / 2).any() for loop in loops):
        warn_of_lost_digits(
            "The system is stable as it is given, but a change in the last bit of its coefficients "
            "may make it unstable. Give a filter as sections, or by its zeros and poles.",
            relative_error=1.0,
        )
    return True


def modal_form(system: Linear) -> Graph:
    """The system as a graph of its modes side by side, largest eigenvalue first: ``u`` to ``y``.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        Linear and time-invariant.

    Returns
    -------
    Graph
        A real system gets two real states for each complex pair of poles. Poles that are repeated
        or close, and feed each other, share one block, whose A is in Schur form.

    Examples
    --------
    >>> import flowgraph as fg
    >>> modes = fg.modal_form(fg.Realization([[0.5, 1], [0, 0.25]], [0, 1], [1, 0], 0))
    >>> fg.Realization.from_graph(modes).A.diagonal()
    array([0.5 , 0.25])
    """
    found = invariant(system, "modal_form")
    return parallel_modes(modes(found), found.D, Integrator if found.is_continuous else Delay)
