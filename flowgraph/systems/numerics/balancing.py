"""Units for the states of one loop, in which the rows and columns of its matrix have like sizes.

Each function gives powers of two d, for the matrix ``block / d[:, None] * d``.
"""

from __future__ import annotations

import numpy as np
import scipy

from flowgraph.model.tokens import Array

_MOST_STEPS = 30
_RIDGE = 1e-9  # keeps Newton's equations regular, since a common factor of the units is free


def rough_balancing(block: Array) -> Array:
    """LAPACK's, which leaves a state alone once its couplings are no larger than its diagonal."""
    # scipy's matrix_balance casts the factors to integers on the way, and warns of large ones.
    return np.asarray(scipy.linalg.lapack.dgebal(np.abs(block), scale=1, permute=0)[3])


def balancing(block: Array) -> Array:
    """The units that give a strongly connected block its least Frobenius norm.

    LAPACK stops once each state is within a factor of two of its neighbours. Along the delay line of
    a direct form those factors multiply, so Newton's method finishes the work.
    """
    sizes = np.abs(block)
    if len(block) < 3:
        return rough_balancing(sizes) if len(block) == 2 else np.ones(len(block))
    np.fill_diagonal(sizes, 0.0)
    logs = np.log(rough_balancing(sizes))
    for _ in range(_MOST_STEPS):
        scaled = sizes / np.exp(logs)[:, None] * np.exp(logs)
        squares = (scaled / (scaled.max() or 1.0)) ** 2
        rows, columns = squares.sum(1), squares.sum(0)
        weights = (1 + _RIDGE) * (rows + columns) + _RIDGE**2
        step = np.linalg.solve(np.diag(weights) - squares - squares.T, rows - columns) / 2
        logs += step - step.mean()
        if np.ptp(step) < 0.1:
            break
    return np.asarray(2 ** np.rint(logs / np.log(2)))


def balanced_block(block: Array) -> Array:
    """A strongly connected block in the units of `balancing`."""
    units = balancing(block)
    scaled: Array = block / units[:, None] * units
    return scaled
