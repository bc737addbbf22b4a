"""The pass that finds delay lines: state that is nothing but the past of some signal.

A line may be drawn as a chain of carries, each of which takes the value of the one before, or as
one carried array that shifts its entries along. Either way it becomes one buffer. A period `Enter`s
its new entries and reads others from the `Past`, and nothing in between is moved.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Carry, Enter, Gather, Past, Slide, Write, WriteAll
from flowgraph.scheduler.native.passes.ordering import postorder
from flowgraph.scheduler.native.program import Picks, Program, Step, Type

_WIDEST = 64  # entries a period; each has a row of its own, and more would crowd the cache


class Shift(NamedTuple):
    """How a carried array turns into its next value, with its entries counted row by row."""

    enters_last: bool  # whether the new entries come behind the old ones, or ahead of them
    entering: Picks

    @property
    def width(self) -> int:
        return len(self.entering.sources)

    def numbers(self, size: int) -> Array:
        """The entries of the array, as `Past` numbers them."""
        if self.enters_last:
            return np.arange(-size, 0)
        age, place = np.divmod(np.arange(size), self.width)
        return np.asarray(place - (age + 1) * self.width)

    def in_row(self, picks: Picks, own: int, size: int) -> Array | None:
        """Where some entries lie in the row of a `Slide`, if they are old ones and all the new ones.

        Whatever takes only some of the new entries may be needed to make the others.
        """
        first_old, first_new = (0, size) if self.enters_last else (self.width, 0)
        is_new = picks.sources != own
        if is_new.sum() != self.width:
            return None
        places = {pick: k for k, pick in enumerate(zip(*self.entering, strict=True), first_new)}
        taken = list(zip(*picks.at(is_new), strict=True))
        if places.keys() != set(taken):
            return None
        entries = picks.entries + first_old
        entries[is_new] = [places[pick] for pick in taken]
        return entries


class Line(NamedTuple):
    """What enters a line in each period, and the `Past` numbers of each carry that it holds."""

    source: Step
    holds: dict[int, Array]

    @property
    def width(self) -> int:
        return self.source.type.size

    @property
    def depth(self) -> int:
        """The periods for which an entry is kept."""
        return -(int(min(numbers.min() for numbers in self.holds.values())) // self.width)


class Flow(NamedTuple):
    """A program whose steps also write its outputs and fill its lines."""

    steps: list[Step]
    order: list[int]  # the steps that are needed, each behind its operands
    carries: dict[
        int, tuple[int, int]
    ]  # of those in no line: the step that reads it, and its source
    windows: dict[int, Shift]  # of those that shift as whole arrays
    lines: list[Line]


def shifts_of(program: Program) -> dict[int, Shift]:
    """The carries to which nothing happens in a period but a shift."""
    steps, shifts = program.steps, {}
    for carry, own in _readers(program).items():
        following = steps[program.carries[carry]]
        if isinstance(following.operation, Gather) and own in following.operands:
            shift = _shift(Picks.of(steps, program.carries[carry]), own)
            if shift is not None:
                shifts[carry] = shift
    return shifts


def _readers(program: Program) -> dict[int, int]:
    steps = program.steps if program.carries else ()
    return {x.operation.position: k for k, x in enumerate(steps) if isinstance(x.operation, Carry)}


def _shift(picks: Picks, own: int) -> Shift | None:
    size = len(picks.sources)
    if size < 2:
        return None
    moved = np.where(picks.sources == own, picks.entries - np.arange(size), 0)
    if (count := int(moved[0])) > 0 and (moved[:-count] == count).all():
        return Shift(True, picks.at(slice(-count, None)))
    if (count := -int(moved[-1])) > 0 and (moved[count:] == -count).all():
        return Shift(False, picks.at(slice(count)))
    return None


def echoes(program: Program, *states: Sequence[Token]) -> tuple[tuple[int, int], ...]:
    """`Program.echoes`: shifts that take in the same entries, and agree in each of these states.

    Once two such carries agree they always will, so one line can stand for both.
    """
    kinds, alike = program.carry_types, defaultdict[Hashable, list[int]](list)
    shifts = shifts_of(program)
    for carry, (enters_last, (sources, entries)) in shifts.items():
        alike[enters_last, kinds[carry].is_complex, sources.tobytes(), entries.tobytes()].append(
            carry
        )

    def agree(short: int, long: int, state: Sequence[Token]) -> bool:
        few, many = np.ravel(state[short]), np.ravel(state[long])
        newest = many[-len(few) :] if shifts[short].enters_last else many[: len(few)]
        return few.tobytes() == newest.tobytes()

    pairs = []
    for carries in alike.values():
        *shorter, longest = sorted(carries, key=lambda carry: kinds[carry].size)
        pairs += [(k, longest) for k in shorter if all(agree(k, longest, x) for x in states)]
    return tuple(pairs)


def find_lines(program: Program, shifts: dict[int, Shift]) -> list[Line]:
    """Every line of a program, however short."""
    kinds, echoed = program.carry_types, dict(program.echoes)
    lines = {
        carry: Line(_entering(program, carry, shift), {})
        for carry, shift in shifts.items()
        if carry not in echoed
    }
    for carry, shift in shifts.items():
        lines[echoed.get(carry, carry)].holds[carry] = shift.numbers(kinds[carry].size)
    for chain in _chains(program, shifts):
        source, size = program.carries[chain[0]], kinds[chain[0]].size
        whole = Step(Gather(np.arange(1, size + 1).tobytes()), _flat(kinds[chain[0]]), (source,))
        numbers = np.arange(size) - size * np.arange(1, len(chain) + 1)[:, None]
        lines[chain[0]] = Line(whole, dict(zip(chain, numbers, strict=True)))
    return [line for line in lines.values() if 0 < line.width <= _WIDEST]


def _flat(kind: Type, size: int | None = None) -> Type:
    return Type((kind.size if size is None else size,), kind.is_complex)


def _entering(program: Program, carry: int, shift: Shift) -> Step:
    kind = program.steps[program.carries[carry]].type
    return shift.entering.as_step(program.steps, _flat(kind, shift.width))


def _chains(program: Program, shifts: Collection[int]) -> list[list[int]]:
    """Carries that hand a value on, newest first. At a fork, the longest branch goes on."""
    followers: dict[int, list[int]] = {
        k: [] for k in range(len(program.carries)) if k not in shifts
    }
    heads = []
    for carry in followers:
        source = program.steps[program.carries[carry]].operation
        if isinstance(source, Carry) and source.position in followers:
            followers[source.position].append(carry)
        else:
            heads.append(carry)
    chains: dict[int, list[int]] = {}  # each oldest first, by its newest carry
    for carry in postorder(heads, followers.__getitem__):
        longest = max(followers[carry], key=lambda each: len(chains[each]), default=carry)
        chains[carry] = chains.pop(longest, [])
        chains[carry].append(carry)
    return [chain[::-1] for chain in chains.values() if len(chain) > 1]


def with_lines(program: Program, lines: list[Line], windows: dict[int, Shift]) -> Flow:
    """A program rewritten to use these lines. The ``windows`` shift as arrays."""
    steps, readers, kinds = list(program.steps), _readers(program), program.carry_types

    def add(step: Step) -> int:
        steps.append(step)
        return len(steps) - 1

    held = {carry: (k, x) for k, line in enumerate(lines) for carry, x in line.holds.items()}
    carries = {}
    for carry, source in enumerate(program.carries):
        if carry not in held:
            reader = readers[carry] if carry in readers else add(Step(Carry(carry), kinds[carry]))
            carries[carry] = reader, source
    if windows:
        _slide(program, steps, windows)
    ends = [k for k, step in enumerate(steps) if step.operation.checks]
    ends += [step for pair in carries.values() for step in pair]
    ends += [add(Step(Enter(k), x.source.type, (add(x.source),))) for k, x in enumerate(lines)]
    for signal, samples in enumerate(program.writes, len(program.inputs)):
        write = (
            WriteAll if len(samples) < (program.inputs + program.outputs)[signal].rate else Write
        )
        ends += [add(Step(write(signal, k), steps[x].type, (x,))) for k, x in enumerate(samples)]
    pasts = {readers[carry]: place for carry, place in held.items() if carry in readers}
    for position in postorder(ends, lambda at: steps[at].operands) if pasts else ():
        if isinstance(steps[position].operation, Gather):
            _read_from_lines(steps, position, pasts)
    needed = postorder(ends, lambda at: steps[at].operands)
    for position in pasts.keys() & needed:
        line, numbers = pasts[position]
        steps[position] = Step(Past(line, numbers.tobytes()), steps[position].type)
    return Flow(steps, _as_recorded(steps, needed, len(program.steps)), carries, windows, lines)


def _slide(program: Program, steps: list[Step], windows: dict[int, Shift]) -> None:
    """Give each window a `Slide`, and take from its row what would otherwise be a copy of it."""
    readers, takers = _readers(program), _gathers_from(program.steps)
    kinds, next_values = program.carry_types, {program.carries[carry] for carry in windows}
    for carry, shift in windows.items():
        own, kind, row = readers[carry], kinds[carry], len(steps) + 1
        steps.append(_entering(program, carry, shift))
        steps.append(Step(Slide(carry), _flat(kind, kind.size + shift.width), (own, row - 1)))
        following = np.arange(kind.size) + (shift.width if shift.enters_last else 0)
        steps[program.carries[carry]] = _picked(row, following, kind)
        for position in set(takers.get(own, ())) - next_values:
            entries = shift.in_row(Picks.of(program.steps, position), own, kind.size)
            if entries is not None:
                steps[position] = _picked(row, entries, steps[position].type)


def _gathers_from(steps: Sequence[Step]) -> dict[int, list[int]]:
    """For each step, the gathers of its number type that take it."""
    found = defaultdict(list)
    for position, (operation, kind, operands) in enumerate(steps):
        for each in operands if isinstance(operation, Gather) else ():
            if steps[each].type.is_complex == kind.is_complex:
                found[each].append(position)
    return found


def _picked(source: int, entries: Array, kind: Type) -> Step:
    return Step(Gather((entries + 1).tobytes()), kind, (source,))


def _read_from_lines(steps: list[Step], position: int, pasts: dict[int, tuple[int, Array]]) -> None:
    """Let a gather take from lines only the entries that it uses."""
    _, kind, operands = steps[position]
    if not any(each in pasts for each in operands):
        return
    picks = Picks.of(steps, position)
    for source, places in list(picks.by_source()):
        if source in pasts:
            line, numbers = pasts[source]
            entries, held = numbers[picks.entries[places]], steps[source].type
            past = Past(line, entries.tobytes())
            if len(entries) == kind.size and held.is_complex == kind.is_complex:
                steps[position] = Step(past, kind)
                return
            picks.sources[places], picks.entries[places] = len(steps), np.arange(len(entries))
            steps.append(Step(past, _flat(held, len(entries))))
    steps[position] = picks.as_step(steps, kind)


def _as_recorded(steps: list[Step], needed: list[int], recorded: int) -> list[int]:
    """Steps in their first order. One that was added follows its operands, to free their registers."""
    turns: dict[int, int] = {}
    for position in needed:
        if position < recorded:
            turns[position] = position
        else:
            turns[position] = max((turns[each] for each in steps[position].operands), default=-1)
    return sorted(needed, key=turns.__getitem__)
