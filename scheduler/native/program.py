"""One period of a graph as a typed array program. It holds no data, so it is the cache key."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Gather, Literal, Operation

_REMEMBERED_GATHERS = 8  # a large array is often taken apart by many steps in a row
_FEW_PICKS = 16  # for so few, sorting them with numpy takes longer than looking at each


class Type(NamedTuple):
    """A shape and a number type. Truth values are stored as the reals 0 and 1."""

    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def of(cls, token: Token) -> Type:
        return SCALAR_TYPES.get(type(token)) or cls(token.shape, token.dtype.kind == "c")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def doubles(self) -> int:
        return self.size * (2 if self.is_complex else 1)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.is_complex else np.float64


SCALAR_TYPES: dict[type, Type] = {np.float64: Type((), False), np.complex128: Type((), True)}


class Step(NamedTuple):
    """An operation, the type of its result, and the positions of the earlier steps that it takes."""

    operation: Operation
    type: Type
    operands: tuple[int, ...] = ()


class Signal(NamedTuple):
    """Samples that enter or leave the loop: their type, and how many a period."""

    type: Type
    rate: int


@dataclass(frozen=True)
class Program:
    """The steps of a period, and which of them are written out and carried to the next."""

    steps: tuple[Step, ...]
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    writes: tuple[tuple[int, ...], ...]  # for each output, the step of each sample
    carries: tuple[int, ...]  # in the order of the carry buffer
    constant_doubles: int
    echoes: tuple[tuple[int, int], ...] = ()
    """Pairs of carries, of which the first holds nothing but the newest entries of the second."""

    @cached_property
    def _hash(self) -> int:
        return hash((self.steps, self.writes, self.carries))

    @property
    def carry_types(self) -> list[Type]:
        return [self.steps[position].type for position in self.carries]

    def __hash__(self) -> int:
        return self._hash  # every run looks up its kernel, and a short run must not pay for that


class Picks(NamedTuple):
    """For each entry of an array: the step that it comes from, and its number there from 0.

    The step -1 stands for a zero.
    """

    sources: Array
    entries: Array

    @classmethod
    def of(cls, steps: Sequence[Step], position: int) -> Picks:
        """Those of a `Gather`. The entries of any other step are its own."""
        operation, kind, operands = steps[position]
        if not isinstance(operation, Gather):
            return cls(np.full(kind.size, position), np.arange(kind.size))
        numbers = np.frombuffer(operation.numbers, np.int64)
        sizes = [steps[each].type.size for each in operands]
        starts = np.array([0, *itertools.accumulate(sizes, initial=1)])
        owners = starts.searchsorted(numbers, side="right") - 1
        return cls(np.array([-1, *operands])[owners], numbers - starts[owners])

    def at(self, index: Array | slice) -> Picks:
        return Picks(self.sources[index], self.entries[index])

    def by_source(self) -> Iterator[tuple[int, Array | slice]]:
        """Each step that gives entries, and the places that they take."""
        if len(self.sources) <= _FEW_PICKS:
            distinct = sorted(set(self.sources.tolist()) - {-1})
            yield from ((source, (self.sources == source).nonzero()[0]) for source in distinct)
            return
        if (self.sources == self.sources[0]).all():
            yield from ((x, slice(None)) for x in self.sources[:1].tolist() if x >= 0)
            return
        order = np.argsort(self.sources, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(self.sources[order])) + 1):
            if (source := int(self.sources[places[0]])) >= 0:
                yield source, places

    def as_step(self, steps: Sequence[Step], kind: Type) -> Step:
        """The step that gathers these entries, from no operand that it does not need."""
        numbers, operands, first = np.zeros(kind.size, np.int64), [], 1
        for source, places in self.by_source():
            numbers[places] = first + self.entries[places]
            operands.append(source)
            first += steps[source].type.size
        if not operands:
            return Step(Literal(bytes(8 * kind.doubles)), kind)
        return Step(Gather(numbers.tobytes()), kind, tuple(operands))


def simplify(program: Program) -> Program:
    """Fuse chains of rearrangements, then drop the steps that nothing depends on."""
    used = _without_unused(program)
    steps = tuple(fused(used.steps))
    return used if steps == used.steps else _without_unused(replace(used, steps=steps))


def fused(recorded: Sequence[Step], kept: Container[int] = ()) -> list[Step]:
    """Let each gather read past the gathers among its operands, so that entries move only once.

    It does not read past those that are ``kept``.
    """
    steps = list(recorded)
    picks_of = functools.lru_cache(_REMEMBERED_GATHERS)(lambda at: Picks.of(steps, at))
    for position, (operation, kind, operands) in enumerate(recorded):
        if isinstance(operation, Gather) and any(
            isinstance(steps[each].operation, Gather) for each in operands
        ):
            outer = Picks.of(steps, position)
            for source, places in list(outer.by_source()):
                if isinstance(steps[source].operation, Gather) and source not in kept:
                    behind = picks_of(source).at(outer.entries[places])
                    outer.sources[places], outer.entries[places] = behind
            steps[position] = outer.as_step(steps, kind)
    return steps


def _without_unused(program: Program) -> Program:
    needed = {*program.carries, *(position for each in program.writes for position in each)}
    for position in reversed(range(len(program.steps))):
        step = program.steps[position]
        if position in needed or step.operation.checks:
            needed.add(position)
            needed.update(step.operands)
    if len(needed) == len(program.steps):
        return program
    moved = {old: new for new, old in enumerate(sorted(needed))}

    def renumber(positions: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(map(moved.__getitem__, positions))

    kept = map(program.steps.__getitem__, moved)
    return replace(
        program,
        steps=tuple([Step(operation, kind, renumber(taken)) for operation, kind, taken in kept]),
        writes=tuple(map(renumber, program.writes)),
        carries=renumber(program.carries),
    )
