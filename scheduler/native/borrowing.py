"""One region of a machine, which borrows its part of the state to run as compiled code.

It runs whole periods in a machine of its own, and gives the state back. What is left of a block,
the whole machine fires itself.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from flowgraph.model.errors import FlowgraphError
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token, frozen
from flowgraph.scheduler.native.cuts import Cut
from flowgraph.scheduler.native.driver import Driver, Outputs, fire_into
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Clock

FEWEST_PERIODS, _FEWEST_FIRINGS = 8, 64
"""Borrowing the state and giving it back takes as long as firing so much."""

_FEWEST_OFFERED = 2048  # periods, at first: enough to be recorded, so that nothing impure is fired
_MOST_OFFERED = 2**15  # tokens


class Region:
    """Some cells of the whole machine, and a machine of those alone."""

    def __init__(self, whole: Machine, cut: Cut, plan: Plan) -> None:
        self._whole, self._cut, self._plan = whole, cut, plan
        self.cells = [whole.cells[actor] for actor in cut.netlist.actors]
        firings = sum(map(plan.pacing.rates.firings, cut.netlist.actors))
        self._fewest = max(FEWEST_PERIODS, _FEWEST_FIRINGS // firings)
        self._own: Machine | None = None
        self.refusal: Refusal | None = None

    def run(self) -> bool:
        """Run all the whole periods that the region has tokens for. Return whether any compiled."""
        most, is_compiled = sys.maxsize, False
        while self.refusal is None and (periods := min(most, self._periods())) >= self._fewest:
            try:
                is_compiled |= self._run(periods)
            except FlowgraphError:  # close in on it, and leave it to the whole machine to raise
                most = periods // 2
            if most == sys.maxsize:
                break
        return is_compiled

    def _periods(self) -> int:
        pacing, queues, cut = self._plan.pacing, self._whole.queues, self._cut
        bounds = [
            len(queues[cut.links[link]]) // pacing.input_rates[name]
            for name, links in cut.entries.items()
            for link in links
        ]
        bounds += [
            int(cell.limit - cell.fired) // pacing.rates.firings(cell.actor)
            for cell in self.cells
            if cell.limit < math.inf
        ]
        return min(bounds, default=0)

    def _run(self, periods: int) -> bool:
        own, waiting, outputs, is_compiled = self._try(periods)
        self._give_back(own, waiting, outputs)
        return is_compiled

    def _try(self, periods: int) -> tuple[Machine, dict[str, list[Token]], Outputs, bool]:
        """Run on a copy of the state. Return that, its input and output, and whether it compiled."""
        own = self._own = self._own or self._plan.machine({})
        waiting = self._borrow(own)
        intake = Intake(own)
        for name, tokens in waiting.items():
            intake.backlogs[name].extend(_as_runs(tokens[: periods * own.pacing.input_rates[name]]))
        intake.steps = periods
        driver = Driver(intake, "auto", self._plan)
        outputs: Outputs = {name: [] for name in own.outputs}
        compiled = driver.advance(outputs, None, lambda: fire_into(intake, outputs))
        self.refusal = driver.refusal
        return own, waiting, outputs, compiled > 0

    def _borrow(self, own: Machine) -> dict[str, list[Token]]:
        """Copy the state. Return, for each input, the tokens that all its links are yet to read."""
        queues, links = self._whole.queues, self._cut.links
        for cell, twin in zip(self.cells, own.cells.values(), strict=True):
            _copy_cell(cell, twin)
            twin.fired, twin.listed = 0, False
        for queue in own.queues.values():
            queue.clear()
        waiting = {}
        shared = dict.fromkeys(links, 0)
        for name, entries in self._cut.entries.items():
            shortest = min((queues[links[link]] for link in entries), key=len)
            waiting[name] = list(shortest)
            shared |= dict.fromkeys(entries, len(waiting[name]))
        for link, count in shared.items():
            queue = queues[links[link]]
            own.queues[link].extend(itertools.islice(queue, len(queue) - count))
        own.fed, own.steps = dict.fromkeys(own.fed, 0), Fraction(0)
        own.parameters = self._whole.parameters
        own.agenda.cells.clear()
        own.update()
        return waiting

    def _give_back(self, own: Machine, waiting: dict[str, list[Token]], outputs: Outputs) -> None:
        whole, cut = self._whole, self._cut
        for cell, twin in zip(self.cells, own.cells.values(), strict=True):
            _copy_cell(twin, cell)
            cell.fired += twin.fired
        for link, original in cut.links.items():
            whole.queues[original].clear()
            whole.queues[original].extend(own.queues[link])
        for name, entries in cut.entries.items():
            for link in entries:
                whole.queues[cut.links[link]].extend(waiting[name][own.fed[name] :])
        for name, runs in outputs.items():
            tokens = list(itertools.chain.from_iterable(map(frozen, runs)))
            for link in cut.exits[name]:
                whole.queues[link].extend(tokens)
        whole.relist(whole.cells.values())


class Supplier(Region):
    """Sources and what follows them, which only run when the one node that reads them asks.

    They `offer` a block ahead of that, without moving on. They `settle` for as much as was taken.
    """

    def __init__(self, whole: Machine, cut: Cut, plan: Plan, clock: Clock) -> None:
        super().__init__(whole, cut, plan)
        ((link,),) = cut.exits.values()
        self._clock, self._queue = clock, whole.queues[link]
        self._rate = plan.pacing.rates.per_period(link.source)
        self._offered = 0

    def offer(self) -> bool:
        """Put the tokens of many periods on the edge, if they may be asked for, and compile."""
        whole, most = self._whole, max(_FEWEST_OFFERED, _MOST_OFFERED // self._rate)
        is_bounded = whole.most_demanded is not None or self._clock.stages is not None
        periods = whole.open_to_demand(self._clock, most) if is_bounded else 0
        fewest = self._fewest if self._plan.recordings else _FEWEST_OFFERED
        if periods < fewest or self.refusal is not None or self._periods():
            return False
        try:
            _, _, outputs, is_compiled = self._try(periods)
        except FlowgraphError:
            return False  # it is an error only if that period is ever asked for
        tokens = [token for runs in outputs.values() for run in runs for token in frozen(run)]
        if not is_compiled or len(tokens) != periods * self._rate:
            return False
        self._queue.extend(tokens)
        self._offered = periods
        whole.relist(whole.cells.values())
        return True

    def settle(self) -> bool:
        """Take back the periods that were not begun, and run the others. Return if that is all."""
        spare = min(self._offered, len(self._queue) // self._rate)
        for _ in range(spare * self._rate):
            self._queue.pop()
        if taken := self._offered - spare:
            own, waiting, _, _ = self._try(taken)
            self._give_back(own, waiting, {})
            self._whole.note_demand(self._clock, taken)
        self._whole.relist(self._whole.cells.values())
        return not spare


def region_of(whole: Machine, cut: Cut, plan: Plan) -> Region:
    """A `Supplier` if the cut is all that one on-demand clock paces, and else a plain `Region`."""
    actors, exits = cut.netlist.actors, [link for each in cut.exits.values() for link in each]
    is_cyclic = not any(
        actor.behaviour.pattern and actor.behaviour.pattern.prefix for actor in actors
    )
    if is_cyclic and len(exits) == 1 and not cut.entries:
        for clock in whole.times:
            if clock.on_demand and clock.region.actors.keys() == set(actors):
                return Supplier(whole, cut, plan, clock)
    return Region(whole, cut, plan)


def _copy_cell(source: Cell, target: Cell) -> None:
    target.state, target.position = source.state, source.position
    target.action = source.action and target.actions[source.action.name]
    for name, holder in source.constants.items():
        target.constants[name][0] = holder[0]
    for name, cursor in source.cursors.items():
        target.cursors[name].values, target.cursors[name].stage = cursor.values, cursor.stage


def _as_runs(tokens: Sequence[Token]) -> list[Array]:
    """Tokens as arrays, each of one shape and one number type."""
    if set(map(type, tokens)) == {np.float64}:
        return [np.fromiter(tokens, float, len(tokens))]
    alike = itertools.groupby(tokens, key=lambda token: (token.shape, token.dtype))
    return [np.array(list(run)) for _, run in alike]
