"""The statements that compute the steps of an integer program.

A step that only its neighbour uses becomes a part of that one's expression, and a rearrangement
becomes an index. Any other step is a variable, which bears the name of its node.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from flowgraph.files.exchange.c.fixed import expressions as c
from flowgraph.files.exchange.c.fixed.arrays import Index, Value, Writing, linear
from flowgraph.files.exchange.c.fixed.expressions import Term
from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.program import IntegerProgram, Step

_LONGEST_PART = 60  # characters of an expression that may become a part of another
_MOST_SINGLY = 4  # entries of a gather that are assigned one by one
_ENTRYWISE = ops.Entrywise | ops.Shift | ops.Round | ops.Fit


class Body:
    """Writes the steps, and keeps their ``values``. ``fetch`` gives those that come from a struct."""

    def __init__(
        self, program: IntegerProgram, out: Writing, fetch: Callable[[Step], Value]
    ) -> None:
        self._steps, self._out, self._fetch = program.steps, out, fetch
        uses = Counter(at for step in program.steps for at in step.operands)
        uses.update(at for output in program.outputs for at in output.steps)
        uses.update(register.next for register in program.registers)
        self._parts = {
            at
            for step in program.steps
            for at in step.operands
            if uses[at] == 1 and _can_be_part(program.steps[at], step)
        }
        self._users = {at: step.node for step in reversed(program.steps) for at in step.operands}
        self._node: Actor | None = None
        self.values: list[Value] = []
        for at, step in enumerate(program.steps):
            self.values.append(self._value(at, step, [self.values[x] for x in step.operands]))

    def _named(self, step: Step) -> str:
        """The name of a step that is about to be written, under the heading of its node."""
        if step.node is not self._node and step.node is not None:
            self._node = step.node
            self._out.block.remark(f"{step.node.name}, {step.node.location}")
        name = step.node.name if step.node else "tokens"
        return {"out": name, "": f"{name} part"}.get(step.port, f"{name} {step.port}")

    def _value(self, at: int, step: Step, operands: list[Value]) -> Value:
        match step.operation:
            case ops.Literal(codes):
                user = self._users.get(at)
                return self._out.constants(f"{user.name} table" if user else "table", codes)
            case ops.Read() | ops.Setting() | ops.Held():
                return self._fetch(step)
            case ops.Gather() as gather:
                return self._gather(step, operands, gather)
            case ops.Require(reason):
                self._named(step)
                code = self._out.module.failure(step.node.name if step.node else "", f"{reason}.")
                with self._out.block.within(f"if (!({c.condition(operands[0].at(0)).text}))"):
                    self._out.block.add(f"return {code};")
                return operands[0]
            case ops.Product() | ops.Total():
                return self._sums(step, operands)
            case ops.LookUp(row):
                return self._looked_up(step, row, *operands)
        return self._entrywise(at, step, operands)

    def _entrywise(self, at: int, step: Step, operands: list[Value]) -> Value:
        bits = c.computed_bits(room_of(self._steps, step))

        def entry(k: Index) -> Term:
            return c.applied(step.operation, bits, [each.at(k) for each in operands])

        value = Value(step.size, entry)
        if at in self._parts and len(entry("i").text) <= _LONGEST_PART:
            return value
        return self._out.store(self._named(step), value, step.word.width)

    def _looked_up(self, step: Step, row: int, rows: Value, index: Value) -> Value:
        result = self._out.declare(self._named(step), step.size, c.stored_bits(step.word.width))
        with self._out.each("i", index.size) as i, self._out.each("j", row) as j:
            chosen = linear(index.at(i).passed(32).text, row, j)
            self._out.assign(result.at(linear(i, row, j)), rows.at(chosen))
        return result

    def _sums(self, step: Step, operands: list[Value]) -> Value:
        out, bits, shape = self._out, c.computed_bits(room_of(self._steps, step)), step.operation
        if isinstance(shape, ops.Total):
            shape = ops.Product(step.size, shape.count, 1)
        assert isinstance(shape, ops.Product)
        result = out.declare(self._named(step), step.size, bits)
        with out.each("i", shape.rows) as i, out.each("j", shape.columns) as j:
            total = result.at(linear(i, shape.columns, j))
            out.assign(total, c.number(0, 8))
            with out.each("k", shape.inner) as k:
                term = operands[0].at(linear(i, shape.inner, k))
                for right in operands[1:]:
                    term = c.infix("multiply", bits, term, right.at(linear(k, shape.columns, j)))
                out.assign(total, c.infix("add", bits, total, term))
        return result

    def _gather(self, step: Step, operands: list[Value], gather: ops.Gather) -> Value:
        sources = [self._out.constants("zero", [0]), *operands]
        owners, entries = gather.sources(each.size for each in operands)
        if (owners == owners[0]).all():
            source, index = sources[owners[0]], self._index(entries)
            return Value(step.size, lambda k: source.at(index(k)), source.reads_state)
        result = self._out.declare(self._named(step), step.size, c.stored_bits(step.word.width))
        for owner in dict.fromkeys(owners.tolist()):
            places = np.flatnonzero(owners == owner)
            for run in np.split(places, len(places) if len(places) <= _MOST_SINGLY else 1):
                there, here = self._index(run), self._index(entries[run])
                with self._out.each("i", len(run)) as k:
                    self._out.assign(result.at(there(k)), sources[owner].at(here(k)))
        return result

    def _index(self, places: Array) -> Callable[[Index], Index]:
        """The place of each entry: by a formula if they are evenly spaced, and otherwise by a table."""
        first, strides = int(places[0]), set(np.diff(places).tolist()) or {0}
        if len(strides) == 1:
            (stride,) = strides
            return lambda k: linear(k, stride, first)
        listed = self._out.constants("places", places.tolist())
        return lambda k: int(places[k]) if isinstance(k, int) else listed.at(k).text


def room_of(steps: Sequence[Step], step: Step) -> int:
    """The width in which a step is computed."""
    widths = [step.word.width, *(steps[at].word.width for at in step.operands)]
    return c.room_for(step.operation, widths)


def _can_be_part(step: Step, user: Step) -> bool:
    is_alike = (step.node, step.size, step.port) == (user.node, user.size, "")
    return is_alike and isinstance(user.operation, _ENTRYWISE | ops.Require)
