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

_SLACK = 4 * GRAIN  # the most that a track keeps clear beyond its margin

Floats = NDArray[np.float64]


class Body(NamedTuple):
    """Something that takes room, and the margin that it keeps clear round itself."""

    box: Box
    margin: float
    jog: int = 0  # shared by the two level pieces of a wire that may become one straight line
    pull: Point = 0j  # for the bottom of a U of wire, the way in which the U gets shorter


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
    corners, margins, jogs, pulls = map(np.array, zip(*bodies, strict=True))
    across = _Spans(corners.real, margins, np.zeros_like(jogs), pulls.real)
    xs = _guide_lines(across, corners.imag, column_steps)
    squeezed = np.array([[_squeezed(x, xs) for x in pair] for pair in corners.real.tolist()])
    ys = _guide_lines(_Spans(corners.imag, margins, jogs, pulls.imag), squeezed, row_steps)
    return lambda point: complex(_squeezed(point.real, xs), _squeezed(point.imag, ys))


def _squeezed(coordinate: float, positions: dict[int, float]) -> float:
    guide = round(coordinate / FAR)
    return round(positions[guide] + (coordinate - guide * FAR), 2)  # what was level stays so


class _Spans(NamedTuple):
    """The bodies as one axis sees them, each from one loose coordinate to another."""

    limits: Floats
    margins: Floats
    jogs: NDArray[np.int64]
    pulls: Floats


def _guide_lines(bodies: _Spans, breadths: Floats, steps: Sequence[float]) -> dict[int, float]:
    """The position of each guide line on one axis. ``breadths`` are the limits on the other."""
    spans, margins, jogs, pulls = bodies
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

    wishes = zip(end[first][is_jog], start[second][is_jog], needed[is_jog], strict=True)
    fixed = _band_positions(apart, set(at_bands.tolist()), {k: (j, gap) for k, j, gap in wishes})
    positions = _with_tracks(apart, fixed, np.bincount(start, pulls, len(guides)).astype(float))
    return dict(zip(guides.tolist(), positions.tolist(), strict=True))


def _earliest(apart: Floats, fixed: Mapping[int, float]) -> Floats:
    """The first position that each guide line can have; minus infinity if nothing holds it."""
    found = np.zeros(len(apart))
    for k in range(len(apart)):
        found[k] = fixed.get(k, (found[:k] + apart[:k, k]).max(initial=-np.inf))
    return found


def _latest(apart: Floats, fixed: Mapping[int, float]) -> Floats:
    last = len(apart) - 1
    return -_earliest(apart.T[::-1, ::-1], {last - k: -at for k, at in fixed.items()})[::-1]


def _band_positions(
    apart: Floats, bands: set[int], wishes: Mapping[int, tuple[int, float]]
) -> dict[int, float]:
    """Bands as close as they can be. One moves on if that puts it a wished distance from another."""
    at = _earliest(apart, dict.fromkeys(np.flatnonzero(np.isneginf(apart.max(axis=0))), 0.0))
    for k in reversed(range(len(apart))):
        limit = (at[k + 1 :] - apart[k, k + 1 :]).min(initial=np.inf)
        is_wished = k in wishes and limit == at[wishes[k][0]] - wishes[k][1]
        if is_wished or (k not in bands and limit < np.inf):
            at[k] = limit
    return {k: at[k] for k in bands}


def _with_tracks(apart: Floats, bands: Mapping[int, float], pulls: Floats) -> Floats:
    """A track goes as far as it is pulled, or else to the middle of the room that it has."""
    fixed, is_open = dict(bands), np.isneginf(_earliest(apart, bands))
    for limit, is_pulled in ((_latest, (pulls > 0) | is_open), (_earliest, pulls < 0)):
        at = limit(apart, fixed)
        fixed |= {int(k): at[k] for k in np.flatnonzero(is_pulled & np.isfinite(at))}
    fixed |= dict.fromkeys(np.flatnonzero(np.isneginf(_earliest(apart, fixed))), 0.0)
    first, last = _earliest(apart, fixed), _latest(apart, fixed)
    middle: Floats = np.minimum(first + _SLACK, GRAIN * np.floor((first + last) / (2 * GRAIN)))
    return middle
