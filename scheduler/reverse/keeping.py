"""What a run has to keep of its states, so that each period can be taken backward.

Only the entries that the derivatives depend on are needed. One that merely moves on, as along a
delay line, is still there a period later, and the backward pass moves it back. The rest is *kept*.
From the states, the backward pass computes the other values of a period again, unless it would take
longer to compute one than to keep that too.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.symbolic.addresses import addresses_of, by_owner
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.operations import Carry, Gather, Operation, Read
from flowgraph.scheduler.native.program import Picks, Program, Signal, Step, Type
from flowgraph.scheduler.reverse.replay import Writer, is_leaf
from flowgraph.scheduler.reverse.transposition import fixed_steps

_WORTH_KEEPING = 24
"""Operations for each entry of a value. To write an entry and read it again takes about as long."""

_QUICK = frozenset(
    "add subtract multiply negative square absolute conjugate real imag where maximum minimum equal "
    "not_equal less less_equal greater greater_equal isnan logical_and logical_or logical_not".split()
)
_SLOW = 8
"""The operations that any other elementwise step counts as."""


class Keeping(NamedTuple):
    """Two programs, of which the first writes what the second needs to know of a period."""

    forward: Program
    """The period, which also writes the kept values and entries."""
    backward: Program
    """It reads those in place of whole states, and also carries the states in ``held``."""
    held: list[int]


def keeping(
    period: Program, before: Sequence[Type], backward: Program, taken: int, *, moves_back: bool
) -> Keeping:
    """``backward`` reads each whole state after the period's signals, and takes so many carries."""
    first, tape = len(period.inputs), Writer()
    states = [tape.leaf(Carry(k), kind) for k, kind in enumerate(before)]
    values = tape.copy_all(period, tape.leaf)
    carries = [values[position] for position in period.carries]
    known = known_forward(tape, backward, period)
    following = {x.note: k for k, x in enumerate(carries) if moves_back and x.size}
    costly = _costly(backward, known)
    needed = entries_read(backward, first, before, given=costly)
    are_states = {
        x: k for x in costly if (k := following.get(known[x].note)) is not None and needed[k].all()
    }
    later = _addresses_later(tape, states, carries if moves_back else [], needed)
    lost = [np.flatnonzero(x & (moved == 0)) for x, moved in zip(needed, later, strict=True)]
    held = sorted({*are_states.values(), *(k for x in later for k, _, _ in by_owner(x))})

    kept_states = [k for k, entries in enumerate(lost) if len(entries)]
    kept_values = [x for x in costly if x not in are_states]
    samples = [part(states[k], lost[k]) for k in kept_states] + [known[x] for x in kept_values]
    writes: list[list[Token]] = [[values[period.writes[0][0]]], *([x] for x in samples)]
    checks = [x for x, step in zip(values, period.steps, strict=True) if step.operation.checks]
    forward = tape.program(period.inputs, writes, carries, period.constant_doubles, checks)

    tape = Writer()
    reads = [tape.leaf(Read(first + k, 0), Type.of(x)) for k, x in enumerate(samples)]
    holds = {k: tape.leaf(Carry(taken + i), before[k]) for i, k in enumerate(held)}
    of_state = dict(zip(kept_states, reads, strict=False))

    def state(k: int) -> Token:
        parts = [(holds[owner], at, own) for owner, at, own in by_owner(later[k])]
        parts += [(of_state[k], lost[k], np.arange(len(lost[k])))] if k in of_state else []
        return assembled(tape, before[k], parts)

    def leaf(operation: Operation, kind: Type) -> Token:
        if isinstance(operation, Read) and operation.signal >= first:
            return state(operation.signal - first)
        return tape.leaf(operation, kind)

    given = dict(zip(kept_values, reads[len(kept_states) :], strict=True))
    values = tape.copy_all(backward, leaf, given | {x: holds[k] for x, k in are_states.items()})
    program = tape.program(
        [*period.inputs, *(Signal(Type.of(x), 1) for x in samples)],
        [[values[position] for position in positions] for positions in backward.writes],
        [*(values[position] for position in backward.carries), *map(state, held)],
        period.constant_doubles,
    )
    return Keeping(forward, program, held)


def part(state: Token, entries: Array) -> Token:
    """Some entries of a state, in its own shape if they are all."""
    return state if len(entries) == state.size else np.squeeze(np.ravel(state)[entries])


