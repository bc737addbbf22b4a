"""Forward-mode derivatives of whatever node functions compute."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from flowgraph.model import primitives
from flowgraph.model.symbolic.primitive_slopes import RULES, Moving, along_rows, triangularized
from flowgraph.model.symbolic.tracing import Traced, Tracer
from flowgraph.model.symbolic.ufunc_slopes import FLAT, NOT_ANALYTIC, PARTIALS
from flowgraph.model.tokens import Array, Symbolic, Token

_LINEAR = (
    "add subtract negative positive conjugate real imag deg2rad radians rad2deg degrees where "
    "fourier from_parts differentiated_as isfinite"
).split()
_LINEAR_IN_ONE = {"divide": 0, "look_up": 0, "solve": 1, "substitute": 1}
_TITLES = {
    "look_up": "a table",
    "to_whole": "astype(int)",
    "sorting_order": "a sort",
    "solve": "the inverse of a matrix that depends on a signal",
    "substitute": "the inverse of a matrix that depends on a signal",
}
_CONJUGATING = {"cholesky": "np.linalg.cholesky", "triangularize": "a triangularization"}


def _is_linear(name: str, varying: list[int]) -> bool:
    """Whether an operation is linear in the operands at these positions."""
    if name in ("multiply", "matmul", "convolution"):
        return len(varying) <= 1
    if name in _LINEAR_IN_ONE:
        return set(varying) <= {_LINEAR_IN_ONE[name]}
    return not varying or name in _LINEAR


class Derivatives(Tracer):
    """A stand-in's note is its derivative: an array of its shape and one more axis, or None.

    With ``linear``, any operation that is not linear in the variables is refused.
    """

    depth = 1
    fails = "cannot be differentiated"

    def __init__(self, variables: Sequence[Token], *, linear: bool = False) -> None:
        self.linear = linear
        self.has_real_variables = not any(map(primitives.is_complex, variables))
        self.width = sum(each.size for each in variables)
        self.variables: list[Traced] = []
        start = 0
        for each in variables:
            seed = np.eye(each.size, self.width, start).reshape(*each.shape, self.width)
            self.variables.append(Traced(self, each, seed))
            start += each.size

    @classmethod
    def along_one_direction(cls) -> Derivatives:
        """A tracer of one real variable. The caller makes the stand-ins, with their changes."""
        tracer = cls([])
        tracer.width = 1
        return tracer

    def split(self, tokens: Sequence[Token]) -> tuple[list[Token], Token]:
        """The plain values of tokens, and the Jacobian of all their entries."""
        lifted = [self.lift(token) for token in tokens]
        return [each.value for each in lifted], self._rows(lifted, lead=0)

    def _rows(self, sources: Sequence[Traced], lead: int) -> Token:
        rows = [
            np.zeros((x.size, self.width))
            if x.note is None
            else np.reshape(x.note, (x.size, self.width))
            for x in sources
        ]
        return np.concatenate([np.zeros((lead, self.width)), *rows])

    def constant(self, value: object) -> Traced:
        return Traced(self, value if isinstance(value, Symbolic) else np.asarray(value)[()], None)

    def truth(self, condition: Traced) -> bool:
        return bool(condition.value)

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        zero = np.zeros(1, sources[0].dtype)
        entries = np.concatenate([zero, *(np.ravel(each.value) for each in sources)])
        rows = self._rows(sources, lead=1) if any(x.note is not None for x in sources) else None
        return [Traced(self, entries[x][()], None if rows is None else rows[x]) for x in numberings]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Token:
        name = "power" if function is operator.pow else function.__name__
        values = [each.value for each in operands]
        result = function(*values)[()]
        varying = [k for k, each in enumerate(operands) if each.note is not None]
        if not varying:
            return Traced(self, result, None)
        if self.linear and not _is_linear(name, varying):
            self.refuse(f"it applies np.{name} to a signal, which is not linear")
        if name in NOT_ANALYTIC and primitives.is_complex(values[0]):
            if not self.has_real_variables:
                self.refuse(f"np.{name} of a complex signal has no complex derivative")
            note = NOT_ANALYTIC[name](np.expand_dims(values[0], -1), operands[0].note)
            return Traced(self, result, note)
        if result.dtype == bool or name in FLAT:
            return Traced(self, result, None)
        if name == "where":
            notes = (0.0 if each.note is None else each.note for each in operands[1:])
            note = np.where(np.expand_dims(values[0], -1), *notes)
        elif name == "matmul":
            note = functools.reduce(operator.add, [self._product(k, *operands) for k in varying])
        elif name in PARTIALS:
            partials = [np.expand_dims(PARTIALS[name][k](*values, result), -1) for k in varying]
            terms = [p * operands[k].note for p, k in zip(partials, varying, strict=True)]
            note = functools.reduce(operator.add, terms)
        else:
            self.refuse(f"np.{name} {self.fails}")
        return Traced(self, result, np.broadcast_to(note, (*result.shape, self.width)))

    def _product(self, side: int, left: Traced, right: Traced) -> Token:
        """The change in ``left @ right`` that comes from one side."""
        if side == 0:
            moved = np.moveaxis(left.note, -2, 0)
            product = along_rows(lambda x: right.value.T @ x, moved)
            return np.moveaxis(product, 0, -2) if right.ndim == 2 else product
        return along_rows(lambda x: left.value @ x, right.note)

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Token:
        if table.note is None:
            return Traced(self, ufunc.reduce(table.value, axis=1), None)
        if ufunc is np.add:
            return Traced(self, np.sum(table.value, axis=1), np.sum(table.note, axis=1))
        if ufunc in (np.logical_and, np.logical_or, np.logical_xor):
            return self.reduce(ufunc, self.lift(table != 0))
        folded: Token = functools.reduce(ufunc, table.T)
        return folded

    def accumulate(self, ufunc: np.ufunc, table: Traced) -> Token:
        if table.note is None:
            return Traced(self, ufunc.accumulate(table.value, axis=1), None)
        if ufunc is np.add:
            return Traced(self, np.cumsum(table.value, axis=1), np.cumsum(table.note, axis=1))
        return np.stack(list(itertools.accumulate(table.T, ufunc)), axis=1)

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        name = function.__name__
        apply = functools.partial(primitives.primitive(function), **settings)
        moving = [Moving(each.value, each.note) for each in operands]
        varying = [k for k, each in enumerate(operands) if each.note is not None]
        if self.linear and not _is_linear(name, varying):
            self.refuse(f"it applies {_TITLES.get(name, name)} to a signal, which is not linear")
        is_complex = bool(varying) and primitives.is_complex(operands[0])
        if name in _CONJUGATING and is_complex and not self.has_real_variables:
            self.refuse(f"{_CONJUGATING[name]} of a complex signal has no complex derivative")
        if name == "triangularize" and varying:
            return Traced(self, *triangularized(moving, cast("int", settings["pivots"])))
        result = apply(*[each.value for each in operands])
        if name in ("to_whole", "sorting_order", "assume"):
            return result  # not a stand-in of ours, so that it can index a plain array
        if not varying:
            return Traced(self, result, None)
        if name == "differentiated_as":
            return Traced(self, result, operands[1].note)
        if name not in RULES:
            self.refuse(f"{name} {self.fails}")
        return Traced(self, result, RULES[name](apply, result, *moving))
