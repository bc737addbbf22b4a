"""The replay: one HTML page with a simulation's diagram and all its firings."""

from __future__ import annotations

import html
import json
import math
import os
import pathlib
from collections.abc import Hashable
from importlib import resources
from typing import Any

import numpy as np

from flowgraph.files.disk import atomic
from flowgraph.model.errors import DataError, FlowgraphError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.tokens import Token, is_label, show
from flowgraph.nodes.blocks import Triangularization
from flowgraph.scheduler.records import Firing
from flowgraph.scheduler.simulation import Simulation, netlist_of, queues_of
from flowgraph.scheduler.timing.timed_run import TimedSimulation
from flowgraph.view.diagram.dot import to_dot
from flowgraph.view.diagram.drawing import MOST_NODES, READABLE, Diagram
from flowgraph.view.diagram.ink import Picture
from flowgraph.view.diagram.layout import lay_out, readable_depth, visible_edge
from flowgraph.view.diagram.scene import Path
from flowgraph.view.diagram.sheet import Style

MOST_FIRINGS, MOST_VIEWS = 50_000, 500


class Replay:
    """A page that needs no server and no network. ``html`` is its text."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, path: str | os.PathLike[str]) -> pathlib.Path:
        """Write the page, and return its path."""
        path = pathlib.Path(path)
        with atomic(path) as file:
            file.write(self.html.encode())
        return path

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox="allow-scripts" title="flowgraph replay" srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 620px; border: 1px solid #999"></iframe>'
        )


def replay(
    simulation: Simulation | TimedSimulation,
    *,
    window: tuple[int, int] | None = None,
    depth: int | None = None,
) -> Replay:
    """The firings of a simulation, past and still to come, as a page. The simulation stays as it is.

    Parameters
    ----------
    simulation : Simulation or TimedSimulation
        A timed simulation is replayed as far as it has run.
    window : (int, int), optional
        The numbers of the first firing and of the one after the last. It is needed beyond 50,000.
    depth : int, optional
        How many levels of nested graphs are open at first. By default, as many as stay readable.

    Returns
    -------
    Replay
        It shows itself in a notebook. ``save(path)`` writes the page, and ``html`` is its text.

    Examples
    --------
    >>> import flowgraph as fg
    >>> simulation = fg.Simulation(fg.architectures.norm_filter(), {"x": [3, 4]})
    >>> fg.replay(simulation).html.startswith("<!DOCTYPE html>")
    True
    """
    times, last = [], math.inf
    if isinstance(simulation, TimedSimulation):  # as far as it has run
        times, last = [f"{x.start:g} to {x.end:g}" for x in simulation.trace], len(simulation.trace)
        simulation = simulation.core.simulation
    if not isinstance(simulation, Simulation):
        raise DataError(
            f"cannot replay a {type(simulation).__name__}. Give fg.Simulation(graph, inputs)."
        )
    if window is not None and np.shape(window) != (2,):
        raise DataError(f"window is {window!r}. Give (start, stop).")
    start, stop = (whole("an end of the window", n) for n in window or (0, MOST_FIRINGS + 1))
    if not start <= stop <= start + MOST_FIRINGS + (window is None):
        raise DataError(
            f"window is {window}. Give a start, and a stop at most {MOST_FIRINGS:,} later."
        )
    position = len(simulation.trace)
    try:
        _seek(simulation, min(start, last))
        if len(simulation.trace) < start:
            raise DataError(
                f"the window starts at {start}, after the last firing. Start before {len(simulation.trace)}."
            )
        data = _Recorder(simulation).record(min(stop, last))
    finally:
        _seek(simulation, position)
    if len(data["firings"]) > MOST_FIRINGS:
        raise DataError(
            f"there are over {MOST_FIRINGS:,} firings. Pass window=(start, stop), such as (0, 10_000)."
        )
    data["times"] = times[start:stop]
    data["opening"] = position - start if 0 < position - start < len(data["firings"]) else 0
    data |= _views(simulation.graph, netlist_of(simulation), depth)
    assets = resources.files(__package__)
    parts = {
        "title": html.escape(simulation.graph.name),
        "style": assets.joinpath("replay.css").read_text("utf-8"),
        "script": assets.joinpath("replay.js").read_text("utf-8"),
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    }
    return Replay(assets.joinpath("replay.html").read_text("utf-8").format(**parts))


def _seek(simulation: Simulation, position: float) -> None:
    while len(simulation.trace) > position:
        simulation.back()
    while len(simulation.trace) < position and simulation.step():
        pass


class _Recorder:
    """Texts are stored once, and each queue as all the tokens that ever pass through it."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.netlist = simulation, netlist_of(simulation)
        self.texts: dict[Hashable, int] = {}
        self.actors = {actor.name: (k, actor) for k, actor in enumerate(self.netlist.actors)}
        self.links_at: dict[Pin, list[int]] = {}
        for k, link in enumerate(self.netlist.links):
            for pin in (link.source, link.target):
                self.links_at.setdefault(pin, []).append(k)

    def text(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))

    def token(self, token: Token) -> int:
        """Its short text, and after a line break all of it if that is more."""
        if token.size <= 9:
            return self.text(show(token))
        return self.text(f"{show(token)}\n{np.array2string(token, precision=4, threshold=100)}")

    def state(self, state: Any) -> int:
        def written(part: Any) -> str:
            if isinstance(part, tuple):
                return f"({', '.join(map(written, part))})"
            return (
                repr(part)
                if is_label(part)
                else show(part)
                if part.size <= 9
                else np.array2string(part, precision=4, threshold=100)
            )

        return self.text("" if state is None else written(state))

    def record(self, stop: float) -> dict[str, Any]:
        simulation, links = self.simulation, self.netlist.links
        cells = simulation.core.machine.cells
        queues = [[self.token(t) for t in queue] for queue in queues_of(simulation).values()]
        data: dict[str, Any] = {
            "first": len(simulation.trace),
            "held": list(map(len, queues)),
            "end": "",
        }
        data["actors"] = [[actor.name, self.state(cell.state)] for actor, cell in cells.items()]
        firings, matrices = [], _Matrices(simulation.graph, self)
        while len(simulation.trace) < stop:
            try:
                firing = simulation.step()
            except FlowgraphError as error:
                data["end"] = f"{type(error).__name__}: {error}"
                break
            if firing is None:
                break
            index, actor = self.actors[firing.node]
            moves = []
            for tokens in (firing.consumed, firing.produced):
                moves.append(
                    [
                        [
                            self.text(port),
                            self.links_at.get(Pin(actor, port), []),
                            [self.token(t) for t in x],
                        ]
                        for port, x in tokens.items()
                    ]
                )
            for _, targets, texts in moves[1]:
                for target in targets:  # type: ignore[attr-defined]
                    queues[target] += texts  # type: ignore[arg-type]
            entries = matrices.entries(actor, firing, cells[actor].fired - 1)
            firings.append(
                [index, self.text(firing.function), *moves, self.state(cells[actor].state), entries]
            )
        data["links"] = [
            [link.name, link.target.port if link.target.actor is None else None] for link in links
        ]
        return data | {
            "firings": firings,
            "queues": queues,
            "arrays": matrices.arrays,
            "texts": list(self.texts),
        }


