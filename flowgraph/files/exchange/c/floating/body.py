"""The arithmetic of a period as statements, which change neither the state nor the outputs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

import numpy as np

from flowgraph.files.exchange.c.floating import gathers, kernels
from flowgraph.files.exchange.c.floating.expressions import At, Expression, Index, Kind, Value
from flowgraph.files.exchange.c.floating.named_tape import Note
from flowgraph.files.exchange.c.floating.period import Drawn
from flowgraph.files.exchange.c.floating.statements import Statements
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.passes.ordering import postorder
from flowgraph.scheduler.native.program import Picks, Step

_LONGEST_TERM = 72  # characters, so that a statement takes a line or two
_ENTRY_BY_ENTRY = (
    operations.Elementwise,
    operations.Gather,
    operations.Reduce,
    operations.Require,
)


class Body:
    """Writes the steps that the ``wanted`` ones and the checks need.

    A step gets a variable if it is a named wire, or is used twice. Otherwise it is a term in the
    expression of its user, or no more than that user's subscripts. Each step comes just before the
    first result that needs it, which keeps the work of a nested graph together, and after every
    check that was recorded before it.
    """

    def __init__(
        self,
        c: Statements,
        steps: Sequence[Step],
        notes: Sequence[Note],
        wanted: Collection[int],
        fetch: Callable[[Step], Value],
    ) -> None:
        """``fetch`` gives the steps that come from outside: inputs, parameters and the state."""
        self._c, self._steps, self._notes, self._fetch = c, steps, notes, fetch
        self.values: dict[int, Value] = {}
        self._users: dict[int, list[int | None]] = defaultdict(list, {k: [None] for k in wanted})
        self._arrays: dict[int, str] = {}  # the variables of the gathers that have one
        roots = sorted({*wanted, *(k for k, step in enumerate(steps) if _counts_if_unused(step))})
        order = list(postorder(roots, self._operands))
        for position in order:
            for operand in self._operands(position):
                self._users[operand].append(position)
        for position in order:
            self._write(position)

    def _operands(self, position: int) -> Sequence[int]:
        if isinstance(self._steps[position].operation, operations.Gather):
            return [source for source, _ in Picks.of(self._steps, position).by_source()]
        return self._steps[position].operands

    def _write(self, position: int) -> None:
        (operation, kind, operands), note = self._steps[position], self._notes[position]
        match operation:
            case operations.Literal(data):
                array: Array = np.frombuffer(data, kind.dtype).reshape(kind.shape)
                name = note.name or (f"{note.node.path[-1]} table" if note.node else "table")
                value = self._c.tables.of_numbers(array, name, note.node)
            case operations.Elementwise(name):
                value = self._settled(position, self._elementwise(position, name))
            case operations.Gather():
                value = self._gather(position)
            case operations.Require():
                value = self._require(note, self.values[operands[0]])
            case _ if operands:
                value = self._kernel(position)
            case _:
                value = self._fetch(self._steps[position])
        self.values[position] = value
        if not self._users[position] and not isinstance(operation, operations.Require):
            self._c.block.add(f"(void){value.at([Index()] * len(kind.shape)).text};")

    def _is_term(self, position: int, value: Value) -> bool:
        """Whether a value is short, and its one user takes each of its entries once."""
        user, *others = self._users[position]
        if others or user is None:
            return False
        operation, kind, _ = self._steps[user]
        sample = value.at([Index.of("i")] * len(value.shape))
        return (
            isinstance(operation, _ENTRY_BY_ENTRY)
            and (isinstance(operation, operations.Gather) or kind.size <= self._size(position))
            and len(sample.text) <= _LONGEST_TERM
        )

    def _size(self, position: int) -> int:
        return self._steps[position].type.size

    def _settled(self, position: int, value: Value) -> Value:
        """The value itself if it can wait for its user, and otherwise a variable that holds it."""
        note = self._notes[position]
        if not note.is_named and (not value.work or self._is_term(position, value)):
            return value
        self._c.credit([*value.work, note.node])
        return self._c.store(note.name or "t", value)

    def _elementwise(self, position: int, name: str) -> Value:
        _, kind, operands = self._steps[position]
        taken = [self.values[each] for each in operands]

        def entry(at: At) -> Expression:
            return self._c.apply(name, *(each.spread(at) for each in taken))

        work = (*(node for each in taken for node in each.work), self._notes[position].node)
        reads = frozenset().union(*(each.reads for each in taken))
        return Value(kind.shape, entry([Index()] * len(kind.shape)).kind, entry, work, reads)

    def _gather(self, position: int) -> Value:
        c, kind, note = self._c, self._steps[position].type, self._notes[position]
        picks, places = Picks.of(self._steps, position), np.arange(kind.size)
        parts = [(self.values[k], places[at], picks.entries[at]) for k, at in picks.by_source()]
        cuts = [gathers.boxes(kind.shape, to, entries) for _, to, entries in parts]
        has_zeros = bool((picks.sources < 0).any())
        if not has_zeros and len(cuts) == 1 and cuts[0] and len(cuts[0]) == 1:
            view = cuts[0][0].view(parts[0][0])
            return self._settled(position, _widened(c, view) if kind.is_complex else view)
        c.credit([*(node for source, *_ in parts for node in source.work), note.node])
        numbers = Kind.COMPLEX if kind.is_complex else Kind.REAL
        self._arrays[position], result = c.declare(
            note.name or "gathered", kind.shape, numbers, first="0" if has_zeros else None
        )
        for (source, to, entries), cut in zip(parts, cuts, strict=True):
            for box in cut or ():
                c.copy(result, box.view(source), box.corner)
            if cut is None:
                self._copy_by_table(result, to, source, entries)
        return result

    def _copy_by_table(self, result: Value, to: Array, source: Value, entries: Array) -> None:
        with self._c.span(len(to)) as i:

            def entry(value: Value, numbers: Array, name: str) -> Expression:
                if (numbers == np.arange(len(numbers))).all():
                    return value.at(i.unravelled(value.shape))
                kind = np.int16 if numbers.max() <= np.iinfo(np.int16).max else np.int32
                table = self._c.tables.of_integers(numbers.astype(kind), name)
                return value.at(Index.of(f"{table}[{i}]").unravelled(value.shape))

            self._c.assign(entry(result, to, "targets"), entry(source, entries, "sources"))

    def _require(self, note: Note, condition: Value) -> Value:
        self._c.credit([*condition.work, note.node])
        fails = self._c.apply("logical_not", condition.at([Index()] * len(condition.shape)))
        self._c.fail_if(fails.text, note.node, note.reason)
        return Value.uniform(Expression("true", Kind.TRUTH), ())

    def _kernel(self, position: int) -> Value:
        (operation, kind, operands), note = self._steps[position], self._notes[position]
        taken = [self.values[each] for each in operands]
        self._c.credit([*(node for each in taken for node in each.work), note.node])
        numbers = Kind.COMPLEX if kind.is_complex else Kind.REAL
        spare = self._arrays.get(operands[0]) if len(self._users[operands[0]]) == 1 else None
        result = kernels.Result(note.name, kind.shape, numbers, note.node, spare)
        return kernels.write(self._c, operation, result, *taken)


def _counts_if_unused(step: Step) -> bool:
    """Whether a step can fail, or moves a generator on."""
    can_fail = step.operation.checks and not isinstance(step.operation, operations.Determinant)
    return can_fail or isinstance(step.operation, Drawn)


def _widened(c: Statements, value: Value) -> Value:
    """The real entries of a complex array have to be complex, for their roots and logarithms."""
    if value.kind == Kind.COMPLEX:
        return value
    zero = c.precision.number(0.0)
    return value._replace(
        kind=Kind.COMPLEX, at=lambda at: c.apply("from_parts", value.at(at), zero)
    )
