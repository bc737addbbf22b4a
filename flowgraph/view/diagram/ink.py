"""The colours and outlines of a picture, whatever its format."""

from __future__ import annotations

from collections.abc import Set
from typing import Literal, NamedTuple

from flowgraph.view.diagram.scene import Box, EdgeKey, Label, Lettering, Line, Point, Scene

INK, FAINT, TOKEN, LIT, PAPER = "#1f2933", "#5b6774", "#b3261e", "#ffe08a", "#ffffff"
TIE = "#3f76b5"
_ROTOR = "#e8f1fb"
ARROW, DOT, BOLD, TIE_WIDTH = 7.0, 6.5, 2.5, 2.2
"""In points: the length of an arrowhead, the size of a token, and the widths of two kinds of line."""

_POINTS_A_LETTER = 5.5  # in small type

LETTERING_COLOURS: dict[Lettering, str] = {"small": FAINT, "token": TOKEN}


class Outline(NamedTuple):
    """How a kind of shape is drawn."""

    form: Literal["circle", "box", "rounded", "raised", "triangle", "none"]
    fill: str | None = PAPER
    colour: str = INK


OUTLINES = {
    "rotor": Outline("circle", _ROTOR),
    "partner": Outline("circle", _ROTOR),
    "sum": Outline("circle"),
    "product": Outline("circle"),
    "junction": Outline("circle"),
    "place": Outline("circle"),
    "turn": Outline("circle", colour=FAINT),
    "fork": Outline("circle", INK),
    "contact": Outline("circle", INK),
    "transition": Outline("box", INK),
    "delay": Outline("box", "#f1f3f5"),
    "box": Outline("rounded"),
    "bar": Outline("box", "#f1f3f5"),
    "switch": Outline("rounded"),
    "source": Outline("rounded", "#f6f4ec", FAINT),
    "closed": Outline("raised"),
    "frame": Outline("rounded", None, "#9aa5b1"),
    "port": Outline("box", colour=FAINT),
    "gain": Outline("triangle"),
    "factor": Outline("triangle", INK),
}
NO_OUTLINE = Outline("none", None)


class Picture(NamedTuple):
    """A scene with its heading, and with some shapes, by number, and some edges marked."""

    scene: Scene
    title: str = ""
    remark: str = ""
    lit: Set[int] = frozenset()
    marked: Set[EdgeKey] = frozenset()
    has_whole_lines: bool = False  # each from its source, so that a replay can light it

    def visible(self, line: Line) -> list[Point]:
        """The points of a line that are drawn: from its fork on, as the rest is there already."""
        is_whole = self.has_whole_lines or line.key in self.marked
        return line.points if is_whole else line.points[line.fork :]

    def legend(self) -> str:
        """The scene's legend, in lines about as wide as the scene."""
        width, lines = max(60, self.scene.bounds().size.real / _POINTS_A_LETTER), [""]
        for entry in dict.fromkeys(self.scene.legend):
            if lines[-1] and len(lines[-1]) + len(entry) > width:
                lines.append("")
            lines[-1] += f";   {entry}" if lines[-1] else entry
        return "\n".join(lines)

    def footnote(self) -> Label:
        """The remark, below the scene."""
        label, bounds = Label(self.remark, lettering="small"), self.scene.bounds()
        label.anchor = complex(bounds.centre.real, bounds.high.imag + 8 + label.box.size.imag / 2)
        return label

    def bounds(self) -> Box:
        return Box.round([*self.scene.bounds(), *(self.footnote().box if self.remark else ())])
