"""The covariance at which noise holds the state of a stable model."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.matrices.endless.lyapunov import reachability_root
from flowgraph.model.errors import DataError
from flowgraph.model.primitives import conjugate
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.covariance import square_root
from flowgraph.systems.matrices import Matrices, constant, first_stage, runs_of
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.stability import decays

_MEND = 'Give P0 as a covariance, or as "diffuse".'


def stationary_covariance(A: Matrices, G: Matrices | None, Q: Matrices) -> Array:
    """The solution of ``P = A P A' + G Q G'``: the reachability Gramian of the noise."""
    A, noise = _unchanging(A, "A"), constant(square_root(_unchanging(Q, "Q")))
    if G is not None:
        noise = _unchanging(G, "G") @ noise
    system = Invariant.of(A, B=noise)
    if not decays(system):
        raise DataError(
            f'P0 is "stationary", but A is not stable: it has an eigenvalue of size '
            f"{np.abs(eigenvalues(A)).max():.6g}, so the variance of the state never settles. {_MEND}"
        )
    with np.errstate(all="ignore"):
        root = reachability_root(system)
        covariance: Array = root @ conjugate(root.T)
    if not np.isfinite(covariance).all():
        raise DataError("the stationary P0 goes beyond 1e308. Change the units of the state.")
    return covariance


def _unchanging(matrices: Matrices, name: str) -> Array:
    first = first_stage(matrices)
    if isinstance(matrices, Stages) and not all(
        run.shape[1:] == first.shape and (run == first).all() for run in runs_of(matrices)
    ):
        raise DataError(
            f'P0 is "stationary", but {name} varies with time, so the variance of the state never '
            f"settles. {_MEND}"
        )
    return first
