"""The registers of an integer program: how wide each has to be, and which are delay lines."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from flowgraph.model.fixed_point import MOST_BITS
from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Token
from flowgraph.scheduler.integer.builder import TRUTH, codes_of, hull
from flowgraph.scheduler.integer.marks import Arrives, Chooses, Leaves
from flowgraph.scheduler.integer.program import IntegerProgram, Output, Register, Word
from flowgraph.scheduler.integer.ratios import Arithmetic
from flowgraph.scheduler.native import operations as recorded
from flowgraph.scheduler.native.program import Program

COUNTER = Word(1 - 2**MOST_BITS, 2**MOST_BITS - 1, 0)
"""The whole numbers that a recorded program can carry."""

_WIDEST_STORED = 64


class Carried(NamedTuple):
    """One of a recording's carries, with its value as the period begins, which is finite."""

    name: str
    node: Actor | None
    value: Token
    is_counter: bool

    def word(self) -> Word:
        """The least that holds the value."""
        codes, point = codes_of(np.unique(self.value))
        return Word(min(codes, default=0), max(codes, default=0), point)

    def codes(self, point: int) -> tuple[int, ...]:
        distinct, places = np.unique(np.ravel(self.value), return_inverse=True)
        codes, own = codes_of(distinct)
        lined_up = np.array([code and code << point - own for code in codes], object)
        return tuple(lined_up[places].tolist())


def words_of(
    program: Program, carried: Sequence[Carried], groups: Iterable[Sequence[int]] | None = None
) -> list[Word]:
    """For each carry, or each of these groups of steps: a word for all formats that can get there."""
    if groups is not None:
        return [hull(_reaching(program, carried, group)) for group in groups]
    return [
        COUNTER if each.is_counter else hull([*_reaching(program, carried, [at]), each.word()])
        for each, at in zip(carried, program.carries, strict=True)
    ]


def _reaching(program: Program, carried: Sequence[Carried], starts: Sequence[int]) -> list[Word]:
    """Between the firings, tokens are only moved, or chosen among."""
    waiting, seen, words = list(starts), set(starts), []
    while waiting:
        operation, _, operands = program.steps[waiting.pop()]
        if isinstance(operation, Leaves | Arrives):
            words.append(TRUTH if operation.format is None else Word.of(operation.format))
            continue
        if isinstance(operation, Chooses):
            operands = operands[1:]
        if isinstance(operation, recorded.Carry):
            words.append(carried[operation.position].word())
            operands = (program.carries[operation.position],)
        waiting += set(operands) - seen
        seen.update(operands)
    return words


def next_value(
    exact: Arithmetic, following: int, held: int | None, word: Word
) -> tuple[int, Literal["first", "last"] | None]:
    """The ``next`` and ``enters`` of a register that the step ``held`` reads."""
    steps = exact.steps
    following = steps.at_point(following, word.point)
    if word == COUNTER and steps.word(following).width > word.width:
        ends = [steps.literal([end]) for end in word[:2]]
        within = steps.binary("minimum", steps.binary("maximum", following, ends[0]), ends[1])
        exact.faults = {"counts beyond 2**53": None}
        exact.require(steps.binary("not_equal", following, within))
        return within, None
    (sources, entries), size = steps.picks(following), steps.size(following)
    if size < 2:
        return following, None
    moved = np.where(sources == held, entries - np.arange(size), 0)
    if (count := int(moved[0])) > 0 and (moved[:-count] == count).all():
        return steps.take(following, np.arange(size - count, size)), "last"
    if (count := -int(moved[-1])) > 0 and (moved[count:] == -count).all():
        return steps.take(following, np.arange(count)), "first"
    return following, None


def too_wide_to_store(program: IntegerProgram) -> str | None:
    """Why some register or output does not fit into a processor's widest integer, if one does not."""
    stored: list[Register | Output] = [*program.registers, *program.outputs]
    for each in stored:
        if each.word.width > _WIDEST_STORED:
            return f"the formats that meet in {each.name!r} span over {_WIDEST_STORED} bits"
    return None
