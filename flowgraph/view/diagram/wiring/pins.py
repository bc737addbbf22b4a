"""Where wires meet parts, and how large that makes each part.

A part with one wire to a side, such as a sum, leaves the choice of sides to the router. A box with
named ports has them fixed here, and stretches over the rows of its neighbours where it can.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from flowgraph.view.diagram.scene import (
    EAST,
    NORTH,
    ROUND,
    SIDES,
    SOUTH,
    WEST,
    Box,
    Point,
    Shape,
    across,
    along,
)
from flowgraph.view.diagram.sheet import IN_LINE, JUNCTIONS, End, Key, Sheet, Wire
from flowgraph.view.diagram.text import SMALL_FONT, text_size
from flowgraph.view.diagram.wiring.labels import breadth_of_notes
from flowgraph.view.diagram.wiring.loose import BAND, band_of, on_grain

_STEERING = ("angle", "angle_out", "control")  # ports on the top or bottom of a part
_CELL_PINS = {
    "b": (NORTH, 0),
    "b_out": (SOUTH, 0),
    "angle": (WEST, 0),
    "angle_out": (EAST, 0),
    "a_out": (NORTH, 12),
    "a": (EAST, -12),
}
_PITCH = 18.0  # between the pins on one side of a box
_CORNER = 12.0  # from the last pin to the corner
NAME_INSET = 6.0  # from the rim to the name of a port, which clears the edge of a raised box
_REACH = 2  # the most rows without a wire of its own that a box stretches over; a bar has no limit


class Pin(NamedTuple):
    """A side of a part, and a loose coordinate along it."""

    side: Point
    level: float


class Board:
    """The parts of a sheet in loose coordinates. A cell is the number of a column + of a row j."""

    def __init__(self, sheet: Sheet, wires: list[Wire], looped: Iterable[End]) -> None:
        """``looped`` are the outputs that have a loop at the corner of their circle."""
        self.sheet, self.wires = sheet, wires
        self.columns = sorted({place.real for place in sheet.places.values()})
        self.rows = sorted({place.imag for place in sheet.places.values()})
        self.cells = {
            key: complex(self.columns.index(place.real), self.rows.index(place.imag))
            for key, place in sheet.places.items()
        }
        self.owners = {cell: key for key, cell in self.cells.items()}
        self.ends: dict[Key, dict[End, list[Wire]]] = {key: {} for key in sheet.parts}
        for wire in wires:
            for end in (wire.source, wire.target):
                self.ends[end.part].setdefault(end, []).append(wire)
        self.tagged: dict[Key, list[End]] = defaultdict(list)
        for end in sheet.tags:
            self.tagged[end.part].append(end)
        self.sources = {wire.source for wire in wires}
        self.pins: dict[End, Pin] = {}
        self.taps: dict[End, Point] = {}  # where other wires leave such a loop
        self.text_shifts: dict[Key, Point] = {}  # away from the names of ports
        self.inside_shifts: dict[Key, Point] = {}  # from a nested scene to loose coordinates

        for key, shape in sheet.parts.items():
            shape.centre = self.cells[key] * BAND
            shape.heading = sheet.headings.get(key) or self._best_heading(key)
        for end in (end for end in looped if end in self.sources):
            self.taps[end] = loop_corner(sheet.parts[end.part])
            self.pins[end] = Pin(EAST, self.taps[end].imag)
        self._lanes = self._straight_runs()
        for key in sorted(sheet.parts, key=self._turn):
            self._fix_pins(key, sheet.parts[key])

    def point(self, end: End) -> Point:
        """Where a wire touches a part."""
        shape, (side, level) = self.sheet.parts[end.part], self.pins[end]
        if end in self.taps:
            return self.taps[end]
        if shape.kind not in ROUND:
            return shape.box.rim(side, level)
        aside = level - along(shape.centre, across(side))
        depth = math.sqrt((shape.size.real / 2) ** 2 - aside**2)
        return shape.centre + aside * across(side) + depth * side

    def _turn(self, key: Key) -> tuple[int, float]:
        """Rigid parts come first, so that the others can line their pins up with them."""
        kind = self.sheet.parts[key].kind
        return 0 if key in self.sheet.insides else 2 if kind == "bar" else 1, self.cells[key].real

    def _far_ends(self, end: End) -> list[End]:
        """The ports at the other end of a port's wires, the nearest first."""
        ends = (w.target if w.source == end else w.source for w in self.ends[end.part][end])
        return sorted(ends, key=lambda far: abs(self._toward(end.part, far)))

    def _toward(self, key: Key, far: End) -> Point:
        return self.sheet.places[far.part] - self.sheet.places[key]

    def _best_heading(self, key: Key) -> Point:
        def bends(heading: Point) -> float:
            total = 0.1 * (heading != EAST) + 0.1 * abs(heading.imag)
            for end in self.ends[key]:
                side = heading if end in self.sources else -heading
                total += min(_bends(side, self._toward(key, far)) for far in self._far_ends(end))
            return total

        return min(SIDES, key=bends)

    def _straight_runs(self) -> dict[Point, set[Key]]:
        """For the cells that a wire is expected to run through, the parts that it joins."""
        lanes: dict[Point, set[Key]] = defaultdict(set)
        for wire in self.wires:
            for near, far in ((wire.source, wire.target), (wire.target, wire.source)):
                step = self.cells[far.part] - self.cells[near.part]
                is_single = len(self.ends[near.part][near]) == 1
                is_bound = self.sheet.parts[near.part].kind not in {*JUNCTIONS, "bar"}
                if not step.imag or (is_single and is_bound and len(self.ends[near.part]) <= 2):
                    for cell in _between(self.cells[near.part], self.cells[near.part] + step.real):
                        lanes[cell] |= {near.part, far.part}
        return lanes

    def _fix_pins(self, key: Key, shape: Shape) -> None:
        ends = self.ends[key]
        if key in self.sheet.insides:
            self._fix_frame(key, shape)
        elif shape.kind in IN_LINE and not self._has_many_ports(key):
            for end in ends:
                side = shape.heading if end in self.sources else -shape.heading
                self.pins[end] = Pin(side, along(shape.centre, across(side)))
        elif self._is_cell(key):
            self._fix_cell(key, shape)
        elif shape.kind in ROUND:
            if len(ends.keys() - self.taps.keys()) > len(SIDES):
                self._fix_circle(key, shape)
        elif (
            self.tagged[key]
            or self._has_many_ports(key)
            or any(end in self.sheet.port_labels for end in ends)
        ):
            self._fix_box(key, shape)

    def _has_many_ports(self, key: Key) -> bool:
        return max(Counter(end in self.sources for end in self.ends[key]).values(), default=0) > 1

    def _fix_frame(self, key: Key, shape: Shape) -> None:
        """Shift an open graph so that most of its wires are in line with their far ends."""
        inside = self.sheet.insides[key]
        if key in self.sheet.headings and shape.heading == WEST:
            inside = self.sheet.insides[key] = inside.mirrored()
        frame, shift = inside.shapes[0], 0j
        for axis in (EAST, SOUTH):
            votes: Counter[float] = Counter()
            for end in self.ends[key]:
                point, side = inside.gates[end.port]
                if across(side) == axis:
                    votes[along(shape.centre - point, axis)] += 1
                    for level in (self._level(far, side) for far in self._far_ends(end)):
                        if band_of(level) == along(self.cells[key], axis):
                            votes[level - along(point, axis)] += 2 * len(self.ends[key])
            centred = along(shape.centre, axis) - on_grain(along(frame.centre, axis))
            shift += axis * (votes.most_common(1)[0][0] if votes else centred)
        self.inside_shifts[key] = shift
        shape.centre, shape.size = frame.centre + shift, frame.size
        for end in (*self.ends[key], *self.tagged[key]):
            point, side = inside.gates[end.port]
            self.pins[end] = Pin(side, along(point + shift, across(side)))

    def _level(self, far: End, side: Point) -> float:
        """The level at which a pin on ``side`` would be in line with a far port."""
        if far in self.pins and across(self.pins[far].side) == across(side):
            return self.pins[far].level
        return along(self.cells[far.part], across(side)) * BAND

    def _sides(self, key: Key) -> dict[Point, list[End]]:
        """The ports on each side of a part."""
        shape = self.sheet.parts[key]
        sides: dict[Point, list[End]] = defaultdict(list)
        ends = [end for end in self.ends[key] if end not in self.taps]
        steps = {end: self._toward(key, self._far_ends(end)[0]) for end in ends}
        for end in sorted(steps, key=lambda end: self._straightness(end)):
            is_output, step = end in self.sources, steps[end]
            if key in self.sheet.headings:
                side = shape.heading if is_output else -shape.heading
                upright = NORTH if step.imag < 0 else SOUTH
                is_operand = not is_output and self._is_function(key) and not sides[upright]
                if step.imag and (end.port in _STEERING or (is_operand and sides[side])):
                    side = upright
            elif shape.kind == "bar":
                fellows = [steps[each] for each in steps if (each in self.sources) == is_output]
                side = _side_facing(fellows)
            else:
                # A circle has room for few wires on a side; a box grows, so they stay together.
                crowding = 0.4 if shape.kind in ROUND else 0.0
                side = min(SIDES, key=lambda s: self._side_cost(end, s) + crowding * len(sides[s]))
            sides[side].append(end)
        return {side: sorted(found, key=ends.index) for side, found in sides.items() if found}

    def _is_function(self, key: Key) -> bool:
        """Whether a part is a small box with one result, which takes operands as a sum does."""
        shape, ends = self.sheet.parts[key], self.ends[key]
        return (
            shape.kind == "box"
            and not shape.blocks
            and len(ends.keys() - self.sources) <= 3
            and len(ends.keys() & self.sources) <= 1
        )

    def _straightness(self, end: End) -> float:
        return min(self._side_cost(end, side) for side in SIDES)

    def _side_cost(self, end: End, side: Point) -> float:
        steps = [self._toward(end.part, far) for far in self._far_ends(end)]
        return min(
            _bends(side, step) - 0.1 * along(step, side) / (abs(step) or 1) for step in steps
        )

    def _pitch(self, ends: list[End], side: Point) -> float:
        """The distance between pins that leaves room for what is written by them."""
        wires = self.ends[ends[0].part]
        room = max(breadth_of_notes(self.sheet, end, wires[end], side) for end in ends)
        return max(_PITCH, on_grain(room))

    def _is_cell(self, key: Key) -> bool:
        """Whether a rotor is fed from above, and keeps its value through a part at its top right."""
        if self.sheet.parts[key].kind != "rotor" or key in self.sheet.headings:
            return False
        steps = {end.port: self._toward(key, self._far_ends(end)[0]) for end in self.ends[key]}
        is_kept = steps.get("a") == steps.get("a_out") and steps.get("a", 0j).real > 0
        return is_kept and max(steps["a"].imag, steps.get("b", 0j).imag) < 0

    def _fix_cell(self, key: Key, shape: Shape) -> None:
        """All cells of a systolic array get the same pins, which then need no labels."""
        for end in self.ends[key]:
            side, offset = _CELL_PINS[end.port]
            self.pins[end] = Pin(side, along(shape.centre, across(side)) + offset)
            self.sheet.port_labels.pop(end, None)

    def _fix_circle(self, key: Key, shape: Shape) -> None:
        radius = shape.size.real / 2
        for side, ends in self._sides(key).items():
            middle = along(shape.centre, across(side))
            levels = self._spread(key, ends, side, may_stretch=False)
            if len(ends) > 2:  # centred, or the circle would have to be twice as large
                shift = on_grain((min(levels.values()) + max(levels.values())) / 2 - middle)
                levels = {end: level - shift for end, level in levels.items()}
            self.pins |= {end: Pin(side, level) for end, level in levels.items()}
            radius = max(radius, *(abs(level - middle) + 5 for level in levels.values()))
        shape.size = 2 * radius * (1 + 1j)

    def _spread(
        self, key: Key, ends: list[End], side: Point, *, may_stretch: bool
    ) -> dict[End, float]:
        """The levels of the pins on one side: in line with their far ends, or else beside those."""
        home, pitch = along(self.cells[key], across(side)) * BAND, self._pitch(ends, side)
        wishes = [(self._level(far, side), end, far) for end in ends for far in self._far_ends(end)]
        levels: dict[End, float] = {}
        for level, end, far in sorted(wishes, key=lambda wish: abs(wish[0] - home)):
            is_free = all(abs(level - other) >= pitch for other in levels.values())
            is_open = end not in levels and is_free and self._is_in_sight(key, side, level, far)
            if is_open and (level == home or (may_stretch and self._stretch(key, side, level))):
                levels[end] = level
        rest = sorted(
            (self._approach(end, side, home), k) for k, end in enumerate(ends) if end not in levels
        )
        if not levels:
            first = home - on_grain(pitch * (len(rest) - 1) / 2)
            return {ends[k]: first + n * pitch for n, (_, k) in enumerate(rest)}
        low, high = min(levels.values()), max(levels.values())
        before = [k for level, k in rest if level < (low + high) / 2]
        levels |= {ends[k]: low - n * pitch for n, k in enumerate(reversed(before), 1)}
        after = [k for _, k in rest[len(before) :]]
        return levels | {ends[k]: high + n * pitch for n, k in enumerate(after, 1)}

    def _approach(self, end: End, side: Point, home: float) -> float:
        """The level from which a wire comes that is not in line with its pin."""
        far = self._far_ends(end)[0]
        level = self._level(far, side)
        distance = along(self.cells[far.part] - self.cells[end.part], side)
        if distance <= 0:  # it turns back round all the others, beneath them if it can
            return math.copysign(BAND**2, band_of(level) - band_of(home)) - level
        if band_of(level) == band_of(home) and not self._is_in_sight(end.part, side, level, far):
            return home - BAND / 2 - distance  # it passes over what is between
        reach = max(along(self._toward(end.part, each), side) for each in self._far_ends(end))
        return level - math.copysign(reach, level - home) / 1000  # the farthest turns last

    def _is_in_sight(self, key: Key, side: Point, level: float, far: End) -> bool:
        """Whether a straight wire can run from a side, at a level, to a far port."""
        distance = along(self.cells[far.part] - self.cells[key], side)
        if distance <= 0 or (far in self.pins and self.pins[far].side != -side):
            return False
        start = self._cell_at(key, side, level)
        return not any(cell in self.owners for cell in _between(start, start + distance * side))

    def _cell_at(self, key: Key, side: Point, level: float) -> Point:
        cell = self.cells[key]
        return cell + (band_of(level) - along(cell, across(side))) * across(side)

    def _stretch(self, key: Key, side: Point, level: float) -> bool:
        """Take the cells up to a level, if they are free and few."""
        last = self._cell_at(key, side, level)
        cells = [c for c in (*_between(self.cells[key], last), last) if self.owners.get(c) != key]
        owned = [cell for cell, owner in self.owners.items() if owner == key]
        is_crosswise = any(along(cell - self.cells[key], side) for cell in owned)
        is_too_far = len(cells) > _REACH + 1 and self.sheet.parts[key].kind != "bar"
        is_taken = any(c in self.owners or key not in self._lanes.get(c, {key}) for c in cells)
        if cells and (is_crosswise or is_too_far or is_taken):
            return False
        self.owners |= dict.fromkeys(cells, key)
        return True

    def _fix_tags(self, key: Key, shape: Shape, sides: dict[Point, list[End]]) -> None:
        """Tags stand on the left or the right of a box, below its other pins."""
        onward = self.sheet.headings.get(key, EAST)
        for end in self.tagged[key]:
            wire, tag = self.sheet.tags[end]
            side = onward if wire.source == end else -onward
            others = sides.setdefault(side, [])
            step = on_grain(max(_PITCH, tag.size.imag + 2))
            level = max((self.pins[x].level + step for x in others), default=shape.centre.imag)
            self.pins[end] = Pin(side, level)
            others.append(end)

    def _fix_box(self, key: Key, shape: Shape) -> None:
        sides = self._sides(key)
        for side, ends in sides.items():
            may_stretch = shape.kind == "bar" or (key in self.sheet.headings and bool(side.real))
            levels = self._spread(key, ends, side, may_stretch=may_stretch)
            self.pins |= {end: Pin(side, level) for end, level in levels.items()}
        self._fix_tags(key, shape, sides)
        names = {
            side: _largest(self.sheet.port_labels.get(end, "") for end in sides.get(side, ()))
            for side in SIDES
        }
        low = high = shift = 0j
        for axis in (EAST, SOUTH):
            before, after = (along(names[side], axis) for side in (-axis, axis))
            home, size = along(shape.centre, axis), along(shape.size, axis)
            crossing = [side for side in sides if across(side) == axis]
            levels_here = [self.pins[end].level for side in crossing for end in sides[side]]
            corner = max([_CORNER, *(along(names[side], axis) / 2 for side in crossing)])
            if levels_here:
                first, last = min(levels_here), max(levels_here)
                if band_of(first) == band_of(last) != band_of(home):
                    first, last = min(first, home), max(last, home)
                corner = max(corner, (size - min(last - first, _CORNER)) / 2)
                first, last = min(first, home + corner) - corner, max(last, home - corner) + corner
            else:
                first = home - (size + after - before) / 2
                last = first + size
            low, high = low + (first - before) * axis, high + (last + after) * axis
            shift += (before - after) / 2 * axis
        shape.centre, shape.size = Box(low, high).centre, Box(low, high).size
        self.text_shifts[key] = shift


