"""The product with a system whose sizes change every few stages.

Compiled code needs tokens of one shape. So the matrices stay packed end to end, and a stage is only
told where its own lie. The states, inputs and outputs are filled up to one size.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowgraph.architectures.chains import packed_state_space
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.run import run_plan
from flowgraph.systems.matrices import sizes
from flowgraph.systems.state_space import StateSpace, named_stages

_MANY_RUNS = 8  # fewer, such as those where a state grows at the start, cost little as they are
_SHORT_RUN = 1000  # stages, which take about as long as a run takes to begin
_NARROWEST, _HARMLESS_WIDTH = 8, 64  # of a filled signal: a vector, and what a stage hardly feels
_MOST_COLUMNS = 64  # of the signals at a time, which bounds the memory that their filling takes

_WINDOWS = (2**12, 2**15, 2**18, 2**20)
"""How many entries of each matrix a run is shown. Each length has its own code."""

_graph = functools.lru_cache(maxsize=32)(packed_state_space)


def is_choppy(system: StateSpace) -> bool:
    """Whether its sizes change so often that it is much quicker to multiply as `Packed`."""
    runs = max(len(stages.run_shapes) for stages in named_stages(system).values())
    return runs > _MANY_RUNS and runs * _SHORT_RUN > (system.stages or 0)


class _Stretch(NamedTuple):
    """Stages that run in one go, in the order in which the state passes."""

    inputs: dict[str, Array]
    """Those of `packed_state_space`, but for ``u``."""
    stages: slice
    widths: tuple[int, int, int]
    """Of the filled state, input and output."""
    outputs: Array
    """Where the system's outputs lie among the filled ones, once those are stacked."""


class Packed:
    """A system with stages, cut into stretches whose entries fit a window."""

    def __init__(self, system: StateSpace) -> None:
        stages = named_stages(system)
        count, self._order = len(stages["D"]), 1 if system.causal else -1
        self._shapes = {n: (sizes(x, 0, count), sizes(x, 1, count)) for n, x in stages.items()}
        self._firsts = {name: _starts(p * m) for name, (p, m) in self._shapes.items()}
        self._rows, self._columns = map(_starts, self._shapes["D"])
        self._widths = functools.reduce(np.maximum, (*self._shapes["A"], *self._shapes["D"]))

        longest = max(firsts[-1] for firsts in self._firsts.values())
        largest = max(np.diff(firsts).max() for firsts in self._firsts.values())
        usual = max((x for x in _WINDOWS if x <= 4 * longest), default=_WINDOWS[0])
        self._window = max(usual, _rounded_up(largest))
        self._tables = {name: _at_least(x.entries(), self._window) for name, x in stages.items()}
        self._stretches = [self._stretch(*ends) for ends in self._cuts(0, count)][:: self._order]

    def times(self, u: Array) -> Array:
        """The product with a vector or a matrix, as compiled code."""
        if u.ndim == 1:
            return self._times_few(u[:, None])[:, 0]
        starts = range(0, u.shape[1], _MOST_COLUMNS)
        return np.hstack([self._times_few(u[:, k : k + _MOST_COLUMNS]) for k in starts])

    def _times_few(self, right: Array) -> Array:
        width, order = right.shape[1], self._order
        kind = np.result_type(right, *self._tables.values())
        x, y = np.zeros((0, width), kind), np.empty((self._rows[-1], width), kind)
        right = np.concatenate([right, np.zeros((_rounded_up(self._widths.max()), width), kind)])
        for inputs, own, (n, m, p), outputs in self._stretches:
            # A stage reads only its own inputs, so those that follow may serve to fill it up.
            filled = sliding_window_view(right, (m, width))[self._columns[own], 0]
            start = np.zeros((n, width), kind)
            start[: len(x)] = x[:n]
            plan = plan_of(_graph(n, p, width, kind))
            found = run_plan(plan, inputs | {"u": filled[::order]}, {"x": start}, "native")
            stacked = np.reshape(found["y"], (-1, width))
            x = found["next"][-1]
            y[self._rows[own.start] : self._rows[own.stop]] = stacked.take(outputs, axis=0)
        return y

    def _cuts(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Halve the stages until they fit, and no wide one makes the zeros swamp the entries."""
        counts = [firsts[stop] - firsts[start] for firsts in self._firsts.values()]
        is_even = self._widths[start:stop].max() <= max(
            _HARMLESS_WIDTH, sum(counts) / (stop - start)
        )
        if stop - start == 1 or (is_even and max(counts) <= self._window):
            yield start, stop
        else:
            yield from self._cuts(start, (start + stop) // 2)
            yield from self._cuts((start + stop) // 2, stop)

    def _stretch(self, start: int, stop: int) -> _Stretch:
        own, inputs = slice(start, stop), {}
        for name, table in self._tables.items():
            first = min(self._firsts[name][start], len(table) - self._window)
            window = table[first : first + self._window]
            places = [self._firsts[name][own] - first, *(x[own] for x in self._shapes[name])]
            inputs[name] = np.broadcast_to(window, (stop - start, self._window))
            inputs[f"place of {name}"] = np.stack(places, axis=1, dtype=float)[:: self._order]
        n = _rounded_up(max(x[own].max() for x in self._shapes["A"]))
        p, m = (_rounded_up(x[own].max()) for x in self._shapes["D"])
        shifts = (p * np.arange(stop - start))[:: self._order] - self._rows[own]
        outputs = np.arange(self._rows[start], self._rows[stop])
        outputs += np.repeat(shifts, self._shapes["D"][0][own])
        return _Stretch(inputs, own, (n, m, p), outputs)


def _starts(lengths: Array) -> Array:
    """Where pieces that lie end to end begin, and where the last one ends."""
    return np.append(0, np.cumsum(lengths))


def _rounded_up(size: int) -> int:
    """A power of two, so that systems of like sizes share their code."""
    return max(_NARROWEST, 1 << int(size - 1).bit_length())


def _at_least(entries: Array, length: int) -> Array:
    if len(entries) >= length:
        return entries
    table = np.zeros(length, entries.dtype)  # its pages cost nothing until they are written
    table[: len(entries)] = entries
    return table
