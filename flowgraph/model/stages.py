"""Values that change from stage to stage, kept as runs of equal shape."""

from __future__ import annotations

import bisect
import itertools
import operator
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from typing import SupportsIndex, cast, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from flowgraph.model.caching import cached_property
from flowgraph.model.errors import DataError, counted
from flowgraph.model.tokens import Array, Token, as_array, as_token, frozen

LONG_RUN = 1024  # not worth copying only to join it to its neighbours


class Varying(ABC):
    """A coefficient that moves on to its next value each time a function reads it."""

    length: int | None = None
    """The number of stages, or None where they never end."""

    @abstractmethod
    def at(self, stage: int) -> object:
        """The value at one stage."""

    @abstractmethod
    def alike(self, stage: int, most: int) -> int:
        """How many stages from this one on, up to ``most``, can share compiled code.

        :meta private:
        """


class VaryingTokens(Varying):
    """A coefficient whose values are tokens."""

    @abstractmethod
    def at(self, stage: int) -> Token:
        """The token at one stage.

        :meta private:
        """

    @abstractmethod
    def block(self, stage: int, count: int) -> Array:
        """``count`` stages that are `alike`, along axis 0.

        :meta private:
        """


class _Runs(Varying):
    """Finitely many stages, found by bisection among the starts of their runs."""

    length: int

    def _index(self, lengths: Iterable[int]) -> None:
        self._starts = [0, *itertools.accumulate(lengths)]
        self.length = self._starts[-1]

    def _find(self, stage: int) -> tuple[int, int]:
        run = bisect.bisect_right(self._starts, stage) - 1
        return run, stage - self._starts[run]

    def alike(self, stage: int, most: int) -> int:
        if stage >= self.length:
            return 0
        return min(most, self._starts[self._find(stage)[0] + 1] - stage)


class Settings(_Runs):
    """Plain Python values by stage, such as slices. Compiled code takes them as fixed."""

    def __init__(self, runs: Iterable[tuple[object, int]]) -> None:
        merged = [
            (value, sum(count for _, count in group))
            for value, group in itertools.groupby(runs, key=lambda run: run[0])
        ]
        self.values = [value for value, _ in merged]
        self._index(count for _, count in merged)

    def at(self, stage: int) -> object:
        return self.values[self._find(stage)[0]]

    def runs(self) -> list[tuple[object, int]]:
        """Each value, and for how many stages it holds."""
        counts = (stop - start for start, stop in itertools.pairwise(self._starts))
        return list(zip(self.values, counts, strict=True))


class _Shared(list[Array]):
    """Runs that need neither a check nor a copy."""


