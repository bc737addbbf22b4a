"""Why nothing can fire: who waits for whom."""

from __future__ import annotations

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flowgraph.model.errors import DeadlockError, counted
from flowgraph.model.netlist import Actor, Link
from flowgraph.scheduler.tokens.cells import Cell


class Wait(NamedTuple):
    """A cell waits on a link, for the actor at its other end (None for an input)."""

    on: Actor | None
    link: Link
    held: int
    needed: int  # tokens to read, or on a full link the capacity that would do
    full: bool


def waits_of(cell: Cell) -> list[Wait]:
    """Every link that keeps a cell's installed function from firing."""
    if cell.action is None:
        return []
    waits = [
        Wait(link.source.actor, link, len(queue), fewest, False)
        for queue, fewest, link in cell.action.needs
        if len(queue) < fewest
    ]
    return waits + [
        Wait(link.target.actor, link, len(queue), (link.capacity or 0) + len(queue) - most, True)
        for queue, most, link in cell.action.room
        if len(queue) > most
    ]


def check_for_deadlock(cells: Mapping[Actor, Cell]) -> None:
    """Raise if the waits form a cycle. A cell needs all it waits for, so no input can break one."""
    if not _has_cycle(cells):
        return
    waits = {
        actor: {wait.on: wait for wait in waits_of(cell) if wait.on is not None}
        for actor, cell in cells.items()
    }
    try:
        graphlib.TopologicalSorter(waits).prepare()
    except graphlib.CycleError as error:
        cycle: list[Actor] = error.args[1]  # each is waited for by the next
        steps = [(after, waits[after][before]) for before, after in itertools.pairwise(cycle)]
        raise DeadlockError(_explain(cycle, steps)) from None


def _has_cycle(cells: Mapping[Actor, Cell]) -> bool:
    """Clear each actor once all that it waits for are cleared. Every block of a stream ends here."""
    cleared: set[Actor | None] = {None}
    behind: dict[Actor | None, list[tuple[Actor, Iterator[Actor | None]]]] = defaultdict(list)
    for first, cell in cells.items():
        ready = [(first, iter(_awaited(cell)))]
        while ready:
            actor, others = ready.pop()
            for other in others:
                if other not in cleared:
                    behind[other].append((actor, others))
                    break
            else:
                cleared.add(actor)
                ready += behind.pop(actor, ())
    return bool(behind)


def _awaited(cell: Cell) -> list[Actor | None]:
    """Only the actors of `waits_of`, which is quicker."""
    if cell.action is None or cell.action.room:
        return [wait.on for wait in waits_of(cell)]
    return [link.source.actor for queue, fewest, link in cell.action.needs if len(queue) < fewest]


def _explain(cycle: list[Actor], steps: list[tuple[Actor, Wait]]) -> str:
    starved = not any(wait.full or wait.held for _, wait in steps)
    lines = [
        "these nodes wait on each other"
        + (", and no edge between them holds a token:" if starved else ":"),
        "  " + " -> ".join([*map(str, cycle[:-1]), cycle[-1].name]),
    ]
    for actor, wait in steps:
        if wait.full:
            lines.append(
                f"  {actor.name} has no room on {wait.link}, which holds {wait.held} of "
                f"{wait.link.capacity}"
            )
        else:
            lines.append(
                f"  {actor.name} needs {counted(wait.needed, 'token')} on {wait.link}, "
                f"which holds {wait.held}"
            )
    full = [wait for _, wait in steps if wait.full]
    if full:
        lines.append(f"Raise the capacity of {full[0].link.name} to at least {full[0].needed}.")
    elif starved:
        lines.append("A linear loop that should have no delay is solved by fg.solve_loops(graph).")
        lines.append("Put a Delay in the loop, or give one of its edges an initial token.")
    else:
        lines.append("Give one of these edges more initial tokens.")
    return "\n".join(lines)


def held_by_clock(actor: Actor, cells: Mapping[Actor, Cell]) -> list[Actor]:
    """The actors whose clocks alone keep this one waiting; none if it waits for anything else."""
    held: list[Actor] = []
    reached, seen = [actor], {actor}
    for here in reached:
        cell = cells[here]
        waits = waits_of(cell)
        if cell.action is None or cell.is_enabled() or any(wait.on is None for wait in waits):
            return []
        if not waits:
            held.append(here)
        for wait in waits:
            if wait.on is not None and wait.on not in seen:
                seen.add(wait.on)
                reached.append(wait.on)
    return held
