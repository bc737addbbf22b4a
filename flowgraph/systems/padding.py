"""Stages of many sizes, filled up with zeros to a few. Compiled code needs stages that are alike."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import sizes, staged
from flowgraph.systems.state_space import StateSpace, matrices_of

_MANY_RUNS = 8  # fewer, such as those where a state grows at the start, cost little as they are
_SHORT_RUN = 1000  # stages, which take about as long to fill up as a run takes to begin
_MOST_GROWTH, _FREE_ENTRIES = (
    6,
    400,
)  # a filled stage has at most so many times its entries, plus some


class Padded(NamedTuple):
    """A system with more inputs, outputs and states, and where its first ones are among those."""

    system: StateSpace
    inputs: Array
    outputs: Array


def is_choppy(system: StateSpace) -> bool:
    """Whether its sizes change so often that the same matrix with `with_zeros` is much quicker."""
    runs = max(len(staged(matrices).runs) for matrices in matrices_of(system))
    return runs > _MANY_RUNS and runs * _SHORT_RUN > len(staged(system.D))


def with_zeros(system: StateSpace) -> Padded:
    """Bring each stretch of stages to its largest sizes. A few large stages stay apart."""
    A, B, C, D = map(staged, matrices_of(system))
    count = len(D)
    into, out_of, m, p = (sizes(x, axis, count) for x, axis in ((A, 1), (A, 0), (D, 1), (D, 0)))
    widest = np.maximum(into, out_of)

    states, inputs, outputs = np.zeros(count + 1, int), m.copy(), p.copy()
    for start, stop in _stretches(widest, m, p, 0, count):
        ends = states[start : stop + 1]
        ends[:] = np.maximum(ends, widest[start:stop].max())
        inputs[start:stop], outputs[start:stop] = m[start:stop].max(), p[start:stop].max()

    before, after = (states[:-1], states[1:]) if system.causal else (states[1:], states[:-1])
    filled = system.with_matrices(
        _resized(A, after, before),
        _resized(B, after, inputs),
        _resized(C, outputs, before),
        _resized(D, outputs, inputs),
    )
    return Padded(filled, _places(m, inputs), _places(p, outputs))


def _stretches(n: Array, m: Array, p: Array, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Cut the stages round the largest one, until the zeros do not swamp the entries."""
    states, inputs, outputs = n[start:stop], m[start:stop], p[start:stop]
    entries = (states + outputs) * (states + inputs)
    filled = (states.max() + outputs.max()) * (states.max() + inputs.max())
    if filled <= _MOST_GROWTH * entries.mean() + _FREE_ENTRIES:
        yield start, stop
        return
    largest = start + int(entries.argmax())
    cuts = sorted({start, largest, largest + 1, (start + stop) // 2, stop})
    for first, last in itertools.pairwise(cuts):
        yield from _stretches(n, m, p, first, last)


def _resized(matrices: Stages, rows: Array, columns: Array) -> Stages:
    """Each matrix with zeros below it and to its right, up to the sizes of its stage."""
    count = len(matrices)
    own_rows, own_columns = sizes(matrices, 0, count), sizes(matrices, 1, count)
    entries = np.concatenate(matrices.runs, axis=None)
    firsts = np.append(0, np.cumsum(own_rows * own_columns))
    changes = np.flatnonzero(np.diff(rows) | np.diff(columns)) + 1
    runs = []
    for start, stop in itertools.pairwise([0, *changes.tolist(), count]):
        is_own_row = np.arange(rows[start]) < own_rows[start:stop, None]
        is_own_column = np.arange(columns[start]) < own_columns[start:stop, None]
        run = np.zeros((stop - start, rows[start], columns[start]), entries.dtype)
        run[is_own_row[:, :, None] & is_own_column[:, None]] = entries[firsts[start] : firsts[stop]]
        runs.append(run)
    return Stages.of_runs(runs)


def _places(own: Array, filled: Array) -> Array:
    """Where the entries of a stacked signal go, once each of its samples is filled up."""
    added_before = np.cumsum(filled - own) - (filled - own)
    places: Array = np.arange(own.sum()) + np.repeat(added_before, own)
    return places
