"""A netlist as DOT."""

from __future__ import annotations

import html
from collections import defaultdict
from collections.abc import Mapping, Set
from typing import Any

import graphviz

from flowgraph import nodes
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.tokens import Token, show_queue

READABLE = 80
"""Nested graphs stay closed where opening them would show more nodes than this."""

_INK, _FAINT, _TOKEN, _ENABLED = "#1f2933", "#66727f", "#b3261e", "#ffe9a8"
_FONT = "Helvetica,Arial,DejaVu Sans,sans-serif"
_Path = tuple[str, ...]


def to_dot(
    netlist: Netlist, tokens: Mapping[Link, tuple[Token, ...]], enabled: Set[str], depth: int | None
) -> Any:
    """A ``graphviz.Digraph``. Users' names appear in labels only, never as identifiers."""
    caption = _text(netlist.name)
    if depth is None:
        depth = deepest = max((len(actor.path) - 1 for actor in netlist.actors), default=0)
        while depth and len({actor.path[: depth + 1] for actor in netlist.actors}) > READABLE:
            depth -= 1
        if depth < deepest:
            caption += "<BR/>" + _small(f"Some graphs are closed; depth={deepest} opens all.")
    dot = graphviz.Digraph(
        "flowgraph",
        graph_attr={"rankdir": "LR", "label": f"<{caption}>", "labelloc": "t", "fontname": _FONT}
        | {"nodesep": "0.3", "ranksep": "0.3", "pad": "0.15", "fontcolor": _INK},
        node_attr={"fontname": _FONT, "fontsize": "12", "color": _INK, "fontcolor": _INK}
        | {"width": "0.3", "height": "0.3", "margin": "0.08,0.04", "fillcolor": "white"},
        edge_attr={"fontname": _FONT, "fontsize": "9", "color": _INK, "arrowsize": "0.6"},
    )
    boxes: dict[_Path, list[Actor]] = defaultdict(list)
    for actor in netlist.actors:
        boxes[actor.path[: depth + 1]].append(actor)
    ids: dict[Any, str] = {path: f"n{k}" for k, path in enumerate(boxes)}
    for rank, names in (("source", netlist.inputs), ("sink", netlist.outputs)):
        with dot.subgraph(graph_attr={"rank": rank, "label": ""}) as side:
            for name in names:
                ids[name] = f"n{len(ids)}"
                side.node(ids[name], f"<<I>{_text(name)}</I>>", shape="plaintext")
    _add_boxes(dot, boxes, ids, enabled)
    drawn = set()
    for link in netlist.links:
        ends = [
            pin.actor.path[: depth + 1] if pin.actor else pin.port
            for pin in (link.source, link.target)
        ]
        shown = [
            pin.actor is not None and len(pin.actor.path) <= depth + 1
            for pin in (link.source, link.target)
        ]
        if ends[0] == ends[1] and not shown[0]:
            continue
        label = _edge_label(link, tokens[link], *shown)
        key = (link.source, ends[1], label)
        if shown[1] or key not in drawn:  # copies that enter a closed graph are drawn once
            drawn.add(key)
            dot.edge(ids[ends[0]], ids[ends[1]], label, **_edge_style(link))
    return dot


def _add_boxes(
    dot: Any, boxes: Mapping[_Path, list[Actor]], ids: Mapping[Any, str], enabled: Set[str]
) -> None:
    frames: dict[_Path, Any] = {(): dot}
    for path, actors in boxes.items():
        for end in range(1, len(path)):
            if path[:end] not in frames:
                style = {"style": "rounded", "color": _FAINT, "fontsize": "11", "labeljust": "l"}
                label = f"<{_text(path[end - 1])}>"
                frames[path[:end]] = graphviz.Digraph(
                    f"cluster{len(frames)}", graph_attr=style | {"label": label}
                )
        closed = actors[0].path != path
        style = _closed_style(path[-1], len(actors)) if closed else _node_style(actors[0])
        if any(actor.name in enabled for actor in actors):
            style |= {"fillcolor": _ENABLED, "penwidth": "2.5"}
        frames[path[:-1]].node(ids[path], **style)
    for path in sorted(frames, key=len, reverse=True)[:-1]:
        frames[path[:-1]].subgraph(frames[path])


def _closed_style(name: str, count: int) -> dict[str, str]:
    label = f"<{_text(name)}<BR/>{_small(f'{count} nodes')}>"
    return {"label": label, "shape": "box3d", "style": "filled", "margin": "0.15,0.12"}


def _node_style(actor: Actor) -> dict[str, str]:
    node: Any = actor.node
    name, label = actor.path[-1], str(node.label)
    text = _text(label) if label.lower() == name.lower() else f"{_text(label)}<BR/>{_small(name)}"
    if isinstance(node, nodes.Rotor | nodes.Sum):
        return {"label": f"<{text}>", "shape": "circle", "style": "filled", "margin": "0.01"}
    if isinstance(node, nodes.Gain):
        return {"label": f"<{text}>", "shape": "cds", "style": "filled", "margin": "0.12,0.12"}
    style = "filled" if isinstance(node, nodes.Delay) else "filled,rounded"
    return {"label": f"<{text}>", "shape": "box", "style": style}


def _edge_label(link: Link, tokens: tuple[Token, ...], source: bool, target: bool) -> str | None:
    ports = (
        _port(link.source, "outputs") if source else "",
        _port(link.target, "inputs") if target else "",
    )
    notes = [" → ".join(ports).strip()] if any(ports) else []
    if link.capacity is not None:
        notes.append(f"capacity {link.capacity}")
    lines = [_small(note) for note in notes]
    if tokens:
        lines.insert(
            0, f'<FONT COLOR="{_TOKEN}" POINT-SIZE="11">● {_text(show_queue(tokens, 4))}</FONT>'
        )
    return f"<{'<BR/>'.join(lines)}>" if lines else None


def _port(pin: Pin, side: str) -> str:
    """The name of a port, where it tells the reader something."""
    assert pin.actor is not None
    ports, node = getattr(pin.actor.behaviour, side), pin.actor.node
    if isinstance(node, nodes.Sum) and side == "inputs":
        return "minus" if node.signs[ports.index(pin.port)] == "-" else ""
    return pin.port if len(ports) > 1 and pin.port not in ("inp", "out") else ""


def _edge_style(link: Link) -> dict[str, str]:
    actor = link.target.actor
    steered = actor is not None and isinstance(actor.node, nodes.Rotor | nodes.Split | nodes.Join)
    return {"style": "dashed"} if steered and link.target.port in ("angle", "control") else {}


def _small(text: str) -> str:
    return f'<FONT COLOR="{_FAINT}" POINT-SIZE="9">{_text(text)}</FONT>'


def _text(text: str) -> str:
    """Text for an HTML-like label, such that Graphviz gives it back as it was typed."""
    lines = (
        "".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in text.split("\n")
    )
    # Graphviz reads \N and the like as codes, even here.
    return "<BR/>".join(html.escape(line).replace("\\", "\\\\") or " " for line in lines)
