"""Drawing a graph or a marking, and saving the picture."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import graphviz
import pygraphviz

from flowgraph.files.disk import atomic
from flowgraph.model.contents import opened_size
from flowgraph.model.errors import DataError, one_of, suggestion, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.tokens import Token
from flowgraph.scheduler.simulation import Simulation, netlist_of, queues_of
from flowgraph.view.diagram.dot import to_dot
from flowgraph.view.diagram.fonts import load_fonts
from flowgraph.view.diagram.layout import lay_out, lay_out_net, readable_depth, visible_edge
from flowgraph.view.diagram.scene import EdgeKey, Shape
from flowgraph.view.diagram.sheet import Style

_FORMATS = (".svg", ".png", ".pdf", ".dot")
MOST_NODES, READABLE = 200, 30
"""A graph with more nodes than the first is collapsed. Nested ones open up to the second."""


class Diagram:
    """A picture of a graph. ``dot`` is a ``graphviz.Digraph``: restyle it, then save."""

    def __init__(self, dot: graphviz.Digraph) -> None:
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
        with atomic(path) as file:
            file.write(self._render(path.suffix.lower()[1:]))
        return path

    def _render(self, format: str) -> bytes:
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
        A graph with more nodes than this (200) is drawn as a few groups.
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
    is_running = isinstance(subject, Simulation)
    graph = subject.graph if isinstance(subject, Simulation) else subject
    if not isinstance(graph, Graph):
        raise DataError(f"cannot draw a {type(subject).__name__}. Give a Graph or a Simulation.")
    one_of("view", view, ("functional", "classical", "petri"))
    mirror = one_of("direction", direction, ("LR", "RL")) == "RL"
    most = MOST_NODES if max_nodes is None else whole("max_nodes", max_nodes, 1)
    cycle = [highlight] if isinstance(highlight, str) else list(highlight)
    needs_netlist = is_running or bool(cycle) or (view == "petri" and opened_size(graph) <= most)
    netlist = (
        netlist_of(subject)
        if isinstance(subject, Simulation)
        else flatten_graph(graph, complete=False)
        if needs_netlist
        else None
    )
    actors = {actor.name: actor for actor in netlist.actors} if netlist else {}
    if unknown := [name for name in cycle if name not in actors]:
        raise DataError(
            f"there is no node {unknown[0]!r} to highlight.{suggestion(unknown[0], actors)}"
        )
    lit = [
        actors[name].path
        for name in cycle or (subject.enabled if isinstance(subject, Simulation) else ())
    ]
    queues = queues_of(subject) if isinstance(subject, Simulation) else {}
    if view == "petri" and netlist is not None and sum(map(_steps, netlist.actors)) <= most:
        cells = subject.core.machine.cells.values() if isinstance(subject, Simulation) else ()
        turns, installed = (
            {c.actor.name: c.position for c in cells},
            {c.actor.path: c.action and c.action.name for c in cells},
        )
        scene = lay_out_net(
            netlist, {link: queues.get(link, link.initial) for link in netlist.links}, turns
        )
        return Diagram(
            to_dot(
                scene.moved(0, mirror=mirror),
                graph.name,
                "",
                lambda s: s.path in lit and installed.get(s.path, s.members[0]) == s.members[0],
            )
        )

    remark = "Too large for the Petri net view; raise max_nodes to see it." * (view == "petri")
    if depth is None:
        depth, is_cut = readable_depth(graph, READABLE if max_nodes is None else most)
        remark = remark or "Some graphs are closed; raise depth to open them." * is_cut
    style = Style(whole("depth", depth), most, view == "classical", all_names=is_running)
    scene = lay_out(graph, style)
    keys = {line.key for line in scene.lines}
    if is_running:
        tokens: dict[EdgeKey, tuple[Token, ...]] = {}
        for link, queue in queues.items():
            key = visible_edge(link, keys)
            if key and link.target.actor is not None and len(queue) > len(tokens.get(key, ())):
                tokens[key] = queue
        scene = lay_out(graph, replace(style, tokens=tokens))
    if any(shape.members for shape in scene.shapes):
        remark = "Too large to read, so collapsed into groups; raise max_nodes to see every node."
    pairs = set(zip(cycle, cycle[1:] + cycle[:1], strict=True))
    on_cycle = [
        x
        for x in (netlist.links if netlist else ())
        if x.source.actor and x.target.actor and (x.source.actor.name, x.target.actor.name) in pairs
    ]
    marked = {key for link in on_cycle for key in link.route}
    return Diagram(
        to_dot(
            scene.moved(0, mirror=mirror),
            graph.name,
            remark,
            lambda s: any(stands_for(s, path) for path in lit),
            marked,
        )
    )


def _steps(actor: Actor) -> int:
    pattern = actor.behaviour.pattern
    return (
        len(actor.behaviour.functions) if pattern is None else len(pattern.prefix + pattern.cycle)
    )


def stands_for(shape: Shape, path: tuple[str, ...]) -> bool:
    """Whether a shape is the node at a path, or a closed graph or a group that holds it."""
    if shape.path is None or path[: len(shape.path)] != shape.path:
        return False
    return not shape.members or path[len(shape.path)] in shape.members
