"""Least squares with a dense matrix."""

import numpy as np

import flowgraph as fg
from workloads.inputs import rng


def least_squares(rows, columns):
    matrix, b = rng.standard_normal((rows, columns)), rng.standard_normal(rows)
    return lambda: fg.lstsq(matrix, b), lambda: np.linalg.lstsq(matrix, b)[0], max(rows, columns)


ROWS = {
    "dense lstsq, 5,000 x 100 / numpy": lambda: least_squares(5_000, 100),
    "dense lstsq, 100 x 5,000 / numpy": lambda: least_squares(100, 5_000),
}