class Stages(_Runs, VaryingTokens, Sequence[Token]):
    """One value a stage: a read-only sequence of scalars or arrays, whose shapes may differ.

    Where a node takes a coefficient, ``Stages(values)`` gives it ``values[k]`` at its k-th use.

    Parameters
    ----------
    values : array_like or list
        An array with the stages along axis 0, or a list of scalars or arrays.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.Stages([1, 10, 100]) * g.input("u"))
    >>> fg.run(g, {"u": [2, 2, 2]})["y"]
    array([  2.,  20., 200.])
    """

    packed: Array | None = None
    """All the entries end to end, if the runs are views of that.

    :meta private:
    """

    def __init__(self, values: Iterable[ArrayLike]) -> None:
        if isinstance(values, _Shared):
            self._adopt(values)
        else:
            self._adopt(frozen(run) for run in as_runs(values, "Stages"))

    @classmethod
    def of_runs(cls, runs: Iterable[Array]) -> Stages:
        """Stages that share the memory of ``runs``, each of which has its stages along axis 0.

        :meta private:
        """
        return cls(_Shared(runs))

    @classmethod
    def of_matrices(cls, matrices: Sequence[object]) -> Stages | None:
        """A packed copy, if these are plain 2-D arrays of one type. It does little for each.

        :meta private:
        """
        if set(map(type, matrices)) != {np.ndarray}:
            return None
        arrays = cast("Sequence[Array]", matrices)
        shapes, kinds = [x.shape for x in arrays], {x.dtype for x in arrays}
        if set(map(len, shapes)) != {2} or kinds not in ({np.dtype(float)}, {np.dtype(complex)}):
            return None
        # For small arrays this is ten times as quick as np.concatenate. Nothing can write to it.
        joined = b"".join(cast("Iterable[bytes]", map(np.ascontiguousarray, arrays)))
        sizes = np.fromiter(itertools.chain.from_iterable(shapes), int).reshape(-1, 2)
        firsts = np.flatnonzero(np.diff(sizes, axis=0, prepend=-1).any(axis=1))
        lengths = np.diff(firsts, append=len(sizes))
        stages = cls.__new__(cls)
        stages.packed = np.frombuffer(joined, kinds.pop())
        stages.run_shapes = np.column_stack([lengths, sizes[firsts]])
        cls._index(stages, lengths.tolist())
        return stages

    @classmethod
    def repeat(cls, value: Token, count: int) -> Stages:
        """One value at every stage, stored once."""
        return cls.of_runs([np.broadcast_to(value, (count, *np.shape(value)))])

    def _adopt(self, runs: Iterable[Array]) -> None:
        parts = [run for run in runs if len(run)]
        shapes = [run.shape[1:] for run in parts]
        if any(map(operator.eq, shapes, shapes[1:])):
            parts = list(_joined_where_short(parts))
        self.runs = tuple(read_only(run) if run.flags.writeable else run for run in parts)
        self._index(map(len, parts))

    @cached_property
    def runs(self) -> tuple[Array, ...]:
        """Arrays with stages along axis 0. Those of packed matrices are made once they are needed.

        :meta private:
        """
        assert self.packed is not None
        entries, ends = self.packed, np.cumsum(self.run_shapes.prod(axis=1)).tolist()
        pieces = zip(itertools.pairwise([0, *ends]), self.run_shapes.tolist(), strict=True)
        return tuple(entries[start:stop].reshape(shape) for (start, stop), shape in pieces)

    def entries(self) -> Array:
        """The entries of all stages end to end, row by row.

        :meta private:
        """
        return np.concatenate(self.runs, axis=None) if self.packed is None else self.packed

    @cached_property
    def run_shapes(self) -> Array:
        """A row for each run of matrices: its number of stages, of rows and of columns.

        :meta private:
        """
        sizes = itertools.chain.from_iterable(run.shape[:3] for run in self.runs)
        return np.fromiter(sizes, int).reshape(len(self.runs), -1 if self.runs else 3)

    def at(self, stage: int) -> Token:
        run, offset = self._find(stage)
        token: Token = self.runs[run][offset]
        return token

    def block(self, stage: int, count: int) -> Array:
        run, offset = self._find(stage)
        return self.runs[run][offset : offset + count]

    def between(self, start: int, stop: int) -> Iterator[Array]:
        """The runs, or parts of runs, that cover stages ``start`` to ``stop - 1``.

        :meta private:
        """
        while count := self.alike(start, stop - start):
            yield self.block(start, count)
            start += count

    def map(self, change: Callable[[Array], Array]) -> Stages:
        """Apply ``change`` to each run. A value that is stored once stays so.

        :meta private:
        """
        return Stages.of_runs(run for (run,) in map_runs(lambda run: (change(run),), self))

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Token]:
        return itertools.chain.from_iterable(self.runs)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Token: ...
    @overload
    def __getitem__(self, index: slice) -> Stages: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Token | Stages:
        chosen = range(self.length)[index]
        if isinstance(chosen, int):
            return self.at(chosen)
        if chosen == range(self.length):
            return self
        if chosen.step == 1:
            return Stages.of_runs(self.between(chosen.start, max(chosen.start, chosen.stop)))
        if chosen.step == -1:
            forward = self[chosen.stop + 1 : chosen.start + 1]
            return Stages.of_runs(run[::-1] for run in reversed(forward.runs))
        return Stages([self.at(stage) for stage in chosen])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if len(self.shapes) > 1:
            raise ValueError("these stages differ in shape, so they do not make one array")
        whole = np.concatenate(self.runs or [[]]) if len(self.runs) != 1 else self.runs[0]
        return np.array(whole, dtype=dtype, copy=copy)

    @property
    def shapes(self) -> set[tuple[int, ...]]:
        """The shapes that occur."""
        return {run.shape[1:] for run in self.runs}

    def __repr__(self) -> str:
        shapes = sorted(self.shapes)
        return f"<Stages: {counted(self.length, 'stage')} of shape {str(shapes)[1:-1] or 'none'}>"


