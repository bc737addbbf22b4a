"""Stopping a run where a signal first turns infinite or NaN."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowgraph.model.behaviour import behaviour_of
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.node import Node, Traits, function
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Token


class Check(Node):
    """A node that may stop the run with a ``message``.

    Given the ``time_step`` between its firings, the error names the time too.
    """

    latency = 0

    def __init__(self, message: str, *, time_step: float | None = None) -> None:
        self.message, self.time_step = message, time_step
        self._traits = Traits(time_step=time_step)


class Finite(Check):
    """Pass tokens on, and stop the run at one that is infinite or NaN."""

    @property
    def label(self) -> str:
        return "finite?"

    @function(writes="out")
    def check(self, inp: Token) -> Token:
        require(np.all(np.isfinite(inp)), message=self.message)
        return inp


def with_finite_checks(netlist: Netlist) -> Netlist:
    """The netlist with a further reader of each signal, which bears that signal's name.

    The checks come first among a signal's readers, so the cause is reported before its effects.
    """
    checks: dict[Pin, Link] = {}
    for link in netlist.links:
        if (source := link.source) in checks:
            continue
        what, location = "this input", link.location
        if source.actor is not None:
            what, location = "this node's output", source.actor.location
        node = Finite(f"{what} is infinite or NaN at that sample, counted from 0.")
        actor = Actor(str(source), (str(source),), node, behaviour_of(node), location)
        checks[source] = Link(source, Pin(actor, "inp"), (), None, location)
    actors = [link.target.actor for link in checks.values() if link.target.actor]
    return replace(
        netlist, actors=actors + netlist.actors, links=[*checks.values(), *netlist.links]
    )
