"""The start of a filter in covariance form: the columns ``N``, and what the samples say of ``d``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.architectures.kalman.rounding import EPSILON
from flowgraph.model.tokens import Array

_VAGUE = 1e6
"""A prior of so many times the noise's variance is taken out of ``P``, whose digits it would cost."""

_FORGOTTEN = 2.0**-300
"""Of a column of ``N``, relative to its start. Its square is not yet subnormal."""

_APART = 1e-3
"""The normal equations lose three digits if this share of a column's square is its own."""

_DEPENDENT = 2.0**-36
"""Columns of ``E`` that are this close to dependent leave a direction of the start unknown."""


class Knowledge(NamedTuple):
    """What the samples say of ``d``."""

    columns: Array  # [1, 0; its mean, a root of its covariance]
    squares: float  # of the innovations that the mean leaves
    log_volume: float  # the logarithm of the determinant of the information, over that of the prior
    is_determined: bool


class Start:
    """``N`` has a column for each state whose prior is diffuse, or else vague and fixed.

    Such a state gets a stand-in for its prior in ``P0``, of the size of the noise, and ``d`` takes the
    rest. That changes no result, and keeps an exact output from pinning ``d`` down exactly.
    """

    def __init__(self, matrices: Mapping[str, Array], unknown: Array, is_prior_fixed: bool) -> None:
        P0 = matrices["P0"]
        modest, variances = _modest_variances(matrices), P0.diagonal().real.copy()
        variances[unknown] = np.inf
        is_vague = variances == np.inf
        if is_prior_fixed:
            is_vague |= (variances > _VAGUE * modest) & ((P0 != 0).sum(1) == 1)
        self._stand_ins, self._is_vague = np.diag(modest), np.diag(is_vague)
        (states,) = is_vague.nonzero()
        self.count, lengths = len(states), np.sqrt(modest[states])
        self._X0 = np.zeros((len(P0), 1 + self.count), P0.dtype)
        self._X0[states, np.arange(1, 1 + self.count)] = lengths
        self._floor = np.zeros(self._X0.shape)
        self._floor[:, 1:] = _FORGOTTEN * lengths
        firmness = lengths / np.sqrt(variances[states] - modest[states])
        self._prior_rows = np.diag(firmness, 1)[:-1][firmness > 0]
        # In these units of d, a diffuse prior has the density 1, and a vague one the variance 1.
        self._units = np.where(firmness > 0, firmness, lengths)

    def matrices(self, model: Mapping[str, Array]) -> dict[str, Array]:
        """Those of the graph, from those of a model."""
        matrices, X0 = dict(model), self._X0.copy()
        X0[:, 0] = matrices.pop("x0")
        P0 = np.where(self._is_vague, self._stand_ins, model["P0"])
        return matrices | {"P0": P0, "X0": X0, "floor": self._floor}

    def knowledge(self, E: Array) -> Knowledge:
        """Solve ``E [1; d] = 0`` in least squares."""
        if len(self._prior_rows):
            E = np.vstack([E, self._prior_rows])
        return self._by_normal_equations(E) or self._by_singular_values(E)

    def _by_normal_equations(self, E: Array) -> Knowledge | None:
        """The quick way. None unless the columns are so far from dependent that it is accurate."""
        lapack, is_complex = scipy.linalg.lapack, E.dtype.kind == "c"
        backward = (E.conj().T @ E)[::-1, ::-1]
        triangle, failure = (lapack.zpotrf if is_complex else lapack.dpotrf)(backward)
        pivots = triangle.diagonal().real
        if failure or not (pivots * pivots > _APART * backward.diagonal().real).all():
            return None
        columns = (lapack.ztrtri if is_complex else lapack.dtrtri)(triangle)[0][::-1, ::-1]
        columns[:, 0] *= pivots[-1]
        log_volume = 2 * np.log(pivots[-2::-1] / self._units).sum()
        return Knowledge(columns, float(pivots[-1] ** 2), float(log_volume), True)

    def _by_singular_values(self, E: Array) -> Knowledge:
        count, columns = self.count, np.eye(1 + self.count, dtype=E.dtype)
        sizes = np.abs(E[:, 1:]).max(0)
        sizes[sizes == 0] = 1.0
        U, values, V = np.linalg.svd(E[:, 1:] / sizes, full_matrices=False)
        rank = np.count_nonzero(values > max(_DEPENDENT, EPSILON * len(E)) * values[:1])
        U, values, V = U[:, :rank], values[:rank], V[:rank].conj().T
        root, fitted, scales = V / values / sizes[:, None], E[:, 0] @ U.conj(), sizes / self._units
        if rank < count:  # the shortest d counts
            basis, triangle = np.linalg.qr(V * scales[:, None])
            units, scales = self._units[:, None], np.abs(triangle.diagonal())
            root, columns[1:] = basis @ (basis.conj().T @ (root * units)) / units, 0.0
        columns[1:, 0], columns[1:, 1 : 1 + rank] = -root @ fitted, root
        left, log_volume = E[:, 0] - U @ fitted, 2 * np.log(values * scales).sum()
        return Knowledge(columns, float(np.vdot(left, left).real), float(log_volume), rank == count)


def _modest_variances(matrices: Mapping[str, Array]) -> Array:
    """For each state, a variance that moves the outputs about as much as their noise does."""
    given = (matrices[name] for name in "ACWR")
    A, C, W, R = (np.abs(x).max(0) if x.ndim == 3 else x for x in given)
    response = np.abs(C)
    for _ in range(len(A) - 1):
        if response.any(0).all():
            break
        C = C @ A
        response = np.where(response > 0, response, np.abs(C))
    squares = response * response
    noise = (R.diagonal() + squares @ W.diagonal()).real
    visibility = (squares / np.where(noise > 0, noise, 1.0)[:, None]).max(0)
    modest: Array = 1 / np.where(visibility > 0, visibility, 1.0)
    return modest
