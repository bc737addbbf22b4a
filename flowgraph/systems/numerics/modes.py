"""A system as the sum of its modes."""

from __future__ import annotations

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import schur_form
from flowgraph.systems.numerics.units import loop_gain, path_units

_DEPENDENT = 1e7  # the condition of the eigenvectors at which half of the digits would cancel


def modes(system: Invariant) -> list[tuple[Array, Array, Array]]:
    """The A, B and C of each mode, largest first. A real system has two real states for a pair."""
    is_complex = any(map(np.iscomplexobj, system[:3]))
    turned = schur_form(system._replace(A=system.A.astype(complex)) if is_complex else system)
    increments = turned._replace(A=turned.increment)
    rate = loop_gain(increments.A) or 1.0
    A, B, C, _ = path_units(increments, rate).of_states_alone().apply(turned).matrices
    values, vectors = np.linalg.eig(A)
    if len(A) and np.linalg.cond(vectors) > _DEPENDENT:
        raise DataError(
            "the eigenvectors of A are dependent, or nearly so, and give no modal form. If its poles "
            "are distinct and decay, start from its balanced() realization. For a graph, that is "
            "a method of fg.Realization.from_graph(graph), or of fg.ContinuousSystem.from_graph(graph)."
        )
    B, C = np.linalg.solve(vectors, B), C @ vectors
    order = np.argsort(-np.abs(values), kind="stable")
    found = [(np.array([[values[k]]]), B[k : k + 1], C[:, k : k + 1]) for k in order]
    return found if is_complex else [_real(*mode) for mode in found if mode[0].imag >= 0]


def _real(A: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """A real mode as it is, and a complex one together with its conjugate."""
    if not A.imag:
        return A.real, b.real, c.real
    turn = np.block([[A.real, -A.imag], [A.imag, A.real]])
    return turn, np.vstack([b.real, b.imag]), 2 * np.hstack([c.real, -c.imag])
