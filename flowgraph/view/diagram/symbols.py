"""The notation: which symbol stands for which node."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph import nodes
from flowgraph.model.contents import opened_size
from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.parts import Edge, Placed, member_of, ports_of
from flowgraph.model.stages import Varying
from flowgraph.view.diagram.scene import SMALL_FONT, Path, Shape, text_size


def symbol(placed: Placed, path: Path, *, classical: bool, all_names: bool) -> Shape:
    """A node's shape. A name that the user gave is always shown."""
    node: Any = placed.node
    name = placed.name if member_of(placed).is_named or all_names else ""
    if isinstance(node, Graph):
        return boxed("closed", f"{placed.name}\n{counted(opened_size(node), 'node')}", path)
    label = str(node.label)
    if (
        isinstance(node, nodes.Gain | nodes.Constant)
        and member_of(placed).is_named
        and node.coefficients
    ):
        value = next(iter(node.coefficients.values()))
        label = name if isinstance(value, Varying) or np.size(value) != 1 else f"{name} = {label}"
        name = ""
    elif isinstance(node, nodes.Gain) and not node.coefficients:
        label = ""
    if isinstance(node, nodes.Gain) or (classical and isinstance(node, nodes.Delay)):
        caption = "\n".join(filter(None, (name, label)))
        return (
            Shape("factor", 8 + 8j, caption=caption, path=path)
            if classical
            else Shape("gain", 20 + 22j, caption=caption, path=path)
        )
    if isinstance(node, nodes.Sum):
        return (
            Shape("junction", 7 + 7j, "", name, path)
            if classical
            else Shape("sum", 18 + 18j, "+", name, path)
        )
    if isinstance(node, nodes.Rotor):
        text = "\n".join(filter(None, (label.replace("-", "∅"), name)))
        size = max(34.0, abs(_room(text)) * 0.92)
        return Shape("rotor", complex(size, size), text, path=path)
    if isinstance(node, nodes.Split | nodes.Join):
        kind = "split" if isinstance(node, nodes.Split) else "join"
        return Shape(kind, 30 + 30j, caption=name, path=path)
    text = label if name.lower() in ("", label.lower()) else f"{label}\n{name}"
    kinds = {
        nodes.Delay: "delay",
        nodes.Integrator: "delay",
        nodes.Constant: "source",
        nodes.Noise: "source",
        nodes.Stack: "bar",
        nodes.Unstack: "bar",
    }
    return boxed(kinds.get(type(node), "box"), text, path)


def _room(text: str) -> complex:
    first, _, rest = text.partition("\n")
    sizes = text_size(first), text_size(rest, SMALL_FONT) if rest else 0j
    return complex(max(x.real for x in sizes), sum(x.imag for x in sizes))


def boxed(kind: str, text: str, path: Path | None) -> Shape:
    """A shape that fits round its text."""
    room = text_size(text) if text.count("\n") > 1 else _room(text)
    return Shape(
        kind, complex(max(28.0, room.real + 14), max(26.0, room.imag + 10)), text, path=path
    )


def is_control(graph: Graph, edge: Edge) -> bool:
    """Whether an edge steers its target, rather than bringing it data."""
    node = None if edge.target.node is None else graph.nodes[edge.target.node].node
    if isinstance(node, nodes.Gain):
        return edge.target.port == "gain"
    return isinstance(node, nodes.Rotor | nodes.Split | nodes.Join) and edge.target.port in (
        "angle",
        "control",
    )


def is_subtracted(graph: Graph, edge: Edge) -> bool:
    """Whether an edge enters a sum with a minus sign."""
    node = None if edge.target.node is None else graph.nodes[edge.target.node].node
    return (
        isinstance(node, nodes.Sum) and node.signs[int(edge.target.port.removeprefix("in"))] == "-"
    )


def port_note(graph: Graph, name: str | None, port: str, side: int) -> str:
    """The name of an input (side 0) or output port, where it tells the reader something."""
    if (
        name is None
        or port in ("inp", "out")
        or isinstance(graph.nodes[name].node, nodes.Sum | nodes.Gain)
    ):
        return ""
    return port if len(ports_of(graph.nodes[name])[side]) > 1 else ""
