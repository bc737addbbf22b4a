"""Systolic arrays: rotors whose angles pass along a row, and whose ``b`` passes down a column."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx

from flowgraph.view.diagram.scene import EAST, NORTH, SOUTH, Box, Point
from flowgraph.view.diagram.sheet import Key, Sheet

_STEPS = {("angle_out", "angle"): EAST, ("b_out", "b"): SOUTH}
_SPACING = 66 + 66j


def meshes_in(sheet: Sheet) -> Iterator[Sheet]:
    """Each such array as a placed sheet of its rotors, and of the bars that feed or empty it."""
    rotors = {key for key, shape in sheet.parts.items() if shape.kind == "rotor"}
    steps: nx.DiGraph[Key] = nx.DiGraph()
    for wire in sheet.wires:
        step = _STEPS.get((wire.source.port, wire.target.port))
        if step is not None and {wire.source.part, wire.target.part} <= rotors:
            steps.add_edge(wire.source.part, wire.target.part, step=step)
            steps.add_edge(wire.target.part, wire.source.part, step=-step)
    for members in nx.weakly_connected_components(steps):
        first = next(key for key in sheet.parts if key in members)
        places: dict[Key, Point] = {first: 0j}
        for before, key in nx.bfs_edges(steps, first):
            places[key] = places[before] + steps[before][key]["step"]
        links = [(places[b] - places[a], steps[a][b]["step"]) for a, b in steps.edges(places)]
        is_grid = len(set(places.values())) == len(places) and all(a == b for a, b in links)
        if is_grid and {EAST, SOUTH} <= {step for _, step in links}:
            places |= _bars(sheet, places)
            parts = {key: sheet.parts[key] for key in (*places, *_own_terminals(sheet, places))}
            yield Sheet(parts, places=places, spacing=_SPACING)


def _own_terminals(sheet: Sheet, places: dict[Key, Point]) -> Iterator[Key]:
    """The inputs and outputs that only the array uses, which will stand beside their cells."""
    for key, wires in sheet.wires_at().items():
        is_own = len(wires) == 1 and {wires[0].source.part, wires[0].target.part} & places.keys()
        if sheet.parts[key].kind == "terminal" and is_own:
            yield key


def _bars(sheet: Sheet, places: dict[Key, Point]) -> dict[Key, Point]:
    """Above the array the bar that opens a row into its columns, and below it one that collects."""
    box = Box.round(places.values())
    found: dict[Key, Point] = {}
    for wire in sheet.wires:
        for cell, bar, port, side in (
            (wire.target, wire.source, "b", NORTH),
            (wire.source, wire.target, "b_out", SOUTH),
        ):
            if cell.part in places and cell.port == port and sheet.parts[bar.part].kind == "bar":
                found.setdefault(bar.part, box.rim(side, places[cell.part].real) + side)
    return found
