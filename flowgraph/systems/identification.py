"""Realizations from a few entries of their matrix: bands, partial Hankel blocks, a response."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, whole
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.systems.masks import keep
from flowgraph.systems.matrices import Matrices, tolerance

HANKEL_TOLERANCE = 1e-13
Blocks = tuple[Matrices, Matrices, Matrices, Matrices]
Partition = int | Iterable[int] | None
"""The sizes of the blocks along one axis: one size for all, a size for each, or None for 1."""


def finite_array(value: object, name: str, *ndims: int) -> Array:
    """An array with one of these numbers of axes, and no NaN or infinity."""
    array = as_array(value, name)
    if array.ndim not in ndims:
        wanted = " or ".join(f"{n}-D" for n in ndims)
        raise DataError(f"{name} has shape {array.shape}. Give a {wanted} array.")
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(array))[0]))
        entry = f"{name}[{place}]" if array.ndim else name
        raise DataError(f"{entry} is NaN or infinite. Give finite numbers.")
    return array


def block_edges(
    shape: tuple[int, ...], rows: Partition, columns: Partition
) -> tuple[list[int], list[int]]:
    """Where the block rows and columns start, and where the last ends.

    Each partition is a list of sizes, or one size for all. With one size, the last block may be
    smaller, and empty blocks make up the number of stages.
    """
    if len(shape) != 2:
        raise DataError(f"the shape is {shape}. Give (rows, columns).")
    if (rows is None) != (columns is None) and shape[0] == shape[1]:
        rows = columns = columns if rows is None else rows
    edges, listed = [], []
    for name, given, length in (("rows", rows, shape[0]), ("columns", columns, shape[1])):
        listed.append(np.iterable(given))
        if isinstance(given, Iterable) and listed[-1]:
            edges.append([0, *itertools.accumulate(whole(f"a size in {name}", n) for n in given)])
            if edges[-1][-1] != length:
                raise DataError(
                    f"the sizes in {name} add up to {edges[-1][-1]}, and the matrix has {length} "
                    f"{name}. Give sizes that add up to that."
                )
        else:
            step = 1 if given is None else whole(name, given, 1)
            edges.append([*range(0, whole(f"the number of {name}", length), step), length])
    if all(listed) and len(edges[0]) != len(edges[1]):
        raise DataError(
            f"rows has {len(edges[0]) - 1} sizes and columns has {len(edges[1]) - 1}. Give one "
            "of each for every stage; a size may be 0."
        )
    count = max(2, *map(len, edges))
    down, across = (each + each[-1:] * (count - len(each)) for each in edges)
    return down, across


class Truncation(NamedTuple):
    """Which singular values count."""

    tol: float
    max_rank: int | None

    @classmethod
    def of(cls, tol: float | None, max_rank: int | None) -> Truncation:
        cap = None if max_rank is None else whole("max_rank", max_rank)
        return cls(tolerance(tol, HANKEL_TOLERANCE), cap)

    def svd(self, matrix: Array, scale: float) -> tuple[Array, Array, Array]:
        """The singular triples above ``tol * scale``, and no more than ``max_rank``."""
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        rank = np.count_nonzero(values[: self.max_rank] > self.tol * scale)
        return left[:, :rank], values[:rank], right[:rank]


def size_of(matrix: Array) -> float:
    """The largest norm of a row or column: a lower bound on the norm, that does not overflow."""
    largest = float(np.abs(matrix).max(initial=0.0))
    if not largest:
        return 0.0
    return largest * max(float(np.linalg.norm(matrix / largest, axis=k).max()) for k in (0, 1))


def read_bands(
    bands: Mapping[int, ArrayLike], shape: tuple[int, int] | None
) -> tuple[dict[int, Array], tuple[int, int]]:
    """Check diagonals by their offset, and give each its full length."""
    if not isinstance(bands, Mapping) or not all(hasattr(k, "__index__") for k in bands):
        raise DataError("bands must map offsets to diagonals, as in {0: main, -1: below}.")
    given = {int(k): finite_array(band, f"bands[{k}]", 0, 1) for k, band in bands.items()}
    if shape is None:
        lengths = [len(band) + abs(k) for k, band in given.items() if band.ndim]
        if not lengths:
            raise DataError("every band is a scalar. Pass shape=(rows, columns).")
        shape = (lengths[0], lengths[0])
    if np.shape(shape) != (2,):
        raise DataError(f"shape is {shape!r}. Give (rows, columns).")
    rows, columns = (whole("a size in shape", n, 1) for n in shape)
    for k, band in given.items():
        length = max(0, min(rows + min(k, 0), columns - max(k, 0)))
        if band.shape not in ((), (length,)):
            raise DataError(
                f"bands[{k}] has {len(band)} entries, and that diagonal of a {rows}x{columns} "
                f"matrix has {length}. Give that many, or a scalar."
            )
        given[k] = np.broadcast_to(band, length)
    return given, (rows, columns)


def from_lower_bands(bands: Mapping[int, Array], shape: tuple[int, int]) -> Blocks:
    """A shift register of past inputs, with the bands as its taps."""
    count = max(shape)
    width = max((-k for k, band in bands.items() if len(band)), default=0)
    taps = np.zeros((count, 1, 1 + width), np.result_type(float, *bands.values()))
    for k, band in bands.items():
        if len(band):
            taps[-k : len(band) - k, 0, -k] = band
    stage = np.arange(count + 1)[:, None]
    held = stage - 1 - np.arange(width)  # the input that each place of the register holds
    state = Stages.of_runs([(held >= 0) & (held < shape[1]) & (stage < shape[0])])
    outputs, inputs = (Stages.of_runs([stage[:-1] < size]) for size in shape)
    return (
        keep(Stages.repeat(np.eye(width, k=-1), count), state[1:], state[:-1]),
        keep(Stages.repeat(np.eye(width, 1), count), state[1:], inputs),
        keep(Stages.of_runs([taps[:, :, 1:]]), outputs, state[:-1]),
        keep(Stages.of_runs([taps[:, :, :1]]), outputs, inputs),
    )


def from_windows(
    entries: Callable[[slice, slice], object],
    edges: tuple[list[int], list[int]],
    depth: int,
    truncation: Truncation,
) -> Blocks:
    """The lower triangle, from the ``depth`` by ``depth`` corner of each Hankel block."""
    down, across = edges
    count = len(down) - 1

    def window(top: int, bottom: int, left: int, right: int) -> Array:
        rows = slice(down[min(top, count)], down[min(bottom, count)])
        columns = slice(across[max(left, 0)], across[right])
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        return read_block(entries, rows, columns) if all(shape) else np.zeros(shape)

    D = [window(k, k + 1, k, k + 1) for k in range(count)]
    corners = [window(k, k + depth, k - depth, k) for k in range(count + 1)]
    scale = max(map(size_of, corners + D))
    A, B, C = [], [], []
    factors = (truncation.svd(corner, scale) for corner in corners)
    for k, ((left, values, right), (following, _, _)) in enumerate(itertools.pairwise(factors)):
        shifted = following.conj().T @ window(k + 1, k + 1 + depth, k - depth, k + 1)
        A.append(shifted[:, : right.shape[1]] @ right.conj().T / values)
        B.append(shifted[:, right.shape[1] :])
        C.append(left[: len(D[k])])
    return Stages(A), Stages(B), Stages(C), Stages(D)


def read_block(entries: Callable[[slice, slice], object], rows: slice, columns: slice) -> Array:
    """Ask a user's function for a block, and check it."""
    block = entries(rows, columns)
    name = f"the block [{rows.start}:{rows.stop}, {columns.start}:{columns.stop}]"
    block = finite_array(block.toarray() if hasattr(block, "toarray") else block, name, 2)
    if block.shape != (rows.stop - rows.start, columns.stop - columns.start):
        raise DataError(f"{name} has shape {block.shape}. Return the entries of those slices.")
    return block


