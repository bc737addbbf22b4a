"""States that start as real zeros and turn complex.

A complex signal takes a period to reach each next delay of a filter, and no two of those periods are
alike. Where the real numbers are only added and scaled meanwhile, they can be complex from the start.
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
    readers = {
        x.operation.position: k for k, x in enumerate(steps) if isinstance(x.operation, Carry)
    }
    users = defaultdict(list)
    for position, step in enumerate(steps):
        for each in step.operands:
            users[each].append(position)
    for carry, source in enumerate(carries):
        users[source].append(readers[carry])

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
