"""States that start as real scalars, and turn complex or into arrays.

A complex signal takes a period to reach each next delay of a filter, as do several channels, and no
two of those periods are alike. Where the scalars are only added and scaled meanwhile, they can have
their last type from the start.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from flowgraph.scheduler.native.operations import Carry, Elementwise, Gather, Matmul, Reduce
from flowgraph.scheduler.native.passes.ordering import postorder
from flowgraph.scheduler.native.program import Step

_LINEAR = frozenset(
    {Matmul(), Reduce("add"), *map(Elementwise, ("add", "subtract", "multiply", "negative"))}
)


def turning_complex(
    steps: Sequence[Step], carries: Sequence[int], writes: Collection[int]
) -> frozenset[int]:
    """The real carries that will turn complex; none, if anything could tell that they did so early."""
    readers, users = _readers_and_users(steps, carries)

    def is_real(position: int) -> bool:
        return not steps[position].type.is_complex

    first = [k for k, x in enumerate(carries) if is_real(readers[k]) and not is_real(x)]
    reached = set(postorder((readers[k] for k in first), lambda k: users[k] if is_real(k) else ()))
    is_unnoticed = not any(is_real(k) and k in reached for k in writes) and all(
        isinstance(steps[k].operation, Carry | Gather) or steps[k].operation in _LINEAR
        for k in reached
    )
    ever = (k for k, reader in readers.items() if reader in reached and is_real(reader))
    return frozenset(ever if is_unnoticed else ())


def turning_into_arrays(
    steps: Sequence[Step], carries: Sequence[int], noticed: Collection[int]
) -> tuple[tuple[int, tuple[int, ...]], ...]:
    """The scalar carries that will get a shape, with that; none, if a ``noticed`` step would too."""
    readers, users = _readers_and_users(steps, carries)

    def shape(position: int) -> tuple[int, ...]:
        return steps[position].type.shape

    first = [k for k, x in enumerate(carries) if not shape(readers[k]) and shape(x)]
    shapes = {shape(carries[k]) for k in first}
    reached = set(postorder((readers[k] for k in first), lambda k: () if shape(k) else users[k]))
    is_unnoticed = len(shapes) == 1 and all(
        isinstance(steps[k].operation, Elementwise) and shape(k) in shapes
        if shape(k)
        else isinstance(steps[k].operation, Carry | Elementwise) and k not in noticed
        for k in reached
    )
    return (
        tuple((k, min(shapes)) for k, x in readers.items() if x in reached) if is_unnoticed else ()
    )


def _readers_and_users(
    steps: Sequence[Step], carries: Sequence[int]
) -> tuple[dict[int, int], dict[int, list[int]]]:
    """The step that reads each carry; and those that take each step, now or in the next period."""
    readers = {
        x.operation.position: k for k, x in enumerate(steps) if isinstance(x.operation, Carry)
    }
    users = defaultdict(list)
    for position, step in enumerate(steps):
        for each in step.operands:
            users[each].append(position)
    for carry, source in enumerate(carries):
        users[source].append(readers[carry])
    return readers, users
