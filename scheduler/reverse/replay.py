"""Doing the steps of a recorded program again: on numbers, or on stand-ins for a new program."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model import primitives
from flowgraph.model.symbolic import kernels
from flowgraph.model.symbolic.addresses import addresses_of, by_owner, picked
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Symbolic, Token
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.operations import Operation
from flowgraph.scheduler.native.passes.ordering import postorder
from flowgraph.scheduler.native.program import Program, Signal, Step, Type, simplify
from flowgraph.scheduler.native.recording.tape import Tape

Leaves: TypeAlias = Callable[[Operation, Type], Token]
"""Gives the value of a `Carry`, a `Read` or a `Constant`."""

ON_WHOLE_NUMBERS = ("whole_", "bitwise_", "invert", "left_shift", "right_shift")
"""How the names of the elementwise steps begin that numpy does on integers."""

_RENAMED: dict[str, Callable[..., Token]] = {
    "from_parts": kernels.from_parts,
    "power_or_root": np.power,
    "ldexp": lambda x, exponent: x * np.exp2(exponent),
}
_NEUTRAL_ONES = {"multiply": [(0, 1), (1, 0)], "power": [(0, 1)], "power_or_root": [(0, 1)]}
"""For some ufuncs: the place of an operand, and that of a 1 which leaves it as it is."""

_PRIMITIVES: dict[type[Operation], Callable[..., Token]] = {
    operations.Matmul: np.matmul,
    operations.Substitute: primitives.substitute,
    operations.Triangularize: primitives.triangularize,
    operations.LookUp: primitives.look_up,
    operations.SortingOrder: kernels.sorting_order,
    operations.Convolution: kernels.convolution,
    operations.Solve: kernels.solve,
    operations.Determinant: kernels.determinant,
    operations.Cholesky: kernels.cholesky,
    operations.Require: lambda condition: condition,
}


@dataclass(frozen=True)
class DifferentiatedAs(Operation):
    """The kernel of this name. No compiled program has it."""


def computed(operation: Operation, kind: Type, operands: Sequence[Token]) -> Token:
    """The result of a step, by the numpy that it was recorded from. It takes stand-ins too."""
    found = _function(operation, kind)(*operands)
    if found.dtype != kind.dtype:
        found = found.astype(kind.dtype)
    return found if isinstance(found, Symbolic) else found[()]


@functools.lru_cache(maxsize=4096)
def _function(operation: Operation, kind: Type) -> Callable[..., Token]:
    match operation:
        case operations.Literal(data):
            return lambda: np.frombuffer(data, kind.dtype).reshape(kind.shape)
        case operations.Gather(numbers):
            picks = np.frombuffer(numbers, np.int64).reshape(kind.shape)
            return lambda *sources: np.concatenate([np.zeros(1), *map(np.ravel, sources)])[picks]
        case operations.Elementwise(name) if name.startswith(ON_WHOLE_NUMBERS):
            ufunc = getattr(np, name.removeprefix("whole_"))
            return lambda *operands: ufunc(*(x.astype(np.int64) for x in operands))
        case operations.Elementwise(name):
            return _RENAMED.get(name) or getattr(np, name)
        case operations.Reduce(name):
            return functools.partial(getattr(np, name).reduce, axis=1)
        case operations.Accumulate(name):
            return functools.partial(getattr(np, name).accumulate, axis=1)
        case DifferentiatedAs():
            return kernels.differentiated_as
    return functools.partial(_PRIMITIVES[type(operation)], **vars(operation))


def is_leaf(operation: Operation) -> bool:
    """Whether a step's value comes from outside the program."""
    return isinstance(operation, operations.Carry | operations.Read | operations.Constant)


def evaluated(program: Program, leaves: Leaves) -> list[Token]:
    """The values of all the steps of one period, computed by numpy."""
    values: list[Token] = []
    for operation, kind, operands in program.steps:
        if is_leaf(operation):
            values.append(leaves(operation, kind))
        else:
            values.append(computed(operation, kind, [values[each] for each in operands]))
    return values


