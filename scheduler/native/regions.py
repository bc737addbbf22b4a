"""Running the regions of a graph as compiled code, in turn with the nodes that stay on tokens.

The whole machine keeps the state, and raises every error.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from flowgraph.model.errors import counted
from flowgraph.model.netlist import Actor
from flowgraph.model.node import FunctionNode
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.scheduler.native.borrowing import Region, Supplier, region_of
from flowgraph.scheduler.native.cuts import Cut, Quota, regions_of
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.native.recording.record import Culpable
from flowgraph.scheduler.tokens.cells import Action, Cell
from flowgraph.scheduler.tokens.machine import Machine

_MOST_REASONS = 3


class Regions:
    """The regions of a machine that ``refusal`` keeps from compiling as a whole."""

    def __init__(self, machine: Machine, plan: Plan, refusal: Refusal) -> None:
        self._machine, self._plan = machine, plan
        self._reasons: list[str] = []
        self._refused: frozenset[Actor] = frozenset()
        self._regions: list[Region] = []
        self._cut_at(refusal)

    def _cut_at(self, refusal: Refusal) -> None:
        """Leave the culprit on tokens, with every other use of its functions."""
        plan, machine = self._plan, self._machine
        self._reasons.append(str(refusal))
        if isinstance(refusal, Culpable):
            origin = _origin(refusal.actor)
            self._refused |= {actor for actor in machine.cells if _origin(actor) is origin}
        if self._refused not in plan.regions:
            rates = plan.pacing.rates
            parts = regions_of(plan.netlist, rates, self._refused)
            cuts = [Cut(plan.netlist, rates, x) for x in parts if len(x) < len(machine.cells)]
            plans = [Plan(cut.netlist, Quota(cut.netlist), {}) for cut in cuts]
            plan.regions[self._refused] = list(zip(cuts, plans, strict=True))
        self._regions = [region_of(machine, *each) for each in plan.regions[self._refused]]

    def run(self, fire: Callable[[], None]) -> set[Actor]:
        """Use up the tokens on the machine's edges, and return the actors that ran compiled.

        ``fire`` runs the token engine until it stalls.
        """
        compiled: set[Actor] = set()
        is_under_way = True
        while is_under_way:
            offers = [x for x in self._regions if isinstance(x, Supplier) and x.offer()]
            compiled.update(cell.actor for supplier in offers for cell in supplier.cells)
            refusal = self._culpable() or self._take_turns(fire, compiled, offers)
            are_used_up = [supplier.settle() for supplier in offers]
            if refusal is not None:
                self._cut_at(refusal)
            is_under_way = refusal is not None or any(are_used_up)
        fire()
        return compiled

    def _culpable(self) -> Culpable | None:
        """The refusal of a node that has turned out not to compile."""
        return next((x.refusal for x in self._regions if isinstance(x.refusal, Culpable)), None)

    def _take_turns(
        self, fire: Callable[[], None], compiled: set[Actor], offers: Collection[Region]
    ) -> Culpable | None:
        """Run each region when its turn has come, but for those that have made ``offers``."""
        held = {cell: cell.action for region in self._regions for cell in region.cells}
        self._install(dict.fromkeys(held))  # a cell without a function waits
        try:
            for region in (x for x in self._regions if x not in offers):
                fire()
                self._install({cell: held.pop(cell) for cell in region.cells})
                if region.run():
                    compiled.update(cell.actor for cell in region.cells)
                if isinstance(refusal := region.refusal, Culpable):
                    return refusal
            if offers:
                fire()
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
        share = f"{compiled:,} of {nodes} ran as compiled code"
        return "; ".join([share, *self._reasons[:_MOST_REASONS]])


def _origin(actor: Actor) -> object:
    """What all the uses of a function, or of any other node, have in common."""
    return actor.node.only.body if isinstance(actor.node, FunctionNode) else actor.node