def _joined_where_short(runs: list[Array]) -> Iterator[Array]:
    for _, alike in itertools.groupby(runs, key=lambda run: run.shape[1:]):
        for is_long, group in itertools.groupby(alike, key=lambda run: len(run) > LONG_RUN):
            parts = list(group)
            yield from parts if is_long or len(parts) == 1 else [np.concatenate(parts)]


def read_only(run: Array) -> Array:
    """A view that cannot be written to."""
    view = run.view()
    view.flags.writeable = False
    return view


def aligned_runs(*stages: Stages) -> Iterator[tuple[Array, ...]]:
    """Cut equally long stages wherever any of them changes shape."""
    if len(stages) == 1:
        yield from zip(stages[0].runs, strict=True)
        return
    start, stop = 0, len(stages[0])
    while count := min(each.alike(start, stop - start) for each in stages):
        yield tuple(each.block(start, count) for each in stages)
        start += count


def map_runs(
    change: Callable[..., tuple[Array, ...]], *stages: Stages
) -> Iterator[tuple[Array, ...]]:
    """Apply ``change``, which treats every stage alike, to aligned runs."""
    for runs in aligned_runs(*stages):
        if len(runs[0]) > 1 and all(run.strides[0] == 0 for run in runs):
            once = change(*(run[:1] for run in runs))
            yield tuple(np.broadcast_to(part, (len(runs[0]), *part.shape[1:])) for part in once)
        else:
            yield change(*runs)


def as_runs(values: object, what: str) -> list[Array]:
    """Cut a signal, with time along axis 0, into arrays. They may share its memory."""
    if type(values) is np.ndarray and values.ndim and values.dtype == float:  # as usual
        return [values]
    if isinstance(values, Stages):
        return list(values.runs)
    if isinstance(values, str | bytes | Mapping | Set) or not np.iterable(values):
        raise DataError(
            f"{what} is {reprlib.repr(values)}. Give a sequence or an array with time along "
            "axis 0; one sample is [value]."
        )
    items = values if hasattr(values, "__array__") else list(values)
    if not (isinstance(items, list) and _has_masks(items)):
        try:
            return [as_array(items, what)]
        except DataError:
            if hasattr(items, "__array__") and np.asarray(items).dtype != object:
                raise
    rows = items if isinstance(items, list) else np.asarray(items)
    tokens = (as_array(item, f"{what}[{k}]") for k, item in enumerate(rows))
    return [np.array(list(group)) for _, group in itertools.groupby(tokens, key=np.shape)]


def _has_masks(items: list[object]) -> bool:
    return any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, items)))


def as_coefficient(value: object, what: str) -> Token | Varying:
    """A constant token, unless ``value`` is marked as varying."""
    return value if isinstance(value, Varying) else as_token(value, what)


def as_matrices(value: object, what: str) -> Token | Varying:
    """Like `as_coefficient`, but a sequence of matrices counts as one matrix a stage."""
    if isinstance(value, list | tuple) and (packed := Stages.of_matrices(value)) is not None:
        return packed
    if isinstance(value, list | tuple) and value and all(map(_is_matrix, value)):
        return Stages.of_runs(map(frozen, as_runs(value, what)))
    coefficient = as_coefficient(value, what)
    if not isinstance(coefficient, Varying) and coefficient.ndim == 3:
        return Stages.of_runs([coefficient])
    return coefficient


def _is_matrix(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple | np.ndarray)
    return bool(getattr(value, "ndim", 0) == 2)
