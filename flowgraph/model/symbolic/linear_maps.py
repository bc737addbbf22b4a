"""Reverse mode: the linear map that the forward rules describe, applied transposed.

A rule of `derivatives` does only linear things to a change. Given stand-ins for the changes, it
writes those down here, so no derivative has a second formula. The *weight* of a value is the
derivative of a real total by it. That of a complex value is ``d/dRe + i d/dIm``, so the transpose
of a complex product is its conjugate one.
"""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike

from flowgraph.model.primitives import conjugate, is_complex, look_up, substitute
from flowgraph.model.symbolic.addresses import addresses_of, by_owner, picked
from flowgraph.model.symbolic.kernels import convolution, solve
from flowgraph.model.symbolic.tracing import Traced, Tracer
from flowgraph.model.tokens import Array, Symbolic, Token

_ADDED_IN_TURN = 4
"""More weights than this for one entry are summed as the rows of a table."""

_SAVING = 4
"""A product is postponed if it has so many times the entries of its two factors."""

_OF_ONE_OPERAND: dict[str, Callable[[Token], Token]] = {
    "negative": operator.neg,
    "conjugate": conjugate,
    "real": lambda weight: weight,
    "imag": lambda weight: 1j * weight,
}
"""The transposes of the linear functions that have no coefficient."""

Transpose: TypeAlias = Callable[[Token], None]
"""Takes the weight of a step's result, and hands weights to its operands."""


class Postponed(NamedTuple):
    """A large weight in two small factors, so that many of them can be summed at once later.

    The weight is the matrix ``left.T @ right``. With ``is_scatter``, it has the rows of ``right``
    at the places that ``left`` lists, and zeros elsewhere.
    """

    left: Token
    right: Token
    addresses: Array  # of the weight's entries, as a matrix
    is_scatter: bool


class _Share(NamedTuple):
    """Weights for some entries of one owner."""

    weights: Token
    entries: Array


