"""Drawing a graph or a marking, and saving the picture."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import graphviz
import pygraphviz

from flowgraph.files.disk import atomic
from flowgraph.model.caching import cached_property
from flowgraph.model.contents import opened_size
from flowgraph.model.errors import DataError, one_of, suggestion, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist, flatten_graph
from flowgraph.model.tokens import Token
from flowgraph.scheduler.simulation import Simulation, netlist_of, queues_of
from flowgraph.view.diagram.dot import to_dot
from flowgraph.view.diagram.fonts import load_fonts
from flowgraph.view.diagram.ink import Picture
from flowgraph.view.diagram.layout import lay_out, readable_depth, scene_of, visible_edge
from flowgraph.view.diagram.notation.petri import net_sheet
from flowgraph.view.diagram.scene import EdgeKey
from flowgraph.view.diagram.sheet import Style
from flowgraph.view.diagram.tikz import to_tikz

FORMATS = (".svg", ".png", ".pdf", ".dot", ".tex")
MOST_NODES, READABLE = 200, 30
"""A graph with more nodes than the first is collapsed. Nested ones open up to the second."""


class Diagram:
    """A picture of a graph. ``dot`` is a ``graphviz.Digraph``: restyle it, then save."""

    def __init__(self, dot: graphviz.Digraph, *, picture: Picture | None = None) -> None:
        self.dot, self._picture = dot, picture

    @property
    def svg(self) -> str:
        """The picture as SVG text."""
        return self._render("svg").decode()

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write an .svg, .png, .pdf, .dot or .tex file, and return its path.

        A .tex file is a document of one ``tikzpicture``. Changes to ``dot`` do not reach it.
        """
        path = Path(path)
        if path.suffix.lower() not in FORMATS:
            raise DataError(
                f"cannot tell the format of {str(path)!r}. End the name in {', '.join(FORMATS)}."
            )
        with atomic(path) as file:
            file.write(self._render(path.suffix.lower()[1:]))
        return path

    def _render(self, format: str) -> bytes:
        if format == "tex":
            if self._picture is None:
                raise DataError("this Diagram was made from DOT alone. For TikZ, use fg.draw.")
            return to_tikz(self._picture).encode()
        source: str = self.dot.source
        if format == "dot":
            return source.encode()
        load_fonts()
        picture: bytes = pygraphviz.AGraph(string=source).draw(format=format, prog="nop2")
        return picture

    def _repr_svg_(self) -> str:
        return self.svg


def draw(
    subject: Graph | Simulation,
    *,
    view: str = "functional",
    direction: str = "LR",
    depth: int | None = None,
    max_nodes: int | None = None,
    highlight: Iterable[str] = (),
) -> Diagram:
    """Draw a graph with its initial tokens, or a simulation with its marking and enabled nodes.

    Parameters
    ----------
    subject : Graph or Simulation
        A graph need not be finished.
    view : {"functional", "classical", "petri"}
        A block diagram, a signal-flow graph with the gains written on its edges, or a Petri net.
    direction : {"LR", "RL"}
        Whether signals run from left to right, or from right to left.
    depth : int, optional
        How many levels of nested graphs to open. By default, as many as stay readable.
    max_nodes : int, optional
        A graph with more nodes than this has the middle of its repeated cells left out (by default,
        past 100), and failing that is drawn as a few groups (past 200).
    highlight : iterable of str
        Names of nodes to mark, with the edges from each to the next.

    Returns
    -------
    Diagram
        It shows itself in a notebook, and `Diagram.save` writes it to a file.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("twice")
    >>> g.output("y", 2 * g.input("u"))
    >>> "<svg" in fg.draw(g).svg
    True
    """
    graph = subject.graph if isinstance(subject, Simulation) else subject
    if not isinstance(graph, Graph):
        raise DataError(f"cannot draw a {type(subject).__name__}. Give a Graph or a Simulation.")
    one_of("view", view, ("functional", "classical", "petri"))
    one_of("direction", direction, ("LR", "RL"))
    most = MOST_NODES if max_nodes is None else whole("max_nodes", max_nodes, 1)
    state = _State(subject, [highlight] if isinstance(highlight, str) else list(highlight))
    if view == "petri" and opened_size(graph) <= most and state.transitions() <= most:
        picture = state.net()
    else:
        remarks = (
            ["Too large for the Petri net view; raise max_nodes to see it."]
            if view == "petri"
            else []
        )
        if depth is None:
            depth, is_cut = readable_depth(graph, READABLE if max_nodes is None else most)
            remarks += ["Some graphs are closed; raise depth to open them."] if is_cut else []
        style = Style(whole("depth", depth), most, classical=view == "classical")
        picture = state.diagram(style if max_nodes is None else replace(style, most_repeated=most))
        picture = picture._replace(remark=_footnote(picture, remarks))
    if direction == "RL":
        picture = picture._replace(scene=picture.scene.mirrored())
    return Diagram(to_dot(picture), picture=picture)


