"""One period of a graph as a typed array program. It holds no data, so it is the cache key."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Gather, Operation


class Type(NamedTuple):
    """A shape and a number type. Truth values are stored as the reals 0 and 1."""

    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def of(cls, token: Token) -> Type:
        return cls(token.shape, token.dtype.kind == "c")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def doubles(self) -> int:
        return self.size * (2 if self.is_complex else 1)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.is_complex else np.float64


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
    _hash: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_hash", hash((self.steps, self.writes, self.carries)))

    @property
    def carry_types(self) -> list[Type]:
        return [self.steps[position].type for position in self.carries]

    def __hash__(self) -> int:
        return self._hash  # every run looks up its kernel, and a short run must not pay for that


_FUSED_ABOVE = 16  # smaller arrays live in registers, where moving costs nothing


def simplify(program: Program) -> Program:
    """Fuse chains of rearrangements, then drop the steps that nothing depends on."""
    steps: list[Step] = []
    for step in program.steps:
        steps.append(_fused(step, steps) if step.type.size > _FUSED_ABOVE else step)
    return _without_unused(replace(program, steps=tuple(steps)))


def _fused(step: Step, steps: list[Step]) -> Step:
    """A gather that reads past the gathers among its operands, so that entries move only once."""
    inner = (steps[position].operation for position in step.operands)
    if not isinstance(step.operation, Gather) or not any(isinstance(x, Gather) for x in inner):
        return step
    sources: dict[int, int] = {}  # each source, with the number of its first entry

    def own_numbers(position: int) -> Array:
        if position not in sources:
            sources[position] = 1 + sum(steps[each].type.size for each in sources)
        return np.arange(steps[position].type.size) + sources[position]

    def picked(gather: Gather, operands: tuple[int, ...], read: Callable[[int], Array]) -> Array:
        return np.concatenate([[0], *map(read, operands)])[np.frombuffer(gather.numbers, np.int64)]

    def numbers_behind(position: int) -> Array:
        operation, _, operands = steps[position]
        if isinstance(operation, Gather):
            return picked(operation, operands, own_numbers)
        return own_numbers(position)

    numbers = picked(step.operation, step.operands, numbers_behind).astype(np.int64)
    return Step(Gather(numbers.tobytes()), step.type, tuple(sources))


def _without_unused(program: Program) -> Program:
    needed = {*program.carries, *(position for each in program.writes for position in each)}
    for position in reversed(range(len(program.steps))):
        step = program.steps[position]
        if position in needed or step.operation.checks:
            needed.add(position)
            needed.update(step.operands)
    moved = {old: new for new, old in enumerate(sorted(needed))}

    def renumber(positions: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(moved[position] for position in positions)

    kept = (program.steps[old] for old in moved)
    return replace(
        program,
        steps=tuple(Step(step.operation, step.type, renumber(step.operands)) for step in kept),
        writes=tuple(map(renumber, program.writes)),
        carries=renumber(program.carries),
    )
