"""The token game with blank tokens, which finds a schedule and the sizes that it needs."""

from __future__ import annotations

import functools
import itertools
import math
from collections import deque
from dataclasses import replace

import numpy as np

from flowgraph.model.errors import DeadlockError
from flowgraph.model.netlist import Actor, Link, Netlist, Pin, with_actors
from flowgraph.model.node import Function, Use
from flowgraph.scheduler.timing.netlists import MOST_FIRINGS, is_inner
from flowgraph.scheduler.tokens.agenda import ScriptedAgenda
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing
from flowgraph.scheduler.tokens.rates import Rates
from flowgraph.scheduler.tokens.stalls import check_for_deadlock, waits_of

_BLANK = np.float64(0.0)
_LONGEST_GAME = 10 * MOST_FIRINGS  # a node that has not had its turns by then never will


def schedule_of(netlist: Netlist) -> list[tuple[str, str]]:
    """The nodes and functions of the prefixes and one period, in an order that works."""
    return _Game(netlist, {}).play()


def least_buffers(netlist: Netlist) -> dict[str, int]:
    """Sizes that avoid deadlock: start small, and enlarge as little as will do (Parks, 1995)."""
    rates = Rates(netlist)
    sizes = {link.name: _lower_bound(link, rates) for link in netlist.links if is_inner(link)}
    game = _Game(netlist, sizes)
    game.play()
    return {link.name: size for link, size in game.sizes.items()}


def _lower_bound(link: Link, rates: Rates) -> int:
    """The size that a link needs on its own account."""
    held = len(link.initial)
    ends = [rates.rhythms[pin.actor] for pin in (link.source, link.target) if pin.actor]
    has_one_rate_at_each_end = all(end and len(end.cycle) == 1 and not end.prefix for end in ends)
    if link.source.actor is link.target.actor or not has_one_rate_at_each_end:
        return max(1, held)
    written, read = rates.per_cycle(link.source), rates.per_cycle(link.target)
    unit = math.gcd(written, read)
    return max(1, held, written + read - unit + held % unit)


class _Game:
    """A machine whose nodes compute nothing, and whose inputs never run out.

    ``sizes`` bound some links by name, and grow whenever nothing else lets the game go on.
    """

    def __init__(self, netlist: Netlist, sizes: dict[str, int]) -> None:
        rates, blank = Rates(netlist), _blanked(netlist)
        self.agenda = ScriptedAgenda()
        self.machine = Machine(blank, Pacing(blank, Rates(blank)), self.agenda)
        self.sizes = {link: sizes[link.name] for link in blank.links if link.name in sizes}
        self.schedule: list[tuple[str, str]] = []
        self.turns: dict[Cell, tuple[int, int]] = {}  # the firings of its prefix, and of a period
        for actor, cell in zip(netlist.actors, self.machine.cells.values(), strict=True):
            assert actor.behaviour.pattern is not None
            self.turns[cell] = len(actor.behaviour.pattern.prefix), rates.firings(actor)

    def play(self) -> list[tuple[str, str]]:
        """Go on until every node is through its prefix and one period."""
        # A prefix that reads ahead needs more than one period of what lies before it.
        for periods in itertools.count(1):
            for cell, (prefix, period) in self.turns.items():
                cell.limit = prefix + periods * period
            self._fire_all()
            check_for_deadlock(self.machine.cells)
            behind = [cell for cell, turns in self.turns.items() if cell.fired < sum(turns)]
            if not behind:
                break
            may_go_on = any(cell.action and cell.fired >= cell.limit for cell in self.turns)
            if len(self.schedule) > _LONGEST_GAME or not may_go_on:
                raise DeadlockError(
                    f"{behind[0].actor} waits for ever on {waits_of(behind[0])[0].link}. "
                    "Let its source go on."
                )
        return self.schedule

    def _fire_all(self) -> None:
        """Offer each node its turn, and again whenever a neighbour has fired."""
        waiting = deque(self.turns)
        blocked: dict[Cell, None] = {}  # set aside for lack of room
        while waiting or (blocked := {cell: None for cell in blocked if cell.is_enabled()}):
            if not waiting:
                waiting.append(min(blocked, key=self._lacking_room))
                self.sizes |= self._overflows(waiting[0])
            cell = waiting.popleft()
            if cell.is_enabled() and self._overflows(cell):
                blocked[cell] = None
            elif cell.is_enabled():
                waiting += self._fire(cell)

    def _fire(self, cell: Cell) -> list[Cell]:
        """Return the cells that may have got tokens or room."""
        action = cell.action
        assert action is not None
        self.agenda.script.append(cell)
        self.machine.fire()
        self.schedule.append((cell.actor.name, action.name))
        writers = (link.source.actor for _, _, link in action.needs if link in self.sizes)
        return action.wakes + [self.machine.cells[writer] for writer in writers if writer]

    def _overflows(self, cell: Cell) -> dict[Link, int]:
        """The links that a firing would fill beyond their size, and to what."""
        assert cell.action is not None
        taken = {link: count for _, count, link in cell.action.needs}
        after = {
            link: len(self.machine.queues[link]) + use.tokens - taken.get(link, 0)
            for use in cell.action.function.writes
            for link in self.machine.links_at[Pin(cell.actor, use.port)]
            if link in self.sizes
        }
        return {link: held for link, held in after.items() if held > self.sizes[link]}

    def _lacking_room(self, cell: Cell) -> int:
        return sum(held - self.sizes[link] for link, held in self._overflows(cell).items())


def _blanked(netlist: Netlist) -> Netlist:
    """The links between nodes, and nodes that move blanks on them at the same rates."""
    links = list(filter(is_inner, netlist.links))
    fed = {link.target for link in links}

    def blank(actor: Actor) -> Actor:
        functions = {
            name: Function(
                functools.partial(_blanks, function.writes),
                tuple(use for use in function.reads if Pin(actor, use.port) in fed),
                function.writes,
            )
            for name, function in actor.behaviour.functions.items()
        }
        behaviour = replace(actor.behaviour, functions=functions, state=None, coefficients={})
        return replace(actor, details=behaviour)

    inner = replace(netlist, inputs=(), outputs=(), links=links)
    return with_actors(inner, {actor: blank(actor) for actor in netlist.actors})


def _blanks(writes: tuple[Use, ...], *_: object) -> object:
    results = tuple([_BLANK] * use.tokens if use.bundled else _BLANK for use in writes)
    return results[0] if len(results) == 1 else results or None
