"""The code of a single step, in a single period."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from functools import partial

import numpy as np

from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.assembly.arrays import FEW, Arrays, Pieces, Value, entry_of
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.kernels import butterflies, elimination, indexing, linalg
from flowgraph.scheduler.native.kernels.complex_ufuncs import COMPLEX
from flowgraph.scheduler.native.kernels.packed import packed_product
from flowgraph.scheduler.native.kernels.rotations import triangularize
from flowgraph.scheduler.native.kernels.ufuncs import REAL, Table
from flowgraph.scheduler.native.program import Step, Type


def emit_step(
    arrays: Arrays,
    steps: Sequence[Step],
    position: int,
    value_of: Callable[[int], Value | Pieces],
    fixed: Container[int],
    room: View | None = None,
) -> Value:
    """Emit a step that needs no more than its operands. The ``fixed`` steps never change.

    The result may be made in the ``room``, if that spares a copy.
    """
    operation, kind, operands = steps[position]
    match operation:
        case operations.Literal(data):
            return arrays.literal(np.frombuffer(data, kind.dtype).reshape(kind.shape))
        case operations.Constant(offset):
            return View.packed(arrays.code, ("%constants",), arrays.code.lanes, offset, kind)
    ufuncs = COMPLEX if any(steps[each].type.is_complex for each in operands) else REAL
    lowering = _lowering(operation, ufuncs, tuple(each in fixed for each in operands), room)
    return lowering(arrays, kind, *map(value_of, operands))


def pieces_of(step: Step, value_of: Callable[[int], Value], fixed: Container[int]) -> Pieces:
    """A `Gather`, of which nothing is emitted yet."""
    operation, kind, operands = step
    assert isinstance(operation, operations.Gather)
    numbers = np.frombuffer(operation.numbers, np.int64).reshape(kind.shape)
    return Pieces(numbers, kind, list(map(value_of, operands)), [k in fixed for k in operands])


def comes_by_columns(steps: Sequence[Step], position: int) -> bool:
    """Whether a step is the transpose of a part of a large factor, which then need not be turned."""
    operation, kind, operands = steps[position]
    if not isinstance(operation, operations.Gather) or len(operands) != 1:
        return False
    if not isinstance(steps[operands[0]].operation, operations.Triangularize):
        return False
    numbers = np.frombuffer(operation.numbers, np.int64).reshape(kind.shape)
    is_large_matrix = len(kind.shape) == 2 and kind.size > 2 * FEW
    return is_large_matrix and bool((abs(np.diff(numbers, axis=0)) == 1).all())


def _lowering(
    operation: operations.Operation, ufuncs: Table, fixed: tuple[bool, ...], room: View | None
) -> Callable[..., Value]:
    """What emits an operation, given the `Arrays`, the type of its result and its operands.

    ``fixed`` tells which operands are the same in every period.
    """
    match operation:
        case operations.Elementwise(name):
            return lambda arrays, kind, *operands: arrays.elementwise(ufuncs[name], kind, *operands)
        case operations.Gather(numbers):
            picks = np.frombuffer(numbers, np.int64)
            return lambda arrays, kind, *sources: arrays.gather(
                picks.reshape(kind.shape), kind, *sources, fixed=fixed
            )
        case operations.Reduce(name):
            return partial(linalg.reduce, function=ufuncs[name])
        case operations.Accumulate(name):
            return partial(linalg.accumulate, function=ufuncs[name])
        case operations.Matmul():
            return partial(linalg.matmul, fixed=fixed, room=room)
        case operations.Convolution(start):
            return partial(linalg.convolution, start=start)
        case operations.LookUp(mode):
            return partial(indexing.look_up, mode=mode, is_table_fixed=fixed[0])
        case operations.Solve():
            return partial(elimination.solve, is_matrix_fixed=fixed[0])
    return partial(_BY_THEIR_SETTINGS[type(operation)], **vars(operation))


def _require(arrays: Arrays, kind: Type, condition: Value) -> Value:
    arrays.code.leave_if(entry_of(condition).equals(0.0))
    return condition


_BY_THEIR_SETTINGS: dict[type[operations.Operation], Callable[..., Value]] = {
    operations.Require: _require,
    operations.Substitute: linalg.substitute,
    operations.SortingOrder: indexing.sorting_order,
    operations.Sort: indexing.sort,
    operations.Determinant: elimination.determinant,
    operations.Cholesky: elimination.cholesky,
    operations.Triangularize: triangularize,
    operations.PackedProduct: packed_product,
    operations.Fourier: butterflies.fourier,
}
"""What needs no more than the fields of its operation, which it takes as keywords."""
