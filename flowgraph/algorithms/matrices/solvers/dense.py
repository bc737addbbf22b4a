"""Least squares with a dense matrix: a Gentleman-Kung triangle, and a back-substitution."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from flowgraph.algorithms.matrices.solvers.protocol import (
    UNEVEN,
    Solution,
    leading_rows,
    norms,
    spread,
    units,
)
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.architectures.triangles import back_substitution, block_triangle, gentleman_kung
from flowgraph.model.caching import cached_property
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.nodes import QR, TriangularSolve
from flowgraph.scheduler.run import run
from flowgraph.scheduler.stream import Stream
from flowgraph.systems.numerics.invariant import EPS

_ROWS_AT_ONCE = 4096  # the triangle after every row is kept for so many

_BLOCK = 256
"""The rows that are folded in at once: enough to outweigh moving the triangle in and out."""

_MANY_ROWS, _MANY_STEPS = 1000, 400_000
"""From so many rows, or rotations of a pair of entries, ten calls make up for compiling once."""


@dataclass(frozen=True)
class Dense:
    """A `Solver` for an array."""

    matrix: Array
    level: str
    engine: str

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.matrix), self.matrix.shape[1]

    @cached_property
    def row_sizes(self) -> Array:
        sizes: Array = np.abs(self.matrix) @ np.full(self.shape[1], 1 / self.shape[1])
        return sizes

    @cached_property
    def column_sizes(self) -> Array:
        return norms(self.matrix)

    def row_spread(self) -> float:
        return spread(self.row_sizes)

    def scaled(self, rows: Array, columns: Array) -> Dense:
        return replace(self, matrix=rows[:, None] * self.matrix * columns)

    def at_block_level(self) -> Dense:
        return replace(self, level="block")

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def damped(self, b: Array, damping: float) -> tuple[Dense, Array]:
        rows, columns = self.shape
        if rows < columns:  # the residual becomes a part of the unknowns
            return replace(self, matrix=np.hstack([self.matrix, damping * np.eye(rows)])), b
        stacked = np.vstack([damping * np.eye(columns), self.matrix])
        return replace(self, matrix=stacked), np.vstack([np.zeros((columns, b.shape[1])), b])

    def solve(self, b: Array, tol: float | None) -> Solution:
        matrix, (rows, columns) = self.matrix, self.shape
        if rows >= columns:
            matrix, b = self._triangle(matrix, b)
        # LAPACK gives the rank, and the columns that bear it. The solution is not its work.
        sizes = norms(matrix)
        balanced = matrix / np.where(sizes > 0, sizes, 1.0)
        values = np.linalg.svd(balanced, compute_uv=False)
        # Each entry of the triangle is a sum over the rows, whose errors add up like noise.
        floor = 10 * EPS * math.sqrt(max(rows, columns)) if tol is None else tol
        rank = int(np.count_nonzero(values > floor))
        if tol == 0:  # singular values this small are not known to any digit
            rank = _rank_without_decision(balanced)
        if rank == 0:
            return Solution(np.zeros((columns, b.shape[1]), np.result_type(matrix, b)), 0, 0.0)
        growth = 1 / max(values[rank - 1], EPS)
        if rank == columns:
            return Solution(self._substitute(matrix, b), rank, growth)
        if rank < len(matrix):
            bearing = leading_rows(np.linalg.svd(balanced, full_matrices=False).Vh[:rank].T)
            _, kept = self._triangle(matrix[:, bearing], np.hstack([matrix, b]))
            matrix, b = kept[:, :columns], kept[:, columns:]
        return Solution(self._least_norm(matrix, b), rank, growth)

    def _least_norm(self, matrix: Array, b: Array) -> Array:
        """For independent rows: ``x = T' (R' R)^-1 b`` with ``T' = Q R``, and one refinement.

        That loses what small columns hold beside large ones. Such equations are first solved for
        the unknowns of the largest independent columns, which leaves ``T = [I, X]`` with a
        modest ``X``.
        """
        columns = matrix.shape[1]
        weights = units(np.abs(matrix).max(1, keepdims=True))
        matrix, b = weights * matrix, weights * b
        if spread(norms(matrix)) > UNEVEN:
            largest = leading_rows(matrix.T)
            R, turned = self._triangle(matrix[:, largest], np.hstack([matrix, b]))
            turned[:, largest] = R
            matrix, b = np.hsplit(self._substitute(R, turned), [columns])
        R, _ = self._triangle(matrix.conj().T, np.zeros((matrix.shape[1], 0)))
        x = np.zeros((matrix.shape[1], b.shape[1]))
        for _ in range(2):
            halfway = self._substitute(R.conj().T[::-1, ::-1], (b - matrix @ x)[::-1])[::-1]
            x = x + matrix.conj().T @ self._substitute(R, halfway)
        return x

    def _triangle(self, matrix: Array, along: Array) -> tuple[Array, Array]:
        """R and the first rows of ``Q' along``, for a matrix that is not wide."""
        n = matrix.shape[1]
        if not is_rotor_level(self.level):
            if is_large(len(matrix), n, along.shape[1]):
                return self._triangle_by_blocks(matrix, along)
            g = Graph("QR")
            R, turned = QR(along=True)(g.input("matrix"), g.input("along"))
            g.output("R", R[:n])
            g.output("turned", turned[:n])
            found = run(g, {"matrix": matrix[None], "along": along[None]}, engine=self.engine)
            return found["R"][0], found["turned"][0]
        stream = Stream(gentleman_kung(n, extra=along.shape[1]), engine=self.engine)
        data = np.hstack([matrix, along])
        for start in range(0, len(data), _ROWS_AT_ONCE):
            triangle = stream.feed({"row": data[start : start + _ROWS_AT_ONCE]})["triangle"][-1]
        return triangle[:, :n], triangle[:, n:]

    def _triangle_by_blocks(self, matrix: Array, along: Array) -> tuple[Array, Array]:
        """A block of rows stays in the cache, and any number of rows takes the same code."""
        n, width = matrix.shape[1], matrix.shape[1] + along.shape[1]
        triangle = np.zeros((0, width), np.result_type(matrix, along))
        graph = _block_triangle(n, width, triangle.dtype)
        engine = "native" if self.engine == "auto" else self.engine
        for start in range(0, len(matrix), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            first, last = len(triangle), len(triangle) + len(matrix[rows])
            data = np.empty((math.ceil(last / _BLOCK) * _BLOCK, width), triangle.dtype)
            data[:first], data[last:] = triangle, 0.0  # it stands for all earlier rows
            data[first:last, :n], data[first:last, n:] = matrix[rows], along[rows]
            blocks = data.reshape(-1, _BLOCK, width)
            triangle = run(graph, {"rows": blocks}, engine=engine)["triangle"][-1]
        return triangle[:, :n], triangle[:, n:]

    def _substitute(self, R: Array, z: Array) -> Array:
        if not np.diagonal(R).all():  # only where no rank was decided
            return np.full(z.shape, np.inf)
        if is_rotor_level(self.level):
            signal = {"triangle": [np.column_stack([R, column]) for column in z.T]}
            x: Array = run(back_substitution(len(R)), signal, engine=self.engine)["x"].T
            return x
        signals = {"R": R[None], "z": z[None]}
        solved: Array = run(_substitution(), signals, engine=self.engine)["x"][0]
        return solved


def is_large(rows: int, columns: int, extra: int) -> bool:
    """Whether the triangle of a tall matrix, with extra columns, is worth compiling a block node."""
    return rows >= _MANY_ROWS or rows * columns * (columns + extra) >= _MANY_STEPS


@functools.lru_cache(maxsize=16)
def _block_triangle(n: int, width: int, kind: np.dtype[np.generic]) -> Graph:
    """A graph that is kept also keeps what the scheduler has learnt of it."""
    return block_triangle(np.zeros((n, width), kind))


@functools.cache
def _substitution() -> Graph:
    g = Graph("substitution")
    g.output("x", TriangularSolve()(g.input("R"), g.input("z")))
    return g


def _rank_without_decision(matrix: Array) -> int:
    """The pivots that are not exactly zero. A square matrix is a triangle already."""
    is_regular = len(matrix) == matrix.shape[1] and np.diagonal(matrix).all()
    R = matrix if is_regular else scipy.linalg.qr(matrix, mode="r", pivoting=True)[0]
    return int(np.count_nonzero(np.diagonal(R)))
