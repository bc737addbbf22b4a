"""The frame round an open graph, which its wires cross at ports."""

from __future__ import annotations

from dataclasses import replace

from flowgraph.view.diagram.scene import NORTH, Box, Gate, Label, Path, Scene, Shape, across, along

_MARGIN, _PORT = 10.0, 5 + 5j


def framed(scene: Scene, path: Path) -> Scene:
    """A scene in a frame that bears the last name of a path. The frame is its first shape."""
    title, (low, high) = Label(path[-1]), scene.bounds().grown(_MARGIN)
    width, height = title.box.size.real + 2 * _MARGIN, title.box.size.imag
    from_above = [gate.point.real for gate in scene.gates.values() if gate.side == NORTH]
    left = min(low.real, *(x - width for x in (*from_above, high.real)))
    box = Box(complex(left, low.imag - height), high)
    title.anchor = box.low + complex(width, height + 8) / 2
    inside = bordered(scene, Shape("frame", box.size, path=path, centre=box.centre))
    inside.shapes += [Shape("port", _PORT, centre=gate.point) for gate in inside.gates.values()]
    inside.labels.append(title)
    return inside


def bordered(scene: Scene, border: Shape) -> Scene:
    """A scene whose ports have moved out to the rim of ``border``, which is its first shape."""
    gates = {
        name: Gate(border.box.rim(side, along(point, across(side))), side)
        for name, (point, side) in scene.gates.items()
    }
    moves = {scene.gates[name].point: gate.point for name, gate in gates.items()}
    return Scene(
        [border, *(shape for shape in scene.shapes if shape.centre not in moves)],
        [replace(line, points=[moves.get(p, p) for p in line.points]) for line in scene.lines],
        list(scene.labels),
        scene.strokes,
        gates,
        scene.legend,
    )
