"""The transpose of the linearization of a period, as a program of its own."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.symbolic.addresses import by_owner
from flowgraph.model.symbolic.derivatives import Derivatives
from flowgraph.model.symbolic.linear_maps import LinearMap
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.operations import Carry, Constant, Operation, Read
from flowgraph.scheduler.native.program import Program, Signal, Type
from flowgraph.scheduler.reverse.replay import ON_WHOLE_NUMBERS, Leaves, Writer, computed, is_leaf


class Wanted(NamedTuple):
    """What a period's results are differentiated by."""

    constant_doubles: int  # the parameters lie among so many of the first constants
    carries: frozenset[int]
    signals: frozenset[int]

    def includes(self, operation: Operation) -> bool:
        """Whether a step is one of these."""
        match operation:
            case Constant(offset):
                return offset < self.constant_doubles
            case Carry(position):
                return position in self.carries
            case Read(signal):
                return signal in self.signals
        return False


class Product(NamedTuple):
    """How the two outputs of a `Postponed` weight add to the sums."""

    height: int
    is_scatter: bool
    targets: list[tuple[int, Array, Array]]  # a sum, places in the weight, and that sum's entries


class Transposed(NamedTuple):
    """A period taken backward.

    The program reads the period's signals in reverse order, and then each carry that the period
    began with. It carries the weights of the wanted carries, and then the sums: the weight so far
    of each step in ``summed``. It writes the weights of the wanted signals, in reverse order, and
    then two factors for each of the ``products``.
    """

    program: Program
    summed: list[int]
    products: list[Product]


def moving_steps(program: Program, wanted: Wanted) -> list[bool]:
    """For each step, whether it depends on something that is wanted."""
    moves: list[bool] = []
    for operation, _, operands in program.steps:
        moves.append(wanted.includes(operation) or any(moves[each] for each in operands))
    return moves


def moving_carries(program: Program, wanted: Wanted) -> frozenset[int]:
    """The carries that depend on something wanted, once the period is over."""
    moves = moving_steps(program, wanted)
    return frozenset(k for k, position in enumerate(program.carries) if moves[position])


def with_all_that_moves(loop: Program, wanted: Wanted) -> Wanted:
    """``wanted``, with the carries that come to depend on it in any later period."""
    readers: list[list[int]] = [[] for _ in loop.steps]
    leaves = {x.operation: k for k, x in enumerate(loop.steps) if isinstance(x.operation, Carry)}
    for position, step in enumerate(loop.steps):
        for operand in step.operands:
            readers[operand].append(position)
    for k, position in enumerate(loop.carries):
        readers[position] += [leaves[Carry(k)]] if Carry(k) in leaves else []
    pending = [k for k, step in enumerate(loop.steps) if wanted.includes(step.operation)]
    reached = set(pending)
    while pending:
        fresh = set(readers[pending.pop()]) - reached
        reached |= fresh
        pending += fresh
    moving = {k for k, position in enumerate(loop.carries) if position in reached}
    return wanted._replace(carries=wanted.carries | moving)


def fixed_steps(program: Program) -> list[bool]:
    """For each step, whether it is the same in every period."""
    fixed: list[bool] = []
    for operation, _, operands in program.steps:
        fixed.append(not operation.varies and all(fixed[each] for each in operands))
    return fixed


def _settings(program: Program, wanted: Wanted) -> list[int]:
    """The steps that depend on parameters alone, and that the others take or only rearrange."""
    fixed, moves = fixed_steps(program), moving_steps(program, wanted)
    taken = {*program.carries, *program.writes[0]}
    for position, (operation, _, operands) in reversed(list(enumerate(program.steps))):
        if not fixed[position] or (position in taken and isinstance(operation, operations.Gather)):
            taken.update(operands)
    kept = (k for k in sorted(taken) if fixed[k] and moves[k])
    return [k for k in kept if not isinstance(program.steps[k].operation, operations.Gather)]


