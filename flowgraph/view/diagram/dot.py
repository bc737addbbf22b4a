"""A scene as DOT, with every position fixed. Users' names appear in labels only."""

from __future__ import annotations

import html
from collections.abc import Callable, Set
from typing import Any

import graphviz

from flowgraph.view.diagram.scene import (
    FONT,
    SMALL_FONT,
    EdgeKey,
    Line,
    Point,
    Scene,
    Shape,
    caption_at,
)

_INK, _FAINT, _TOKEN, _LIT = "#1f2933", "#5b6774", "#b3261e", "#ffe08a"
_FACE = "Helvetica,Arial,DejaVu Sans,sans-serif"
_ARROW = 7.0
_OUTLINES: dict[str, dict[str, str]] = {
    "rotor": {"shape": "circle", "fillcolor": "#e8f1fb"},
    "sum": {"shape": "circle"},
    "junction": {"shape": "circle"},
    "place": {"shape": "circle"},
    "turn": {"shape": "circle", "color": _FAINT},
    "fork": {"shape": "circle", "fillcolor": _INK},
    "transition": {"fillcolor": _INK},
    "delay": {"fillcolor": "#f1f3f5"},
    "box": {"style": "filled,rounded"},
    "source": {"style": "filled,rounded", "color": _FAINT, "fillcolor": "#f6f4ec"},
    "bar": {"style": "filled,rounded"},
    "split": {"style": "filled,rounded"},
    "join": {"style": "filled,rounded"},
    "closed": {"shape": "box3d"},
    "frame": {"style": "rounded", "color": "#9aa5b1"},
    "gain": {"shape": "triangle"},
    "factor": {"shape": "triangle", "fillcolor": _INK},
}


def to_dot(
    scene: Scene,
    title: str,
    remark: str = "",
    is_lit: Callable[[Shape], bool] = lambda shape: False,
    marked: Set[EdgeKey] = frozenset(),
) -> Any:
    """A ``graphviz.Digraph``. Shape k has the SVG id ``s<k>``, and line k has ``l<k>``."""
    heading = _text(title) + (f"<BR/>{_small(remark)}" if remark else "")
    dot = graphviz.Digraph(
        "flowgraph",
        graph_attr={"layout": "nop2", "label": f"<{heading}>", "labelloc": "t", "pad": "0.15"}
        | {"fontname": _FACE, "fontcolor": _INK, "outputorder": "edgesfirst", "tooltip": " "},
        node_attr={"fontname": _FACE, "fontsize": str(FONT), "color": _INK, "fontcolor": _INK}
        | {
            "shape": "box",
            "style": "filled",
            "fillcolor": "white",
            "fixedsize": "shape",
            "label": "",
        },
        edge_attr={
            "color": _INK,
            "arrowsize": str(_ARROW / 10),
            "headclip": "false",
            "tailclip": "false",
        },
    )
    pen = _Pen(dot)
    for k, shape in enumerate(scene.shapes):
        pen.shape(f"s{k}", shape, is_lit(shape))
    for k, line in enumerate(scene.lines):
        pen.line(f"l{k}", line, line.key in marked)
    if scene.shapes:  # leaves room for the title, and for curves at the rim
        low, high = scene.bounds()
        for corner in (low - 4 - 26j - 12j * bool(remark), high + 4 + 4j):
            pen.anchor(corner)
    return dot


