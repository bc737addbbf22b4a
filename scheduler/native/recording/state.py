"""The part of a machine's state that passes from one period to the next."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from flowgraph.model.netlist import Actor, Link
from flowgraph.model.tokens import Array, Leaf, Symbolic, Token, frozen, is_label, map_state
from flowgraph.scheduler.native.program import SCALAR_TYPES, Type
from flowgraph.scheduler.tokens.cells import Cell, Queue
from flowgraph.scheduler.tokens.machine import Machine

Counters: TypeAlias = tuple[tuple[int, int], ...]
"""Whole numbers that change, each by the number of its cell and of its leaf in that cell's state.

Compiled code carries them. It takes any other whole number in a state as fixed.
"""

_EXACT_BELOW = 2**53  # compiled code holds whole numbers as reals


def inner_queues(machine: Machine) -> Iterable[tuple[Link, Queue]]:
    """The edges that end at a node."""
    return machine.inner.items()


def filled_queues(machine: Machine) -> list[tuple[Link, Queue]]:
    """Those of the `inner_queues` that hold tokens. In a large graph, they are mostly few."""
    return list(itertools.compress(machine.inner.items(), machine.inner.values()))


def carried(machine: Machine) -> list[Token]:
    """The tokens on the edges, then those in the nodes' states."""
    return [token for _, queue in filled_queues(machine) for token in queue] + held(machine)


def constants(machine: Machine) -> Array:
    """The constant coefficients as they are now, in the order in which a program reads them."""
    return pack(holder[0] for cell in machine.cells.values() for holder in cell.constants.values())


def leaves_of(cell: Cell) -> list[Leaf]:
    """The tokens and labels in a node's state."""
    leaves: list[Leaf] = []
    map_state(leaves.append, cell.state)
    return leaves


def held_by(cell: Cell) -> list[Token]:
    """The tokens in a node's state."""
    return [cast("Token", leaf) for leaf in leaves_of(cell) if not is_label(leaf)]


def held(machine: Machine, counters: Counters = ()) -> list[Token]:
    """The tokens in all the nodes' states. The stand-in for a counter is none of them."""
    return [
        cast("Token", leaf)
        for k, cell in enumerate(machine.cells.values())
        if cell.state is not None
        for place, leaf in enumerate(leaves_of(cell))
        if not is_label(leaf) and (k, place) not in counters
    ]


def replace_carried(machine: Machine, tokens: Iterator[Token]) -> None:
    """Put other tokens in the places that `carried` lists."""
    for _, queue in filled_queues(machine):
        for _ in range(len(queue)):
            queue.popleft()
            queue.append(next(tokens))
    replace_held(machine, tokens)


def replace_held(machine: Machine, tokens: Iterator[Token]) -> None:
    """Put other tokens in the places that `held` lists."""
    for cell in machine.cells.values():
        if cell.state is not None:
            cell.state = map_state(
                lambda leaf: leaf if is_label(leaf) else next(tokens), cell.state
            )


def layout(machine: Machine, counters: Counters = ()) -> tuple[Hashable, ...]:
    """All of the state but its numbers: an entry for each cell, then one for each edge."""
    edges = [types_on(queue) if queue else () for queue in machine.inner.values()]
    return (*outlines(machine, counters), *edges)


def outlines(machine: Machine, counters: Counters) -> list[Hashable]:
    """The `layout` of each cell."""
    cells = list(machine.cells.values())
    found: list[Hashable] = [
        cell.position if cell.state is None else (cell.position, map_state(_outline, cell.state))
        for cell in cells
    ]
    for k in {k for k, _ in counters}:
        leaves = enumerate(leaves_of(cells[k]))
        kinds = [int if (k, at) in counters and is_whole(x) else _outline(x) for at, x in leaves]
        found[k] = cells[k].position, map_state(lambda _: None, cells[k].state), *kinds
    return found


def is_whole(leaf: Leaf) -> bool:
    """Whether a leaf can be a counter, or is the stand-in for one."""
    if isinstance(leaf, Symbolic):
        return bool(leaf.dtype.kind == "i")
    return type(leaf) is int and abs(leaf) < _EXACT_BELOW


def _outline(leaf: Leaf) -> Hashable:
    return leaf if leaf is None or isinstance(leaf, int | str) else Type.of(cast("Token", leaf))


def types_on(queue: Collection[Token]) -> tuple[tuple[Type, int], ...]:
    """The types of some tokens in turn, each with the number that have it in a row."""
    if not queue:
        return ()
    if len(classes := set(map(type, queue))) == 1 and classes <= SCALAR_TYPES.keys():
        return ((SCALAR_TYPES[classes.pop()], len(queue)),)  # quickly, for a million
    return tuple((kind, len(list(run))) for kind, run in itertools.groupby(map(Type.of, queue)))


def pack(tokens: Iterable[Token]) -> Array:
    """Tokens end to end, as doubles."""
    parts = [np.zeros(0)]
    for kind, alike in itertools.groupby(tokens, type):
        run = list(alike)
        arrays = [np.array(run)] if kind in SCALAR_TYPES else map(np.ravel, run)
        parts += [array.view(np.float64) for array in arrays]
    return np.concatenate(parts)


def unpack(buffer: Array, kinds: Iterable[Type]) -> Iterator[Token]:
    """Undo `pack`."""
    buffer, offset = frozen(buffer), 0
    for kind in kinds:
        yield buffer[offset : offset + kind.doubles].view(kind.dtype).reshape(kind.shape)[()]
        offset += kind.doubles


class Place(NamedTuple):
    """Where a token of a node lies: among the carried tokens, or among the constants."""

    is_carried: bool
    start: int
    type: Type

    def within(self, buffer: Array) -> Array:
        """The token as a view of its buffer. Any axes in front of the buffer's last one stay."""
        doubles = buffer[..., self.start : self.start + self.type.doubles]
        return doubles.view(self.type.dtype).reshape((*buffer.shape[:-1], *self.type.shape))


def places(machine: Machine, carries: Sequence[Type]) -> dict[Actor, list[Place]]:
    """The places of each node's state and constants. The states are the last of the ``carries``."""
    found: dict[Actor, list[Place]] = {actor: [] for actor in machine.cells}
    first = len(carries) - len(held(machine))
    kinds, carry_end, constants_end = (
        iter(carries[first:]),
        sum(x.doubles for x in carries[:first]),
        0,
    )
    for actor, cell in machine.cells.items():
        for kind in itertools.islice(kinds, 0 if cell.state is None else len(held_by(cell))):
            found[actor].append(Place(True, carry_end, kind))
            carry_end += kind.doubles
        for kind in (Type.of(holder[0]) for holder in cell.constants.values()):
            found[actor].append(Place(False, constants_end, kind))
            constants_end += kind.doubles
    return found
