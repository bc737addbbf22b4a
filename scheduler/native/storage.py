"""Where compiled code keeps the state between calls.

Outside compiled code the state is *packed*: its tokens lie end to end. Inside, it is *held*: a
delay line has a buffer of its own, along which it moves. A call takes up the held state as the last
call left it, so what it costs does not grow with the length of a line.
"""

from __future__ import annotations

from typing import NamedTuple

from flowgraph.model.tokens import Array

CACHE_LINE = 8
"""Reals. Each part of the storage starts on one."""


class _Part(NamedTuple):
    packed: Array
    held: Array
    position: int | None


class Storage:
    """The layout of the held state. Both forms of the state have a column for each lane."""

    def __init__(self) -> None:
        self.reals = 0
        self._parts: list[_Part] = []

    def reserve(self, reals: int) -> int:
        """Make room for so many reals, which start as zeros, and return the place of the first."""
        first = -(-self.reals // CACHE_LINE) * CACHE_LINE
        self.reals = first + reals
        return first

    def keep(self, packed: Array, held: Array, position: int | None = None) -> None:
        """Say at which places some reals of the packed state are held.

        If they move, the real at the place ``position`` tells how far they have come.
        """
        self._parts.append(_Part(packed, held, position))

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
            packed[part.packed] = held[part.held + moved]
