"""One period of a graph as a typed array program. It holds no data, so it is the cache key."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np


class Type(NamedTuple):
    """A shape and a number type. Truth values are stored as the reals 0 and 1."""

    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def of(cls, token: Any) -> Type:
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


class Op(NamedTuple):
    """One step. Its operands are the positions of earlier steps.

    The leaves are ``literal`` (its bytes), ``constant`` and ``carry`` (an offset into that buffer)
    and ``read`` (a signal, and a sample within the period). The other steps are numpy's ufuncs,
    ``where``, ``real``, ``imag``, ``gather``, ``reduce``, ``matmul`` and the primitives.
    """

    name: str
    type: Type
    operands: tuple[int, ...] = ()
    setting: Hashable = None


class Signal(NamedTuple):
    """Samples that enter or leave the loop: their type, and how many a period."""

    type: Type
    rate: int


class Program(NamedTuple):
    """The steps of a period, and which of them are written out and carried to the next."""

    ops: tuple[Op, ...]
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    writes: tuple[tuple[int, ...], ...]  # for each output, the step of each sample
    carries: tuple[int, ...]  # in the order of the carry buffer
    constant_doubles: int


_FUSED_ABOVE = 16  # smaller arrays live in registers, where moving costs nothing


def _fused(op: Op, ops: list[Op]) -> Op:
    """A gather that reads past the gathers among its operands, so that entries move only once."""
    sources: dict[int, int] = {}  # each source, with the number of its first entry

    def numbers_of(step: int) -> Any:
        if step not in sources:
            sources[step] = 1 + sum(ops[each].type.size for each in sources)
        return np.arange(ops[step].type.size) + sources[step]

    def through(gather: Op, read: Any) -> Any:
        setting: Any = gather.setting
        return np.concatenate([[0], *map(read, gather.operands)])[np.frombuffer(setting, np.int64)]

    def past(step: int) -> Any:
        return through(ops[step], numbers_of) if ops[step].name == "gather" else numbers_of(step)

    if not any(ops[step].name == "gather" for step in op.operands):
        return op
    numbers = through(op, past).astype(np.int64)
    return Op("gather", op.type, tuple(sources), numbers.tobytes())


def simplify(program: Program) -> Program:
    """Fuse chains of rearrangements, then drop the steps that nothing depends on."""
    ops: list[Op] = []
    for op in program.ops:
        ops.append(_fused(op, ops) if op.name == "gather" and op.type.size > _FUSED_ABOVE else op)
    program = program._replace(ops=tuple(ops))
    needed = {*program.carries, *(step for steps in program.writes for step in steps)}
    for position in reversed(range(len(program.ops))):
        op = program.ops[position]
        if position in needed or op.name == "require":
            needed.add(position)
            needed.update(op.operands)
    moved = {old: new for new, old in enumerate(sorted(needed))}

    def renumber(steps: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(moved[step] for step in steps)

    kept = (program.ops[old] for old in moved)
    return program._replace(
        ops=tuple(Op(op.name, op.type, renumber(op.operands), op.setting) for op in kept),
        writes=tuple(map(renumber, program.writes)),
        carries=renumber(program.carries),
    )
