"""Compiling the pass of an iteration, while the node that ends its loop stays on tokens.

A node with the trait ``most_passes`` sends a token into a region of fixed rates, and waits for it
to come back. That region keeps nothing from one pass to the next. So a stream of its own can take
each pass off the edges, as one period, and the region's cells in the whole machine then rest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from flowgraph.model.netlist import Actor, Link, Pin
from flowgraph.model.tokens import Array, frozen
from flowgraph.scheduler.native.cuts import Cut
from flowgraph.scheduler.native.driver import Driver
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing
from flowgraph.scheduler.tokens.rates import Rates

# Compiling a pass takes as long as firing it some hundreds of times, whatever its size. How many
# passes will follow is not known, so engine="auto" waits until it has spent as much on tokens.
_PASSES_ON_TOKENS = 400


class _Stream(Protocol):
    """What a pass needs of a `Runner`."""

    driver: Driver

    def feed_quickly(self, inputs: Mapping[str, Array]) -> Result: ...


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
    """The loops of a machine, for one ``engine``. ``stream_of`` starts a stream of a plan."""

    def __init__(
        self, machine: Machine, plan: Plan, engine: str, stream_of: Callable[[Plan], _Stream]
    ) -> None:
        self._machine, self._plan, self._stream_of = machine, plan, stream_of
        self._patience = _PASSES_ON_TOKENS if engine == "auto" else 0
        self._entrances = {
            cell: _entrance(loop, plan.pacing.rates)
            for loop, cell in machine.cells.items()
            if _is_loop(loop)
        }
        self._streams: dict[Actor, _Stream] = {}
        self.passes = self.compiled = 0
        self._latest = "too few passes for compiling to pay"  # or why the latest did not compile

    def run(self, most: float) -> None:
        """Fire about ``most`` times at most. The machine's own run does the rest, and the checks."""
        machine = self._machine
        while most > 0 and (machine.agenda.cells or machine.follow_data()):
            cell = machine.agenda.cells[0]
            machine.fire()
            most -= 1
            if cell in self._entrances and machine.queues[self._entrances[cell]]:
                self.passes += 1
                self._plan.passes_begun[cell.actor] += 1
                if self._plan.passes_begun[cell.actor] > self._patience:
                    self._take_pass(cell.actor)

    def _take_pass(self, loop: Actor) -> None:
        """Put what the token in the pass becomes on its way back, unless the pass cannot compile."""
        machine, plan = self._machine, self._plan
        if loop not in plan.passes:
            plan.passes[loop] = _pass_behind(self._entrances[machine.cells[loop]], plan)
        cut, own = plan.passes[loop]
        entries = {name: [cut.links[x] for x in links] for name, links in cut.entries.items()}
        touched = [link for links in entries.values() for link in links]
        if any(len(machine.queues[link]) != 1 for link in touched):
            return
        inputs = {name: np.array([machine.queues[x[0]][0]]) for name, x in entries.items()}
        if loop not in self._streams:
            self._streams[loop] = self._stream_of(own)
            if self._patience:
                self._streams[loop].driver.compile_ahead(list(inputs.values()))
        stream = self._streams[loop]
        if self._patience and stream.driver.refusal is not None:
            self._latest = str(stream.driver.refusal)
            return
        result = stream.feed_quickly(inputs)
        self._latest = result.reason
        self.compiled += result.engine == "native"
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


def _entrance(loop: Actor, rates: Rates) -> Link:
    """An edge from the loop's first output, which leads into its pass."""
    return next(x for x in rates.loose if x.source == Pin(loop, loop.behaviour.outputs[0]))


def _pass_behind(entrance: Link, plan: Plan) -> tuple[Cut, Plan]:
    """The region that an edge leads into, and its own plan."""
    first, rates = entrance.target.actor, plan.pacing.rates
    assert first is not None
    cut = Cut(plan.netlist, rates, rates.region_of[first].actors)
    return cut, Plan(cut.netlist, Pacing(cut.netlist, Rates(cut.netlist)), {})
