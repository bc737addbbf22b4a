"""Drawing a graph or a marking, and saving the picture."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pygraphviz

from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import flatten_graph
from flowgraph.scheduler.simulation import Simulation, netlist_of
from flowgraph.view.dot import to_dot

_FORMATS = (".svg", ".png", ".pdf", ".dot")


class Diagram:
    """A picture of a graph. ``dot`` is a ``graphviz.Digraph``: restyle it, then save."""

    def __init__(self, dot: Any) -> None:
        self.dot = dot

    @property
    def svg(self) -> str:
        """The picture as SVG text."""
        return self._render("svg").decode()

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write an .svg, .png, .pdf or .dot file, and return its path."""
        path = Path(path)
        if path.suffix.lower() not in _FORMATS:
            raise DataError(
                f"cannot tell the format of {str(path)!r}. End the name in {', '.join(_FORMATS)}."
            )
        path.write_bytes(self._render(path.suffix.lower()[1:]))
        return path

    def _render(self, format: str) -> bytes:
        source: str = self.dot.source
        if format == "dot":
            return source.encode()
        picture: bytes = pygraphviz.AGraph(string=source).draw(format=format, prog="dot")
        return picture

    def _repr_svg_(self) -> str:
        return self.svg


def draw(subject: Graph | Simulation, *, depth: int | None = None) -> Diagram:
    """Draw a graph with its initial tokens, or a simulation with its marking and enabled nodes.

    Nested graphs are opened ``depth`` levels deep; by default as deep as stays readable.
    """
    depth = None if depth is None else whole("depth", depth)
    if isinstance(subject, Simulation):
        netlist, marking = netlist_of(subject), subject.marking
        tokens = {link: marking.get(link.name, ()) for link in netlist.links}
        return Diagram(to_dot(netlist, tokens, set(subject.enabled), depth))
    if not isinstance(subject, Graph):
        raise DataError(f"cannot draw a {type(subject).__name__}. Give a Graph or a Simulation.")
    netlist = flatten_graph(subject, complete=False)
    return Diagram(to_dot(netlist, {link: link.initial for link in netlist.links}, set(), depth))