def loop_corner(circle: Shape) -> Point:
    """The outer corner of the loop at the top right of a circle."""
    return circle.centre + on_grain(circle.size.real / 2 + _CORNER) * (EAST + NORTH)


def _largest(names: Iterable[str]) -> Point:
    """The room that the names of the ports on one side take."""
    sizes = [text_size(name, SMALL_FONT) + NAME_INSET for name in names if name]
    return Box.round([0j, *sizes]).high


def _bends(side: Point, step: Point) -> int:
    """The corners of a wire that leaves by a side for a place ``step`` away."""
    ahead, aside = along(step, side), along(step, across(side))
    if ahead > 0:
        return 1 if aside else 0
    return 2 if aside and not ahead else 3 if aside else 4


def _side_facing(steps: list[Point]) -> Point:
    """The side from which places at these steps are seen most side by side."""

    def merit(side: Point) -> tuple[int, int, float]:
        ahead = [step for step in steps if along(step, side) > 0]
        levels = {along(step, across(side)) for step in ahead}
        return len(ahead), len(levels), along(sum(steps), side)

    return max(SIDES, key=merit)


def _between(first: Point, last: Point) -> list[Point]:
    """The cells strictly between two of one row or column."""
    count = round(abs(last - first))
    return [first + (last - first) / count * k for k in range(1, count)]
