"""What the pattern of a system's entries tells: its loops, its idle states and its sections.

A general eigenvalue or linear solver mixes all states. In a cascade, that lets the rounding of the
last section feed back into the first, through a gain that may be 1e40.
"""

from __future__ import annotations

import functools
import graphlib
import itertools

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.balancing import balancing
from flowgraph.systems.numerics.invariant import EPS, Invariant

# How far the coupling between two sections may be from rank one, relative to what passes between the
# same two loops. It is a product of the sections' gains, some of which are differences: in a narrow
# notch they have lost digits, or are nothing but rounding.
_COUPLING_ROUNDING = 1e-10


def loops(A: Array) -> list[Array]:
    """The states of each strongly connected block, in an order that makes A upper triangular."""
    if len(A) < 2 or A.all():
        return [np.arange(len(A))] if len(A) else []
    return list(_loops_of_pattern((A != 0).tobytes(), len(A)))


@functools.lru_cache(maxsize=8)  # one analysis asks many times, for a few patterns
def _loops_of_pattern(pattern: bytes, n: int) -> list[Array]:
    A = np.frombuffer(pattern, bool).reshape(n, n)
    count, labels = scipy.sparse.csgraph.connected_components(A, connection="strong")
    readers: dict[int, set[int]] = {label: set() for label in labels.tolist()}
    for reader, source in labels[np.argwhere(A)].tolist():
        if reader != source:
            readers[source].add(reader)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    return [members[label] for label in graphlib.TopologicalSorter(readers).static_order()]


def in_loop_order(system: Invariant) -> tuple[Invariant, list[slice]]:
    """A copy whose A is block upper triangular, and where its blocks lie."""
    blocks = loops(system.A)
    edges = itertools.pairwise([0, *itertools.accumulate(map(len, blocks))])
    order = np.concatenate([np.zeros(0, int), *blocks])
    return system.with_states(order), [slice(*pair) for pair in edges]


def connected_states(system: Invariant) -> Array:
    """The mask of the states that lie on a path from an input to an output."""
    both: Array = _driven(system) & _driven(system.dual())
    return both


def _driven(system: Invariant) -> Array:
    driven = fresh = np.asarray(system.B.any(1))
    while fresh.any():
        fresh = system.A[:, fresh].any(1) & ~driven
        driven = driven | fresh
    return driven


def sections(system: Invariant) -> list[Invariant]:
    """Systems whose cascade has the same response, without the states that are not connected.

    A system with one input and one output is cut wherever a single signal carries all that the
    states before the cut pass on. Any other stays whole.
    """
    rest, blocks = in_loop_order(system.with_states(connected_states(system)))
    if system.D.shape != (1, 1) or len(blocks) < 2:
        return [rest]
    found = []
    units = [(x, balancing(np.abs(rest.A[x, x]))) for x in blocks if x.stop - x.start > 1]
    for block in reversed(blocks[1:]):
        late, early = slice(block.start), slice(block.start, None)
        A, B, C, D = rest.matrices
        coupling = np.block([[A[late, early], B[late]], [C[:, early], D]])
        factors = _rank_one(coupling, _sizes_by_loop(coupling, units))
        if factors is not None:
            column, row = factors
            found.append(rest._replace(A=A[early, early], B=B[early], C=row[:, :-1], D=row[:, -1:]))
            rest = rest._replace(A=A[late, late], B=column[:-1], C=C[:, late], D=column[-1:])
    return [*found, rest]


def _sizes_by_loop(coupling: Array, units: list[tuple[slice, Array]]) -> Array:
    """For each entry, the largest between the same two loops, in the units that balance those."""
    sizes, cut = np.abs(coupling), len(coupling) - 1
    for block, unit in units:
        if block.stop <= cut:
            sizes[block] = np.outer(unit, (sizes[block] / unit[:, None]).max(0))
        elif block.stop - cut < sizes.shape[1]:
            own = slice(block.start - cut, block.stop - cut)
            sizes[:, own] = np.outer((sizes[:, own] * unit).max(1), 1 / unit)
    return sizes


def _rank_one(matrix: Array, sizes: Array) -> tuple[Array, Array] | None:
    """A column and a row whose product is the matrix, up to the rounding of entries of these sizes."""
    rows, columns = np.flatnonzero(sizes.any(1)), np.flatnonzero(sizes.any(0))
    if np.count_nonzero(sizes) != len(rows) * len(columns):
        return None
    # The pivot is the last entry that is among the largest of its loops.
    i, j = np.argwhere(2 * np.abs(matrix) > sizes)[-1]
    column, row = matrix[:, [j]], matrix[[i]] / matrix[i, j]
    fits = np.abs(column * row - matrix) <= _COUPLING_ROUNDING * sizes
    return (column, row) if fits.all() else None


def closed_loop(A: Array, B: Array, gain: Array) -> Array:
    """``A - B @ gain`` with zeros where that cancels, so that a cascade's inverse is a cascade."""
    closed, terms = A - B @ gain, np.abs(A) + np.abs(B) @ np.abs(gain)
    has_cancelled = (np.abs(closed) <= 4 * len(A) * EPS * terms) & np.isfinite(terms)
    return np.where(has_cancelled, 0.0, closed)


def solve_by_loops(matrices: Array, right: Array, blocks: list[Array]) -> Array:
    """Solve with each of a run of matrices that have these `loops`, one block at a time."""
    x = np.zeros((len(matrices), *right.shape[-2:]), np.result_type(matrices, right))
    for block in reversed(blocks):
        rows = matrices[:, block]
        x[:, block] = solve_loop(rows[:, :, block], right[..., block, :] - rows @ x)
    return x


def solve_loop(matrices: Array, right: Array) -> Array:
    """Solve with each of a run of strongly connected matrices, in units that balance them."""
    units = balancing(np.abs(matrices).max(0))[:, None]
    return np.asarray(units * np.linalg.solve(matrices / units * units.T, right / units))
