"""Loose coordinates, and squeezing them to points.

A scene is first built with its columns and rows, and the tracks of wires between them, so far apart
that nothing on one can touch anything on another. A loose coordinate is thus the number of a guide
line, times `FAR`, and an offset from it in points. Squeezing brings the guide lines as close as
what hangs on them allows, and keeps the order of all things that face each other.
So no symbol, label or wire can come to overlap.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowgraph.view.diagram.scene import Box, Point

FAR = 2.0**20
BAND = FAR * 2**12
"""From one column or row to the next. The guide lines between them are tracks."""

GRAIN = 6.0
"""Guide lines and pins lie on multiples of this, so that no two wires come closer."""

_SLACK = 4 * GRAIN

Floats = NDArray[np.float64]


class Body(NamedTuple):
    """Something that takes room, and the margin that it keeps clear round itself."""

    box: Box
    margin: float
    jog: int = 0  # shared by the two level pieces of a wire that may become one straight line


def band_of(coordinate: float) -> int:
    """The column or row nearest to a loose coordinate."""
    return round(coordinate / BAND)


def on_grain(length: float) -> float:
    """A length rounded up to a multiple of `GRAIN`."""
    return GRAIN * -(-length // GRAIN)


def squeezer(
    bodies: Sequence[Body], column_steps: Sequence[float], row_steps: Sequence[float]
) -> Callable[[Point], Point]:
    """The map from loose coordinates to points. Steps are the least distances between bands."""
    corners = np.array([body.box for body in bodies])
    margins = np.array([body.margin for body in bodies])
    jogs = np.array([body.jog for body in bodies])
    xs = _guide_lines(corners.real, corners.imag, margins, column_steps, np.zeros_like(jogs))
    squeezed = np.array([[_squeezed(x, xs) for x in pair] for pair in corners.real.tolist()])
    ys = _guide_lines(corners.imag, squeezed, margins, row_steps, jogs)
    return lambda point: complex(_squeezed(point.real, xs), _squeezed(point.imag, ys))


def _squeezed(coordinate: float, positions: dict[int, float]) -> float:
    guide = round(coordinate / FAR)
    return round(positions[guide] + (coordinate - guide * FAR), 2)  # what was level stays so


def _guide_lines(
    spans: Floats,
    breadths: Floats,
    margins: Floats,
    steps: Sequence[float],
    jogs: NDArray[np.int64],
) -> dict[int, float]:
    """The position of each guide line on one axis. ``breadths`` are the spans on the other."""
    bands = np.arange(len(steps) + 1) * round(BAND / FAR)
    numbers = np.rint(spans / FAR).astype(np.int64)
    guides = np.union1d(numbers, bands)
    start, end = np.searchsorted(guides, numbers).T
    offsets = spans - numbers * FAR
    low, high = breadths[:, 0] - margins, breadths[:, 1] - 0.5 + margins
    first, second = np.nonzero(
        (end[:, None] < start) & (low[:, None] < high) & (high[:, None] > low)
    )
    is_jog = (jogs[first] == jogs[second]) & (jogs[first] != 0)
    needed = offsets[first, 1] - offsets[second, 0]
    needed += np.where(is_jog, 0, margins[first] + margins[second])

    apart = np.full((len(guides),) * 2, -np.inf)
    np.maximum.at(apart, (end[first], start[second]), GRAIN * np.ceil(needed / GRAIN))
    at_bands = np.searchsorted(guides, bands)
    for pair, step in zip(itertools.pairwise(at_bands), steps, strict=True):
        apart[pair] = max(apart[pair], on_grain(step))

    wishes = list(zip(end[first][is_jog], start[second][is_jog], needed[is_jog], strict=True))
    positions = _positions(apart, set(at_bands.tolist()), wishes)
    return dict(zip(guides.tolist(), positions.tolist(), strict=True))


def _positions(apart: Floats, bands: set[int], wishes: list[tuple[int, int, float]]) -> Floats:
    """Guide lines that are at least ``apart``. A wish is for two of them to be exactly so far."""
    count, wished = len(apart), {first: (second, gap) for first, second, gap in wishes}

    def earliest(fixed: Mapping[int, float]) -> Floats:
        found = np.zeros(count)
        for k in range(count):
            found[k] = fixed.get(k, (found[:k] + apart[:k, k]).max(initial=0))
        return found

    latest = earliest({})
    for k in reversed(range(count)):
        limit = (latest[k + 1 :] - apart[k, k + 1 :]).min(initial=np.inf)
        is_wished = k in wished and limit == latest[wished[k][0]] - wished[k][1]
        if is_wished or (k not in bands and limit < np.inf):
            latest[k] = limit
    # A track with room to spare keeps near what it passes, or in the middle of a narrow channel.
    is_first = np.isneginf(apart.max(axis=0))  # nothing lies before it
    first = earliest({k: latest[k] for k in range(count) if k in bands or is_first[k]})
    middle: Floats = np.minimum(first + _SLACK, GRAIN * ((first + latest) // (2 * GRAIN)))
    return middle