def _footnote(picture: Picture, remarks: list[str]) -> str:
    if any(shape.members for shape in picture.scene.shapes):
        remarks = [
            "Too large to read, so collapsed into groups; raise max_nodes to see every node."
        ]
    return "\n".join(filter(None, (picture.legend(), *remarks)))


class _State:
    """A graph with its tokens, and the nodes to mark: those named, or else those that can fire."""

    def __init__(self, subject: Graph | Simulation, cycle: list[str]) -> None:
        self.simulation = subject if isinstance(subject, Simulation) else None
        self.graph = subject.graph if isinstance(subject, Simulation) else subject
        self.cycle = cycle
        names = cycle or (self.simulation.enabled if self.simulation is not None else ())
        actors = {actor.name: actor for actor in self.netlist.actors} if names else {}
        if unknown := [name for name in names if name not in actors]:
            raise DataError(
                f"there is no node {unknown[0]!r} to highlight.{suggestion(unknown[0], actors)}"
            )
        self.lit = [actors[name].path for name in names]

    @cached_property
    def netlist(self) -> Netlist:
        if self.simulation is not None:
            return netlist_of(self.simulation)
        return flatten_graph(self.graph, complete=False)

    def transitions(self) -> int:
        return sum(map(_steps, self.netlist.actors))

    def net(self) -> Picture:
        marking, turns, installed = {link: link.initial for link in self.netlist.links}, {}, {}
        if self.simulation is not None:
            marking |= queues_of(self.simulation)
            for cell in self.simulation.core.machine.cells.values():
                turns[cell.actor.name] = cell.position
                installed[cell.actor.path] = cell.action and cell.action.name
        scene = scene_of(net_sheet(self.netlist, marking, turns))
        lit = {
            k
            for k, shape in enumerate(scene.shapes)
            if shape.path is not None
            and shape.path in self.lit
            and installed.get(shape.path, shape.members[0]) == shape.members[0]
        }
        return Picture(scene, self.graph.name, lit=lit)

    def diagram(self, style: Style) -> Picture:
        scene = lay_out(self.graph, style)
        if self.simulation is not None:
            keys = {line.key for line in scene.lines}
            tokens: dict[EdgeKey, tuple[Token, ...]] = {}
            for link, queue in queues_of(self.simulation).items():
                key = visible_edge(link, keys)
                if key and link.target.actor is not None and len(queue) > len(tokens.get(key, ())):
                    tokens[key] = queue
            scene = lay_out(self.graph, replace(style, tokens=tokens, all_names=True))
        lit = {
            k
            for k, shape in enumerate(scene.shapes)
            if shape.kind not in ("frame", "array") and any(map(shape.stands_for, self.lit))
        }
        return Picture(scene, self.graph.name, lit=lit, marked=self._marked())

    def _marked(self) -> set[EdgeKey]:
        """The edges from each highlighted node to the next."""
        pairs = set(zip(self.cycle, self.cycle[1:] + self.cycle[:1], strict=True))
        return {
            key
            for link in (self.netlist.links if pairs else ())
            if link.source.actor and link.target.actor
            if (link.source.actor.name, link.target.actor.name) in pairs
            for key in link.route
        }


def _steps(actor: Actor) -> int:
    pattern = actor.behaviour.pattern
    return (
        len(actor.behaviour.functions) if pattern is None else len(pattern.prefix + pattern.cycle)
    )
