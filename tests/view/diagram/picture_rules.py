"""What every picture must obey, checked on its coordinates with no help from the layout."""

import itertools

import numpy as np

from flowgraph.view.diagram.layout import lay_out
from flowgraph.view.diagram.scene import ROUND
from flowgraph.view.diagram.sheet import Style

NEAR = 0.01
BORDERS = ("frame", "array")
ON_WIRES = ("fork", "port", "contact")


def scene_of(graph, depth=3, **options):
    return lay_out(graph, Style(depth, 200, **options))


def segments_of(scene):
    """Each line's number, start and end."""
    return [
        (k, start, end)
        for k, line in enumerate(scene.lines)
        for start, end in itertools.pairwise(line.points)
    ]


def is_square(start, end):
    return min(abs((end - start).real), abs((end - start).imag)) < NEAR


def distance(point, start, end):
    share = ((point - start) / (end - start)).real
    return np.abs(start + np.clip(share, 0, 1) * (end - start) - point)


def cuts(starts, ends, boxes):
    """For each box and each segment, whether this passes through the inside of that."""
    corners = np.array([box.grown(-NEAR) for box in boxes]).reshape(-1, 2).T[..., None]
    first, last = 0, 1
    for part in (np.real, np.imag):
        step = np.where(abs(part(ends - starts)) < 1e-9, 1e-9, part(ends - starts))
        entries = (part(corners) - part(starts)) / step
        first, last = np.maximum(first, entries.min(0)), np.minimum(last, entries.max(0))
    return first < last


def faults(scene, *, may_slant=False):
    """A line of text for each breach of a rule."""
    if not scene.lines:
        return []
    numbers, starts, ends = map(np.array, zip(*segments_of(scene), strict=True))
    found = [f"line {k} has a piece of no length" for k in numbers[abs(ends - starts) < NEAR]]
    if found:
        return found
    if not may_slant:
        found += [f"line {k} slants" for k, a, b in segments_of(scene) if not is_square(a, b)]
    symbols = [shape for shape in scene.shapes if shape.kind not in BORDERS + ON_WIRES]
    for i, j in np.argwhere(cuts(starts, ends, [shape.box for shape in symbols])):
        shape = symbols[i]
        if (
            shape.kind not in ROUND
            or distance(shape.centre, starts[j], ends[j]) < shape.size.real / 2 - 0.1
        ):
            found.append(f"line {numbers[j]} passes through {shape.kind} {shape.path}")
    for i, j in np.argwhere(cuts(starts, ends, [label.box for label in scene.labels])):
        found.append(f"line {numbers[j]} strikes {scene.labels[i].text!r}")
    found += _overlaps(scene, symbols)
    found += _false_joints(scene, numbers, starts, ends)
    found += _missing_dots(scene)
    found += _stray_signs(scene, numbers, starts, ends)
    return found + _wires_through_frames(scene, numbers, starts, ends)


def _meeting(boxes, others):
    """The pairs of numbers of boxes that overlap."""
    if not boxes or not others:
        return []
    (low, high), (their_low, their_high) = np.array(boxes).T[..., None], np.array(others).T
    gaps = [
        part(gap) for gap in (their_high - low, high - their_low) for part in (np.real, np.imag)
    ]
    return np.argwhere(np.min(gaps, axis=0) > NEAR).tolist()


def _overlaps(scene, symbols):
    boxes, labels = [shape.box for shape in symbols], [label.box for label in scene.labels]
    found = [
        f"{symbols[i].path} is on {symbols[j].path}" for i, j in _meeting(boxes, boxes) if i < j
    ]
    texts = [label.text for label in scene.labels]
    found += [f"{texts[i]!r} is on {texts[j]!r}" for i, j in _meeting(labels, labels) if i < j]
    for i, j in _meeting(labels, boxes):
        if not boxes[j].meets(labels[i]._replace(low=labels[i].centre, high=labels[i].centre)):
            found.append(f"{texts[i]!r} is half on {symbols[j].path}")
    return found


def _false_joints(scene, numbers, starts, ends):
    """Two signals that share a line, or nearly, have a corner of one close to the other."""
    signals = {}
    ids = np.array([signals.setdefault(line.signal, len(signals)) for line in scene.lines])[numbers]
    tips = [point for line in scene.lines for point in (line.points[0], line.points[-1])]
    corners, owners = np.concatenate([starts, ends])[:, None], np.tile(ids, 2)[:, None]
    is_close = (distance(corners, starts, ends) < 3) & (owners != ids)
    # At a port, or at the fork of a butterfly, one line goes on where another ends.
    goes_on = np.isin(corners, tips) & (
        np.minimum(abs(starts - corners), abs(ends - corners)) < 7.1
    )
    pairs = np.argwhere(is_close & ~goes_on)
    return [f"line {numbers[i % len(numbers)]} touches line {numbers[j]}" for i, j in pairs]