class _Pen:
    def __init__(self, dot: Any) -> None:
        self.dot, self.count = dot, 0

    def node(self, at: Point, name: str | None = None, **attributes: str) -> str:
        self.count += 1
        name = name or f"p{self.count}"
        self.dot.node(name, id=name, pos=_position(at), **attributes)
        return name

    def anchor(self, at: Point) -> str:
        return self.node(at, style="invis", width="0.01", height="0.01")

    def write(self, at: Point, label: str, kind: str = "text") -> None:
        self.node(
            at, shape="plain", style="", label=f"<{label}>", fixedsize="false", **{"class": kind}
        )

    def shape(self, name: str, shape: Shape, is_lit: bool) -> None:
        style = {
            "width": f"{shape.size.real / 72:.3f}",
            "height": f"{shape.size.imag / 72:.3f}",
            "class": shape.kind,
        }
        style |= _OUTLINES.get(shape.kind, {"style": "", "shape": "none"})
        centre = shape.centre
        if shape.kind in ("gain", "factor"):
            # Graphviz's triangle fills three quarters of its box, toward the tip.
            side = f"{shape.size.real / 54:.3f}"
            style |= {"orientation": _orientation(shape), "width": side, "height": side}
            centre -= shape.heading * shape.size.real / 6
        if is_lit and shape.kind != "frame":
            style |= {"fillcolor": _LIT, "penwidth": "2.5"}
        first, _, rest = shape.text.partition("\n")
        if shape.kind == "terminal":
            style["label"] = f"<<I>{_text(shape.text)}</I>>"
        elif shape.kind in ("place", "turn") and first:
            style["label"] = f"<{_small(first, _TOKEN)}>"
        elif first:
            style["label"] = f"<{_text(first)}{'<BR/>' + _small(rest) if rest else ''}>"
            if "\n" in rest:
                style["label"] = f"<{_text(shape.text)}>"
        self.node(centre, name, **style)
        if shape.kind in ("split", "join"):
            self._lever(shape)
        if shape.caption:
            is_faint = shape.kind in ("port", "box", "place", "sum", "junction")
            self.write(caption_at(shape), (_small if is_faint else _text)(shape.caption))

    def _lever(self, shape: Shape) -> None:
        """A switch: a pivot, two contacts, and an arm to one of them."""
        along = 8 * (shape.heading.real or 1) * (1 if shape.kind == "split" else -1)
        for offset in (-along, along + 7j, along - 7j):
            self.node(
                shape.centre + offset,
                shape="circle",
                width="0.05",
                fillcolor=_INK,
                **{"class": "fork"},
            )
        self.write(
            shape.centre - 0.5j,
            "\N{BOX DRAWINGS LIGHT DIAGONAL UPPER RIGHT TO LOWER LEFT}"
            if along > 0
            else "\N{BOX DRAWINGS LIGHT DIAGONAL UPPER LEFT TO LOWER RIGHT}",
        )

    def line(self, name: str, line: Line, is_marked: bool) -> None:
        points, style = (
            list(line.points),
            {"id": name, "dir": "forward" if line.has_arrow else "none"},
        )
        tip = ""
        if line.has_arrow:
            end, heading = line.at(1.0)
            tip, base = f"e,{_position(end)} ", end - _ARROW * heading
            points[-3:] = [base if abs(p - end) < _ARROW else p for p in points[-3:]]
        style |= {"style": "dashed"} if line.is_dashed else {}
        style |= {"color": _TOKEN, "penwidth": "2.5"} if is_marked else {}
        ends = self.anchor(points[0]), self.anchor(points[-1])
        self.dot.edge(*ends, pos=tip + " ".join(map(_position, points)), **style)
        middle, heading = line.at(0.5)
        dots = min(line.dots, 3)
        for k in range(dots):
            at = middle + heading * 8 * (k - (dots - 1) / 2)
            self.node(
                at,
                shape="circle",
                width="0.09",
                color=_TOKEN,
                fillcolor=_TOKEN,
                **{"class": "token"},
            )
        if line.note_at is not None:
            parts = [_small(line.tokens, _TOKEN)] * bool(line.tokens) + [_small(line.note)] * bool(
                line.note
            )
            self.write(line.note_at, "<BR/>".join(parts))
            if line.tokens.isspace():  # where a replay writes
                top = line.note_at - 0.6j * SMALL_FONT * (line.note.count("\n") + bool(line.note))
                self.node(
                    top, f"t{name}", width="0.01", height="0.01", style="", **{"class": "text"}
                )


def _orientation(shape: Shape) -> str:
    turns = {1: "-90", -1: "90", 1j: "180", -1j: "0"}
    return turns[min(turns, key=lambda heading: abs(heading - shape.heading))]


def _position(point: Point) -> str:
    return f"{point.real:.2f},{-point.imag:.2f}"


def _small(text: str, colour: str = _FAINT) -> str:
    return f'<FONT COLOR="{colour}" POINT-SIZE="{SMALL_FONT}">{_text(text)}</FONT>'


def _text(text: str) -> str:
    """Text for an HTML-like label, such that Graphviz gives it back as it was typed."""
    lines = (
        "".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in text.split("\n")
    )
    # Graphviz reads \N and the like as codes, even here.
    return "<BR/>".join(html.escape(line).replace("\\", "\\\\") or " " for line in lines)