class _Matrices:
    """What each firing does to the matrix of an orthogonal array."""

    def __init__(self, graph: Graph, recorder: _Recorder) -> None:
        self.graph, self.recorder = graph, recorder
        self.arrays: list[str] = []

    def entries(self, actor: Actor, firing: Firing, count: int) -> Any:
        """The array, the stage, and ``[row, column, before, after]`` for each entry; or 0."""
        token = self.recorder.token
        if isinstance(actor.node, Triangularization):
            before, after = firing.consumed["inp"][0], firing.produced["out"][0]
            if before.size > 400 or before.shape != after.shape:
                return 0
            return [
                self._array(actor.name),
                count,
                [[*at, token(before[at]), token(after[at])] for at in np.ndindex(before.shape)],
            ]
        steps = graph_at(self.graph, actor.path[:-1]).geometry.turns.get(actor.path[-1])
        if not steps:
            return 0
        stage, step = divmod(count, len(steps))
        ports = zip(("b", "a"), steps[step], strict=True)
        changes = [
            [*at, token(firing.consumed[p][0]), token(firing.produced[f"{p}_out"][0])]
            for p, at in ports
            if at
        ]
        return [self._array("/".join(actor.path[:-1]) or self.graph.name), stage, changes]

    def _array(self, name: str) -> int:
        if name not in self.arrays:
            self.arrays.append(name)
        return self.arrays.index(name)


def graph_at(graph: Graph, path: Path) -> Graph:
    """The nested graph at a path."""
    found: Any = graph
    for name in path:
        found = found.nodes[name].node
    nested: Graph = found
    return nested


def _views(top: Graph, netlist: Netlist, depth: int | None) -> dict[str, Any]:
    """A picture of the whole, and one of each graph that a picture leaves closed."""
    pictures: dict[Graph, tuple[int, Any]] = {}
    svgs: list[str] = []
    views = []
    paths: list[Path] = [()]
    for prefix in paths:
        graph = graph_at(top, prefix)
        if graph not in pictures:
            deep = (
                whole("depth", depth)
                if depth is not None and not prefix
                else readable_depth(graph, READABLE)[0]
            )
            scene = lay_out(graph, Style(deep, MOST_NODES, leaves_room=True, tokens={}))
            diagram = Diagram(to_dot(Picture(scene, has_whole_lines=True)))
            diagram.dot.graph_attr["bgcolor"] = "transparent"
            svg = diagram.svg
            pictures[graph] = len(svgs), scene
            svgs.append(svg[svg.index("<svg") :])
        picture, scene = pictures[graph]
        inside = [
            (k, actor.path[len(prefix) :])
            for k, actor in enumerate(netlist.actors)
            if actor.path[: len(prefix)] == prefix
        ]
        shapes = []
        for k, shape in enumerate(scene.shapes):
            if shape.path is not None and shape.kind != "frame":
                opens = None
                if shape.kind == "closed" and not shape.members and len(paths) < MOST_VIEWS:
                    opens = len(paths)
                    paths.append(prefix + shape.path)
                shapes.append(
                    [
                        k,
                        "/".join(prefix + shape.path),
                        [i for i, path in inside if shape.stands_for(path)],
                        opens,
                    ]
                )
        lines = {line.key: k for k, line in enumerate(scene.lines)}
        rooms = {x.edge: k for k, x in enumerate(scene.labels) if x.lettering == "room"}
        views.append(
            {
                "name": "/".join(prefix) or top.name,
                "svg": picture,
                "shapes": shapes,
                "lines": _lines(netlist.links, lines, prefix),
                "rooms": {k: rooms[key] for key, k in lines.items() if key in rooms},
            }
        )
    return {"svgs": svgs, "views": views}


def _lines(links: list[Link], lines: dict[Any, int], prefix: Path) -> list[list[int]]:
    """Pairs of a line and the link that it shows."""
    keys = set(lines)
    return [
        [lines[key], k]
        for k, link in enumerate(links)
        if (key := visible_edge(link, keys, prefix)) is not None
    ]