def ho_kalman(response: ArrayLike, truncation: Truncation) -> Blocks:
    """A time-invariant system from the start of its impulse response."""
    h = finite_array(response, "the impulse response", 1, 3)
    if not len(h):
        raise DataError("the impulse response is empty. Give at least h[0].")
    h = h.reshape(-1, 1, 1) if h.ndim == 1 else h
    _, p, m = h.shape
    scale = size_of(h.reshape(len(h) * p, m))
    for markov in (h[1:], np.concatenate([h[1:], np.zeros((len(h) + 1, p, m))])):
        across = min(len(markov) // 2 + 1, 1000)
        down = len(markov) + 1 - across
        if min(down, across) < 2:
            continue
        blocks = markov[np.add.outer(np.arange(down), np.arange(across))]
        hankel = blocks.swapaxes(1, 2).reshape(down * p, across * m)
        left, values, right = truncation.svd(hankel, scale)
        # The samples determine the system if the last of them added no rank.
        smaller = hankel[: (down - 1) * p], hankel[:, : (across - 1) * m]
        if all(len(truncation.svd(part, scale)[1]) == len(values) for part in smaller):
            break
    else:
        if len(h) == 1:
            return np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), h[0]
    A = np.linalg.lstsq(left[: (down - 1) * p], left[p:])[0]
    root = np.sqrt(values)
    return A / root[:, None] * root, root[:, None] * right[:, :m], left[:p] * root, h[0]
