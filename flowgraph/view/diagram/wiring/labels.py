"""What is written round a part: its caption, and the signs, names and tokens beside its wires."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from flowgraph.view.diagram.scene import (
    EAST,
    NORTH,
    ROUND,
    SOUTH,
    WEST,
    Box,
    Label,
    Point,
    Shape,
    across,
    along,
)
from flowgraph.view.diagram.sheet import End, Sheet, Wire
from flowgraph.view.diagram.wiring.loose import FAR, Body

ROOM_FOR_TOKENS = "0" * 8
"""As wide as what a replay writes on a wire."""

MOST_DOTS = 3
WIRE_MARGIN, _LABEL_MARGIN = 6.0, 1.5
_CLEAR = 3.5  # from a wire to a label; an arrowhead or a token is that wide
_ARROW_LEAD, _PLAIN_LEAD = 10.0, 4.0  # the least straight stretch of wire at a part
_DOT_PITCH = 8.0


def notes_at(sheet: Sheet, end: End, wires: Sequence[Wire]) -> list[Label]:
    """The labels beside a port's wire, from the part outward."""
    notes = []
    if sheet.parts[end.part].kind in ROUND and end in sheet.port_labels:
        notes.append(Label(sheet.port_labels[end], lettering="small"))
    if end in sheet.signal_names:
        notes.append(Label(sheet.signal_names[end], lettering="signal"))
    for wire in (wire for wire in wires if wire.target == end):
        if wire.is_subtracted:
            notes.insert(0, Label("\N{MINUS SIGN}", edge=wire.key))
        if wire.leaves_room:
            notes.append(Label(ROOM_FOR_TOKENS, lettering="room", edge=wire.key))
        if wire.tokens:
            notes.append(Label(wire.tokens, lettering="token", edge=wire.key))
        if wire.note:
            notes.append(Label(wire.note, lettering="small", edge=wire.key))
    return notes


def breadth_of_notes(sheet: Sheet, end: End, wires: Sequence[Wire], side: Point) -> float:
    """How far the next pin must be, so that this one's labels are nearer to their own wire."""
    labels = notes_at(sheet, end, wires)
    if side.imag and end in sheet.port_labels:
        labels.append(Label(sheet.port_labels[end], lettering="small"))
    return max((along(x.box.size, across(side)) + 2.5 * _CLEAR for x in labels), default=0.0)


class Surroundings:
    """The room round one part, as labels fill it."""

    def __init__(self, shape: Shape, leads: Iterable[tuple[Point, Point]]) -> None:
        """``leads`` has the point and the direction of each wire that leaves the part."""
        self.shape = shape
        self.taken = [shape.box]
        self.taken += [Box.round([at, at + way * FAR / 4]).grown(2) for at, way in leads]
        self.labels: list[Label] = []
        self.bodies: list[Body] = []

    def keep_clear(self, at: Point, diagonal: Point) -> None:
        """Write nothing in the quarter from which a diagonal wire comes."""
        self.taken.append(Box.round([at + 4 * diagonal, at + diagonal * FAR / 4]))

    def write_beside(
        self, at: Point, side: Point, notes: list[Label], wire: Wire | None
    ) -> list[Point]:
        """Put notes along the wire at a pin. Give the dots of ``wire``'s tokens, if it ends here."""
        reach = 0.0
        for note in notes:
            box = self._put(note, _beside_wire(note.box.size, at, side, reach))
            reach = max(along(corner - at, side) for corner in box) + 2
        count = min(wire.dots, MOST_DOTS) if wire else 0
        dots = [at + side * (_ARROW_LEAD + 4 + _DOT_PITCH * k) for k in range(count)]
        least = _ARROW_LEAD + _DOT_PITCH * count if wire else _PLAIN_LEAD
        if wire and wire.leaves_room:
            least = _ARROW_LEAD + _DOT_PITCH * MOST_DOTS
        tip = at + side * max(least, reach - WIRE_MARGIN)
        self.bodies.append(Body(Box.round([at, tip]), WIRE_MARGIN))
        return dots

    def write_caption(self, label: Label, box: Box | None = None) -> None:
        """Put a label on a free side of the part or of ``box``, or else at a corner."""
        box = box or self.shape.box.grown(2 if self.shape.kind == "gain" else 0)
        self._put(label, _round_box(label.box.size, box))

    def _put(self, label: Label, centres: Iterable[Point]) -> Box:
        placed = next(
            candidate
            for candidate in (replace(label, anchor=centre) for centre in centres)
            if not any(candidate.box.meets(other) for other in self.taken)
        )
        self.taken.append(placed.box.grown(1))
        self.labels.append(placed)
        self.bodies.append(Body(placed.box, _LABEL_MARGIN))
        return placed.box


def _beside_wire(size: Point, at: Point, side: Point, start: float) -> Iterator[Point]:
    """Above a level wire or right of an upright one, then on its other side, then further out."""
    aside = (NORTH if side.real else EAST) * (along(size, across(side)) / 2 + _CLEAR)
    if side.real:
        aside += SOUTH  # a line of text has air below its letters
    length = abs(along(size, side))
    for distance in itertools.count(start + 3 + length / 2, 6.0):
        yield at + side * distance + aside
        yield at + side * distance - aside
        if distance > start + FAR / 2**12:  # hemmed in by the wires of other pins
            aside *= 1.2


def _round_box(size: Point, box: Box) -> Iterator[Point]:
    is_wide, is_tall = box.size.real > FAR / 2, box.size.imag > FAR / 2  # it spans several bands
    x, y = box.low.real + size.real / 2, box.low.imag + size.imag / 2
    middle = complex(x if is_wide else box.centre.real, y if is_tall else box.centre.imag)
    for gap in itertools.count(2.0, 5.0):
        outer = Box(box.low - size / 2, box.high + size / 2).grown(gap)
        for side in (NORTH, SOUTH, EAST, WEST):
            yield outer.rim(side, along(middle, across(side))) + 2 * side.real
        for side in (NORTH, SOUTH):
            for way in (1, -1):
                yield outer.rim(side, middle.real + way * (size.real / 2 + _CLEAR + gap))
        yield complex(outer.high.real, outer.low.imag)
