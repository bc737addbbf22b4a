"""A laid-out picture: shapes, lines and labels in points, with y running down."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from flowgraph.view.diagram.text import FONT, SMALL_FONT, text_size

Point: TypeAlias = complex  # x + y j
Path: TypeAlias = tuple[str, ...]
EdgeKey: TypeAlias = tuple[Path, "str | None", str]
"""The graph that an edge lies in, and the node and port that it drives."""

EAST, SOUTH, WEST, NORTH = 1 + 0j, 1j, -1 + 0j, -1j
SIDES = (EAST, SOUTH, WEST, NORTH)

ROUND = frozenset({"sum", "product", "junction", "rotor", "partner", "place", "turn"})
"""The kinds of shape that are circles."""

Lettering: TypeAlias = Literal["plain", "signal", "small", "token", "room"]
"""``signal`` is the name of one; ``room`` is left empty, for a replay to write tokens in."""


def along(point: Point, direction: Point) -> float:
    """How far a point lies in a direction."""
    return (point * direction.conjugate()).real


def across(side: Point) -> Point:
    """The direction in which a side runs: down, or to the right."""
    return SOUTH if side.real else EAST


class Box(NamedTuple):
    """A rectangle, by its top left and bottom right corners."""

    low: Point
    high: Point

    @classmethod
    def round(cls, points: Iterable[Point]) -> Box:
        """The least box that holds some points."""
        xs, ys = zip(*((point.real, point.imag) for point in points), strict=True)
        return cls(complex(min(xs), min(ys)), complex(max(xs), max(ys)))

    @property
    def centre(self) -> Point:
        return (self.low + self.high) / 2

    @property
    def size(self) -> Point:
        return self.high - self.low

    def grown(self, margin: float) -> Box:
        return Box(self.low - margin * (1 + 1j), self.high + margin * (1 + 1j))

    def meets(self, other: Box) -> bool:
        """Whether two boxes share more than a border."""
        first, second = other.high - self.low, self.high - other.low
        return min(first.real, first.imag, second.real, second.imag) > 0

    def rim(self, side: Point, level: float) -> Point:
        """The point of a side that has the coordinate ``level`` along it."""
        corner = self.high if side in (EAST, SOUTH) else self.low
        return complex(corner.real, level) if side.real else complex(level, corner.imag)


@dataclass
class Shape:
    """A symbol. ``text`` and the smaller ``detail`` go inside it, and ``caption`` beside it."""

    kind: str
    size: Point
    text: str = ""
    caption: str = ""
    path: Path | None = None  # of the node or graph that it stands for
    detail: str = ""
    blocks: tuple[tuple[str, ...], ...] = ()  # the rows of a matrix that it shows
    members: tuple[str, ...] = ()  # of a group of nodes drawn as one
    absorbed: tuple[Path, ...] = ()  # other nodes that it shows, such as the parameter of a gain
    centre: Point = 0j
    heading: Point = EAST  # the way that its signal runs

    @property
    def box(self) -> Box:
        return Box(self.centre - self.size / 2, self.centre + self.size / 2)

    def stands_for(self, path: Path) -> bool:
        """Whether this is the node at a path, or a closed graph or a group that holds it."""
        if any(path[: len(other)] == other for other in self.absorbed):
            return True
        if self.path is None or path[: len(self.path)] != self.path:
            return False
        return not self.members or path[len(self.path)] in self.members


@dataclass
class Label:
    """Text round ``anchor + shift``. A mirror moves the anchor, and leaves the shift as it is."""

    text: str
    anchor: Point = 0j
    lettering: Lettering = "plain"
    shift: Point = 0j
    edge: EdgeKey | None = None  # that it tells of

    @property
    def font(self) -> float:
        return FONT if self.lettering in ("plain", "signal") else SMALL_FONT

    @property
    def box(self) -> Box:
        half = text_size(self.text, self.font) / 2
        return Box(self.anchor + self.shift - half, self.anchor + self.shift + half)


@dataclass
class Line:
    """A wire from its source to its target, by its corners."""

    points: list[Point]
    key: EdgeKey | None = None
    signal: Hashable = None  # the same for all lines from one port
    fork: int = 0  # the point at which it parts from the earlier lines of its signal
    has_arrow: bool = True
    is_dashed: bool = False
    is_tie: bool = False  # it carries nothing, but joins the two halves of a rotor
    dots: list[Point] = field(default_factory=list)  # tokens


class Gate(NamedTuple):
    """Where a wire crosses the border of a scene."""

    point: Point
    side: Point


@dataclass
class Scene:
    """All that a picture shows. ``strokes`` are details of symbols, such as brackets."""

    shapes: list[Shape] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    strokes: list[list[Point]] = field(default_factory=list)
    gates: dict[str, Gate] = field(default_factory=dict)
    legend: list[str] = field(default_factory=list)  # such as the values of parameters

    def bounds(self) -> Box:
        points = [point for line in self.lines for point in line.points]
        points += [corner for shape in self.shapes for corner in shape.box]
        points += [corner for label in self.labels for corner in label.box]
        return Box.round(points or [0j])

    def include(self, other: Scene) -> None:
        self.shapes += other.shapes
        self.lines += other.lines
        self.labels += other.labels
        self.strokes += other.strokes
        self.legend += other.legend

    def moved(self, shift: Point) -> Scene:
        return self.mapped(lambda point: point + shift)

    def mirrored(self) -> Scene:
        """The same scene from right to left."""
        return self.mapped(_mirror, turn=_mirror)

    def mapped(
        self, move: Callable[[Point], Point], turn: Callable[[Point], Point] = complex
    ) -> Scene:
        """A copy with each point moved, and each direction turned."""
        boxes = [Box.round(map(move, shape.box)) for shape in self.shapes]
        return Scene(
            [
                replace(shape, centre=box.centre, size=box.size, heading=turn(shape.heading))
                for shape, box in zip(self.shapes, boxes, strict=True)
            ],
            [
                replace(line, points=list(map(move, line.points)), dots=list(map(move, line.dots)))
                for line in self.lines
            ],
            [replace(label, anchor=move(label.anchor)) for label in self.labels],
            [list(map(move, stroke)) for stroke in self.strokes],
            {name: Gate(move(point), turn(side)) for name, (point, side) in self.gates.items()},
            list(self.legend),
        )


def _mirror(point: Point) -> Point:
    return -point.conjugate()
