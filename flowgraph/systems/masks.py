"""Choosing rows and columns of a system's matrices, by a mask for each stage."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import overload

import numpy as np

from flowgraph.model.stages import LONG_RUN, Stages, aligned_runs
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import Matrices, each_stage, staged


def every(matrices: Matrices, axis: int) -> Matrices:
    """The mask of all rows (axis 0) or all columns (axis 1)."""
    return each_stage(lambda r: np.broadcast_to(True, (len(r), r.shape[1 + axis])), matrices)


@overload
def keep(matrices: Stages, rows: Matrices, columns: Matrices) -> Stages: ...
@overload
def keep(matrices: Matrices, rows: Matrices, columns: Matrices) -> Matrices: ...
def keep(matrices: Matrices, rows: Matrices, columns: Matrices) -> Matrices:
    """The rows and columns that a mask for each stage marks. Those beyond a mask are dropped."""
    if not isinstance(matrices, Stages):
        return matrices[np.flatnonzero(rows)][:, np.flatnonzero(columns)]
    kept = []
    for run, *masks in aligned_runs(matrices, staged(rows), staged(columns)):
        changes = np.union1d(*map(_changes, masks))
        for start, stop in itertools.pairwise([0, *changes.tolist(), len(run)]):
            down, across = (_index(mask[start]) for mask in masks)
            kept.append(run[start:stop, down][:, :, across])
    return Stages.of_runs(kept)


def nonzero(vectors: Matrices) -> Matrices:
    """The mask of the entries that are not zero. One that seldom changes is stored once."""
    masks = each_stage(lambda run: run != 0, vectors)
    if not isinstance(masks, Stages):
        return masks
    return Stages.of_runs(part for run in masks.runs for part in _stored_once(run))


def _stored_once(masks: Array) -> Iterator[Array]:
    changes = _changes(masks)
    if (1 + len(changes)) * LONG_RUN > len(masks):
        yield masks
        return
    for start, stop in itertools.pairwise([0, *changes.tolist(), len(masks)]):
        yield np.broadcast_to(masks[start], masks[start:stop].shape)


def _changes(masks: Array) -> Array:
    """The stages whose mask differs from the one before, in order."""
    if not masks.strides[0]:
        masks = masks[:1]
    return np.unique(np.flatnonzero(masks[1:] != masks[:-1]) // (masks.shape[1] or 1)) + 1


def _index(mask: Array) -> Array | slice:
    """A slice where one will do, since that copies nothing."""
    chosen = np.flatnonzero(mask)
    if len(chosen) and chosen[-1] - chosen[0] >= len(chosen):
        return chosen
    return slice(chosen[0], chosen[-1] + 1) if len(chosen) else slice(0)
