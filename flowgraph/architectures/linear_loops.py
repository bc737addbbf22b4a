"""Loops without a delay, rewired so that each sample solves their linear equations.

A loop is cut at some wires. If ``z`` is put in at the cuts, ``M z + b`` comes back to them, so
the loop's value is the solution of ``(I - M) z = b``. Copies of its nodes compute ``M`` and ``b``.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np

from flowgraph.architectures.copying import copy_of, extra_copy_of, keep_name
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.node import Node, function
from flowgraph.model.operators.apply import Apply, Operand, functions_by_name
from flowgraph.model.parts import Placed
from flowgraph.model.primitives import require
from flowgraph.model.symbolic.numpy_functions import REARRANGING
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import (
    Block,
    Constant,
    Gain,
    Reshape,
    Slice,
    Stack,
    Sum,
    Transpose,
    Unblock,
    Unstack,
)

_LINEAR_NODES = (Sum, Slice, Transpose, Block, Unblock, Stack, Unstack, Reshape)
_LINEAR_FUNCTIONS = ("sum", "mean", "cumsum", "diff", "trace", "positive")
_MOST_SENSITIVE = 1 / (8 * np.finfo(float).eps)  # beyond it, a loop gain is 1 but for rounding


def terms_of(actor: Actor, looped: set[str]) -> set[str] | None:
    """The ports and coefficients in which a node is jointly linear, if ``looped`` are among them.

    Its other operands are factors, which may be any signal.
    """
    node = actor.node
    everything = {*actor.behaviour.inputs, *actor.behaviour.coefficients}
    if type(node) in _LINEAR_NODES:
        return everything
    if type(node) is Gain:
        return looped if len(looped) == 1 else None
    if not isinstance(node, Apply):
        return None
    if node.function in _LINEAR_FUNCTIONS or functions_by_name()[node.function] in REARRANGING:
        return everything
    operands = {"divide": node.arguments[:1], "where": node.arguments[1:]}.get(node.function, [])
    terms = {x.port for x in operands if isinstance(x, Operand)}
    return terms if looped <= terms else None


class Loop(NamedTuple):
    """Nodes that wait on each other, in an order that works once the ``cuts`` are given."""

    actors: list[Actor]
    links: list[Link]  # all that end at those nodes
    cuts: dict[Pin, tuple[int, ...]]  # with the shapes of their tokens

    def is_inner(self, link: Link) -> bool:
        return link.source.actor in self.actors and not link.initial


class SolveLoop(Node):
    """The solution ``z`` of ``z = M z + b``. ``what`` names the loop in a message."""

    def __init__(self, what: str) -> None:
        self.what = what

    @property
    def label(self) -> str:
        return "(I \N{MINUS SIGN} M)⁻¹ b"

    @function(writes="out")
    def solve(self, M: Token, b: Token) -> Token:
        message = f"the loop {self.what} has a gain of 1, so no one solution. Change a gain in it."
        difference = np.eye(len(b)) - M
        if len(b) == 1:
            is_singular = abs(difference[0, 0]) * _MOST_SENSITIVE < 1
            require(np.logical_not(is_singular), message=message)
            return cast("Token", b / difference[0, 0])
        try:
            # The diagonal of the inverse does not depend on the units of the wires.
            sensitivity = np.abs(np.diagonal(np.linalg.inv(difference)))
        except np.linalg.LinAlgError:
            raise DataError(message) from None
        require(~np.any(sensitivity > _MOST_SENSITIVE), message=message)
        return np.linalg.solve(difference, b)


def with_loops_solved(original: Graph, netlist: Netlist, loops: Iterable[Loop]) -> Graph:
    """A flat copy of a graph, with one block in the place of each loop."""
    g = Graph(netlist.name)
    wires = {Pin(None, name): g.input(name) for name in netlist.inputs}
    loop_of: dict[Actor | None, Loop] = {actor: loop for loop in loops for actor in loop.actors}
    outer = [x for x in netlist.links if not _is_within(x, loop_of.get(x.target.actor))]
    placed: dict[Actor, Placed] = {}
    for actor in netlist.actors:
        if actor not in loop_of:
            placed[actor] = copy_of(original, actor, g)
            wires |= {Pin(actor, port): placed[actor][port] for port in actor.behaviour.outputs}
        elif actor not in placed:
            loop = loop_of[actor]
            read = list(dict.fromkeys(x.source for x in outer if x.source.actor in loop.actors))
            block = g.add(_solved(loop, read))
            placed |= dict.fromkeys(loop.actors, block)
            wires |= dict(zip(read, block, strict=True))
    for link in outer:
        wire, (reader, port) = wires[link.source], link.target
        if reader is not None:
            target = placed[reader][str(link.target) if reader in loop_of else port]
            g.connect(wire, target, capacity=link.capacity, initial=link.initial)
        elif port in original.outputs:
            g.output(port, wire, initial=link.initial)
        elif not link.initial:
            keep_name(wire, port)
    return g


def _is_within(link: Link, loop: Loop | None) -> bool:
    return loop is not None and loop.is_inner(link)


def _solved(loop: Loop, read: list[Pin]) -> Graph:
    """The block for one loop, with an input for each edge into it, and an output for each of ``read``."""
    g = Graph("loop")
    entering = {x.target: g.input(str(x.target)) for x in loop.links if not loop.is_inner(x)}
    size = sum(map(math.prod, loop.cuts.values()))

    def returned(z: Token, *, homogeneous: bool) -> Wire:
        cuts = {pin: g.add(Constant(x)).out for pin, x in _parts(loop, z).items()}
        outputs = _copy(g, loop, entering, cuts, homogeneous=homogeneous)
        return cast("Wire", np.concatenate([outputs[pin].ravel() for pin in loop.cuts]))

    b = returned(np.zeros(size), homogeneous=False)
    z = b
    if size:
        M = np.stack([returned(unit, homogeneous=True) for unit in np.eye(size)], axis=1)
        names = " -> ".join(actor.name for actor in loop.actors)
        solver = extra_copy_of(loop.actors[0], g, SolveLoop(names))
        g.connect(M, solver.M)
        g.connect(b, solver.b)
        z = solver.out
    cuts = cast("dict[Pin, Wire]", _parts(loop, cast("Token", z)))
    signals = _copy(g, loop, entering, cuts, homogeneous=False) | cuts
    for pin in read:
        g.output(str(pin), signals[pin])
    return g


def _parts(loop: Loop, z: Token) -> dict[Pin, Token]:
    """The tokens at the cuts, from all their entries end to end."""
    parts, start = {}, 0
    for pin, shape in loop.cuts.items():
        parts[pin] = z[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
    return parts


def _copy(
    g: Graph,
    loop: Loop,
    entering: Mapping[Pin, Wire],
    cuts: Mapping[Pin, Wire],
    *,
    homogeneous: bool,
) -> dict[Pin, Wire]:
    """The outputs of the loop's nodes, where those who read a cut get ``cuts`` instead.

    A ``homogeneous`` copy has zeros for all that is added from outside. So ``M`` is no difference
    of two results, which a large ``b`` would drown.
    """
    outputs: dict[Pin, Wire] = {}
    for actor in loop.actors:
        links = [link for link in loop.links if link.target.actor is actor]
        looped = {link.target.port for link in links if loop.is_inner(link)}
        zeroed = (terms_of(actor, looped) or set()) - looped if homogeneous else set()
        placed = extra_copy_of(actor, g, _without(actor, zeroed))
        for link in links:
            port = link.target.port
            if port in looped:
                wire = cuts[link.source] if link.source in cuts else outputs[link.source]
            else:
                wire = entering[link.target]
            g.connect(np.zeros_like(wire) if port in zeroed else wire, placed[port])
        outputs |= {Pin(actor, port): placed[port] for port in actor.behaviour.outputs}
    return outputs


def _without(actor: Actor, zeroed: set[str]) -> Node | None:
    """A node with zeros for these of its coefficients, or None if it has none of them."""
    node, coefficients = actor.node, actor.behaviour.coefficients
    if not zeroed & coefficients.keys():
        return None
    given = {
        name: np.zeros_like(as_token(x, f"a constant of {actor}")) if name in zeroed else x
        for name, x in coefficients.items()
    }
    if isinstance(node, Block):
        return Block([[cell or 0 for cell in row] for row in node.layout], given=given)
    assert isinstance(node, Apply)
    return Apply(node.function, node.arguments, options=node.options, given=given, count=node.count)
