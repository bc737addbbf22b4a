"""Rearrangements as subscripts: the rectangular parts of a result that step evenly through a source."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.files.exchange.c.floating.expressions import At, Expression, Index, Value
from flowgraph.model.tokens import Array

_MOST_BOXES = 8  # for one source; more loops than that are longer than a table of its entries


class Box(NamedTuple):
    """A rectangular part of a result, and the number in the source of each of its entries."""

    corner: tuple[int, ...]
    entries: Array

    def view(self, source: Value) -> Value:
        """The part as an array of its own."""
        subscripts = np.unravel_index(self.entries, source.shape) if source.shape else ()
        is_even = all(map(_steps_evenly, subscripts))

        def at(counters: At) -> Expression:
            if is_even:
                return source.at([_index(each, counters) for each in subscripts])
            return source.at(_index(self.entries, counters).unravelled(source.shape))

        return source._replace(shape=self.entries.shape, at=at)


def _first_and_strides(numbers: Array) -> tuple[int, list[int]]:
    first = int(np.ravel(numbers[(slice(1),) * numbers.ndim])[0])
    seconds = np.minimum(np.eye(numbers.ndim, dtype=int), np.array(numbers.shape, int) - 1)
    return first, [int(numbers[tuple(at)]) - first for at in seconds]


def _steps_evenly(numbers: Array) -> bool:
    first, strides = _first_and_strides(numbers)
    grids: tuple[Array, ...] = np.indices(numbers.shape, sparse=True)
    return bool(np.all(numbers == first + sum(k * x for k, x in zip(strides, grids, strict=True))))


def _index(numbers: Array, counters: At) -> Index:
    first, strides = _first_and_strides(numbers)
    return sum((x * k for x, k in zip(counters, strides, strict=True)), Index(first))


def boxes(shape: tuple[int, ...], places: Array, entries: Array) -> list[Box] | None:
    """Boxes that put some ``entries`` in their ``places`` of a result, unless it takes many."""
    if len(places) == 1:
        corner = tuple(map(int, np.unravel_index(places[0], shape)))
        return [Box(corner, entries.reshape((1,) * len(shape)))]
    wanted, found = np.full(shape, -1), list[Box]()
    wanted.flat[places] = entries
    while (wanted >= 0).any():
        if len(found) == _MOST_BOXES:
            return None
        corner = tuple(map(int, np.unravel_index(np.argmax(wanted >= 0), shape)))
        box = _grown(wanted, corner)
        found.append(Box(corner, wanted[box].copy()))
        wanted[box] = -1
    return found


def _grown(wanted: Array, corner: tuple[int, ...]) -> tuple[slice, ...]:
    """The box that grows from a corner along each axis in turn, from the last one on."""
    box = [slice(k, k + 1) for k in corner]
    for axis in reversed(range(wanted.ndim)):
        box[axis] = slice(corner[axis], None)
        slabs = np.moveaxis(wanted[tuple(box)], axis, 0)
        slabs = slabs.reshape(len(slabs), -1)
        stride = slabs[min(1, len(slabs) - 1), 0] - slabs[0, 0]
        is_even = (slabs >= 0) & (slabs == slabs[0] + stride * np.arange(len(slabs))[:, None])
        box[axis] = slice(corner[axis], corner[axis] + int(np.cumprod(is_even.all(axis=1)).sum()))
    return tuple(box)