class Writer(Tape):
    """A tape for programs that are made from programs. The values of its stand-ins mean nothing.

    It reads through every rearrangement, so entries move once, and only those that are used.
    """

    def __init__(self) -> None:
        super().__init__()
        self._types: list[Type] = []
        self._known: dict[int, Token] = {}  # the values of the literals
        self._behind: dict[int, Array] = {}  # the addresses that each gather reads

    def add(self, operation: Operation, result: ArrayLike, *operands: Traced) -> Traced:
        value = np.asarray(result)
        step = Step(operation, Type.of(value), tuple([each.note for each in operands]))
        return self._stand_in(step, value.dtype)

    def leaf(self, operation: Operation, kind: Type) -> Traced:
        """A stand-in for a value that comes from outside."""
        return self._stand_in(Step(operation, kind), np.dtype(kind.dtype))

    def _stand_in(self, step: Step, dtype: np.dtype[np.generic]) -> Traced:
        step = self._folded(step)
        position = self._same_as(step)
        if position is None:
            position = self.steps.setdefault(step, len(self.steps))
        if position == len(self._types):
            self._types.append(step.type)
            if isinstance(step.operation, operations.Literal):
                self._known[position] = computed(step.operation, step.type, [])
        return Traced(self, np.zeros(step.type.shape, dtype)[()], position)

    def _folded(self, step: Step) -> Step:
        """A literal for arithmetic on literals, such as the exponent in the slope of a square."""
        operation, kind, operands = step
        is_plain = isinstance(operation, operations.Elementwise | operations.Gather)
        if not (is_plain and all(each in self._known for each in operands)):
            return step
        value = computed(operation, kind, [self._known[each] for each in operands])
        return Step(operations.Literal(value.tobytes()), kind)

    def _same_as(self, step: Step) -> int | None:
        """The operand that a step leaves as it is: a factor beside 1, or a base below it."""
        if isinstance(step.operation, operations.Elementwise):
            for kept, unit in _NEUTRAL_ONES.get(step.operation.name, ()):
                operand, one = step.operands[kept], self._known.get(step.operands[unit])
                if one is not None and np.all(one == 1) and self._types[operand] == step.type:
                    return operand
        return None

    def copy(self, operation: Operation, kind: Type, operands: Sequence[Token]) -> Traced:
        """A step of another program, on new operands."""
        sources = [self.lift(each) for each in operands]
        if isinstance(operation, DifferentiatedAs):
            return sources[0]
        if isinstance(operation, operations.Gather):
            numbers = np.frombuffer(operation.numbers, np.int64).reshape(kind.shape)
            return self._picked(sources, [numbers], np.dtype(kind.dtype))[0]
        step = Step(operation, kind, tuple([each.note for each in sources]))
        return self._stand_in(step, np.dtype(kind.dtype))

    def copy_all(
        self, program: Program, leaves: Leaves, given: Mapping[int, Traced] | None = None
    ) -> list[Traced]:
        """All the steps of another program, on new leaves, and with some ``given`` values."""
        values: list[Traced] = []
        for position, (operation, kind, operands) in enumerate(program.steps):
            if given and position in given:
                values.append(given[position])
            elif is_leaf(operation):
                values.append(self.lift(leaves(operation, kind)))
            else:
                values.append(self.copy(operation, kind, [values[each] for each in operands]))
        return values

    def addresses(self, stand_in: Traced) -> Array:
        """Where the entries of a stand-in come from. Their owners are steps that are no gathers."""
        if stand_in.note in self._behind:
            return self._behind[stand_in.note]
        return addresses_of(stand_in.note, stand_in.shape)

    def constant(self, value: object) -> Traced:
        literal = super().constant(value)
        if not np.any(np.asarray(value, complex).ravel().view(np.int64)):
            self._behind[literal.note] = np.zeros(literal.size, np.int64)
        return literal

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        return self._picked(sources, numberings, np.result_type(*{x.dtype for x in sources}))

    def _picked(
        self, sources: list[Traced], numberings: list[Array], dtype: np.dtype[np.generic]
    ) -> list[Traced]:
        pairs = zip(picked(list(map(self.addresses, sources)), numberings), numberings, strict=True)
        return [self._gathered(addresses, numbers.shape, dtype) for addresses, numbers in pairs]

    def _gathered(
        self, addresses: Array, shape: tuple[int, ...], dtype: np.dtype[np.generic]
    ) -> Traced:
        kind = Type(shape, dtype.kind == "c")
        numbers, owners, first = np.zeros(len(addresses), np.int64), [], 1
        for owner, places, entries in by_owner(addresses):
            numbers[places] = first + entries
            owners.append(owner)
            first += self._types[owner].size
        if not owners:
            return self.constant(np.zeros(shape, dtype))
        is_whole = self._types[owners[0]] == kind
        if is_whole and np.array_equal(addresses, addresses_of(owners[0], shape)):
            return Traced(self, np.zeros(shape, dtype)[()], owners[0])
        step = Step(operations.Gather(numbers.tobytes()), kind, tuple(owners))
        gather = self._stand_in(step, dtype)
        if gather.note not in self._known:
            self._behind[gather.note] = addresses
        return gather

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        """Its shape is found on operands that no primitive refuses."""
        first, *others = operands
        if first.ndim == 2:
            first = Traced(self, np.eye(*first.shape, dtype=first.dtype), first.note)
        return super().primitive(function, first, *others, **settings)

    def program(
        self,
        inputs: Sequence[Signal],
        writes: Sequence[Sequence[Token]],
        carries: Sequence[Token],
        constant_doubles: int,
        checks: Iterable[Traced] = (),
    ) -> Program:
        """The program that gives these samples and carries and makes these checks, and no more."""
        written = [[self.lift(x) for x in samples] for samples in writes]
        carried = tuple([self.lift(x).note for x in carries])
        steps = list(self.steps)
        ends = [*carried, *(x.note for each in (*written, checks) for x in each)]
        used = set(postorder(ends, lambda at: steps[at].operands))
        idle = Step(operations.Literal(b""), Type((0,), False))
        return simplify(
            Program(
                steps=tuple(x if k in used else idle for k, x in enumerate(steps)),
                inputs=tuple(inputs),
                outputs=tuple(Signal(Type.of(x[0]), len(x)) for x in written),
                writes=tuple(tuple(x.note for x in samples) for samples in written),
                carries=carried,
                constant_doubles=constant_doubles,
            )
        )
