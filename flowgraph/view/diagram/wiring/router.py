"""Square wires between pins, each by the cheapest way that the earlier ones leave.

The wires run on a grid: the lines of the columns and rows and of their pins, and tracks in the
channels between them. A track that gets used gains a free one on either side. So every pin can
always be reached, no wire has to share a line, and the channels are only as wide as they need be.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowgraph.view.diagram.scene import EAST, SIDES, SOUTH, Point, across, along
from flowgraph.view.diagram.sheet import JUNCTIONS, End, Key, Wire
from flowgraph.view.diagram.wiring.loose import BAND, FAR, band_of
from flowgraph.view.diagram.wiring.pins import Board, Pin

# What a way costs. Whole numbers keep the sums exact, so that equal ways are chosen alike anywhere.
_BEND, _CROSSING = 1024, 1400
_COLUMN, _ROW = 128, 192  # of length
_USUAL_BAND = 45  # points
_TRACK = 2  # for each step off the lines of the columns and rows
_WRONG_SIDE = 1200  # for feedback that passes above; an eighth of it for a bypass beneath
_BEHIND = 400  # for each step behind the inputs or the outputs
_NEW_FORK = 200  # for one that is at no corner or fork yet
_BLOCKED = 2**30
_MOST_RELAID = 120  # wires; a larger graph is routed once, so that it stays quick to draw
_PART = -1  # in the place of a signal's number, where a part stands

Costs = NDArray[np.float64]
Spot = tuple[int, int]
"""A point of the grid, by its index along x and along y."""


@dataclass(eq=False)
class _Guide:
    """A line of the grid. ``level`` is its loose coordinate; a track gets one in the end."""

    band: int  # for a track, that of the column or row before it
    level: float | None = None
    is_used: bool = False


Corner = tuple[_Guide, _Guide]


class Route(NamedTuple):
    """The points of a wire, and the one at which it leaves the earlier wires of its signal."""

    points: list[Point]
    fork: int


class _Axis:
    """The guides of one direction, in order."""

    def __init__(self, lengths: list[int], levels: Iterable[float]) -> None:
        """``lengths`` has the cost of passing each band."""
        self.guides, count = [_Guide(-1)], len(lengths)
        self.distances = np.cumsum([0, *np.repeat(lengths, 2) // 2])  # by half bands
        every = sorted({*levels, *(band * BAND for band in range(count))})
        for band, within in itertools.groupby(every, band_of):
            self.guides += [*(_Guide(band, level) for level in within), _Guide(band)]
        self.index()

    def index(self) -> None:
        self.at = {guide: k for k, guide in enumerate(self.guides)}
        self.of_level = {g.level: k for k, g in enumerate(self.guides) if g.level is not None}
        is_track = np.array([guide.level is None for guide in self.guides])
        bands = np.array([guide.band for guide in self.guides])
        self.halves = 2 * bands + is_track  # bands are even, and channels odd
        self.positions = self.distances[self.halves + 1] + np.arange(len(bands), dtype=float)
        self.tolls = is_track * float(_TRACK)

    def span(self, first: int, last: int) -> slice:
        """The guides of some bands, and of the channels between them."""
        start, stop = np.searchsorted(self.halves, [2 * first, 2 * last + 1]).tolist()
        return slice(start, stop)

    def levels(self, used: set[_Guide]) -> dict[_Guide, float]:
        """Loose coordinates for the guides that are in use."""
        found = {}
        for band, guides in itertools.groupby(self.guides, lambda guide: guide.band):
            tracks = itertools.count(1)
            for guide in guides:
                if guide.level is not None:
                    found[guide] = guide.level
                elif guide in used:
                    found[guide] = band * BAND + next(tracks) * FAR
        return found


def _axis(board: Board, direction: Point, length: int) -> _Axis:
    """The guides across a direction. A band that holds a frame is as long as several others."""
    lengths = [length] * len(board.columns if direction == EAST else board.rows)
    for key in board.sheet.insides:
        band, size = round(along(board.cells[key], direction)), board.sheet.parts[key].size
        lengths[band] = max(lengths[band], length * round(along(size, direction) / _USUAL_BAND))
    return _Axis(lengths, (x.level for x in board.pins.values() if across(x.side) == direction))


def route(board: Board) -> dict[Wire, Route]:
    """The way of each wire, in loose coordinates. This also chooses the pins that were left free."""
    router = _Router(board)
    for wire in sorted(board.wires, key=router.urgency):
        router.lay(wire)
    # An early wire may have gone round a crossing that a later one has made it take after all.
    if len(board.wires) <= _MOST_RELAID:
        for source in [source for source in router.laid if router.is_crossed(source)]:
            for wire in router.lift(source):
                router.lay(wire)
    return router.routes()


class _Router:
    def __init__(self, board: Board) -> None:
        self.board = board
        self.axes = [_axis(board, EAST, _COLUMN), _axis(board, SOUTH, _ROW)]
        # For each direction of travel and each spot, the number of the signal that passes so.
        self.taken = np.zeros((2, *(len(axis.guides) for axis in self.axes)), np.int32)
        self.extents: dict[Key, list[tuple[int, int]]] = {}
        for key, shape in board.sheet.parts.items():
            low, high = shape.box
            self.extents[key] = [
                (band_of(along(low, axis)), band_of(along(high, axis))) for axis in (EAST, SOUTH)
            ]
            self.taken[:, *self._spans(key)] = _PART
        first, last = 0, len(board.columns) - 1
        self.margins = [  # the outermost channels, by their `_Axis.halves`, if terminals stand by them
            2 * column + way
            for keys, column, way in (
                (board.sheet.inputs, first, -1),
                (board.sheet.outputs, last, 1),
            )
            if any(board.cells[key].real == column for key in keys)
        ]
        self.crossing = (
            _CROSSING // 2 if board.sheet.insides else _CROSSING
        )  # detours are long there
        self.fixed = set(board.pins)
        self.signals: dict[End, int] = {}
        self.laid: dict[End, dict[Wire, tuple[list[Corner], int]]] = {}

    def _spans(self, key: Key) -> list[slice]:
        return [axis.span(*ends) for axis, ends in zip(self.axes, self.extents[key], strict=True)]

    def urgency(self, wire: Wire) -> tuple[bool, int, float]:
        """Straight wires go first, then trunks, and then short ones, which have the fewest good ways."""
        step = self.board.cells[wire.target.part] - self.board.cells[wire.source.part]
        rank = (
            0
            if self._may_run_straight(wire, step)
            else 1
            if wire.is_trunk
            else 2
            if step.imag
            else 3
        )
        return not wire.is_tie, rank, abs(step.real) + 2 * abs(step.imag)

    def _may_run_straight(self, wire: Wire, step: Point) -> bool:
        board, ends = self.board, (wire.source, wire.target)
        if all(end in board.pins for end in ends):
            source, target = (board.pins[end] for end in ends)
            return source == (-target.side, target.level)
        if not step or (step.real and step.imag):
            return False
        way, start = step / abs(step), board.cells[wire.source.part]
        return all(start + k * way not in board.owners for k in range(1, round(abs(step)))) and all(
            board.sheet.parts[part].kind in JUNCTIONS or board.sheet.headings.get(part, way) == way
            for part, _ in ends
        )

    def _choices(self, end: End) -> dict[Pin, int]:
        """The pins that a port may still take, each with its cost."""
        board = self.board
        if end in board.pins:
            return {board.pins[end]: 0}
        shape = board.sheet.parts[end.part]
        others = (board.ends[end.part].keys() & board.pins.keys()) - board.taps.keys()
        used = {board.pins[other].side for other in others}
        natural = shape.heading if end in board.sources else -shape.heading
        if end.part not in board.sheet.headings:
            sideways, backward = 100, 300
        elif shape.kind in JUNCTIONS or len(board.ends[end.part]) > 2:
            sideways, backward = (700 if end in board.sources else 100), 2500
        else:
            sideways, backward = 1400, 2500
        costs = {natural: 0, -natural: backward}
        return {
            Pin(side, along(shape.centre, across(side))): costs.get(side, sideways)
            for side in SIDES
            if side not in used
        }

    def _door(self, key: Key, pin: Pin) -> Spot:
        """The spot just outside a pin. It lies on a free track."""
        travel = _travel(pin.side)
        span = self._spans(key)[travel]
        beyond = span.stop if pin.side in (EAST, SOUTH) else span.start - 1
        level = self.axes[1 - travel].of_level[pin.level]
        return (level, beyond) if travel else (beyond, level)

    def _threshold(self, key: Key, pin: Pin) -> Spot:
        """The spot just inside a pin."""
        x, y = self._door(key, pin)
        return x - round(pin.side.real), y - round(pin.side.imag)

    def lay(self, wire: Wire) -> None:
        board, (source, target) = self.board, (wire.source, wire.target)
        signal = self.signals.setdefault(source, len(self.signals) + 1)
        if source.part == target.part and source not in board.pins:
            choices = self._choices(source)
            board.pins[source] = min(choices, key=choices.__getitem__)
        earlier = self.laid.setdefault(source, {})
        starts = {} if earlier else self._choices(source)
        goals = self._choices(target)
        for window in (self._window(wire), slice(0, len(self.axes[0].guides))):
            search = _Search(self._costs(wire, signal, window), self.axes, window)
            if earlier:
                own = self.taken[:, window] == signal
                is_uncrossed = (own | (self.taken[:, window] == 0)).all(axis=0)
                search.start_on(own.any(axis=0) & is_uncrossed, _NEW_FORK)
                search.start_on(own.all(axis=0), 0)
            for pin, cost in starts.items():
                search.start_at(self._door(source.part, pin), _travel(pin.side), cost)
            found = search.run(
                {(self._door(target.part, pin), _travel(pin.side)): c for pin, c in goals.items()}
            )
            if found is not None:
                break
        assert found is not None, "the free tracks reach every pin"
        spots, first_travel, last_travel = found
        board.pins[target] = self._pin_at(target.part, goals, spots[-1], last_travel)
        spots.append(self._threshold(target.part, board.pins[target]))
        if not earlier:
            board.pins[source] = self._pin_at(source.part, starts, spots[0], first_travel)
            spots.insert(0, self._threshold(source.part, board.pins[source]))
        corners = self._occupy(_straightened(spots), signal)
        trunk = self._trunk(corners[0], (way for way, _ in earlier.values()))
        earlier[wire] = trunk + corners, len(trunk)

    def is_crossed(self, source: End) -> bool:
        """Whether a signal crosses another, and has a corner that it might do without."""
        own = self.taken == self.signals[source]
        has_corner = any(len(way) > 2 for way, _ in self.laid[source].values())
        return has_corner and bool((own & ~own[::-1] & (self.taken[::-1] > 0)).any())

    def lift(self, source: End) -> list[Wire]:
        """Take up the wires of a signal, and free the pins that they chose."""
        wires = list(self.laid.pop(source))
        self.taken[self.taken == self.signals[source]] = 0
        for end in {source, *(wire.target for wire in wires)} - self.fixed:
            del self.board.pins[end]
        return wires

    def _pin_at(self, key: Key, pins: Iterable[Pin], spot: Spot, travel: int) -> Pin:
        return next(p for p in pins if (self._door(key, p), _travel(p.side)) == (spot, travel))

    def _window(self, wire: Wire) -> slice:
        """The columns near a wire's ends, which nearly always hold its best way."""
        ends = [*self.extents[wire.source.part][0], *self.extents[wire.target.part][0]]
        span = self.axes[0].span(min(ends) - 3, max(ends) + 3)
        return slice(max(span.start - 1, 0), min(span.stop + 1, len(self.axes[0].guides)))

    def _costs(self, wire: Wire, signal: int, window: slice) -> Costs:
        """What it costs to pass each spot, along x and along y. No wire runs on another."""
        taken = self.taken[:, window]
        is_other = (taken != 0) & (taken != signal)
        costs: Costs = (taken != 0) * float(_BLOCKED) + is_other[::-1] * float(self.crossing)
        costs[0] += self.axes[1].tolls
        is_behind = np.isin(self.axes[0].halves[window, None], self.margins)
        costs[1] += self.axes[0].tolls[window, None] + is_behind * _BEHIND
        start, end = self.board.cells[wire.source.part], self.board.cells[wire.target.part]
        heading = self.board.sheet.headings.get(wire.target.part, EAST)
        halves = self.axes[1].halves
        if along(end - start, heading) <= 0:
            costs[1][:, np.searchsorted(halves, 2 * min(start.imag, end.imag)) - 1] += _WRONG_SIDE
        else:
            beneath = np.searchsorted(halves, 2 * max(start.imag, end.imag) + 1)
            costs[1][:, beneath] += _WRONG_SIDE // 8
        return costs

    def _occupy(self, spots: list[Spot], signal: int) -> list[Corner]:
        """Mark a way as taken, after giving each track that it turns on two free neighbours."""
        corners = [(self.axes[0].guides[x], self.axes[1].guides[y]) for x, y in spots]
        for k, axis in enumerate(self.axes):
            fresh = {c[k] for c in corners if c[k].level is None and not c[k].is_used}
            if fresh:
                copies = [3 if guide in fresh else 1 for guide in axis.guides]
                self.taken = np.repeat(self.taken, copies, axis=1 + k)
                for guide in sorted(fresh, key=axis.at.__getitem__, reverse=True):
                    guide.is_used, at = True, axis.at[guide]
                    axis.guides[at : at + 1] = _Guide(guide.band), guide, _Guide(guide.band)
                axis.index()
        for first, second in itertools.pairwise(map(self._spot, corners)):
            (left, right), (top, bottom) = (
                sorted(pair) for pair in zip(first, second, strict=True)
            )
            stretch = self.taken[int(left == right), left : right + 1, top : bottom + 1]
            stretch[stretch == 0] = signal
        for corner in corners[1:-1]:
            self.taken[:, *self._spot(corner)] = signal
        return corners

    def _spot(self, corner: Corner) -> Spot:
        return self.axes[0].at[corner[0]], self.axes[1].at[corner[1]]

    def _trunk(self, fork: Corner, ways: Iterable[list[Corner]]) -> list[Corner]:
        """The corners between a signal's source and a fork on one of its earlier ways."""
        x, y = self._spot(fork)
        for way in ways:
            for k, ((x0, y0), (x1, y1)) in enumerate(itertools.pairwise(map(self._spot, way)), 1):
                if (x - x0) * (x - x1) <= 0 and (y - y0) * (y - y1) <= 0:
                    return way[:k]
        return []

    def routes(self) -> dict[Wire, Route]:
        ways = [way for ways in self.laid.values() for way, _ in ways.values()]
        used = {guide for way in ways for corner in way for guide in corner}
        xs, ys = (axis.levels(used) for axis in self.axes)
        found = {}
        for laid in self.laid.values():
            for wire, (corners, fork) in laid.items():
                between = [complex(xs[x], ys[y]) for x, y in corners[1:-1]]
                start, end = self.board.point(wire.source), self.board.point(wire.target)
                found[wire] = Route([start, *between, end], fork)
        return found


