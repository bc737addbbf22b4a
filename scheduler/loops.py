"""Compiling the pass of an iteration, while the node that ends its loop stays on tokens.

A node with the trait ``most_passes`` sends a token into a region of fixed rates, and waits for it
to come back. That region keeps nothing from one pass to the next. So a stream of its own can take
each pass off the edges, as one period, and the region's cells in the whole machine never fire.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from flowgraph.model.netlist import Actor, Netlist, Pin
from flowgraph.model.tokens import Array, frozen
from flowgraph.scheduler.native.cuts import Cut
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing
from flowgraph.scheduler.tokens.rates import Rates

Feed: TypeAlias = Callable[[Mapping[str, Array]], Result]
"""`Stream.feed`."""


def only_loops_decide(rates: Rates) -> bool:
    """Whether some nodes decide from the data, and all that they decide is when a loop ends."""
    deciding = [actor for actor in rates.rhythms if actor.behaviour.pattern is None]
    return bool(deciding) and all(map(_is_loop, deciding))


def keeps_count(rates: Rates) -> bool:
    """Whether each edge without a fixed rate is one of a loop, and carries one token a period."""
    for link in rates.loose:
        others = [end for end in (link.source, link.target) if not _is_loop(end.actor)]
        if len(others) == 2 or any(rates.per_period(end) != 1 for end in others):
            return False
    return True


def _is_loop(actor: Actor | None) -> bool:
    return actor is not None and actor.behaviour.traits.most_passes > 0


class Loops:
    """The loops of a machine. ``stream_of`` starts a stream of a plan."""

    def __init__(self, machine: Machine, plan: Plan, stream_of: Callable[[Plan], Feed]) -> None:
        self._machine = machine
        for loop in filter(_is_loop, machine.cells):
            if loop not in plan.passes:
                cut = _pass_of(loop, plan.netlist, plan.pacing.rates)
                own = Plan(cut.netlist, Pacing(cut.netlist, Rates(cut.netlist)), {})
                plan.passes[loop] = cut, own
        self._passes = {
            machine.cells[loop]: (cut, stream_of(own)) for loop, (cut, own) in plan.passes.items()
        }
        self.passes = self.compiled = 0
        self._latest = ""  # the reason that the latest pass gave for its engine

    def run(self, most: float) -> None:
        """Fire about ``most`` times at most. The machine's own run does the rest, and the checks."""
        machine = self._machine
        while self._passes and most > 0 and (machine.agenda.cells or machine.follow_data()):
            cell = machine.agenda.cells[0]
            machine.fire()
            most -= 1
            if cell in self._passes:
                self._take_pass(*self._passes[cell])

    def _take_pass(self, cut: Cut, feed: Feed) -> None:
        """If a token has just been sent into the pass, put what it becomes on the way back."""
        machine = self._machine
        entries = {name: [cut.links[x] for x in links] for name, links in cut.entries.items()}
        if not all(machine.queues[link] for links in entries.values() for link in links):
            return
        result = feed({name: np.array([machine.queues[x[0]][0]]) for name, x in entries.items()})
        self.passes, self._latest = self.passes + 1, result.reason
        self.compiled += result.engine == "native"
        touched = [link for links in entries.values() for link in links]
        for link in touched:
            machine.queues[link].popleft()
        for name, links in cut.exits.items():
            touched += links
            for link in links:
                machine.queues[link].extend(frozen(np.asarray(result[name])))
        machine.relist(machine.cells[x.target.actor] for x in touched if x.target.actor)

    def start_count(self) -> None:
        """Count the passes of a new block."""
        self.passes = self.compiled = 0

    def reason(self) -> str:
        """What a result says of the passes, if there were any."""
        if not self.compiled:
            return f"the passes of its loop ran on tokens: {self._latest}"
        return f"{self.compiled:,} of {self.passes:,} passes of a loop ran as compiled code"


def _pass_of(loop: Actor, netlist: Netlist, rates: Rates) -> Cut:
    """The region that the loop's first output leads into."""
    entrance = Pin(loop, loop.behaviour.outputs[0])
    first = next(x.target.actor for x in rates.loose if x.source == entrance)
    assert first is not None
    return Cut(netlist, rates, rates.region_of[first].actors)
