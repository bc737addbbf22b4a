"""Poles, zeros, stability and the modal form."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.lti.invariant import Linear, invariant
from flowgraph.architectures.control import parallel_modes
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.nodes import Delay, Integrator
from flowgraph.systems import spectra


def poles(system: Linear) -> Array:
    """The eigenvalues of A, in the z-plane or, for continuous time, the s-plane."""
    return np.sort_complex(np.linalg.eigvals(invariant(system, "poles").A))


def zeros(system: Linear) -> Array:
    """The finite invariant zeros: where ``[A - z I, B; C, D]`` has less than its usual rank."""
    return np.sort_complex(spectra.invariant_zeros(*invariant(system, "zeros")[:4]))


def is_stable(system: Linear) -> bool:
    """Whether every mode decays, by more than rounding."""
    found = invariant(system, "is_stable")
    values = np.linalg.eigvals(found.A)
    if found.is_continuous:
        return bool((values.real < -1e-13 * np.abs(values).max(initial=0.0)).all())
    return bool((np.abs(values) < 1 - 1e-13).all())


def modal_form(system: Linear) -> Graph:
    """The system as a graph of its modes side by side, largest eigenvalue first: ``u`` to ``y``."""
    found = invariant(system, "modal_form")
    modes = spectra.modes(*found[:3])
    if not any(map(np.iscomplexobj, found[:3])):
        modes = spectra.real_modes(modes)
    return parallel_modes(modes, found.D, Integrator if found.is_continuous else Delay)
