"""The part of a machine's state that passes from one period to the next."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Array, Token, frozen, is_label, map_state
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.machine import Machine


def carried(machine: Machine) -> list[Token]:
    """The tokens on the edges, then those in the nodes' states."""
    tokens = [t for link, queue in machine.queues.items() if link.target.actor for t in queue]
    return tokens + [token for cell in machine.cells.values() for token in held_by(cell)]


def constants(machine: Machine) -> Array:
    """The constant coefficients as they are now, in the order in which a program reads them."""
    return pack(holder[0] for cell in machine.cells.values() for holder in cell.constants.values())


def held_by(cell: Cell) -> list[Token]:
    """The tokens in a node's state."""
    leaves: list[Token] = []
    map_state(leaves.append, cell.state)
    return [leaf for leaf in leaves if not is_label(leaf)]


def replace_carried(machine: Machine, tokens: Iterator[Token]) -> None:
    """Put other tokens in the places that `carried` lists."""
    for link, queue in machine.queues.items():
        if link.target.actor:
            for _ in range(len(queue)):
                queue.popleft()
                queue.append(next(tokens))
    for cell in machine.cells.values():
        cell.state = map_state(lambda leaf: leaf if is_label(leaf) else next(tokens), cell.state)


def layout(machine: Machine) -> tuple[Hashable, ...]:
    """All of the state but its numbers: an entry for each cell, then one for each edge."""
    return (
        *((cell.position, map_state(_outline, cell.state)) for cell in machine.cells.values()),
        *(tuple(map(Type.of, q)) for link, q in machine.queues.items() if link.target.actor),
    )


def _outline(leaf: Token | int | str | None) -> Hashable:
    return leaf if leaf is None or isinstance(leaf, int | str) else Type.of(leaf)


def pack(tokens: Iterable[Token]) -> Array:
    """Tokens end to end, as doubles."""
    return np.concatenate([np.zeros(0), *(np.ravel(token).view(np.float64) for token in tokens)])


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


def places(machine: Machine) -> dict[Actor, list[Place]]:
    """The places of each node's state and constants."""
    found: dict[Actor, list[Place]] = {actor: [] for actor in machine.cells}
    on_edges = (t for link, queue in machine.queues.items() if link.target.actor for t in queue)
    carry_end, constants_end = sum(Type.of(token).doubles for token in on_edges), 0
    for actor, cell in machine.cells.items():
        for kind in map(Type.of, held_by(cell)):
            found[actor].append(Place(True, carry_end, kind))
            carry_end += kind.doubles
        for kind in (Type.of(holder[0]) for holder in cell.constants.values()):
            found[actor].append(Place(False, constants_end, kind))
            constants_end += kind.doubles
    return found
