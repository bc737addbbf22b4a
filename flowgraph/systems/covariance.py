"""Covariances: checks and square roots that do not depend on the units of any variable."""

from __future__ import annotations

import numpy as np

from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    check_fit,
    each_stage,
    read_matrices,
    refuse_where,
    runs_of,
    transposed,
    uniform,
)

_ROUNDING = 1e-10
"""How far a correlation matrix may be from a true one: the user's own rounding is not known."""

_LARGEST = float(np.finfo(float).max)


def read_covariance(value: object, name: str, rows_of: Matrices) -> Matrices:
    """Check a covariance. A scalar is that multiple of the identity, as tall as ``rows_of``."""
    if isinstance(value, float | int) and 0 <= value < _LARGEST and isinstance(rows_of, np.ndarray):
        return scaled_identity(value, len(rows_of))
    matrices = read_matrices(value, name)
    if np.isscalar(value) or getattr(value, "shape", None) == () or _is_scalars(value):
        matrices = each_stage(
            lambda run, like: run * np.eye(like.shape[1]), matrices, uniform(rows_of)
        )
    return check_covariance(matrices, name)


def check_covariance(matrices: Matrices, name: str) -> Matrices:
    """The matrices, unless one is no covariance."""
    check_fit({name: matrices}, (name, 0, name, 1))
    if all(map(_are_variances, runs_of(matrices))):
        return matrices
    refuse_where(
        _is_lopsided,
        matrices,
        name,
        "is not symmetric (Hermitian, if complex). Give the covariance, not a factor of it.",
    )
    refuse_where(
        _is_indefinite,
        matrices,
        name,
        "is not positive semidefinite: it gives some combination a negative variance. "
        "Check its signs, and that no correlation exceeds 1.",
    )
    return matrices


def scaled_identity(variance: float, size: int) -> Array:
    """A read-only matrix with that variance, which may be infinite, all along its diagonal."""
    matrix = np.zeros((size, size))
    matrix.ravel()[:: size + 1] = variance
    matrix.flags.writeable = False
    return matrix


def _is_scalars(value: object) -> bool:
    return isinstance(value, Stages) and all(run.ndim == 1 for run in value.runs)


def _are_variances(run: Array) -> bool:
    """Whether all entries but positive ones on the diagonal are zero, which needs no spectrum."""
    if run.dtype.kind == "c":
        return False
    run = run if run.strides[0] else run[:1]
    if run.size == 1:
        return bool(run.item() >= 0)
    return bool(np.count_nonzero(run) == np.count_nonzero(run.diagonal(0, 1, 2) > 0))


def _deviations(run: Array) -> Array:
    """The standard deviations, as columns."""
    deviations: Array = np.sqrt(np.abs(np.diagonal(run, axis1=1, axis2=2)))[:, :, None]
    return deviations


def _correlations(run: Array) -> Array:
    deviations = _deviations(run)
    divisors = np.where(deviations > 0, deviations, 1.0)
    with np.errstate(over="ignore"):
        correlations: Array = run / divisors / transposed(divisors)
    return correlations


def _is_lopsided(run: Array) -> Array:
    deviations = _deviations(run)
    scale = np.maximum(deviations * transposed(deviations), np.abs(run))
    return np.asarray((np.abs(run / 2 - adjoint(run) / 2) > _ROUNDING * scale).any((1, 2)))


def _is_indefinite(run: Array) -> Array:
    correlations = _correlations(run)
    wild = ((np.abs(correlations) > 2) | ((_deviations(run) == 0) & (run != 0))).any((1, 2))
    tame = np.where(wild[:, None, None], 0.0, correlations)
    return np.asarray(wild | (np.linalg.eigvalsh(tame) < -_ROUNDING).any(1))


def square_root(covariances: Matrices) -> Matrices:
    """Lower triangular factors M with ``M @ M' = covariance``, singular or not."""
    return each_stage(_lower_root, covariances)


def is_singular(covariances: Matrices) -> bool:
    """Whether any stage gives some combination no variance, up to rounding."""
    if isinstance(covariances, np.ndarray) and covariances.size == 1:
        return bool(covariances.item() == 0)

    def has_a_zero(run: Array) -> Array:
        values = run.diagonal(0, 1, 2) if _are_variances(run) else _spectrum(run)[0]
        return np.asarray((values == 0).any(1))

    return bool(np.any(each_stage(has_a_zero, covariances)))


def dependent_rows(run: Array) -> Array:
    """For each covariance of a run, which variables are combinations of the earlier ones."""
    ranks = np.zeros((len(run), run.shape[1] + 1), int)
    for size in range(1, run.shape[1] + 1):
        ranks[:, size] = np.count_nonzero(_spectrum(run[:, :size, :size])[0], axis=1)
    dependent: Array = np.diff(ranks) < 1
    return dependent


def _spectrum(run: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(_correlations(run))
    # What rounding leaves of a zero eigenvalue would be large once its root is taken.
    noise = 4 * run.shape[1] * np.finfo(float).eps * values[:, -1:]
    return np.where(values > noise, values, 0.0), vectors


def _lower_root(run: Array) -> Array:
    if _are_variances(run):
        return np.sqrt(np.abs(run))
    if run.shape[1] < 2:
        return _deviations(run).reshape(run.shape)
    values, vectors = _spectrum(run)
    # With the largest first, the rows of zeros stay exactly zero, and the root has the true rank.
    rows = transposed(vectors * np.sqrt(values)[:, None, :])[:, ::-1]
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    signs = np.where(np.diagonal(triangle, axis1=1, axis2=2).real < 0, -1.0, 1.0)
    root: Array = _deviations(run) * transposed(triangle) * signs[:, None, :]
    return root
