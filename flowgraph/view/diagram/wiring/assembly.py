"""Putting a placed sheet together as a scene."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

from flowgraph.view.diagram.inscriptions import inscribe
from flowgraph.view.diagram.scene import (
    EAST,
    NORTH,
    ROUND,
    SOUTH,
    Box,
    Gate,
    Label,
    Line,
    Point,
    Scene,
    Shape,
    across,
    along,
)
from flowgraph.view.diagram.sheet import End, Key, Sheet, Wire
from flowgraph.view.diagram.wiring.labels import MOST_DOTS, WIRE_MARGIN, Surroundings, notes_at
from flowgraph.view.diagram.wiring.loose import BAND, Body, squeezer
from flowgraph.view.diagram.wiring.pins import NAME_INSET, Board, loop_corner
from flowgraph.view.diagram.wiring.router import Route, route

_SYMBOL_MARGIN = 7.0
_FORK = 5 + 5j
_BEFORE_GAIN = 12.0  # a diagonal runs level for this long
_TAG = 20.0  # the length of a wire between a port and what stands right at it
_NO_ARROW = ("factor", "port", "note", "dots", "partner", "fork", "array", "frame")
_FAINT_CAPTIONS = ("port", "box", "bar", "delay", "place", "sum", "product", "junction", "switch")


def assemble(sheet: Sheet) -> Scene:
    """Route the wires of a sheet whose parts all have places, and write its labels."""
    if not sheet.parts:
        return Scene(legend=sheet.legend)
    loops = _corner_loops(sheet)
    routed = [w for w in sheet.wires if not w.is_diagonal and w not in loops.values()]
    board = Board(sheet, routed, (wire.source for wire in loops.values()))
    routes = route(board)
    lines = {wire: _line(sheet, wire, found) for wire, found in routes.items()}
    loose = Scene(list(sheet.parts.values()), list(lines.values()), legend=sheet.legend)
    bodies = [Body(shape.box, _SYMBOL_MARGIN) for shape in loose.shapes]
    for key in sheet.parts:
        around = _annotated(board, key, lines, loops.get(key), loose)
        loose.labels += around.labels + _port_names(board, key)
        bodies += around.bodies + _ribs(board, key)
    for host, (wire, shape) in sheet.tags.items():
        loose.lines.append(_tag(board, host, wire, shape))
        loose.shapes.append(shape)
        bodies.append(Body(shape.box, 2.0))
    bodies += _bodies_of(loose.lines)
    loose.lines += [_diagonal(board, wire) for wire in sheet.wires if wire.is_diagonal]
    column_steps, row_steps = (
        [(b - a) * unit for a, b in itertools.pairwise(bands)]
        for bands, unit in ((board.columns, sheet.spacing.real), (board.rows, sheet.spacing.imag))
    )
    return _finished(board, loose, squeezer(bodies, column_steps, row_steps))


def _bodies_of(lines: list[Line]) -> Iterator[Body]:
    """The pieces of the wires. One that only steps aside on its way may be straightened."""
    fanning = {line.signal for line in lines if line.fork}
    for number, line in enumerate(lines, 1):
        segments = list(itertools.pairwise(line.points[line.fork :]))
        runs = [(end - start).real for start, end in segments]
        is_jog = len(runs) == 3 and runs[0] * runs[2] > 0 and line.signal not in fanning
        ways = [0j, *((end - start) / abs(end - start) for start, end in segments), 0j]
        for segment, run, before, after in zip(segments, runs, ways, ways[2:], strict=False):
            pull = after if after == -before else 0j
            yield Body(Box.round(segment), WIRE_MARGIN, number if is_jog and run else 0, pull)


def _corner_loops(sheet: Sheet) -> dict[Key, Wire]:
    """The wire by which a rotor keeps a value for itself, unless it serves as an ordinary feedback."""
    fans, loops, has_angles = sheet.fans(), {}, any(wire.is_dashed for wire in sheet.wires)
    for key, wires in sheet.wires_at().items():
        own = [wire for wire in wires if wire.source.part == wire.target.part]
        if sheet.parts[key].kind != "rotor" or len(own) != 1:
            continue
        is_usual = (own[0].source.port, own[0].target.port) == ("a_out", "a")
        if is_usual and (len(fans[own[0].source]) == 1 or has_angles):
            loops[key] = own[0]
            for port in ("b", "b_out", "a_out"):  # the loop leaves no doubt about them
                sheet.port_labels.pop(End(key, port), None)
    return loops


def _line(sheet: Sheet, wire: Wire, found: Route) -> Line:
    return Line(
        found.points,
        wire.key,
        signal=(id(sheet), wire.source),
        fork=found.fork,
        has_arrow=not wire.is_tie and sheet.parts[wire.target.part].kind not in _NO_ARROW,
        is_dashed=wire.is_dashed,
        is_tie=wire.is_tie,
    )


def _tag(board: Board, host: End, wire: Wire, shape: Shape) -> Line:
    """Stand a shape beside a port, and join the two."""
    is_leaving, side = wire.source == host, board.pins[host].side
    points = [board.point(host) + side * step for step in (0, _TAG)]
    shape.centre = points[1] + side * shape.size.real / 2
    has_arrow = is_leaving or host.part not in board.sheet.insides
    signal = id(board.sheet), wire.source
    return Line(points if is_leaving else points[::-1], wire.key, signal, has_arrow=has_arrow)


def _diagonal(board: Board, wire: Wire) -> Line:
    """To the back of a gain, or the centre of a sum: once its slope is known, it stops at the rim."""
    start, target = (board.sheet.parts[end.part] for end in (wire.source, wire.target))
    back = target.centre - target.size.real / 2
    ends = [target.centre] if target.kind in ROUND else [back - _BEFORE_GAIN, back]
    return _line(board.sheet, wire, Route([start.centre, *ends], 0))


def _annotated(
    board: Board, key: Key, lines: dict[Wire, Line], loop: Wire | None, scene: Scene
) -> Surroundings:
    sheet, shape = board.sheet, board.sheet.parts[key]
    leads = {end: (board.point(end), board.pins[end].side) for end in board.ends[key]}
    rays = list(leads.values())
    if shape.kind == "port":  # its wire will be drawn on to the frame
        rays += [(shape.centre, shape.heading), (shape.centre, -shape.heading)]
    around = Surroundings(shape, rays)
    if loop is not None:
        scene.lines.append(_corner_loop(sheet, loop, around))
    for wire in sheet.wires:
        if wire.is_diagonal and wire.target.part == key:
            step = board.cells[wire.source.part] - board.cells[key]
            around.keep_clear(shape.centre, complex(-1, step.imag / abs(step.imag)))
    arriving = {w.target: w for wires in board.ends[key].values() for w in wires}
    for end in sorted(leads, key=lambda end: not (end in arriving and arriving[end].is_subtracted)):
        notes = notes_at(sheet, end, board.ends[key][end])
        dots = around.write_beside(*leads[end], notes, arriving.get(end))
        if end in arriving:
            lines[arriving[end]].dots = dots
    if shape.caption:
        is_faint = shape.kind in _FAINT_CAPTIONS
        around.write_caption(Label(shape.caption, lettering="small" if is_faint else "plain"))
    return around


def _corner_loop(sheet: Sheet, wire: Wire, around: Surroundings) -> Line:
    """A small square loop at the top right of a circle."""
    centre, radius = around.shape.centre, around.shape.size.real / 2
    near, far, out = 0.6 * radius, 0.8 * radius, (loop_corner(around.shape) - centre).real
    corners = [(near, far), (near, out), (out, out), (out, near), (far, near)]
    points = [centre + x * EAST + y * NORTH for x, y in corners]
    line, box = _line(sheet, wire, Route(points, 0)), Box.round(points)
    line.dots = [points[1] + 5 * k * SOUTH for k in range(min(wire.dots, MOST_DOTS))]
    around.taken.append(box.grown(3))
    around.bodies.append(Body(box, WIRE_MARGIN))
    for note in notes_at(sheet, wire.target, [wire]):
        if note.edge is not None:
            around.write_caption(note, box.grown(4))
    return line


def _ribs(board: Board, key: Key) -> list[Body]:
    """Lines across a box at its rims and pins, which keep their order where it spans several bands."""
    box, ribs = board.sheet.parts[key].box, []
    for side in (EAST, SOUTH):
        axis = across(side)
        if along(box.size, axis) > BAND / 2:
            pins = [board.pins[end] for end in (*board.ends[key], *board.tagged[key])]
            levels = {pin.level for pin in pins if across(pin.side) == axis}
            for level in levels | {along(corner, axis) for corner in box}:
                ribs.append(Body(Box(box.rim(-side, level), box.rim(side, level)), WIRE_MARGIN))
    return ribs


def _port_names(board: Board, key: Key) -> list[Label]:
    """The names of a box's ports, just inside its rim."""
    labels = []
    for end in [*board.ends[key], *board.tagged[key]] if key in board.text_shifts else ():
        if end in board.sheet.port_labels:
            label, side = (
                Label(board.sheet.port_labels[end], lettering="small"),
                board.pins[end].side,
            )
            depth = abs(along(label.box.size, side)) / 2 + (
                NAME_INSET if side.real else NAME_INSET - 2
            )
            labels.append(replace(label, anchor=board.point(end) - side * depth))
    return labels


