"""Block nodes: orthogonal triangularization in its four forms, and the triangular solve."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from flowgraph.model.errors import ShapeError
from flowgraph.model.node import Function, Node, function, uses
from flowgraph.model.primitives import conjugate, require, substitute, triangularize
from flowgraph.model.tokens import Token


class Triangularization(Node):
    """What QR, QL, RQ and LQ share: each is QR on a transposed or reversed matrix.

    ``inp`` goes to ``out``, the triangular factor, with the same shape and a real, non-negative
    diagonal. Options add ports:

    ``q=True``
        The output ``q``: the square unitary factor.
    ``along=True``
        The input ``along``, which undergoes the same transform and leaves by ``along_out``.
    ``echelon=True``
        The input ``floor``, with an entry for each pivot. A pivot no larger than its floor counts
        as zero. ``out`` is then square, with a zero line for each pivot that is missing, and ``q``
        has a matching zero line. With ``along``, the output ``rest`` is what ``along_out`` leaves
        of it: the same shape, with a zero line for each pivot that was found.
    """

    on_columns: ClassVar[bool]
    from_end: ClassVar[bool]

    def __init__(self, *, q: bool = False, along: bool = False, echelon: bool = False) -> None:
        self.q, self.along, self.echelon = q, along, echelon

    def functions(self) -> Mapping[str, Function]:
        reads = ["inp"] + ["along"] * self.along + ["floor"] * self.echelon
        writes = ["out"] + ["along_out"] * self.along + ["q"] * self.q
        writes += ["rest"] * (self.along and self.echelon)
        return {"triangularize": Function(self._triangularize, uses(reads), uses(writes))}

    def to_qr(self, matrix: Token) -> Token:
        """Turn a matrix of this form into one of QR. It is its own inverse."""
        matrix = matrix.T if self.on_columns else matrix
        return matrix[::-1, ::-1] if self.from_end else matrix

    def _triangularize(self, inp: Token, *more: Token) -> Token | tuple[Token, ...]:
        parts, floor = parts_to_turn(self, inp, *more)
        widths = [part.shape[1] for part in parts]
        return outputs_of(self, triangularize(np.hstack(parts), floor, pivots=widths[0]), widths)


def parts_to_turn(
    block: Triangularization, inp: Token, *more: Token
) -> tuple[list[Token], Token | None]:
    """The inputs of ``block`` as QR takes them: matrices to stand side by side, and the floor."""
    if inp.ndim != 2:
        raise ShapeError(f"expected a matrix, but got shape {inp.shape}. Reshape it first.")
    parts = [block.to_qr(inp)]
    rows, pivots = parts[0].shape
    if block.along:
        if more[0].ndim != 2 or more[0].shape[block.on_columns] != rows:
            raise ShapeError(
                f"along has shape {more[0].shape}, and inp has shape {inp.shape}. Give them "
                f"one number of {'columns' if block.on_columns else 'rows'}."
            )
        parts.append(block.to_qr(more[0]))
    if block.q:
        parts.append(np.eye(rows))
    if not block.echelon:
        return parts, None
    if more[-1].shape != (pivots,) or np.iscomplexobj(more[-1]):
        raise ShapeError(f"floor has shape {more[-1].shape}. Give {pivots} real numbers.")
    return parts, np.maximum(more[-1][::-1] if block.from_end else more[-1], 0.0)


def outputs_of(
    block: Triangularization, post: Token, widths: Sequence[int]
) -> Token | tuple[Token, ...]:
    """The outputs of ``block``, from its parts of these widths once QR has turned them.

    An echelon form has a row for each pivot, and below those the rows that are left.
    """
    ends = np.cumsum([0, *widths]).tolist()
    top = widths[0] if block.echelon else len(post)
    results = [block.to_qr(post[:top, start:stop]) for start, stop in itertools.pairwise(ends)]
    if block.q:
        results[-1] = conjugate(results[-1].T)
    if block.along and block.echelon:
        results.append(block.to_qr(post[top:, ends[1] : ends[2]]))
    return tuple(results) if len(results) > 1 else results[0]


class QR(Triangularization):
    """``inp = q @ out``, with zeros below the diagonal that starts at the top left.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.QR()(g.input("matrix")))
    >>> fg.run(g, {"matrix": [[[3, 2], [4, 11]]]})["y"][0].round(9)
    array([[ 5., 10.],
           [ 0.,  5.]])
    """

    on_columns, from_end = False, False


class QL(Triangularization):
    """``inp = q @ out``, with zeros above the diagonal that ends at the bottom right."""

    on_columns, from_end = False, True


class RQ(Triangularization):
    """``inp = out @ q``, with zeros below the diagonal that ends at the bottom right."""

    on_columns, from_end = True, True


class LQ(Triangularization):
    """``inp = out @ q``, with zeros above the diagonal that starts at the top left."""

    on_columns, from_end = True, False


class TriangularSolve(Node):
    """Solve ``matrix @ out = inp`` for a vector or a matrix. Ports: ``matrix, inp`` to ``out``.

    Only the upper triangle is read, or the lower one if ``lower``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.TriangularSolve()([[1, 2], [0, 4]], g.input("b")))
    >>> fg.run(g, {"b": [[5, 8]]})["y"]
    array([[1., 2.]])
    """

    def __init__(self, *, lower: bool = False) -> None:
        self.lower = lower

    @property
    def label(self) -> str:
        return "solve"

    @function(writes="out")
    def solve(self, matrix: Token, inp: Token) -> Token:
        if inp.ndim not in (1, 2) or matrix.shape != (inp.shape[0],) * 2:
            raise ShapeError(
                f"cannot solve with a matrix of shape {matrix.shape} for shape {inp.shape}. "
                "Give a square matrix, and a vector or matrix with as many rows."
            )
        require(
            np.all(np.diagonal(matrix) != 0),
            message="the matrix is singular: its diagonal holds a zero. Give one of full rank.",
        )
        right = inp if inp.ndim == 2 else inp[:, None]
        if self.lower:
            return np.reshape(substitute(matrix, right), inp.shape)
        return np.reshape(substitute(matrix[::-1, ::-1], right[::-1])[::-1], inp.shape)