class Linearization:
    """The steps of a program on a new tape, with their changes when some of them are changed."""

    def __init__(
        self,
        tape: Writer,
        program: Program,
        leaves: Leaves,
        variables: Collection[int],
        *,
        guarded: bool,
    ) -> None:
        self.tape, self.program = tape, program
        self.map, self._slopes = LinearMap(guarded=guarded), Derivatives.along_one_direction()
        self.owners: dict[int, int] = {}
        """The number that the linear map has for each variable, by its step."""
        self._values: list[Traced] = []
        self._changes: list[Token | None] = []
        for position, (operation, kind, operands) in enumerate(program.steps):
            change = None
            if is_leaf(operation):
                value = leaves(operation, kind)
            elif position in variables or not self._has_slope(operation, operands):
                value = self._copied(operation, kind, operands)
            else:
                moving = [Traced(self._slopes, self._values[k], self._changes[k]) for k in operands]
                result = self._slopes.lift(computed(operation, kind, moving))
                value, change = result.value, result.note
                if not isinstance(
                    operation, operations.Triangularize
                ):  # whose slope brings it along
                    value = self._copied(operation, kind, operands)
            if position in variables:
                self.owners[position], change = self.map.variable((*kind.shape, 1), kind.dtype)
            self._values.append(tape.lift(value).as_token())
            self._changes.append(change)

    def _has_slope(self, operation: Operation, operands: Sequence[int]) -> bool:
        if isinstance(operation, operations.Elementwise):
            if operation.name.startswith(ON_WHOLE_NUMBERS):
                return False
        elif isinstance(operation, operations.Require):
            return False
        return any(self._changes[k] is not None for k in operands)

    def _copied(self, operation: Operation, kind: Type, operands: Sequence[int]) -> Traced:
        values = [self._values[k] for k in operands]
        if isinstance(operation, operations.Require):  # it held on the way forward
            return values[0]
        return self.tape.copy(operation, kind, values)

    def transposed(self, weights: Iterable[tuple[int, Token]]) -> dict[int, Token]:
        """From the weights of some steps to those of the variables that they depend on."""
        for position, weight in weights:
            self.map.weigh(self._changes[position], weight)
        found = self.map.transpose()
        return {
            position: self._typed(found[owner], self.program.steps[position].type)
            for position, owner in self.owners.items()
            if owner in found
        }

    def _typed(self, weight: Token, kind: Type) -> Token:
        return self.tape.lift(np.reshape(weight, kind.shape)).astype(kind.dtype)


def backward_leaves(tape: Writer, program: Program) -> Leaves:
    """The leaves of a period, as a `Transposed` program gets them."""

    def leaf(operation: Operation, kind: Type) -> Token:
        match operation:
            case Read(signal, sample):
                operation = Read(signal, program.inputs[signal].rate - 1 - sample)
            case Carry(position):
                operation = Read(len(program.inputs) + position, 0)
        return tape.leaf(operation, kind)

    return leaf


def zeros(kind: Type) -> Token:
    """The weight of what nothing depends on."""
    return np.zeros(kind.shape, kind.dtype)


def transposed(
    program: Program, before: Sequence[Type], wanted: Wanted, after: Collection[int], guarded: bool
) -> Transposed:
    """``after`` are the carries that have a weight when the period is over."""
    tape, steps = Writer(), program.steps
    summed = _settings(program, wanted)
    leaves = {
        x.operation: k
        for k, x in enumerate(steps)
        if x.operation.varies and wanted.includes(x.operation)
    }
    variables = {*summed, *leaves.values()}
    period = Linearization(
        tape, program, backward_leaves(tape, program), variables, guarded=guarded
    )
    sum_of = {period.owners[position]: k for k, position in enumerate(summed)}
    period.map.patient.update(sum_of)

    ends = [program.carries[k] for k in sorted(after)]
    given = [tape.leaf(Carry(k), steps[x].type) for k, x in enumerate(ends + summed)]
    seed = (program.writes[0][0], np.ones(()))
    found = period.transposed([seed, *zip(ends, given, strict=False)])

    def weight(leaf: Operation, kind: Type) -> Token:
        return found.get(leaves.get(leaf, -1), zeros(kind))

    sums = zip(summed, given[len(ends) :], strict=True)
    carries = [weight(Carry(k), before[k]) for k in sorted(wanted.carries)]
    carries += [total + found[x] if x in found else total for x, total in sums]
    writes = [
        [weight(Read(k, sample), kind) for sample in reversed(range(rate))]
        for k, (kind, rate) in enumerate(program.inputs)
        if k in wanted.signals
    ]
    products = []
    for left, right, addresses, is_scatter in period.map.postponed:
        writes += [[left], [right]]
        targets = [(sum_of[owner], at, own) for owner, at, own in by_owner(addresses.ravel())]
        products.append(Product(len(addresses), is_scatter, targets))
    inputs = [*program.inputs, *(Signal(kind, 1) for kind in before)]
    return Transposed(
        tape.program(inputs, writes, carries, program.constant_doubles), summed, products
    )


def to_parameters(
    program: Program, summed: Sequence[int], parameters: Mapping[int, Type], guarded: bool
) -> Program:
    """What carries the sums of a `Transposed` period into the weights of the parameters.

    It runs once, since these steps are the same in every period. ``parameters`` is by offset.
    """
    tape, steps = Writer(), program.steps
    fixed = fixed_steps(program)

    def leaf(operation: Operation, kind: Type) -> Token:
        return zeros(kind) if operation.varies else tape.leaf(operation, kind)

    places = {
        x.operation.offset: k for k, x in enumerate(steps) if isinstance(x.operation, Constant)
    }
    variables = {places[offset] for offset in parameters if offset in places}
    idle = steps[0]._replace(operation=Carry(0), type=Type((), False), operands=())
    settings = Program(
        tuple(step if fixed[k] else idle for k, step in enumerate(steps)), (), (), (), (), 0
    )
    once = Linearization(tape, settings, leaf, variables, guarded=guarded)
    found = once.transposed((x, tape.leaf(Carry(k), steps[x].type)) for k, x in enumerate(summed))
    weights = [found.get(places.get(x, -1), zeros(kind)) for x, kind in parameters.items()]
    return tape.program([], [], weights, program.constant_doubles)
