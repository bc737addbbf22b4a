"""What each operation of an integer program gives, on object arrays of Python's integers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.fixed_point import OVERFLOWS, ROUNDINGS
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.program import IntegerProgram, Operation, Register

ENTRYWISE: Mapping[str, Callable[..., int]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "minimum": min,
    "maximum": max,
    "negative": operator.neg,
    "absolute": abs,
    "less": lambda a, b: int(a < b),
    "less_equal": lambda a, b: int(a <= b),
    "equal": lambda a, b: int(a == b),
    "not_equal": lambda a, b: int(a != b),
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "select": lambda a, b, c: b if a else c,
    "floor_divide": operator.floordiv,
    "root": math.isqrt,
}


def on_entries(operation: Operation) -> Callable[..., int]:
    """The function of single codes that an `Entrywise`, `Shift`, `Round` or `Fit` applies."""
    match operation:
        case ops.Shift(places):
            return lambda code: code << places
        case ops.Round(places, rounding):
            return lambda code: ROUNDINGS[rounding](code, 1 << places)
        case ops.Fit(bits, overflow):
            return lambda code: OVERFLOWS[overflow](code, 1 << (bits - 1))
    assert isinstance(operation, ops.Entrywise)
    return ENTRYWISE[operation.name]


def evaluate(operation: Operation, operands: Sequence[Array]) -> Array:
    """The value of a step that needs no more than its operands."""
    match operation:
        case ops.Literal(codes):
            return np.array(codes, object)
        case ops.Gather(numbers):
            return np.concatenate([np.zeros(1, object), *operands])[list(numbers)]
        case ops.Product(rows, inner, columns):
            return np.ravel(operands[0].reshape(rows, inner) @ operands[1].reshape(inner, columns))
        case ops.Total(count):
            return np.ravel(operands[0].reshape(-1, count).sum(axis=1))
        case ops.LookUp(row):
            return np.ravel(operands[0].reshape(-1, row)[operands[1].astype(int)])
        case ops.Require():
            return operands[0]
    return np.asarray(np.frompyfunc(on_entries(operation), len(operands), 1)(*operands), object)


def run_period(
    program: IntegerProgram,
    held: Sequence[Sequence[int]],
    samples: Sequence[Sequence[Sequence[int]]],
) -> tuple[list[list[int]], list[list[list[int]]]]:
    """The new codes of each register, and those of each sample of each output.

    ``held`` has the codes of each register, and ``samples`` those of each sample of each input.
    """
    values: list[Array] = []
    for step in program.steps:
        match step.operation:
            case ops.Read(port, sample):
                value = np.array(samples[port][sample], object)
            case ops.Setting(number):
                value = np.array(program.parameters[number].codes, object)
            case ops.Held(number):
                value = np.array(held[number], object)
            case ops.Require(reason) if not values[step.operands[0]][0]:
                raise DataError(f"{step.node}: {reason}, which has no meaning in integers.")
            case _:
                value = evaluate(step.operation, [values[each] for each in step.operands])
        assert all(step.word.low <= code <= step.word.high for code in value), step
        values.append(value)
    following = [
        _following(register, list(old), values[register.next].tolist())
        for register, old in zip(program.registers, held, strict=True)
    ]
    return following, [[values[at].tolist() for at in output.steps] for output in program.outputs]


def _following(register: Register, old: list[int], new: list[int]) -> list[int]:
    if register.enters == "last":
        return old[len(new) :] + new
    return new + old[: register.size - len(new)]
