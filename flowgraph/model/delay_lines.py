"""Long delays as tokens on edges, which is how timing and Petri nets have to see them.

A `Delay` fires once to give a token and once to take one, whatever its length. On a loop it would
then seem to let one sample be under way, where a delay of n samples lets n.
"""

from __future__ import annotations

from dataclasses import replace

from flowgraph.model.behaviour import behaviour_of
from flowgraph.model.netlist import Actor, Link, Netlist, with_actors
from flowgraph.model.operators.delay import Delay, tokens_in
from flowgraph.model.tokens import Token


def _line(actor: Actor | None) -> list[Token]:
    """The tokens of a long delay, oldest first. Any other actor has none."""
    if actor is None or type(actor.node) is not Delay or actor.node.length == 1:
        return []
    return tokens_in(actor.node, actor.node.state)


def with_lines_opened(netlist: Netlist) -> Netlist:
    """Each long delay keeps its oldest token, and the others wait on the edge into it."""
    lines = {actor: line for actor in netlist.actors if (line := _line(actor))}
    if not lines:
        return netlist
    links = []
    for link in netlist.links:
        waiting = lines.get(link.target.actor, [])[1:] if link.target.actor else []
        capacity = link.capacity and link.capacity + len(waiting)
        links.append(replace(link, initial=(*waiting, *link.initial), capacity=capacity))
    short = {x: replace(x, details=behaviour_of(Delay(line[0]))) for x, line in lines.items()}
    return with_actors(replace(netlist, links=links), short)


def moved_onto(link: Link) -> int:
    """How many of the tokens and places on a link of an opened netlist belong to its delay."""
    node = link.target.actor and link.target.actor.node
    return node.length - 1 if type(node) is Delay else 0
