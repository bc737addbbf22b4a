"""A laid-out picture: shapes and lines in points, with y running down."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TypeAlias

Point: TypeAlias = complex  # x + y j
Path: TypeAlias = tuple[str, ...]
EdgeKey: TypeAlias = tuple[Path, "str | None", str]
"""The graph that an edge lies in, and the node and port that it drives."""

FONT, SMALL_FONT = 12.0, 9.5


def text_size(text: str, font: float = FONT) -> Point:
    """Enough room for some lines of text."""
    lines = text.split("\n")
    wide = max(
        sum(1.0 if ord(c) > 0x2E7F else 0.4 if c in " .,:;'[]()il|" else 0.66 for c in x)
        for x in lines
    )
    return complex(wide * font, len(lines) * font * 1.2)


@dataclass
class Shape:
    """A symbol. ``text`` goes inside it, and ``caption`` beside it."""

    kind: str
    size: Point
    text: str = ""
    caption: str = ""
    path: Path | None = None  # of the node or graph that it stands for
    centre: Point = 0j
    heading: Point = 1 + 0j  # where a gain points
    members: tuple[str, ...] = ()  # of a group of nodes drawn as one

    def clip(self, toward: Point, start: Point | None = None) -> Point:
        """Where the ray from the centre, or from a point level with it, leaves the shape."""
        start = self.centre if start is None else start
        step = toward - start
        if not step or self.kind in ("fork", "factor"):
            return self.centre
        if self.kind in ("rotor", "sum", "junction", "place"):
            return self.centre + step / abs(step) * self.size.real / 2
        reach = max(abs(step.real) / self.size.real, abs(step.imag) / self.size.imag) * 2
        return start + step / reach


@dataclass
class Line:
    """A chain of cubic Bezier curves, with a note beside it and ``dots`` tokens on it."""

    points: list[Point]
    key: EdgeKey | None = None
    has_arrow: bool = True
    is_dashed: bool = False
    note: str = ""
    tokens: str = ""
    dots: int = 0
    note_at: Point | None = None

    def at(self, fraction: float) -> tuple[Point, Point]:
        """The point at a fraction of the length, and the direction there."""
        samples = [
            sum(math.comb(3, i) * t**i * (1 - t) ** (3 - i) * self.points[k + i] for i in range(4))
            + 0j
            for k in range(0, len(self.points) - 1, 3)
            for t in (step / 12 for step in range(13))
        ]
        steps = [b - a for a, b in zip(samples, samples[1:], strict=False)]  # noqa: RUF007
        left = fraction * sum(map(abs, steps))
        for start, step in zip(samples, steps, strict=False):
            if step and left <= abs(step) + 1e-9:
                return start + step * left / abs(step), step / abs(step)
            left -= abs(step)
        return samples[-1], 1 + 0j


def straight(*corners: Point) -> list[Point]:
    """The control points of a polyline."""
    points = [corners[0]]
    for corner in corners[1:]:
        start = points[-1]
        points += [start + (corner - start) / 3, start + (corner - start) * 2 / 3, corner]
    return points


@dataclass
class Scene:
    """Shapes and lines, and where the wires of the graph's inputs and outputs end."""

    shapes: list[Shape] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    terminals: dict[str, Shape] = field(default_factory=dict)

    def bounds(self) -> tuple[Point, Point]:
        points = [p for line in self.lines for p in line.points]
        for line in self.lines:
            if line.note_at is not None:
                half = text_size(f"{line.tokens}\n{line.note}".strip(), SMALL_FONT) / 2
                points += [line.note_at - half, line.note_at + half]
        for shape in self.shapes:
            points += [shape.centre - shape.size / 2, shape.centre + shape.size / 2]
            if shape.caption:
                half, middle = text_size(shape.caption) / 2, caption_at(shape)
                points += [middle - half, middle + half]
        xs, ys = [p.real for p in points] or [0.0], [p.imag for p in points] or [0.0]
        return complex(min(xs), min(ys)), complex(max(xs), max(ys))

    def moved(self, shift: Point, *, mirror: bool = False) -> Scene:
        def turn(point: Point) -> Point:
            return -point.conjugate() if mirror else point

        shapes = {
            id(s): replace(s, centre=turn(s.centre) + shift, heading=turn(s.heading))
            for s in self.shapes
        }
        lines = [
            replace(
                x,
                points=[turn(p) + shift for p in x.points],
                note_at=None if x.note_at is None else turn(x.note_at) + shift,
            )
            for x in self.lines
        ]
        return Scene(
            list(shapes.values()),
            lines,
            {name: shapes[id(s)] for name, s in self.terminals.items()},
        )


def caption_at(shape: Shape) -> Point:
    """The middle of a caption: above its shape, or to the side of one on a vertical wire."""
    size = text_size(shape.caption)
    if shape.kind == "frame":
        return (
            shape.centre
            - shape.size.imag / 2 * 1j
            + (size.real - shape.size.real) / 2 * shape.heading.real
            + 6 * shape.heading.real
            + 10j
        )
    if shape.heading.imag:
        return shape.centre + (shape.size.real + size.real) / 2 + 2
    return shape.centre - (shape.size.imag + size.imag) / 2 * 1j - 2j
