"""Walking a netlist against its edges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

from flowgraph.model.netlist import Actor, Link, Netlist


def upstream(actors: Iterable[Actor | None], into: Mapping[Actor | None, list[Link]]) -> set[Actor]:
    """Some actors, and all that feed them. ``into`` has the links that end at each actor."""
    pending = [actor for actor in actors if actor is not None]
    found = set(pending)
    while pending:
        for link in into.get(pending.pop(), ()):
            if link.source.actor is not None and link.source.actor not in found:
                found.add(link.source.actor)
                pending.append(link.source.actor)
    return found


def links_into(netlist: Netlist) -> dict[Actor | None, list[Link]]:
    """The links that end at each actor; under None, those of the outputs."""
    into: dict[Actor | None, list[Link]] = defaultdict(list)
    for link in netlist.links:
        into[link.target.actor].append(link)
    return into
