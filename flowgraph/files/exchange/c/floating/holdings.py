"""What a machine holds between two periods, place by place."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from flowgraph.model.netlist import Actor, Link
from flowgraph.model.tokens import Leaf, State, Symbolic, Token, is_label, map_state
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.tokens.machine import Machine


class Place(NamedTuple):
    """A leaf of a node's state, a token on an edge, or with no ``number`` all tokens on an edge.

    Where the shape of what lies there changes as a run starts, each shape is a place of its own.
    """

    holder: Actor | Link
    number: int | None
    shape: tuple[int, ...]
    name: str


def in_states(machine: Machine, counters: state.Counters) -> dict[Place, Token]:
    """The tokens and the counters in the nodes' states."""
    found: dict[Place, Token] = {}
    for k, (actor, cell) in enumerate(machine.cells.items()):
        names = _names_of_leaves(actor.name, cell.state)
        for number, (leaf, name) in enumerate(zip(state.leaves_of(cell), names, strict=True)):
            if not is_label(leaf) or ((k, number) in counters and state.is_whole(leaf)):
                token = np.array(leaf)[()] if is_label(leaf) else cast("Token", leaf)
                found[Place(actor, number, token.shape, name)] = token
    return found


def _names_of_leaves(name: str, nest: State) -> Iterator[str]:
    if not isinstance(nest, tuple):
        yield name
        return
    for field, part in zip(getattr(nest, "_fields", range(len(nest))), nest, strict=True):
        yield from _names_of_leaves(f"{name}.{field}", part)


def on_edge(link: Link, tokens: Sequence[Token]) -> dict[Place, Token]:
    """The tokens on an edge: as one array, oldest first, if there are several of one shape."""
    if len(tokens) > 1 and len({token.shape for token in tokens}) == 1:
        return {whole_edge(link, tokens): np.stack(tokens)}
    return {Place(link, k, x.shape, str(link.source)): x for k, x in enumerate(tokens)}


def whole_edge(link: Link, tokens: Sequence[Token]) -> Place:
    """The place of several tokens of one shape."""
    return Place(link, None, (len(tokens), *tokens[0].shape), str(link.source))


def holdings(machine: Machine, counters: state.Counters) -> dict[Place, Token]:
    """All that a machine holds."""
    found = in_states(machine, counters)
    for link, queue in state.inner_queues(machine):
        found |= on_edge(link, list(queue))
    return found


def put(machine: Machine, place: Place, value: Token, most: int | None = None) -> None:
    """Put a value in a place. Of a whole edge, only the ``most`` oldest tokens are replaced."""
    if isinstance(place.holder, Actor):
        cell, numbers = machine.cells[place.holder], itertools.count()
        cell.state = map_state(lambda x: value if next(numbers) == place.number else x, cell.state)
        return
    queue = machine.queues[place.holder]
    if place.number is not None:
        queue[place.number] = value
        return
    oldest = list(value[:most])
    replaced = [queue.popleft() for _ in oldest]
    if isinstance(value, Symbolic):  # the array is complex as soon as any of its tokens is
        pairs = zip(oldest, replaced, strict=True)
        oldest = [new if new.dtype == old.dtype else new.real for new, old in pairs]
    queue.extendleft(reversed(oldest))


def left_on_edge(
    link: Link, tokens: Sequence[Token], line: Token | None, taken: int
) -> Mapping[Place, Token]:
    """`on_edge` after a period that has ``taken`` some tokens. ``line`` stood for all before it."""
    kept = 0 if line is None else len(line) - taken
    if line is None or kept <= 0:
        return on_edge(link, tokens)
    new = tokens[kept:]
    if len(tokens) == 1 or any(token.shape != line.shape[1:] for token in new):
        return on_edge(link, [*line[taken:], *new])
    parts = [line[taken:], np.stack(new)] if new else [line[taken:]]
    return {whole_edge(link, tokens): np.concatenate(parts) if new or taken else line}


def changed_whole_numbers(
    before: Sequence[Collection[Leaf]], twin: Machine, *, only_by_data: bool
) -> state.Counters:
    """Those in the states that were taken as fixed, and are not, given each cell's leaves before."""
    found = []
    for k, (cell, old) in enumerate(zip(twin.cells.values(), before, strict=True)):
        for number, (new, was) in enumerate(itertools.zip_longest(state.leaves_of(cell), old)):
            is_counting = type(was) is int and not only_by_data
            if state.is_whole(new) and (isinstance(new, Symbolic) or (is_counting and new != was)):
                found.append((k, number))
    return tuple(found)
