"""The way out: output signals, and the result of a run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.errors import UnknownName, counted, listing, suggestion
from flowgraph.model.frames import labelled
from flowgraph.model.hooks import Displayed
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.records import Marking

if TYPE_CHECKING:
    from pandas import Index


def as_signal(runs: list[Array]) -> Array:
    """One array with time along axis 0, or a list of tokens where their shapes vary.

    It is typed as the array, since with a union every use of a result would need a check.
    """
    runs = [run for run in runs if len(run)] or runs[-1:] or [np.empty(0)]
    if any(run.shape[1:] != runs[0].shape[1:] for run in runs):
        return cast("Array", [token for run in runs for token in run])
    return runs[0] if len(runs) == 1 else np.concatenate(runs)


class Result(Mapping[str, Array], Displayed):
    """The outputs of a run by name: arrays with time along axis 0, or lists where shapes vary.

    ``engine`` is ``"native"`` if compiled code ran and else ``"tokens"``, and ``reason`` says why.
    ``waiting`` holds the tokens that are left over, by edge. An output that is as long as an input
    from pandas has its index: it is a Series of scalars, or a DataFrame of vectors.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("double")
    >>> _ = g.output("y", 2 * g.input("u"))
    >>> result = fg.run(g, {"u": [1, 2]})
    >>> result["y"], result.engine
    (array([2., 4.]), 'tokens')
    """

    runs: dict[str, list[Array]]
    """Each output as arrays that follow one another in time.

    :meta private:
    """

    def __init__(
        self,
        runs: Mapping[str, list[Array]],
        engine: str,
        reason: str,
        waiting: Marking,
        indexes: Sequence[Index] = (),
        signals: Mapping[str, Array] | None = None,
    ) -> None:
        self.runs, self._indexes = dict(runs), indexes
        self._signals = dict(signals or {})  # the outputs that have been put together
        self.engine, self.reason, self.waiting = engine, reason, waiting

    def __getitem__(self, name: str) -> Array:
        if name not in self.runs:
            raise UnknownName(
                f"there is no output {name!r}. The outputs are {listing(self)}."
                + suggestion(name, self)
            )
        if name not in self._signals:
            signal = self._signals[name] = as_signal(self.runs[name])
            if not isinstance(signal, list):
                self.runs[name] = [signal]
            if self._indexes:
                self._signals[name] = labelled(signal, self._indexes, name=name)
        return self._signals[name]

    def __contains__(self, key: object) -> bool:
        return key in self.runs

    def __iter__(self) -> Iterator[str]:
        return iter(self.runs)

    def __len__(self) -> int:
        return len(self.runs)

    def __repr__(self) -> str:
        lines = [f"Result on the {self.engine} engine ({self.reason})"]
        for name, signal in self.items():
            shape = "varying shape" if isinstance(signal, list) else f"shape {signal.shape[1:]}"
            lines.append(f"  {name}: {counted(len(signal), 'sample')} of {shape}")
        lines += [
            f"  waiting on {line}" for line in repr(self.waiting).splitlines() if self.waiting
        ]
        return "\n".join(lines)


def compiled_share(compiled: int, periods: int) -> str:
    """The ``reason`` of a run on the native engine."""
    return f"{compiled:,} of {counted(periods, 'period')} ran as compiled code"


class Extent(NamedTuple):
    """Where an array lies in a block of bytes."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    offset: int

    def within(self, memory: Array) -> Array:
        return np.ndarray(self.shape, self.dtype, memory, self.offset)


class _CompiledThroughout(Result):
    """A result that makes each of its parts only when it is asked for."""

    engine, waiting, _indexes = "native", Marking({}), ()

    def __init__(self, periods: int, names: Iterable[str], signals: dict[str, Array]) -> None:
        self._periods, self._names, self._signals = periods, names, signals

    @cached_property
    def reason(self) -> str:  # type: ignore[override]
        return compiled_share(self._periods, self._periods)

    @cached_property
    def runs(self) -> dict[str, list[Array]]:  # type: ignore[override]
        return {name: [self[name]] for name in self._names}

    def __getitem__(self, name: str) -> Array:
        return self._signals[name] if name in self._signals else super().__getitem__(name)


class CompiledResult(_CompiledThroughout):
    """The result of a short block, whose outputs all lie in one piece of memory."""

    def __init__(self, periods: int, memory: Array, extents: Mapping[str, Extent]) -> None:
        self._periods, self._memory, self._extents = periods, memory, extents
        self._names, self._signals = extents, {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._signals:
            if name not in self._extents:
                return super().__getitem__(name)
            self._signals[name] = self._extents[name].within(self._memory)
        return self._signals[name]


def compiled_result(periods: int, outputs: dict[str, Array]) -> Result:
    """The result of a run that was compiled throughout."""
    return _CompiledThroughout(periods, outputs, outputs)


def stages_of(result: Result, name: str) -> Stages:
    """An output as runs of equal shape, without a Python object for each sample."""
    return Stages.of_runs(result.runs[name])
