"""A picture as DOT, with every position fixed. Users' names appear in labels only."""

from __future__ import annotations

import html
import itertools

import graphviz

from flowgraph.view.diagram import ink
from flowgraph.view.diagram.ink import Picture
from flowgraph.view.diagram.scene import EAST, NORTH, SOUTH, WEST, Label, Line, Point, Shape
from flowgraph.view.diagram.text import FONT, Run, spans

_FACE = "Helvetica,Arial,DejaVu Sans,sans-serif"
_FORMS = {
    "circle": {"shape": "circle"},
    "box": {},
    "rounded": {"style": "filled,rounded"},
    "raised": {"shape": "box3d"},
    "triangle": {"shape": "triangle"},
    "none": {"color": "transparent"},
}
_ORIENTATIONS = {EAST: "-90", WEST: "90", SOUTH: "180", NORTH: "0"}


def to_dot(picture: Picture) -> graphviz.Digraph:
    """Shape k has the SVG id ``s<k>``, line k has ``l<k>`` and label k has ``t<k>``."""
    dot = graphviz.Digraph(
        "flowgraph",
        graph_attr={"layout": "nop2", "label": f"<{_text(picture.title)}>", "labelloc": "t"}
        | {"pad": "0.15", "fontname": _FACE, "fontcolor": ink.INK}
        | {"outputorder": "nodesfirst", "tooltip": " "},
        node_attr={"fontname": _FACE, "fontsize": str(FONT), "color": ink.INK, "fontcolor": ink.INK}
        | {"shape": "box", "style": "filled", "fillcolor": "white"}
        | {"fixedsize": "shape", "label": ""},
        edge_attr={"color": ink.INK, "arrowsize": str(ink.ARROW / 10)}
        | {"headclip": "false", "tailclip": "false"},
    )
    pen, scene = _Pen(dot), picture.scene
    low, high = picture.bounds().grown(2)
    title = (22j + 6j * picture.title.count("\n")) if picture.title and scene.shapes else 0
    pen.anchor("low", low - title)
    pen.anchor("high", high)
    for k, shape in enumerate(scene.shapes):
        pen.shape(f"s{k}", shape, k in picture.lit)
    for k, line in enumerate(scene.lines):
        pen.line(f"l{k}", line, picture.visible(line), line.key in picture.marked)
    for k, stroke in enumerate(scene.strokes):
        pen.stroke(f"d{k}", stroke)
    for k, label in enumerate(scene.labels):
        pen.label(f"t{k}", label)
    if picture.remark:
        pen.label("remark", picture.footnote())
    return dot


class _Pen:
    def __init__(self, dot: graphviz.Digraph) -> None:
        self.dot = dot

    def node(self, name: str, at: Point, attributes: dict[str, str]) -> None:
        self.dot.node(name, id=name, pos=_position(at), **attributes)

    def anchor(self, name: str, at: Point) -> None:
        self.node(name, at, {"style": "invis", "width": "0.01", "height": "0.01"})

    def label(self, name: str, label: Label) -> None:
        style = {"shape": "plain", "style": "", "fixedsize": "false", "class": "text"}
        if label.lettering == "room":
            style = {"style": "", "class": "room", "color": "transparent"} | _size(label.box.size)
        else:
            style["label"] = f"<{_text(label.text, is_italic=label.lettering == 'signal')}>"
        if label.lettering in ink.LETTERING_COLOURS:
            style |= {
                "fontsize": str(label.font),
                "fontcolor": ink.LETTERING_COLOURS[label.lettering],
            }
        self.node(name, label.box.centre, style)

    def shape(self, name: str, shape: Shape, is_lit: bool) -> None:
        form, fill, colour = ink.OUTLINES.get(shape.kind, ink.NO_OUTLINE)
        style, centre = {"class": shape.kind} | _size(shape.size) | _FORMS[form], shape.centre
        if form == "triangle":  # Graphviz's fills three quarters of its box, toward the tip
            style |= {"orientation": _ORIENTATIONS[shape.heading]} | _size(shape.size * 4 / 3)
            centre -= shape.heading * shape.size.real / 6
        if fill is None:
            style["style"] = "rounded" if form == "rounded" else ""
        elif fill != ink.PAPER:
            style["fillcolor"] = fill
        if colour != ink.INK:
            style["color"] = colour
        if is_lit:
            style |= {"fillcolor": ink.LIT, "penwidth": str(ink.BOLD)}
            style |= {"color": ink.INK, "style": "filled"} if form == "none" else {}
        self.node(name, centre, style)

    def stroke(self, name: str, points: list[Point]) -> None:
        self.dot.edge("low", "high", pos=_curve(points), id=name, dir="none")

    def line(self, name: str, line: Line, points: list[Point], is_marked: bool) -> None:
        style, tip = {"id": name, "dir": "forward" if line.has_arrow else "none"}, ""
        if line.has_arrow:
            step = points[-1] - points[-2]
            tip = f"e,{_position(points[-1])} "
            points = [*points[:-1], points[-1] - ink.ARROW * step / abs(step)]
        if line.is_dashed:
            style["style"] = "dashed"
        if line.is_tie:
            style |= {"color": ink.TIE, "penwidth": str(ink.TIE_WIDTH), "class": "tie"}
        if is_marked:
            style |= {"color": ink.TOKEN, "penwidth": str(ink.BOLD)}
        self.dot.edge("low", "high", pos=tip + _curve(points), **style)
        for k, at in enumerate(line.dots):
            look = {"shape": "circle", "color": ink.TOKEN, "fillcolor": ink.TOKEN, "class": "token"}
            self.node(f"{name}_{k}", at, look | _size(ink.DOT * (1 + 1j)))


def _curve(corners: list[Point]) -> str:
    """A line through corners, as the control points of cubic curves."""
    points = corners[:1]
    for start, end in itertools.pairwise(corners):
        points += [start, end, end]
    return " ".join(map(_position, points))


def _size(size: Point) -> dict[str, str]:
    return {"width": f"{size.real / 72:.3f}", "height": f"{size.imag / 72:.3f}"}


def _position(point: Point) -> str:
    return f"{point.real:.2f},{-point.imag:.2f}"


def _text(text: str, *, is_italic: bool = False) -> str:
    """Text for an HTML-like label, such that Graphviz gives it back as it was typed."""
    lines = (
        [
            run
            for span in spans(line)
            for run in span.runs or [Run(span.source, is_italic=is_italic)]
        ]
        for line in text.split("\n")
    )
    return "<BR/>".join("".join(map(_run, _joined(runs))) or " " for runs in lines)


def _joined(runs: list[Run]) -> list[Run]:
    """Neighbours of one style as one run, which is set more evenly."""
    groups = [list(group) for _, group in itertools.groupby(runs, lambda run: run[1:])]
    return [group[0]._replace(text="".join(run.text for run in group)) for group in groups]


def _run(run: Run) -> str:
    text = html.escape(run.text).replace("\\", "\\\\")  # Graphviz reads \N as a code, even here
    tags = {
        "I": run.is_italic,
        "O": run.is_overlined,
        "SUB": run.script == "_",
        "SUP": run.script == "^",
    }
    for tag in (tag for tag, is_used in tags.items() if is_used):
        text = f"<{tag}>{text}</{tag}>"
    return text
