"""Where compiled code keeps the state between calls.

Outside compiled code the state is *packed*: its tokens lie end to end. Inside, it is *held*: a
delay line has a buffer of its own, along which it moves. A call takes up the held state as the last
call left it, so what it costs does not grow with the length of a line.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array

CACHE_LINE = 8
"""Reals. Each part of the storage starts on one."""


class _Part(NamedTuple):
    packed: Array | slice
    held: Array | slice
    position: int | None


class Storage:
    """The layout of the held state. Both forms of the state have a column for each lane."""

    def __init__(self) -> None:
        self.reals = 0
        self._parts: list[_Part] = []
        self._long_from: int | None = None
        self._ends: list[tuple[int, int]] = []

    def reserve(self, reals: int) -> int:
        """Make room for so many reals, which start as zeros, and return the place of the first."""
        first = -(-self.reals // CACHE_LINE) * CACHE_LINE
        self.reals = first + reals
        return first

    def keep(self, packed: Array, held: Array, position: int | None = None) -> None:
        """Say at which places some reals of the packed state are held.

        If they move, the real at the place ``position`` tells how far they have come.
        """
        self._parts.append(_Part(_as_span(packed), _as_span(held), position))

    def note_long_line(self, first: int, position: int, end: int) -> None:
        """Say that a line's past is left intact until its position passes an end.

        From the first such line on, the storage must hold nothing else.
        """
        self._long_from = first if self._long_from is None else self._long_from
        self._ends.append((position, end))

    def at_stake(self, held: Array, periods: int) -> Array:
        """The front of the held state, of which a copy is enough to undo so many periods."""
        for position, end in self._ends:
            if held.item(position, 0) + periods > end:
                return held
        return held[: self._long_from]

    def clear(self, held: Array) -> None:
        """Undo an earlier run. Of a long line, only what `hold` puts there is read."""
        held[: self._long_from] = 0.0

    def hold(self, packed: Array, held: Array) -> None:
        """Put a packed state into the buffer that compiled code runs in."""
        for part in self._parts:
            held[part.held] = packed[part.packed]
            if part.position is not None:
                held[part.position] = 0.0

    def pack(self, held: Array, packed: Array) -> None:
        """Undo `hold`, wherever the lines have moved to since."""
        for part in self._parts:
            moved = 0 if part.position is None else int(held[part.position, 0])
            packed[part.packed] = held[_moved(part.held, moved)]


def _moved(places: Array | slice, distance: int) -> Array | slice:
    if isinstance(places, slice):
        return slice(places.start + distance, places.stop + distance)
    return places + distance


def _as_span(places: Array) -> Array | slice:
    """Places that follow each other as a slice, by which numpy copies many times faster."""
    if len(places) and (np.diff(places) == 1).all():
        return slice(int(places[0]), int(places[-1]) + 1)
    return places
