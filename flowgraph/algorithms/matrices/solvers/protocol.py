"""What a solver offers, whatever the form of its matrix."""

from __future__ import annotations

import contextvars
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
import scipy

from flowgraph.model.primitives import HUGE, TINY
from flowgraph.model.tokens import Array

MOST_NULL_DIRECTIONS = 64
"""How many vectors of a structured matrix's kernel are held: time grows with their square."""

UNEVEN = 2.0**10
"""Rows or columns whose sizes differ more can cost over three digits, unless care is taken."""

_WORTH_A_THREAD = 20_000  # rows or columns; with fewer, two threads mostly wait for the lock
_Found = TypeVar("_Found")


class Solution(NamedTuple):
    """A least-squares solution of least norm, with a column for each right-hand side."""

    x: Array
    rank: int
    growth: float
    """About the norm of the pseudo-inverse, once the columns are scaled to size 1."""
    doubt: str = ""
    """Why ``x`` may be wrong, if the solver knows of a reason."""


class Solver(Protocol):
    """A matrix, with the level and the engine on which its arrays run."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def row_sizes(self) -> Array:
        """Within a small factor, the norm of each row, or of the terms that cancelled in it."""

    @property
    def column_sizes(self) -> Array:
        """The same for each column."""

    def row_spread(self) -> float:
        """The `spread` of the rows' sizes, or any bound on it that is not above `UNEVEN`."""

    def scaled(self, rows: Array, columns: Array) -> Self:
        """``diag(rows) @ matrix @ diag(columns)``."""

    def at_block_level(self) -> Self:
        """The same matrix, for trials and corrections that need no rotors."""

    def times(self, x: Array) -> Array:
        """``matrix @ x``."""

    def damped(self, b: Array, damping: float) -> tuple[Self, Array]:
        """A plain problem whose solution starts with that of the regularized one."""

    def solve(self, b: Array, tol: float | None) -> Solution:
        """Solve with the rows as they are. A ``tol`` of zero decides no rank."""


def meanwhile(work: Callable[[], _Found], length: int) -> Future[_Found]:
    """Start on another thread, if a matrix of that length is worth one.

    Compiled sweeps release Python's lock, so two can run at once.
    """
    if length < _WORTH_A_THREAD:
        done: Future[_Found] = Future()
        done.set_result(work())
        return done
    pool = ThreadPoolExecutor(1)
    future = pool.submit(contextvars.copy_context().run, work)
    pool.shutdown(wait=False)
    return future


def spread(sizes: Array) -> float:
    """The ratio of the largest size to the smallest that is not zero."""
    return float(sizes.max() / sizes.min(where=sizes > 0, initial=np.inf))


def units(sizes: Array) -> Array:
    """The powers of two that bring sizes to about 1, so that scaling by them is exact."""
    exact: Array = np.ldexp(1.0, -np.frexp(sizes)[1].clip(-1000, 1000))
    return exact


def leading_rows(basis: Array) -> Array:
    """As many rows of a basis as it has columns, chosen to be far from dependent."""
    order: Array = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1]
    return order[: basis.shape[1]]


def probes(rows: int, count: int) -> Array:
    """Random columns of unit variance, which are the same on every call so that results repeat."""
    return np.random.default_rng(rows).uniform(-np.sqrt(3), np.sqrt(3), (rows, count))


def norms(columns: Array) -> Array:
    """The norm of each column, safe from overflow."""
    if columns.shape[1] == 1:
        with np.errstate(all="ignore"):
            plain = np.linalg.norm(columns)
        if TINY < plain < HUGE:
            return np.array([plain])
    lines = np.abs(columns.T, order="C")  # numpy is slow along the long axis of a narrow array
    scale = units(lines.max(1, initial=0.0))
    lines *= scale[:, None]
    found: Array = np.sqrt(np.einsum("ij,ij->i", lines, lines)) / scale
    return found
