"""Running the regions of a graph as compiled code, in turn with the nodes that stay on tokens.

The whole machine keeps the state. For a block, a region borrows its part of that into a machine of
its own, runs whole periods there, and gives it back. What is left, the whole machine fires itself.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from flowgraph.model.errors import FlowgraphError, counted
from flowgraph.model.netlist import Actor
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token, frozen
from flowgraph.scheduler.native.cuts import Cut, Quota, regions_of
from flowgraph.scheduler.native.driver import Driver, fire_into
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.native.record import Culpable
from flowgraph.scheduler.tokens.cells import Action, Cell
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine

_MOST_REASONS = 3

FEWEST_PERIODS, _FEWEST_FIRINGS = 8, 64
"""Borrowing the state and giving it back takes as long as firing so much."""


class Regions:
    """The regions of a machine that ``refusal`` keeps from compiling as a whole."""

    def __init__(self, machine: Machine, plan: Plan, refusal: Refusal) -> None:
        self._machine, self._plan = machine, plan
        self._reasons: list[str] = []
        self._refused: frozenset[Actor] = frozenset()
        self._regions: list[_Region] = []
        self._cut_at(refusal)

    def _cut_at(self, refusal: Refusal) -> None:
        """Leave the culprit on tokens, with every other use of its functions."""
        plan, machine = self._plan, self._machine
        self._reasons.append(str(refusal))
        if isinstance(refusal, Culpable):
            bodies = _bodies(refusal.actor)
            self._refused |= {actor for actor in machine.cells if _bodies(actor) == bodies}
        if self._refused not in plan.regions:
            rates = plan.pacing.rates
            parts = regions_of(plan.netlist, rates, self._refused)
            cuts = [Cut(plan.netlist, rates, x) for x in parts if len(x) < len(machine.cells)]
            plans = [Plan(cut.netlist, Quota(cut.netlist), {}) for cut in cuts]
            plan.regions[self._refused] = list(zip(cuts, plans, strict=True))
        self._regions = [_Region(machine, *each) for each in plan.regions[self._refused]]

    def run(self, fire: Callable[[], None]) -> set[Actor]:
        """Use up the tokens on the machine's edges, and return the actors that ran compiled.

        ``fire`` runs the token engine until it stalls.
        """
        compiled: set[Actor] = set()
        while (refusal := self._take_turns(fire, compiled)) is not None:
            self._cut_at(refusal)
        fire()
        return compiled

    def _take_turns(self, fire: Callable[[], None], compiled: set[Actor]) -> Culpable | None:
        """Run each region when its turn has come. Stop at a node that turns out not to compile."""
        held = {cell: cell.action for region in self._regions for cell in region.cells}
        self._install(dict.fromkeys(held))  # a cell without a function waits
        try:
            for region in self._regions:
                fire()
                self._install({cell: held.pop(cell) for cell in region.cells})
                if region.run():
                    compiled.update(cell.actor for cell in region.cells)
                if isinstance(refusal := region.refusal, Culpable):
                    return refusal
        finally:
            self._install(held)
        return None

    def _install(self, actions: dict[Cell, Action | None]) -> None:
        for cell, action in actions.items():
            cell.action = action
        self._machine.relist(actions)

    def reason(self, compiled: int) -> str:
        """What a result says if so many actors ran compiled."""
        nodes = counted(len(self._machine.cells), "node")
        return f"{compiled:,} of {nodes} ran as compiled code; {'; '.join(self._reasons[:_MOST_REASONS])}"


def _bodies(actor: Actor) -> list[int]:
    return [id(function.body) for function in actor.behaviour.functions.values()]


class _Region:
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
        own = self._own = self._own or self._plan.machine({})
        waiting = self._borrow(own)
        intake = Intake(own)
        for name, tokens in waiting.items():
            intake.backlogs[name].extend(_as_runs(tokens[: periods * own.pacing.input_rates[name]]))
        intake.steps = periods
        driver = Driver(intake, "auto", self._plan)
        outputs: dict[str, list[Array]] = {name: [] for name in own.outputs}
        compiled = driver.advance(outputs, None, lambda: fire_into(intake, outputs))
        self.refusal = driver.refusal
        self._give_back(own, waiting, outputs)
        return compiled > 0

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

    def _give_back(
        self, own: Machine, waiting: dict[str, list[Token]], outputs: dict[str, list[Array]]
    ) -> None:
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