def assembled(tape: Writer, kind: Type, parts: Sequence[tuple[Token, Array, Array]]) -> Token:
    """An array with, for each part, some entries of a source at some places. The rest is zero."""
    numbers, first = np.zeros(kind.size, np.int64), 1
    for source, places, entries in parts:
        numbers[places] = first + entries
        first += source.size
    return tape.copy(Gather(numbers.tobytes()), kind, [source for source, _, _ in parts])


def _addresses_later(
    tape: Writer, states: Sequence[Traced], carries: Sequence[Traced], needed: Sequence[Array]
) -> list[Array]:
    """For each needed entry of a state, its address among those that are needed a period later."""
    later = [np.zeros(state.size, np.int64) for state in states]
    state_at = {state.note: k for k, state in enumerate(states)}
    for k, carry in enumerate(carries):
        for owner, places, entries in by_owner(np.where(needed[k], tape.addresses(carry), 0)):
            if owner in state_at and states[state_at[owner]].dtype == carry.dtype:
                later[state_at[owner]][entries] = addresses_of(k, carry.shape)[places]
    return [np.where(is_needed, x, 0) for is_needed, x in zip(needed, later, strict=True)]


def known_forward(tape: Writer, backward: Program, period: Program) -> dict[int, Traced]:
    """The steps of the backward program that repeat one of the period's, which is on the tape."""
    first, count = len(period.inputs), len(tape.steps)

    def leaf(operation: Operation, kind: Type) -> Token:
        match operation:
            case Read(signal, _) if signal >= first:
                operation = Carry(signal - first)
            case Read(signal, sample):
                operation = Read(signal, period.inputs[signal].rate - 1 - sample)
            case Carry(position):
                operation = Carry(-1 - position)  # a weight, which the period does not have
        return tape.leaf(operation, kind)

    return {k: x for k, x in enumerate(tape.copy_all(backward, leaf)) if x.note < count}


def _costly(backward: Program, known: Collection[int]) -> list[int]:
    """The repeated steps that the rest takes, and that are better kept than computed."""
    steps, fixed = backward.steps, fixed_steps(backward)
    taken = {*backward.carries, *(x for positions in backward.writes for x in positions)}
    for position, (operation, _, operands) in reversed(list(enumerate(steps))):
        if position not in known or (position in taken and isinstance(operation, Gather)):
            taken.update(operands)
    costs, costly = [0.0] * len(steps), []
    for position, step in enumerate(steps):
        if position not in known or fixed[position] or is_leaf(step.operation):
            continue
        cost = _work(step, steps) + sum(costs[x] for x in set(step.operands))
        is_candidate = position in taken and not isinstance(step.operation, Gather)
        if is_candidate and 0 < _WORTH_KEEPING * step.type.size <= cost:
            costly.append(position)
        elif not is_candidate:  # a candidate is computed in any case, and is then there for all
            costs[position] = min(cost, 1e9)
    return costly


def _work(step: Step, steps: Sequence[Step]) -> float:
    """About how many operations a step takes."""
    operands, size = [steps[x].type for x in step.operands], step.type.size
    match step.operation:
        case Gather() | operations.LookUp():
            return 0
        case operations.Elementwise(name):
            return size * (1 if name in _QUICK else _SLOW)
        case operations.Matmul():
            return size * operands[0].shape[-1]
        case operations.Convolution():
            return size * operands[1].size
        case operations.Reduce() | operations.Accumulate():
            return operands[0].size
    return math.pow(operands[0].size, 1.5)


def entries_read(
    backward: Program, first: int, states: Sequence[Type], given: Collection[int] = ()
) -> list[Array]:
    """For each state, which of its entries the program reads, if some steps are ``given`` to it."""
    needed, steps = [np.zeros(kind.size, bool) for kind in states], backward.steps
    state_at = {
        position: operation.signal - first
        for position, (operation, _, _) in enumerate(steps)
        if isinstance(operation, Read) and operation.signal >= first
    }
    wholly = {*backward.carries, *(x for positions in backward.writes for x in positions)}
    used = set(wholly)
    for position, (operation, _, operands) in reversed(list(enumerate(steps))):
        if position in given or position not in used:
            continue
        used.update(operands)
        if not isinstance(operation, Gather):
            wholly.update(operands)
        elif not state_at.keys().isdisjoint(operands):
            for source, places in (picks := Picks.of(steps, position)).by_source():
                if source in state_at:
                    needed[state_at[source]][picks.entries[places]] = True
    for position in wholly & state_at.keys():
        needed[state_at[position]][:] = True
    return needed
