"""The determinant of a structured matrix, from the pivots of its outer factor."""

from __future__ import annotations

import math

import numpy as np

from flowgraph.algorithms.matrices.evaluation import finite_outputs_of, pivots
from flowgraph.algorithms.matrices.factorizations import inner_factor
from flowgraph.algorithms.matrices.realization import Quasiseparable, Realization, parts_of
from flowgraph.algorithms.matrices.solvers.causal import made_causal
from flowgraph.architectures.sweeps import determinant_sweep
from flowgraph.model.errors import DataError
from flowgraph.systems.matrices import Matrices, assemble, joined, runs_of
from flowgraph.systems.state_space import finite, without_first_state


def slogdet(matrix: Realization | Quasiseparable) -> tuple[complex, float]:
    """The sign (or phase) and the logarithm of the size of the determinant, as numpy gives them.

    Parameters
    ----------
    matrix : Realization or Quasiseparable
        Square, with stages.

    Returns
    -------
    sign : float or complex
        Zero if a pivot is exactly zero. As in numpy, no rank is decided: a matrix that is singular
        only up to rounding gets the tiny determinant of that rounding.
    logarithm : float

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> sign, logarithm = fg.slogdet(fg.Quasiseparable.from_bands({-1: 1, 0: 2, 1: 1}, shape=(3, 3)))
    >>> print(round(sign * np.exp(logarithm), 9))
    4.0
    """
    finite(parts_of(matrix)[0] if isinstance(matrix, Quasiseparable) else matrix, "slogdet")
    rows, columns = matrix.shape
    if rows != columns:
        raise DataError(f"the matrix has shape {matrix.shape}. Give a square one.")
    if isinstance(matrix, Realization) and not matrix.causal:
        matrix = matrix.T
    parts = parts_of(matrix)
    causal = made_causal(parts, np.zeros((rows, 0)), "auto", with_q=True)
    T = without_first_state(causal.system(parts[0]))
    Y, Do, Q, boosts = (x[::-1] for x in finite_outputs_of(determinant_sweep(T)).values())
    diagonals = [np.diagonal(run, axis1=1, axis2=2).real for run in Do.runs]
    if not all(run.all() for run in diagonals):
        return matrix.dtype.type(0), -math.inf
    size = sum(np.log(run).sum() for run in diagonals) - sum(np.log(x).sum() for x in boosts.runs)
    inner = inner_factor(T, joined(pivots(Y), np.zeros(len(T.A[-1]), bool)), pivots(Do), Q)
    phase = _phase(assemble([[inner.C, inner.D], [inner.A, inner.B]]))
    return phase if causal.Q is None else phase * _phase(causal.Q), float(size)


def _phase(stages: Matrices) -> complex:
    """A unitary system is the product of its stages, each from ``[x; u]`` to ``[y; x']``."""
    phase = math.prod(np.linalg.slogdet(run)[0].prod() for run in runs_of(stages))
    return phase / abs(phase)
