"""Which carries a machine's state makes, and how it gets into a buffer and back."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.netlist import Link
from flowgraph.model.tokens import Array, State, Symbolic, Token, frozen, map_state
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.tokens.cells import Queue
from flowgraph.scheduler.tokens.machine import Machine

_LONG_ABOVE = 16  # tokens on an edge; so few are best kept in registers
_MOST_SINGLY = 1_000


def long_edges(machine: Machine) -> list[Link]:
    """The edges on which many tokens of one type rest. Each such edge is carried as one array."""
    return [
        link
        for link, queue in state.filled_queues(machine)
        if len(queue) > _LONG_ABOVE and len(state.types_on(queue)) == 1
    ]


def crowded_edge(machine: Machine) -> Link | None:
    """An edge that is not long, since its tokens differ, but has too many to carry one by one."""
    crowded = (each for each in state.filled_queues(machine) if len(each[1]) > _MOST_SINGLY)
    return next((link for link, queue in crowded if len(state.types_on(queue)) > 1), None)


class Packing(NamedTuple):
    """The carries are the counters, then the tokens on the edges, then those in the nodes' states."""

    counters: state.Counters = ()
    widened: frozenset[int] = frozenset()  # the real carries that are taken as complex ones
    spread: tuple[tuple[int, tuple[int, ...]], ...] = ()  # scalar carries, and the shapes they take

    def carries(self, machine: Machine) -> list[Token]:
        """The value of each carry."""
        long, found = set(long_edges(machine)), self.counts(machine)
        for link, queue in state.filled_queues(machine):
            found += [_stacked(queue)] if link in long else queue
        found += state.held(machine, self.counters)
        for k, shape in self.spread:
            if k < len(found) and not found[k].ndim:
                found[k] = frozen(np.broadcast_to(found[k], shape))
        return [x.astype(complex) if k in self.widened else x for k, x in enumerate(found)]

    def counts(self, machine: Machine) -> list[Token]:
        """The value of each counter."""
        cells = list(machine.cells.values())
        leaves = (state.leaves_of(cells[cell])[leaf] for cell, leaf in self.counters)
        return [x if isinstance(x, Symbolic) else np.array(x, np.int64)[()] for x in leaves]

    def pack(self, machine: Machine) -> Array:
        """The carries end to end, as doubles."""
        carries, counters = self.carries(machine), len(self.counters)
        return state.pack([*(x.astype(float) for x in carries[:counters]), *carries[counters:]])

    def unpack(self, machine: Machine, buffer: Array, kinds: Sequence[Type]) -> None:
        """Undo `pack`."""
        carries = state.unpack(buffer, kinds)
        counts = [int(each) for each in itertools.islice(carries, len(self.counters))]
        long = set(long_edges(machine))
        for link, queue in state.filled_queues(machine):
            tokens = next(carries) if link in long else list(itertools.islice(carries, len(queue)))
            queue.clear()
            queue.extend(tokens)
        self.fill_states(machine, counts, carries)

    def fill_states(
        self, machine: Machine, counts: Sequence[int | Token], tokens: Iterator[Token]
    ) -> None:
        """Give the nodes other counters, and other tokens."""
        state.replace_held(machine, tokens)
        cells = list(machine.cells.values())
        for (cell, leaf), count in zip(self.counters, counts, strict=True):
            cells[cell].state = _with_leaf(cells[cell].state, leaf, count)


def _with_leaf(nest: State, place: int, new: int | Token) -> State:
    places = itertools.count()
    changed: State = map_state(lambda leaf: new if next(places) == place else leaf, nest)
    return changed


def _stacked(queue: Queue) -> Array:
    first = queue[0]
    return np.stack(list(queue)) if first.ndim else np.fromiter(queue, first.dtype, len(queue))
