"""A tape that also notes whose work each step is, and works out what is constant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.files.exchange.c.floating.guards import Guards
from flowgraph.model.netlist import Actor
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.recording.tape import Tape

_ASSUMED = "a value is NaN, infinite or out of order, where the exported formula takes none such."


@dataclass
class Note:
    """What a reader of the code should know of a step."""

    node: Actor | None
    name: str = ""  # of the token that it is, if any
    is_named: bool = False  # whether that is the name of a wire, rather than only of its node
    reason: str = ""  # of a check: what has happened if it fails


class NamedTape(Tape):
    """``notes`` has an entry for each step. With ``guards``, it records for float32."""

    def __init__(self, guards: Guards | None) -> None:
        super().__init__(is_only_run=True)
        self._guards = guards
        if guards is not None:
            self.whole_below = 2.0 ** (np.finfo(np.float32).nmant + 1)
        self.notes: list[Note] = []
        self.node: Actor | None = None
        self._known: set[int] = set()  # the literals whose stand-ins carry their very values
        self._assumed = _ASSUMED

    def add(self, operation: operations.Operation, result: ArrayLike, *operands: Traced) -> Traced:
        if isinstance(operation, operations.Literal):
            return self._literal(np.asarray(result), is_coefficient=False)
        if self._is_constant(operation, np.asarray(result), operands):
            return self._folded(np.asarray(result))
        return self._noted(super().add(operation, result, *operands))

    def coefficient(self, value: Token, name: str) -> Traced:
        """The stand-in for a coefficient of the present node."""
        return self.named(self._literal(np.asarray(value), is_coefficient=True), name)

    def named(self, token: Traced, name: str, *, is_wire: bool = False) -> Traced:
        """Name a token, unless it has as good a name already."""
        note = self.notes[token.note]
        if not note.name or (is_wire and not note.is_named):
            note.name, note.is_named = name, is_wire
        return token

    def for_target(self, values: Array, node: Actor | None, *, is_coefficient: bool) -> Array:
        """Some numbers of a node, as the exported code should have them."""
        if self._guards is None or values.dtype.kind != "f":
            return values
        return self._guards.in_float32(values, node, is_coefficient=is_coefficient)

    def _noted(self, token: Traced) -> Traced:
        if token.note == len(self.notes):
            self.notes.append(Note(self.node))
        return token

    def _literal(self, value: Array, *, is_coefficient: bool) -> Traced:
        wanted = self.for_target(value, self.node, is_coefficient=is_coefficient)
        if wanted is value or np.array_equal(wanted, value, equal_nan=True):
            return self._folded(value)
        return self._noted(super().add(operations.Literal(wanted.tobytes()), value))

    def _folded(self, value: Array) -> Traced:
        data = value.astype(Type.of(value).dtype).tobytes()
        literal = self._noted(super().add(operations.Literal(data), value))
        self._known.add(literal.note)
        return literal

    def _is_constant(
        self, operation: operations.Operation, result: Array, operands: Sequence[Traced]
    ) -> bool:
        if not operands or (isinstance(operation, operations.Require) and not result):
            return False
        if operation == operations.Elementwise("imag") and operands[0].dtype.kind != "c":
            return True
        is_of_nothing = not operands[0].size and not isinstance(operation, operations.Gather)
        return is_of_nothing or not result.size or all(x.note in self._known for x in operands)

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Traced:
        if ufunc is np.add and table.dtype.kind in "fc":  # in C, as in numpy, it starts from +0
            return self.add(operations.Reduce("add"), np.sum(table.value, axis=1), table)
        return super().reduce(ufunc, table)

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        result = super().primitive(function, *operands, **settings)
        if function.__name__ in ("require", "assume"):
            note = self.notes[self.lift(result).note]
            note.reason = note.reason or str(settings.get("message", self._assumed))
        return result

    def _exact(self, result: Traced, operands: Sequence[Traced], name: str = "") -> Traced:
        self._assumed = f"a whole number has reached {self.whole_below:.0f}, and would be rounded."
        try:
            return super()._exact(result, operands, name)
        finally:
            self._assumed = _ASSUMED