def _finished(board: Board, loose: Scene, squeeze: Callable[[Point], Point]) -> Scene:
    """The scene in points, with the insides of its symbols and frames, and a dot at each fork."""
    sheet, scene = board.sheet, loose.mapped(squeeze)
    shapes = dict(zip([*sheet.parts, *sheet.tags], scene.shapes, strict=True))
    scene.shapes = [shape for key, shape in shapes.items() if key not in sheet.insides]
    for line in scene.lines:
        if len(line.points) == 4 and line.points[1] == line.points[2]:  # a jog that has gone
            del line.points[1:3]
    diagonals = [wire for wire in sheet.wires if wire.is_diagonal]
    for wire, line in zip(reversed(diagonals), reversed(scene.lines), strict=False):
        if (target := shapes[wire.target.part]).kind in ROUND:
            step = line.points[-1] - line.points[-2]
            line.points[-1] -= step / abs(step) * target.size.real / 2
    forks = dict.fromkeys(line.points[line.fork] for line in scene.lines if line.fork)
    forks |= dict.fromkeys(map(squeeze, board.taps.values()))
    scene.shapes += [Shape("fork", _FORK, centre=point) for point in forks]
    for key, shape in shapes.items():
        if key in sheet.insides:
            inside = sheet.insides[key]
            scene.include(inside.moved(shape.centre - inside.shapes[0].centre))
        else:
            scene.include(inscribe(shape, shape.centre + board.text_shifts.get(key, 0j)))
    for key in (*sheet.inputs, *sheet.outputs):
        shape = shapes[key]
        if shape.kind == "port" and isinstance(key, tuple):
            outward = shape.heading if key in sheet.outputs else -shape.heading
            scene.gates[key[0]] = Gate(shape.centre, outward)
    return scene
