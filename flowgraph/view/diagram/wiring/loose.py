"""Loose coordinates, and squeezing them to points.

A scene is first built with its columns and rows, and the tracks of wires between them, so far apart
that nothing on one can touch anything on another. A loose coordinate is thus the number of a guide
line, times `FAR`, and an offset from it in points. Squeezing brings the guide lines as close as
what hangs on them allows, and keeps their order. So no symbol, label or wire can come to overlap.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowgraph.view.diagram.scene import Box, Point

FAR = 2.0**20
BAND = FAR * 2**12
"""From one column or row to the next. The guide lines between them are tracks."""

GRAIN = 6.0
"""Guide lines and pins lie on multiples of this, so that no two wires come closer."""

Floats = NDArray[np.float64]


class Body(NamedTuple):
    """Something that takes room, and the margin that it keeps clear round itself."""

    box: Box
    margin: float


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
    xs = _guide_lines(corners.real, corners.imag, margins, column_steps)
    squeezed = np.array([[_squeezed(x, xs) for x in pair] for pair in corners.real.tolist()])
    ys = _guide_lines(corners.imag, squeezed, margins, row_steps)
    return lambda point: complex(_squeezed(point.real, xs), _squeezed(point.imag, ys))


def _squeezed(coordinate: float, positions: dict[int, float]) -> float:
    guide = round(coordinate / FAR)
    return positions[guide] + (coordinate - guide * FAR)


def _guide_lines(
    spans: Floats, breadths: Floats, margins: Floats, steps: Sequence[float]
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
    needed = (offsets[:, 1] + margins)[first] - (offsets[:, 0] - margins)[second]

    apart = np.triu(np.zeros((len(guides),) * 2), 1) + np.tril(np.full((len(guides),) * 2, -np.inf))
    np.maximum.at(apart, (end[first], start[second]), GRAIN * np.ceil(needed / GRAIN))
    at_bands = np.searchsorted(guides, bands)
    for pair, step in zip(itertools.pairwise(at_bands), steps, strict=True):
        apart[pair] = max(apart[pair], on_grain(step))

    earliest = np.zeros(len(guides))
    for k in range(1, len(guides)):
        earliest[k] = (earliest[:k] + apart[:k, k]).max()
    latest = earliest.copy()  # a track with room to spare goes to the middle of it
    for k in np.setdiff1d(np.arange(at_bands[0], at_bands[-1]), at_bands)[::-1]:
        latest[k] = (latest[k + 1 :] - apart[k, k + 1 :]).min()
    middle = GRAIN * ((earliest + latest) // (2 * GRAIN))
    return dict(zip(guides.tolist(), middle.tolist(), strict=True))
