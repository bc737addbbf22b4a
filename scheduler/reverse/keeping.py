"""What a run has to keep of its states, so that each period can be taken backward.

Only the entries that the derivatives depend on are needed. One that merely moves on, as along a
delay line, is still there a period later, and the backward pass moves it back. The rest is *kept*.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.symbolic.addresses import addresses_of, by_owner, picked
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Carry, Gather, Operation, Read
from flowgraph.scheduler.native.program import Program, Signal, Type
from flowgraph.scheduler.reverse.replay import Writer


class Keeping(NamedTuple):
    """Two programs, of which the first writes what the second reads of the states."""

    forward: Program
    """The period, which also writes the kept entries of each carry in ``kept``."""
    backward: Program
    """It reads those in place of whole states, and also carries the states in ``held``."""
    kept: list[int]
    held: list[int]


def keeping(
    period: Program,
    before: Sequence[Type],
    backward: Program,
    taken: Sequence[Type],
    *,
    moves_back: bool,
) -> Keeping:
    """``backward`` reads each whole state after the period's signals, and carries types ``taken``."""
    first = len(period.inputs)
    needed = _entries_read(backward, first, before)
    tape = Writer()
    states = [tape.leaf(Carry(k), kind) for k, kind in enumerate(before)]
    values = tape.copy_all(period, tape.leaf)
    carries = [values[position] for position in period.carries]

    # For each entry of a state, the address that it has among the states a period later.
    later = [np.zeros(kind.size, np.int64) for kind in before]
    state_at = {state.note: k for k, state in enumerate(states)}
    for k, carry in enumerate(carries if moves_back else []):
        for owner, places, entries in by_owner(np.where(needed[k], tape.addresses(carry), 0)):
            if owner in state_at and before[state_at[owner]].is_complex == before[k].is_complex:
                later[state_at[owner]][entries] = addresses_of(k, carry.shape)[places]
    later = [np.where(is_needed, x, 0) for is_needed, x in zip(needed, later, strict=True)]
    lost = [np.flatnonzero(x & (moved == 0)) for x, moved in zip(needed, later, strict=True)]
    kept = [k for k, entries in enumerate(lost) if len(entries)]
    held = sorted({owner for addresses in later for owner, _, _ in by_owner(addresses)})

    samples = [_part(states[k], lost[k]) for k in kept]
    writes: list[list[Token]] = [[values[period.writes[0][0]]], *([x] for x in samples)]
    forward = tape.program(period.inputs, writes, carries, period.constant_doubles)

    tape = Writer()
    reads = {k: tape.leaf(Read(first + i, 0), Type.of(samples[i])) for i, k in enumerate(kept)}
    holds = {k: tape.leaf(Carry(len(taken) + i), before[k]) for i, k in enumerate(held)}

    def state(k: int) -> Token:
        sources: list[Token] = []
        numbers = np.zeros(before[k].size, np.int64)
        parts = [(holds[owner], *where) for owner, *where in by_owner(later[k])]
        parts += [(reads[k], lost[k], np.arange(len(lost[k])))] if k in reads else []
        for source, places, entries in parts:
            numbers[places] = 1 + sum(x.size for x in sources) + entries
            sources.append(source)
        return tape.copy(Gather(numbers.tobytes()), before[k], sources)

    def leaf(operation: Operation, kind: Type) -> Token:
        if isinstance(operation, Read) and operation.signal >= first:
            return state(operation.signal - first)
        return tape.leaf(operation, kind)

    values = tape.copy_all(backward, leaf)
    program = tape.program(
        [*period.inputs, *(Signal(Type.of(x), 1) for x in samples)],
        [[values[position] for position in positions] for positions in backward.writes],
        [*(values[position] for position in backward.carries), *map(state, held)],
        period.constant_doubles,
    )
    return Keeping(forward, program, kept, held)


def _part(state: Token, entries: Array) -> Token:
    return state if len(entries) == state.size else np.squeeze(np.ravel(state)[entries])


def _entries_read(backward: Program, first: int, states: Sequence[Type]) -> list[Array]:
    """For each state, which of its entries the program reads."""
    needed = [np.zeros(kind.size, bool) for kind in states]
    state_at = {
        position: operation.signal - first
        for position, (operation, _, _) in enumerate(backward.steps)
        if isinstance(operation, Read) and operation.signal >= first
    }
    wholly = {*backward.carries, *(x for positions in backward.writes for x in positions)}
    for operation, _, operands in backward.steps:
        if not isinstance(operation, Gather):
            wholly.update(operands)
        elif not state_at.keys().isdisjoint(operands):
            sources = [addresses_of(x, backward.steps[x].type.shape) for x in operands]
            (addresses,) = picked(sources, [np.frombuffer(operation.numbers, np.int64)])
            for owner, _, entries in by_owner(addresses):
                if owner in state_at:
                    needed[state_at[owner]][entries] = True
    for position in wholly & state_at.keys():
        needed[state_at[position]][:] = True
    return needed