class LinearMap(Tracer):
    """A stand-in's note is the addresses of its entries. A coefficient has None, and its value.

    In ``guarded`` products a zero outweighs NaN and infinity. That costs time, and keeps a branch
    that `np.where` did not choose from spoiling the weights.
    """

    depth = 1
    fails = "is not linear"

    def __init__(self, *, guarded: bool = False) -> None:
        self.guarded = guarded
        self.patient: set[int] = set()
        """The variables whose weights may be `Postponed`."""
        self.postponed: list[Postponed] = []
        self._steps: list[tuple[Traced, Transpose | None]] = []
        self._shares: dict[int, list[_Share]] = defaultdict(list)

    def variable(self, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[int, Traced]:
        """A new variable of the map, and its number as an owner of addresses."""
        return len(self._steps), self._step(shape, dtype, None)

    def weigh(self, change: object, weight: Token) -> None:
        """Add to the weight of a stand-in. Any other change is a zero, and needs none."""
        if not (isinstance(change, Traced) and change.tracer is self and change.note is not None):
            return
        flat = np.ravel(weight)
        for owner, places, entries in by_owner(change.note):
            own = flat[places] if is_complex(self._steps[owner][0]) else flat[places].real
            self._shares[owner].append(_folded(_Share(own, entries)))

    def transpose(self) -> dict[int, Token]:
        """Go through the steps backward, and return the weights that reach the variables."""
        found = {}
        for owner, (result, transpose) in reversed(list(enumerate(self._steps))):
            if shares := self._shares.pop(owner, None):
                weight = _total(shares, result.shape)
                if transpose is None:
                    found[owner] = weight
                else:
                    transpose(weight)
        return found

    def _step(
        self, shape: tuple[int, ...], dtype: DTypeLike, transpose: Transpose | None
    ) -> Traced:
        result = self._view(addresses_of(len(self._steps), shape), shape, dtype)
        self._steps.append((result, transpose))
        return result

    def _view(self, addresses: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Traced:
        return Traced(self, np.broadcast_to(np.zeros((), dtype), shape), addresses)

    def constant(self, value: object) -> Traced:
        return Traced(self, value if isinstance(value, Symbolic) else np.asarray(value), None)

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        """Whatever stands among changes, and is none itself, is a zero."""
        known = [np.zeros(x.size, np.int64) if x.note is None else x.note for x in sources]
        dtype = np.result_type(*(x.dtype for x in sources))
        pairs = zip(picked(known, numberings), numberings, strict=True)
        return [self._view(addresses, numbers.shape, dtype) for addresses, numbers in pairs]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Token:
        if function is np.matmul:
            return self._product(*operands)
        name = function.__name__
        shape = np.broadcast_shapes(*(x.shape for x in operands))
        dtype = function(*(np.ones((), x.dtype) for x in operands)).dtype
        if name == "multiply" and operands[0].note is None:
            operands = operands[::-1]
        spread = [x if x.note is None else self.lift(np.broadcast_to(x, shape)) for x in operands]
        if name == "multiply" and _is_all(operands[1].value, 1):
            return self._view(spread[0].note, shape, dtype)
        if name == "multiply" and _is_all(operands[1].value, -1):
            name = "negative"

        def transpose(weight: Token) -> None:
            weight = _without_unit_axes(weight, shape)
            if name == "add":
                self.weigh(spread[0], weight)
                self.weigh(spread[1], weight)
            elif name == "subtract":
                self.weigh(spread[0], weight)
                self.weigh(spread[1], -weight)
            elif name == "where":
                condition = _without_unit_axes(operands[0].value, shape)
                self.weigh(spread[1], np.where(condition, weight, 0.0))
                self.weigh(spread[2], np.where(condition, 0.0, weight))
            elif name in ("multiply", "divide"):
                factor = _without_unit_axes(operands[1].value, shape)
                self.weigh(spread[0], self._scaled(function, weight, conjugate(factor)))
            else:
                self.weigh(spread[0], _OF_ONE_OPERAND[name](weight))

        return self._step(shape, dtype, transpose)

    def _scaled(self, function: Callable[..., Token], weight: Token, factor: Token) -> Token:
        scaled = function(weight, factor)
        if not self.guarded:
            return scaled
        is_zero = (weight == 0) | (factor == 0) if function is np.multiply else weight == 0
        return np.where(is_zero, 0.0, scaled)

    def _product(self, left: Traced, right: Traced) -> Token:
        if left.note is not None:
            turned = self._product(self.constant(right.value.T), left.T)
            return turned.T
        matrix = np.atleast_2d(left.value)
        columns = right.shape[1] if right.ndim == 2 else 1
        shape = left.shape[:-1] + right.shape[1:]

        def transpose(weight: Token) -> None:
            rows, turned = np.reshape(weight, (len(matrix), columns)), conjugate(matrix)
            if self._postpone(turned, rows, right, is_scatter=False):
                return
            if _lies_by_columns(right):  # the product is then made in the order of its owner
                self.weigh(right.T, self._times(rows.T, turned))
            else:
                self.weigh(right, self._times(turned.T, rows))

        return self._step(shape, np.result_type(left.dtype, right.dtype), transpose)

    def _times(self, matrix: Token, weight: Token) -> Token:
        if len(weight) == 1:
            shape = (len(matrix), weight.shape[1])
            factors = (_without_unit_axes(x, shape) for x in (weight, matrix))
            return self._scaled(np.multiply, *factors)
        if not self.guarded:
            return matrix @ weight
        tame = [np.where(np.isfinite(x), x, 0.0) for x in (matrix, weight)]
        is_spoilt = (~np.isfinite(matrix) @ (weight != 0)) | ((matrix != 0) @ ~np.isfinite(weight))
        return np.where(is_spoilt, np.nan, tame[0] @ tame[1])

    def _postpone(self, left: Token, right: Token, change: Traced, *, is_scatter: bool) -> bool:
        if self.guarded or change.size <= _SAVING * (left.size + right.size):
            return False
        if not {owner for owner, _, _ in by_owner(change.note)} <= self.patient:
            return False
        addresses = change.note.reshape(len(change), -1)
        self.postponed.append(Postponed(left, right, addresses, is_scatter))
        return True

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Token:
        def transpose(weight: Token) -> None:
            self.weigh(table, np.broadcast_to(np.reshape(weight, (-1, 1)), table.shape))

        return self._step(table.shape[:1], table.dtype, transpose)

    def accumulate(self, ufunc: np.ufunc, table: Traced) -> Token:
        def transpose(weight: Token) -> None:
            backward = np.reshape(weight, table.shape)[:, ::-1]
            self.weigh(table, np.cumsum(backward, axis=1)[:, ::-1])

        return self._step(table.shape, table.dtype, transpose)

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        name, (first, second) = function.__name__, operands
        if name == "look_up":
            return self._look_up(first, second.value, settings)
        change, given = (first, second.value) if second.note is None else (second, first.value)
        turned: Callable[[Token, Token], Token]
        if name == "convolution":
            start, count = (cast("int", settings[key]) for key in ("start", "count"))
            shape = (count,)
            turned = functools.partial(_correlation, length=change.size, start=start)
        else:
            shape, turned = change.shape, {"solve": _solve, "substitute": _substitute}[name]

        def transpose(weight: Token) -> None:
            found = turned(given, np.reshape(weight, shape))
            self.weigh(change, np.where(np.any(weight != 0), found, 0.0) if self.guarded else found)

        return self._step(shape, np.result_type(first.dtype, second.dtype), transpose)

    def _look_up(self, table: Traced, index: Token, settings: dict[str, object]) -> Token:
        def transpose(weight: Token) -> None:
            numbers = np.arange(float(len(table)))
            places = np.ravel(look_up(numbers, index, **settings))
            rows = np.reshape(weight, (places.size, -1))
            if not self._postpone(places, rows, table, is_scatter=True):
                self.weigh(table, self._times((numbers[:, None] == places).astype(float), rows))

        return self._step(index.shape + table.shape[1:], table.dtype, transpose)


def _solve(matrix: Token, weight: Token) -> Token:
    return solve(conjugate(matrix.T), weight)


def _substitute(matrix: Token, weight: Token) -> Token:
    return substitute(conjugate(matrix.T)[::-1, ::-1], weight[::-1])[::-1]


def _correlation(taps: Token, weight: Token, *, length: int, start: int) -> Token:
    """The transpose of a `convolution` of ``taps`` with a vector of this length."""
    after = length + taps.size - 1 - start - weight.size
    whole = np.concatenate([np.zeros(start), weight, np.zeros(after)])
    return convolution(whole, conjugate(taps[::-1]), start=taps.size - 1, count=length)


def _lies_by_columns(change: Traced) -> bool:
    if change.ndim < 2 or min(change.shape) < 2:
        return False
    addresses = change.note.reshape(change.shape)
    return bool(abs(addresses[1, 0] - addresses[0, 0]) < abs(addresses[0, 1] - addresses[0, 0]))


def _is_all(value: Token, number: int) -> bool:
    return not isinstance(value, Symbolic) and bool(np.all(value == number))


def _without_unit_axes(value: Token, shape: tuple[int, ...]) -> Token:
    """An operand of a result of this shape, less the axes on which that has a single entry."""
    own = (1,) * (len(shape) - value.ndim) + value.shape
    kept = [size for size, whole in zip(own, shape, strict=True) if whole != 1]
    return np.reshape(value, () if value.size == 1 else kept)


def _folded(share: _Share) -> _Share:
    """The same weights, with one for each entry, in order."""
    order = np.argsort(share.entries, kind="stable")
    entries, starts, counts = np.unique(share.entries[order], return_index=True, return_counts=True)
    sums, places = [], []
    for count in np.unique(counts):
        places.append(np.flatnonzero(counts == count))
        table = order[starts[places[-1], None] + np.arange(count)]
        if count > _ADDED_IN_TURN:
            sums.append(np.sum(share.weights[table], axis=1))
        else:
            sums.append(_sum([share.weights[np.squeeze(column)] for column in table.T]))
    return _Share(np.hstack(sums)[np.argsort(np.concatenate(places))], entries)


def _total(shares: Sequence[_Share], shape: tuple[int, ...]) -> Token:
    """The weight of an owner. Shares that do not overlap are only put side by side.

    So the transpose of a delay line only shifts, and is a delay line again.
    """
    size = int(np.prod(shape))
    terms = [share.weights for share in shares if len(share.entries) == size]
    if parts := [share for share in shares if len(share.entries) < size]:
        weights, entries = _folded(_Share(*map(np.concatenate, zip(*parts, strict=True))))
        numbers = np.zeros(size, int)
        numbers[entries] = np.arange(1, len(entries) + 1)
        terms.append(np.concatenate([np.zeros(1), weights])[numbers])
    return np.reshape(_sum([np.squeeze(np.reshape(x, shape)) for x in terms]), shape)


def _sum(terms: Sequence[Token]) -> Token:
    total: Token = functools.reduce(operator.add, terms)
    return total
