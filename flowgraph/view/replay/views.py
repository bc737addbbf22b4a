"""The pictures of a replay: one of the whole graph, and one of each graph that is left closed."""

from __future__ import annotations

from collections import defaultdict

from flowgraph.model.errors import whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Netlist
from flowgraph.view.diagram.dot import to_dot
from flowgraph.view.diagram.drawing import MOST_NODES, READABLE, Diagram
from flowgraph.view.diagram.ink import Picture
from flowgraph.view.diagram.layout import lay_out, readable_depth, visible_edge
from flowgraph.view.diagram.scene import EdgeKey, Path, Scene
from flowgraph.view.diagram.sheet import Style
from flowgraph.view.replay.stories import graph_at

MOST_VIEWS = 500


class Views:
    """Each view ties the shapes and lines of one of ``svgs`` to actors and links, by their numbers."""

    def __init__(self, top: Graph, netlist: Netlist, depth: int | None) -> None:
        self.netlist = netlist
        self.svgs: list[str] = []
        self.views: list[dict[str, object]] = []
        self._paths: list[Path] = [()]  # grows as closed graphs are met
        drawn: dict[Graph, tuple[int, Scene]] = {}
        for prefix in self._paths:
            graph = graph_at(top, prefix)
            if graph not in drawn:
                drawn[graph] = len(self.svgs), self._draw(graph, None if prefix else depth)
            number, scene = drawn[graph]
            self.views.append(
                {
                    "name": prefix[-1] if prefix else top.name,
                    "svg": number,
                    "shapes": self._shapes(scene, prefix),
                    "wires": self._wires(scene, prefix),
                }
            )

    def _draw(self, graph: Graph, depth: int | None) -> Scene:
        depth = readable_depth(graph, READABLE)[0] if depth is None else whole("depth", depth)
        scene = lay_out(graph, Style(depth, MOST_NODES, leaves_room=True, tokens={}))
        picture = Picture(scene, has_whole_lines=True)
        diagram = Diagram(to_dot(picture._replace(remark=picture.legend())))
        diagram.dot.graph_attr["bgcolor"] = "transparent"
        svg = diagram.svg
        self.svgs.append(svg[svg.index("<svg") :])
        return scene

    def _shapes(self, scene: Scene, prefix: Path) -> list[dict[str, object]]:
        inside: dict[str, list[tuple[int, Path]]] = defaultdict(list)
        for k, actor in enumerate(self.netlist.actors):
            if actor.path[: len(prefix)] == prefix:
                inside[actor.path[len(prefix)]].append((k, actor.path[len(prefix) :]))
        found: list[dict[str, object]] = []
        for k, shape in enumerate(scene.shapes):
            paths = [path for path in (shape.path, *shape.absorbed) if path is not None]
            if not paths or shape.kind == "frame":
                continue
            names = shape.members if shape.path == () else dict.fromkeys(path[0] for path in paths)
            actors = [i for name in names for i, path in inside[name] if shape.stands_for(path)]
            opens = None
            if shape.kind == "closed" and not shape.members and len(self._paths) < MOST_VIEWS:
                opens = len(self._paths)
                self._paths.append(prefix + paths[0])
            name = "/".join(prefix + paths[0]) + ("" if shape.path else " …")
            is_half = shape.kind == "partner"  # of a rotor, whose other half bears the name
            found.append(
                {"id": k, "name": name, "actors": actors, "opens": opens, "isHalf": is_half}
            )
        return found

    def _wires(self, scene: Scene, prefix: Path) -> list[dict[str, object]]:
        """For each edge: its lines, the links that run along it, and those whose tokens it shows."""
        lines: dict[EdgeKey | None, list[int]] = defaultdict(list)
        for k, line in sorted(enumerate(scene.lines), key=lambda pair: pair[1].has_arrow):
            lines[line.key].append(k)
        rooms = {label.edge: k for k, label in enumerate(scene.labels) if label.lettering == "room"}
        passing, ending = defaultdict(list), defaultdict(list)
        for k, link in enumerate(self.netlist.links):
            ending[visible_edge(link, lines, prefix)].append(k)
            for path, node, port in link.route:
                if path[: len(prefix)] == prefix:
                    passing[path[len(prefix) :], node, port].append(k)
        return [
            {"lines": lines[key], "links": links, "shown": ending[key], "room": rooms.get(key)}
            for key, links in passing.items()
            if key in lines
        ]