def _travel(side: Point) -> int:
    """The axis along which a wire passes a side: 0 for x, and 1 for y."""
    return 0 if side.real else 1


def _straightened(spots: list[Spot]) -> list[Spot]:
    """A way without the points at which it does not turn."""
    kept = spots[:1]
    for spot, following in itertools.pairwise(spots[1:]):
        if kept[-1][0] != following[0] and kept[-1][1] != following[1] and spot != following:
            kept.append(spot)
    return [*kept, spots[-1]]


class _Search:
    """The cheapest way on a grid, found a whole straight run at a time.

    After round k, the cost to each spot is the least over the ways with k bends. Each round is a
    running minimum along every line at once.
    """

    def __init__(self, costs: Costs, axes: list[_Axis], window: slice) -> None:
        self.costs, self.left = costs, window.start
        lengths = axes[0].positions[window, None], axes[1].positions
        self.onward = [np.cumsum(costs[k], axis=k) + lengths[k] for k in (0, 1)]
        self.backward = [self.onward[k] - costs[k] for k in (0, 1)]
        self.rounds = [np.full(costs.shape, np.inf)]  # the cost at which a run may start at a spot

    def start_on(self, spots: NDArray[np.bool_], cost: int) -> None:
        self.rounds[0][:, spots] = cost

    def start_at(self, spot: Spot, travel: int, cost: int) -> None:
        at = travel, spot[0] - self.left, spot[1]
        self.rounds[0][at] = cost + self.costs[at]

    def run(self, goals: Mapping[tuple[Spot, int], int]) -> tuple[list[Spot], int, int] | None:
        """The ends of the runs of the best way, and the axes of its first and last run."""
        best, chosen = float(_BLOCKED), None
        known = np.full(self.costs.shape, np.inf)
        while True:
            reached = np.array([self._sweep(self.rounds[-1][k], k) for k in (0, 1)])
            for ((x, y), travel), cost in goals.items():
                if (total := reached[travel, x - self.left, y] + cost) < best:
                    best, chosen = total, (len(self.rounds), x - self.left, y, travel)
            is_new = reached < known
            if reached.min(where=is_new, initial=np.inf) + _BEND >= best:
                break
            known = np.minimum(known, reached)
            self.rounds.append(reached[::-1] + self.costs + _BEND)
        return None if chosen is None else self._trace_back(*chosen)

    def _sweep(self, starts: Costs, axis: int) -> Costs:
        onward, backward = self.onward[axis], self.backward[axis]
        ahead = np.minimum.accumulate(starts - onward, axis=axis) + onward
        behind = np.flip(np.minimum.accumulate(np.flip(starts + backward, axis), axis=axis), axis)
        reached: Costs = np.minimum(ahead, behind - backward)
        return reached

    def _trace_back(self, count: int, x: int, y: int, last: int) -> tuple[list[Spot], int, int]:
        spots, travel = [(x, y)], 1 - last
        for starts in reversed(self.rounds[:count]):
            travel = 1 - travel
            line, here = (np.s_[x, :], y) if travel else (np.s_[:, y], x)
            onward, backward = self.onward[travel][line], self.backward[travel][line]
            runs = np.maximum(onward[here] - onward, backward - backward[here])
            start = int(np.argmin(starts[travel][line] + runs))
            x, y = (x, start) if travel else (start, y)
            spots.append((x, y))
        return [(x + self.left, y) for x, y in reversed(spots)], travel, last
