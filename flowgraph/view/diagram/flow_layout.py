"""Placing a sheet that has no geometry, with Graphviz's layered layout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import networkx as nx
import pygraphviz

from flowgraph.view.diagram.fonts import load_fonts
from flowgraph.view.diagram.scene import SMALL_FONT, Line, Point, Shape, straight, text_size
from flowgraph.view.diagram.sheet import Sheet, Wire


def place_by_flow(sheet: Sheet) -> None:
    """Give every part its centre and every wire its points. A fan-out gets a fork."""
    _add_forks(sheet)
    tall = max(
        (
            text_size(s.caption).imag
            for s in sheet.parts.values()
            if s.kind != "frame" and s.caption
        ),
        default=6,
    )
    layout = pygraphviz.AGraph(
        directed=True, strict=False, rankdir="LR", nodesep=(tall + 8) / 72, ranksep=0.36
    )
    ids = {key: f"n{k}" for k, key in enumerate(sheet.parts)}
    for key, shape in sheet.parts.items():
        layout.add_node(
            ids[key],
            fixedsize=key not in sheet.insides,
            width=shape.size.real / 72,
            height=shape.size.imag / 72,
            **_outline(sheet, key),
        )
    for rank, keys in (("source", sheet.inputs), ("sink", sheet.outputs)):
        if any(key in sheet.parts for key in keys):
            layout.add_subgraph([ids[key] for key in keys], rank=rank)
    backward = _backward(sheet)
    for k, wire in enumerate(sheet.wires):
        ends = [ids[wire.source], ids[wire.target]]
        ports = [
            _port(sheet, wire.source, wire.source_port, "e"),
            _port(sheet, wire.target, wire.target_port, "w"),
        ]
        if wire.line.is_dashed and sheet.parts[wire.target].kind == "gain":
            ports[1] = "n"
        if k in backward:
            ends, ports = ends[::-1], ports[::-1]
        room = max(
            text_size(sheet.parts[key].caption).real - 60
            for key in (wire.source, wire.target)
            if key is not None
        )
        text = "\n".join(filter(None, (wire.line.tokens, wire.line.note)))
        size = (
            text_size(text, SMALL_FONT) + 4 + 6j * bool(wire.line.dots)
            if text
            else complex(room / 2, 1)
            if room > 0
            else 0j
        )
        cell = f'<TD FIXEDSIZE="TRUE" WIDTH="{size.real:.0f}" HEIGHT="{size.imag:.0f}"></TD>'
        label = f"<{_table(f'<TR>{cell}</TR>')}>"
        options: dict[str, Any] = {"label": label} if size.real >= 1 else {}
        layout.add_edge(
            *ends,
            key=str(k),
            dir="none",
            tailport=ports[0],
            headport=ports[1],
            weight=1 if k in backward else 3,
            **options,
        )
    load_fonts()
    layout.layout(prog="dot")
    for key, shape in sheet.parts.items():
        shape.centre = _point(layout.get_node(ids[key]).attr["pos"])
    for k, wire in enumerate(sheet.wires):
        ends = [ids[wire.source], ids[wire.target]][:: -1 if k in backward else 1]
        found = layout.get_edge(*ends, key=str(k)).attr
        centres = [sheet.parts[key].centre for key in (wire.source, wire.target)]
        points = (
            list(map(_point, found["pos"].replace("\\\n", "").split()))[
                :: -1 if k in backward else 1
            ]
            if found["pos"]
            else straight(*centres)
        )
        wire.line.points = _led_inside(sheet, wire, points)
        if found["lp"] and (wire.line.tokens or wire.line.note):
            wire.line.note_at = _point(found["lp"]) - 3j * bool(wire.line.dots)


def _point(text: str) -> Point:
    x, y = text.split(",")
    return complex(float(x), -float(y))


def _add_forks(sheet: Sheet) -> None:
    fans: dict[tuple[Hashable, str], list[Wire]] = defaultdict(list)
    for wire in sheet.wires:
        fans[wire.source, wire.source_port].append(wire)
    for (source, port), wires in fans.items():
        if len(wires) > 1 and port:
            fork = ("fork", source, port)
            sheet.parts[fork] = Shape("fork", 5 + 5j)
            notes = {wire.line.note.split(" → ")[0] for wire in wires}
            stem = port if notes == {port} else ""
            sheet.wires.append(Wire(source, port, fork, "", Line([], has_arrow=False, note=stem)))
            for wire in wires:
                wire.source = fork
                if stem:
                    wire.line = replace(
                        wire.line, note=wire.line.note.removeprefix(port).removeprefix(" → ")
                    )


def _backward(sheet: Sheet) -> set[int]:
    """The wires that hold the state of a loop. All else then runs forward."""
    flow: nx.DiGraph[Hashable] = nx.DiGraph((wire.source, wire.target) for wire in sheet.wires)
    loop_of = {
        key: k for k, loop in enumerate(nx.strongly_connected_components(flow)) for key in loop
    }
    candidates = [
        k
        for k, w in enumerate(sheet.wires)
        if w.closes_loop and loop_of[w.source] == loop_of[w.target]
    ]
    flow.remove_edges_from((sheet.wires[k].source, sheet.wires[k].target) for k in candidates)
    backward = set()
    for k in candidates:
        wire = sheet.wires[k]
        if nx.has_path(flow, wire.target, wire.source):
            backward.add(k)
        else:
            flow.add_edge(wire.source, wire.target)
    return backward


def _sides(sheet: Sheet, key: Hashable) -> list[list[str]]:
    """The inputs and the outputs of an open graph, each from top to bottom."""
    used = (
        {w.target_port for w in sheet.wires if w.target == key},
        {w.source_port for w in sheet.wires if w.source == key},
    )
    return [
        sorted(side, key=lambda name: sheet.insides[key].terminals[name].centre.imag)
        for side in used
    ]


def _outline(sheet: Sheet, key: Hashable) -> dict[str, str]:
    shape = sheet.parts[key]
    if key not in sheet.insides:
        is_round = shape.kind in ("rotor", "sum", "junction", "fork")
        return {"shape": "circle" if is_round else "box", "label": ""}
    # A table of two columns, with a cell at the height of each terminal.
    width, height = max(2, int(shape.size.real / 2)), int(shape.size.imag)
    columns = []
    for side, names in zip("we", _sides(sheet, key), strict=True):
        cells, top = [], 0
        for k, name in enumerate(names):
            level = max(
                top + 1, round(sheet.insides[key].terminals[name].centre.imag + height / 2) - 1
            )
            cells += [(level - top, ""), (2, f' PORT="{side}{k}"')]
            top = level + 2
        rows = "".join(
            f'<TR><TD FIXEDSIZE="TRUE" WIDTH="{width}" HEIGHT="{h}"{port}></TD></TR>'
            for h, port in [*cells, (max(1, height - top), "")]
        )
        columns.append(f"<TD>{_table(rows)}</TD>")
    return {"shape": "plain", "label": f"<{_table('<TR>' + ''.join(columns) + '</TR>')}>"}


def _table(rows: str) -> str:
    return f'<TABLE BORDER="0" CELLBORDER="0" CELLPADDING="0" CELLSPACING="0">{rows}</TABLE>'


def _port(sheet: Sheet, key: Hashable, port: str, side: str) -> str:
    if key in sheet.insides:
        return f"{side}{_sides(sheet, key)[side == 'e'].index(port)}:{side}"
    return side if sheet.parts[key].kind in ("gain", "factor") else ""


def _led_inside(sheet: Sheet, wire: Wire, points: list[Point]) -> list[Point]:
    """Go on from a frame to the terminal inside it, and to the middle of a mere point."""
    for key, port, order in (
        (wire.source, wire.source_port, -1),
        (wire.target, wire.target_port, 1),
    ):
        shape, offset = sheet.parts[key], sheet.terminal(key, port)
        if offset is not None or shape.kind in ("fork", "factor"):
            chain = points[::order]
            points = (chain + straight(chain[-1], shape.centre + (offset or 0))[1:])[::order]
    return points