def _missing_dots(scene):
    """Where two lines of one signal part, there is a dot."""
    dots = np.array([shape.centre for shape in scene.shapes if shape.kind == "fork"])
    by_signal, found = {}, []
    for line in scene.lines:
        by_signal.setdefault(line.signal, []).append(line.points)
    for lines in by_signal.values():
        for first, second in itertools.combinations(lines, 2):
            parting = _parting(first, second)
            if parting is not None and not np.any(abs(dots - parting) < 3):
                found.append(f"no dot at {parting}")
    return found


def _parting(first, second):
    here = first[0]
    if abs(here - second[0]) > 3:
        return None  # a rotor's loop, which has a pin of its own
    first, second = list(first[1:]), list(second[1:])
    while (
        abs((first[0] - here) / abs(first[0] - here) - (second[0] - here) / abs(second[0] - here))
        < NEAR
    ):
        here = min(first[0], second[0], key=lambda point: abs(point - here))
        for rest in (first, second):
            if abs(rest[0] - here) < NEAR:
                rest.pop(0)
    return here


def _stray_signs(scene, numbers, starts, ends):
    found = []
    for label in scene.labels:
        if label.text == "\N{MINUS SIGN}" and label.edge is not None:
            nearest = scene.lines[numbers[np.argmin(distance(label.anchor, starts, ends))]]
            own = [line for line in scene.lines if line.key == label.edge]
            if nearest.signal not in [line.signal for line in own]:
                found.append(f"the sign of {label.edge} is nearer to {nearest.key}")
            if min(abs(line.points[-1] - label.anchor) for line in own) > 30:
                found.append(f"the sign of {label.edge} is far from its sum")
    return found


def _wires_through_frames(scene, numbers, starts, ends):
    """A line lies wholly inside a frame or wholly outside it, and meets it only at a port."""
    found, ports = [], np.array([shape.centre for shape in scene.shapes if shape.kind == "port"])
    for frame in (shape for shape in scene.shapes if shape.kind == "frame"):
        inner, outer = frame.box.grown(-NEAR), frame.box.grown(NEAR)
        for k in set(numbers[cuts(starts, ends, [inner])[0]]):
            if not all(_holds(outer, point) for point in scene.lines[k].points):
                found.append(f"line {k} cuts the frame {frame.path}")
        for tip in (point for line in scene.lines for point in (line.points[0], line.points[-1])):
            if _holds(outer, tip) and not _holds(inner, tip) and abs(ports - tip).min() > NEAR:
                found.append(f"a line meets {frame.path} at no port")
    return found


def _holds(box, point):
    return box.low.real < point.real < box.high.real and box.low.imag < point.imag < box.high.imag


def misjoined(graph, scene, path=()):
    """The edges between two drawn nodes whose line does not run from the one to the other."""
    boxes, found = {}, []
    for shape in scene.shapes:
        boxes.setdefault(shape.path, []).append(shape.box.grown(14 if shape.kind == "rotor" else 1))
    forks = [shape.centre for shape in scene.shapes if shape.kind == "fork"]

    def origin(line):
        """Where a line comes from, through the fork of a butterfly or out of an array."""
        start = line.points[0]
        reach = 5.1 if any(abs(start - fork) < 3 for fork in forks) else NEAR
        before = (x for x in scene.lines if abs(x.points[-1] - start) < reach and x is not line)
        earlier = next((x for x in before if x.key is None or x.key[0] == path), None)
        return start if earlier is None else origin(earlier)

    for edge in graph.edges:
        ends = [(*path, end.node) for end in (edge.source, edge.target)]
        if all(end in boxes for end in ends) and not graph.geometry.without_wires:
            lines = [x for x in scene.lines if x.key == (path, edge.target.node, edge.target.port)]
            leaves = any(_holds(b, origin(x)) for x in lines for b in boxes[ends[0]])
            arrives = any(_holds(b, x.points[-1]) for x in lines for b in boxes[ends[1]])
            if not (leaves and arrives) and (lines or not _is_written_in(scene, ends)):
                found.append(f"{edge.source} -> {edge.target}")
    for name, placed in graph.nodes.items():
        if hasattr(placed.node, "edges") and any(
            s.kind == "frame" and s.path == (*path, name) for s in scene.shapes
        ):
            found += misjoined(placed.node, scene, (*path, name))
    return found


def _is_written_in(scene, ends):
    """Whether a parameter is a part of its target's text, or is left to an open graph to write."""
    source, target = ends
    kinds = {shape.path: shape.kind for shape in scene.shapes}
    is_passed_in = (kinds[source], kinds[target]) == ("source", "frame")
    return is_passed_in or any(set(ends) <= {x.path, *x.absorbed} for x in scene.shapes)
