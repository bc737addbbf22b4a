"""The stand-in for a long array in a state, which is cut and joined without moving an entry.

Recording a rearrangement takes as long as its result is large. A delay line that fires a thousand
times in a period would pay that each time, and this way it pays once.
"""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token

_LONG_ABOVE = 256  # rows; fewer are moved in no more time than the bookkeeping takes


class _Piece(NamedTuple):
    """Some successive rows of a stand-in."""

    whole: Traced
    rows: range


def spliceable(stand_in: Traced) -> Traced:
    """A stand-in that does the same as this one, and is quick to shift if it is long."""
    is_long = stand_in.ndim and len(stand_in) > _LONG_ABOVE
    return _Spliced(_pieces_of(stand_in), len(stand_in)) if is_long else stand_in


def _pieces_of(stand_in: Traced) -> list[_Piece]:
    if type(stand_in) is _Spliced:
        return stand_in.pieces
    return [_Piece(stand_in, range(len(stand_in)))]


def _is_span(index: object) -> TypeGuard[slice]:
    if type(index) is not slice or index.step is not None:
        return False
    return {type(index.start), type(index.stop)} <= {int, type(None)}


class _Spliced(Traced):
    """Pieces end to end along axis 0. They are joined only once the value or its step is needed."""

    def __init__(self, pieces: list[_Piece], length: int) -> None:
        self.tracer, self.pieces, self._length = pieces[0].whole.tracer, pieces, length

    __class__ = property(lambda self: np.ndarray)
    value = property(lambda self: self._joined.value)
    note = property(lambda self: self._joined.note)
    shape = property(lambda self: (self._length, *self.pieces[0].whole.shape[1:]))
    ndim = property(lambda self: self.pieces[0].whole.ndim)
    dtype = property(lambda self: self.pieces[0].whole.dtype)

    def __len__(self) -> int:
        return self._length

    @cached_property
    def _joined(self) -> Traced:
        wholes, spans = zip(*self.pieces, strict=True)
        if len(wholes) == 1 and len(wholes[0]) == self._length:
            return self.pieces[0].whole

        def join(numbers: list[Array]) -> Array:
            return np.concatenate(
                [x[s.start : s.stop] for x, s in zip(numbers, spans, strict=True)]
            )

        return self.tracer.gather(join, wholes)

    def __getitem__(self, index: object) -> Token:
        if type(index) is int and -self._length <= index < self._length:
            ((whole, rows),) = self._between(index % self._length, index % self._length + 1)
            size = whole.size // len(whole)
            numbers = 1 + rows.start * size + np.arange(size).reshape(whole.shape[1:])
            return self.tracer.pick([whole], [np.asarray(numbers)])[0]
        if _is_span(index) and (rows := range(self._length)[index]):
            return _Spliced(self._between(rows.start, rows.stop), len(rows))
        return self._joined[index]

    def _between(self, start: int, stop: int) -> list[_Piece]:
        """The pieces of a span. Only those at its two ends are looked at."""
        pieces, ahead, behind = collections.deque(self.pieces), start, self._length - stop
        while ahead:
            whole, rows = pieces.popleft()
            if kept := rows[ahead:]:
                pieces.appendleft(_Piece(whole, kept))
            ahead -= len(rows) - len(kept)
        while behind and len(pieces[0].rows) < stop - start:
            whole, rows = pieces.pop()
            if kept := rows[:-behind]:
                pieces.append(_Piece(whole, kept))
            behind -= len(rows) - len(kept)
        return [_Piece(pieces[0].whole, pieces[0].rows[: stop - start])] if behind else list(pieces)

    def __array_function__(
        self,
        function: Callable[..., Token],
        types: object,
        arguments: Iterable[Any],
        options: Mapping[str, object],
    ) -> object:
        arguments = tuple(arguments)
        is_join = function is np.concatenate and len(arguments) == 1 and not options
        if (
            is_join
            and type(parts := arguments[0]) in (list, tuple)
            and all(map(self._goes_with, parts))
        ):
            pieces: list[_Piece] = []
            for part in parts:
                pieces += _pieces_of(part)
            return _Spliced(pieces, sum(map(len, parts)))
        return super().__array_function__(function, types, arguments, options)

    def _goes_with(self, part: object) -> bool:
        if not (
            isinstance(part, Traced) and part.tracer is self.tracer and part.ndim and len(part)
        ):
            return False
        return (part.ndim, part.shape[1:], part.dtype) == (self.ndim, self.shape[1:], self.dtype)
