"""The state of a machine while a period is recorded: stand-ins, and what has become of them."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from flowgraph.model.netlist import Link
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Symbolic, Token
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.packing import Packing, long_edges
from flowgraph.scheduler.native.recording.splices import spliceable
from flowgraph.scheduler.tokens.cells import Queue
from flowgraph.scheduler.tokens.machine import Machine


class _LongEdge(NamedTuple):
    """The stand-in for all the tokens on an edge, and how many of them a period replaces."""

    tokens: Traced
    moved: int

    def newest(self, queue: Queue) -> list[Token]:
        return list(itertools.islice(reversed(queue), self.moved))[::-1]

    def following(self, queue: Queue) -> Token:
        if not self.moved:
            return self.tokens
        return np.concatenate([self.tokens[self.moved :], np.stack(self.newest(queue))])


class StandIns:
    """Puts stand-ins for its ``carries`` into a machine.

    Of a long edge, only the tokens that one period takes get a stand-in of their own.
    """

    def __init__(self, machine: Machine, packing: Packing, carries: list[Traced]) -> None:
        self.machine, self.packing, self._carries = machine, packing, carries
        self._long: dict[Link, _LongEdge] = {}
        long, rest = set(long_edges(machine)), iter(carries[len(packing.counters) :])
        for link, queue in state.filled_queues(machine):
            if link in long:
                moved = min(len(queue), machine.pacing.rates.per_period(link.target))
                self._long[link] = edge = _LongEdge(next(rest), moved)
                oldest = list(edge.tokens[:moved])
            else:
                oldest = list(itertools.islice(rest, len(queue)))
            for _ in oldest:
                queue.popleft()
            queue.extendleft(reversed(oldest))
        packing.fill_states(machine, carries[: len(packing.counters)], map(spliceable, rest))
        self._leaves = {
            k: state.leaves_of(cell)
            for k, cell in enumerate(machine.cells.values())
            if cell.state is not None
        }
        self.before = self.layout(has_played=False)

    def layout(self, *, has_played: bool) -> list[Hashable]:
        """`state.layout`, with only the tokens that leave a long edge, or that have entered it."""
        found = state.outlines(self.machine, self.packing.counters)
        for link, queue in state.inner_queues(self.machine):
            ends: Queue | list[Token] = queue
            if queue and (edge := self._long.get(link)) is not None:
                ends = (
                    edge.newest(queue) if has_played else list(itertools.islice(queue, edge.moved))
                )
            found.append((len(queue), state.types_on(ends)) if queue else ())
        return found

    def new_counters(self) -> state.Counters:
        """The whole numbers that were taken as fixed, and that the period has changed, or may have."""
        found, cells = [], list(self.machine.cells.values())
        for k, before in self._leaves.items():
            for place, (old, new) in enumerate(
                zip(before, state.leaves_of(cells[k]), strict=False)
            ):
                is_fixed = type(old) is int and state.is_whole(old)
                if is_fixed and state.is_whole(new) and (isinstance(new, Symbolic) or new != old):
                    found.append((k, place))
        return tuple(found)

    def has_kept_shapes(self, *, or_spread: bool = False) -> bool:
        """Whether the period has changed only types of numbers, ``or_spread`` scalars to arrays."""
        for link, edge in self._long.items():
            shapes = {x.shape for x in edge.newest(self.machine.queues[link])}
            if shapes != {edge.tokens.shape[1:]}:
                return False
        before, after = self._carries[len(self.packing.counters) :], self._following([])
        return len(before) == len(after) and all(
            old.shape == new.shape or (or_spread and not old.ndim)
            for old, new in zip(before, after, strict=True)
        )

    def following(self) -> list[Token]:
        """The value of each carry after the period."""
        return self._following(self.packing.counts(self.machine))

    def _following(self, found: list[Token]) -> list[Token]:
        for link, queue in state.filled_queues(self.machine):
            found += [self._long[link].following(queue)] if link in self._long else queue
        return found + state.held(self.machine, self.packing.counters)
