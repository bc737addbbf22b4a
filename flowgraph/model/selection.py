"""Options that are given by node type, by node or by function."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

from flowgraph.model.errors import DataError, suggestion
from flowgraph.model.netlist import Actor
from flowgraph.model.node import Node

Key = TypeVar("Key", bound=Hashable)


def closeness(key: object, actor: Actor, function: str | None) -> float:
    """How closely a key names a node's function; 0 if it does not.

    From far to close: a type, a function's name, a graph round the node, the node. A pair
    ``(key, function)`` is closer than its key.
    """
    if isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], str):
        found = closeness(key[0], actor, None) if key[1] == function else 0
        return found and found + 0.5
    if isinstance(key, type):
        return len(key.__mro__) if isinstance(actor.node, key) else 0
    if isinstance(key, Node):
        return 1000 * (actor.node is key)
    if key in (
        actor.name,
        "/".join(actor.path),
    ):  # the copies of a node for other rates keep its path
        return 10**6
    if isinstance(key, str) and actor.name.startswith(f"{key}/"):
        return 1000 + len(key)
    return 100 if key == function else 0


def select(
    option: str, table: Mapping[Key, object], actors: Sequence[Actor]
) -> dict[tuple[Actor, str], Key]:
    """For each function that some key names, the closest such key."""
    chosen = {}
    used: set[Key] = set()
    for actor in actors if table else ():
        for function in actor.behaviour.functions:
            scores = {key: score for key in table if (score := closeness(key, actor, function))}
            used |= scores.keys()
            if scores:
                chosen[actor, function] = max(scores, key=scores.__getitem__)
    for key in table:
        if key not in used and not (isinstance(key, type) and issubclass(key, Node)):
            hint = suggestion(key, [actor.name for actor in actors])
            raise DataError(
                f"{option} has the key {key!r}, which names no node, type or function here.{hint}"
            )
    return chosen
