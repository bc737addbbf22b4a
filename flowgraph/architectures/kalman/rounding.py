"""Telling a zero that rounding has spoilt from a value that is merely small.

A value is never compared with its neighbours, which have other units. It is compared with the
sizes of the terms that it was summed from, since its rounding is in proportion to those.
"""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.gaps import inverse
from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import rough_size, squared_size
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QR

MARGIN = 16
"""The ratio of a bound to the rounding that is typical: room for the worst of many samples."""

EPSILON = float(np.finfo(float).eps)


def relative_rounding(graph: Graph, terms: int) -> Wire:
    """A bound for a sum of so many terms, which gains one with each sample. Errors add as squares."""
    count = graph.state(float(terms), name="terms")
    count.next = count + 1
    return (MARGIN * EPSILON * count**0.5).named("rounding")


def cleaned(value: Token, error: Token) -> Token:
    """Zero where an entry is no larger than its error."""
    return np.where(rough_size(value) <= error, 0.0, value)


def row_sizes(matrix: Token) -> Token:
    """The sum of the sizes in each row."""
    sizes: Token = np.sum(rough_size(matrix), axis=1)
    return sizes


def rank_test(level: str, occupied: Array) -> Graph:
    """Which ``columns`` of a matrix depend on the earlier ones, given the ``errors`` of each.

    What is left of a column has its own error, and those of the columns that were taken from it,
    with their weights. To find the weights, the errors are put below the matrix as a diagonal.
    The inverse of the triangular factor then holds a combination for each column, of length 1.
    The ``share`` of that length which the errors make up is near 1 for a dependent column, and is
    otherwise the relative error of its pivot.

    The output ``floor`` makes an echelon form drop the dependent columns, and ``null`` holds their
    combinations, beside zeros for the others.
    """
    size = occupied.shape[1]
    g = Graph("rank test")
    columns, errors = g.input("columns"), g.input("errors")
    factorize = at_level(QR(echelon=True), level, np.vstack([occupied, np.eye(size, dtype=bool)]))
    triangle = factorize(np.vstack([columns, np.diag(errors)]), np.zeros(size), name="QR")
    for wire in verdict(triangle, errors):
        g.output(wire.port, wire)
    return g


@node(writes=("floor", "null", "share"))
def verdict(triangle: Token, errors: Token) -> tuple[Token, Token, Token]:
    """The outputs of `rank_test`. The share of a dependent column is given as zero."""
    combinations = inverse(triangle.T).T
    squared_share = np.sum(squared_size(errors[:, None] * combinations), axis=0)
    is_dependent = squared_share > 0.5
    longer_than_the_column = 2 * row_sizes(triangle.T)
    return (
        np.where(is_dependent, longer_than_the_column, 0.0),
        np.where(is_dependent, combinations, 0.0),
        np.where(is_dependent, 0.0, np.sqrt(squared_share)),
    )
