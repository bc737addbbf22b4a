"""Placing a sheet whose nodes have their own places, with wires that run square where they can."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator

from flowgraph.view.diagram.scene import SMALL_FONT, Point, Shape, caption_at, straight, text_size
from flowgraph.view.diagram.sheet import Sheet, Wire

_UNIT, _GAP = 52.0, 24.0
_Segment = tuple[Point, Point]


def place_on_grid(sheet: Sheet) -> list[Shape]:
    """Give every part its centre and every wire its points. Return the dots of the forks."""
    places = _completed(sheet)
    xs, ys = (_spread(sheet, places, axis) for axis in ("real", "imag"))
    for key, shape in sheet.parts.items():
        shape.centre = complex(xs[places[key].real], ys[places[key].imag])
    _stretch_bars(sheet)
    router = _Router(sheet)
    for wire in sorted(sheet.wires, key=router.urgency) * 2:  # the second time, knowing the others
        router.route(wire)
    router.move_captions()
    return router.forks()


def _stretch_bars(sheet: Sheet) -> None:
    """A node that stacks or opens a vector spans the columns of its entries."""
    for key, shape in sheet.parts.items():
        for own, other in ("source", "target"), ("target", "source"):
            near = [
                sheet.parts[getattr(w, other)].centre
                for w in sheet.wires
                if shape.kind == "bar" and getattr(w, own) == key
            ]
            if len(near) > 1 and all(
                abs((point - shape.centre).imag) > shape.size.imag for point in near
            ):
                reach = max(abs((point - shape.centre).real) for point in near)
                shape.size = complex(max(shape.size.real, 2 * reach + 24), shape.size.imag)


def _completed(sheet: Sheet) -> dict[Hashable, Point]:
    """Put each part that has no place beside its neighbours."""
    places = dict(sheet.places)
    wishes: dict[Hashable, list[tuple[Hashable, int]]] = defaultdict(list)
    for wire in sheet.wires:
        wishes[wire.target].append((wire.source, 1))
        wishes[wire.source].append((wire.target, -1))
    taken = set(places.values())
    while waiting := [key for key in sheet.parts if key not in places]:
        ready = [key for key in waiting if any(other in places for other, _ in wishes[key])]
        for key in ready or waiting[:1]:
            near = [places[other] + step for other, step in wishes[key] if other in places] or [0j]
            place = complex(round(sum(near).real / len(near)), near[0].imag)
            while any(abs(place - other) < 0.7 for other in taken):
                place += 1j
            places[key] = place
            taken.add(place)
    return places


def _spread(sheet: Sheet, places: dict[Hashable, Point], axis: str) -> dict[float, float]:
    """The coordinate of each column, or row: in proportion, but wide enough for what is in it."""
    halves: dict[float, float] = defaultdict(float)
    for key, shape in sheet.parts.items():
        room = getattr(shape.size, axis)
        if shape.kind != "frame" and axis == "real":
            room = max(room, text_size(shape.caption).real - _GAP / 2)
        line = getattr(places[key], axis)
        halves[line] = max(halves[line], room / 2)
    unit = (
        _UNIT * (1.9 if axis == "real" else 1.2)
        if any(w.line.tokens for w in sheet.wires)
        else _UNIT
    )
    lines = sorted(halves)
    found = {lines[0]: 0.0}
    for before, line in itertools.pairwise(lines):
        step = line - before
        found[line] = found[before] + max(
            unit * step, (halves[before] + halves[line] + _GAP) * min(1.0, step)
        )
    return found


class _Router:
    """Tries a few shapes of path for each wire, and takes the one that is least in the way."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.paths: dict[tuple[Hashable, str], list[list[Point]]] = defaultdict(list)
        self.chosen: dict[int, list[Point]] = {}
        self.headings: dict[Hashable, Point] = {}

    def _ends(self, wire: Wire) -> tuple[Point, Point]:
        start, end = (
            self.sheet.parts[key].centre + (self.sheet.terminal(key, port) or 0)
            for key, port in ((wire.source, wire.source_port), (wire.target, wire.target_port))
        )
        for key, is_source in ((wire.source, True), (wire.target, False)):
            bar = self.sheet.parts[key]
            if bar.kind == "bar" and abs((end - start).real) < bar.size.real / 2:
                start, end = (
                    (complex(end.real, start.imag), end)
                    if is_source
                    else (start, complex(start.real, end.imag))
                )
        return start, end

    def urgency(self, wire: Wire) -> tuple[bool, bool, float]:
        step = complex.__sub__(*self._ends(wire))
        return min(abs(step.real), abs(step.imag)) > 0.5, wire.closes_loop, abs(step)

    def route(self, wire: Wire) -> None:
        (start, end), line = self._ends(wire), wire.line
        source, target = self.sheet.parts[wire.source], self.sheet.parts[wire.target]
        if wire.source == wire.target and wire.source not in self.sheet.insides:
            reach = source.size.real / 2 + 24
            first, last = (source.clip(source.centre + turn) for turn in (0.45 - 1j, 1 - 0.45j))
            line.points = [first, first + reach * (0.15 - 0.6j), last + reach * (0.6 - 0.15j), last]
        else:
            if id(wire) in self.chosen:
                self.paths[wire.source, wire.source_port].remove(self.chosen[id(wire)])
            path = self.chosen[id(wire)] = min(
                self._candidates(start, end), key=lambda each: self._cost(wire, each)
            )
            self.paths[wire.source, wire.source_port].append(path)
            for key, heading in self._gain_headings(wire, path):
                self.sheet.parts[key].heading = self.headings.setdefault(key, heading)
            first = start if source.kind == "frame" else source.clip(path[1], start)
            last = end if target.kind == "frame" else target.clip(path[-2], end)
            line.points = straight(first, *path[1:-1], last)
        if text := "\n".join(filter(None, (line.tokens, line.note))):
            middle, heading = line.at(0.5)
            size = text_size(text, SMALL_FONT)
            is_level = abs(heading.real) > abs(heading.imag) and wire.source != wire.target
            line.note_at = (
                middle - (size.imag / 2 + 4) * 1j if is_level else middle + size.real / 2 + 7
            )

    def _candidates(self, start: Point, end: Point) -> Iterator[list[Point]]:
        step = end - start
        yield [start, end]
        if min(abs(step.real), abs(step.imag)) > 0.5:
            yield [start, start + step.real, end]
            yield [start, end - step.real, end]
            for part in (0.5, 0.3, 0.7):
                yield [start, start + step.real * part, end - step.real * (1 - part), end]
                yield [start, start + step.imag * part * 1j, end - step.imag * (1 - part) * 1j, end]
        for room in (30, 42, 56):
            for y in (min(start.imag, end.imag) - room, max(start.imag, end.imag) + room):
                yield [start, complex(start.real, y), complex(end.real, y), end]
            for x in (min(start.real, end.real) - room, max(start.real, end.real) + room):
                yield [start, complex(x, start.imag), complex(x, end.imag), end]

    def _gain_headings(self, wire: Wire, path: list[Point]) -> Iterator[tuple[Hashable, Point]]:
        for key, step in ((wire.source, path[1] - path[0]), (wire.target, path[-1] - path[-2])):
            if (
                self.sheet.parts[key].kind in ("gain", "factor")
                and step
                and not wire.line.is_dashed
            ):
                yield key, step / abs(step)

    def _cost(self, wire: Wire, path: list[Point]) -> float:
        segments = list(itertools.pairwise(path))
        if not all(a != b for a, b in segments):
            return 1e6
        is_rotor_loop = {self.sheet.parts[key].kind for key in (wire.source, wire.target)} == {
            "delay",
            "rotor",
        }
        slant = 8.0 if wire.closes_loop else 0.5 if is_rotor_loop else 2.2
        is_slanted = len(path) == 2 and self.urgency(wire)[0]
        cost = (
            1.2 * (len(path) - 2) + slant * is_slanted + sum(abs(b - a) for a, b in segments) / 400
        )
        for key, heading in self._gain_headings(wire, path):
            cost += 30 * (abs(self.headings.get(key, heading) - heading) > 0.1) + 30 * is_slanted
            cost += 4 * (bool(heading.imag) and not self._feeds_its_column(key))
        siblings = self.paths.get((wire.source, wire.source_port), ())
        cost -= 1.5 * any(_parting(path, other) != path[0] for other in siblings)
        for key, shape in self.sheet.parts.items():
            if key not in (wire.source, wire.target):
                cost += 100 * sum(_hits(segment, shape) for segment in segments)
            if shape.caption and shape.kind != "frame":
                label = Shape("box", text_size(shape.caption) - 4 - 4j, centre=caption_at(shape))
                cost += 2.5 * sum(_hits(segment, label) for segment in segments)
        for source, others in self.paths.items():
            if source != (wire.source, wire.source_port):
                theirs = [segment for other in others for segment in itertools.pairwise(other)]
                cost += 20 * sum(_overlap(ours, their) for ours in segments for their in theirs)
        return cost

    def _feeds_its_column(self, key: Hashable) -> bool:
        here = self.sheet.parts[key].centre
        return any(
            w.source == key and abs((self._ends(w)[1] - here).real) < 0.5 for w in self.sheet.wires
        )

    def move_captions(self) -> None:
        """A caption goes to the side where a wire comes from above."""
        uppers = {
            path[k]
            for paths in self.paths.values()
            for path in paths
            for k, near in ((0, 1), (-1, -2))
            if (path[near] - path[k]).imag < -abs((path[near] - path[k]).real)
        }
        lowers = {p[0] for paths in self.paths.values() for p in paths if p[0].real == p[1].real}
        for shape in self.sheet.parts.values():
            if shape.centre in (
                uppers | lowers if shape.kind == "port" else uppers
            ) and shape.kind not in ("gain", "factor", "frame"):
                shape.heading = 1j

    def forks(self) -> list[Shape]:
        """A dot wherever two paths from one port part, outside the node itself."""
        points = {}
        for (source, _), paths in self.paths.items():
            for first, second in itertools.combinations(paths, 2):
                point = _parting(first, second)
                shape = self.sheet.parts[source]
                if abs(point - first[0]) > 1 or shape.kind in ("port", "factor"):
                    points[round(point.real), round(point.imag)] = point
        return [Shape("fork", 5 + 5j, centre=point) for point in points.values()]


def _hits(segment: _Segment, shape: Shape) -> bool:
    low, high = 0.0, 1.0
    for axis in ("real", "imag"):
        start, step = (
            getattr(segment[0] - shape.centre, axis),
            getattr(segment[1] - segment[0], axis),
        )
        half = getattr(shape.size, axis) / 2 + 2
        if not step:
            if abs(start) > half:
                return False
        else:
            entry, leaving = sorted(((-half - start) / step, (half - start) / step))
            low, high = max(low, entry), min(high, leaving)
    return low < high


def _overlap(first: _Segment, second: _Segment) -> bool:
    length = abs(first[1] - first[0])
    a, b = ((point - first[0]) * length / (first[1] - first[0]) for point in second)
    return (
        max(abs(a.imag), abs(b.imag)) < 3
        and min(max(a.real, b.real), length) - max(min(a.real, b.real), 0) > 2
    )


def _parting(first: list[Point], second: list[Point]) -> Point:
    here = first[0]
    for a, b in zip(first[1:], second[1:], strict=False):
        if abs((a - here) / abs(a - here) - (b - here) / abs(b - here)) > 0.01:
            break
        if abs(a - b) > 0.5:
            return min(a, b, key=lambda point: abs(point - here))
        here = a
    return here
