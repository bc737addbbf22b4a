"""The two passes of a gradient: forward through the stretches of a run, and back."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.program import Program, Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.reverse.correlations import Correlation, without_correlations
from flowgraph.scheduler.reverse.echoes import without_echoes
from flowgraph.scheduler.reverse.keeping import keeping
from flowgraph.scheduler.reverse.loops import Loop, Outcome
from flowgraph.scheduler.reverse.stretches import Course, Stretch
from flowgraph.scheduler.reverse.transposition import (
    Product,
    Wanted,
    moving_carries,
    to_parameters,
    transposed,
    with_all_that_moves,
)

MOST_KEPT = 2**26
"""Bytes. A run that would keep more is cut into pieces, and each is run again on the way back."""


class Slopes(NamedTuple):
    """A total, and its derivatives by the parameters and by the samples of some inputs."""

    total: float
    parameters: dict[str, Token]
    inputs: dict[str, Array]
    failed_a_check: bool


class _Trip(NamedTuple):
    """The way forward through some periods."""

    first_state: Array
    ended: Outcome


def _places(kinds: Sequence[Type], chosen: Collection[int]) -> Array:
    """Where some tokens lie among the doubles of all."""
    ends = [0, *itertools.accumulate(kind.doubles for kind in kinds)]
    return np.array([x for k in sorted(chosen) for x in range(ends[k], ends[k + 1])], np.intp)


class _BothWays:
    """The loops that take the periods of one program forward and backward."""

    def __init__(
        self,
        period: Program,
        before: tuple[Type, ...],
        wanted: Wanted,
        parameters: tuple[Type, ...],
        guarded: bool,
    ) -> None:
        after, can_repeat = period.carry_types, list(before) == period.carry_types
        if can_repeat:
            wanted = with_all_that_moves(period, wanted)
        self.moving = wanted.carries if can_repeat else moving_carries(period, wanted)
        program, summed, self.products = transposed(period, before, wanted, self.moving, guarded)
        self.sums = [period.steps[position].type for position in summed]
        taken = [after[k] for k in sorted(self.moving)] + self.sums
        self.correlations: list[Correlation] = []
        if can_repeat and not guarded:
            sums = range(len(self.moving), len(taken))
            program, self.correlations = without_correlations(period, program, sums)
        both = keeping(period, before, program, len(taken), moves_back=can_repeat)
        self.forward = Loop(both.forward, before)
        self.backward = Loop(both.backward, taken + [after[k] for k in both.held])
        offsets = itertools.accumulate((kind.doubles for kind in parameters), initial=0)
        by_offset = [*zip(offsets, parameters, strict=False)]
        nonempty = {offset: kind for offset, kind in by_offset if kind.size}
        self.closing = Loop(to_parameters(period, summed, nonempty, guarded), self.sums)
        self.bytes_a_period = self.forward.bytes_a_period + self.backward.bytes_a_period
        self.state_doubles = sum(kind.doubles for kind in before)
        self._sum_doubles = sum(kind.doubles for kind in self.sums)
        self._weights_in = _places(after, self.moving)
        self._weights_out = _places(before, wanted.carries)
        self._held = _places(after, both.held)

    def back(
        self, count: int, trip: _Trip, weights: Array, constants: Array, samples: list[Array]
    ) -> tuple[Array, Array, list[Array]]:
        """From the weights of the state after some periods to those of the state before them.

        The weights of the parameters and of the wanted signals come with them.
        """
        first_state, ended = trip
        parts = weights[self._weights_in], np.zeros(self._sum_doubles), ended.carry[self._held]
        backward = [x[::-1] for x in samples + ended.outputs[1:]]
        carry, outputs, _ = self.backward.run(count, np.concatenate(parts), constants, backward)
        weights = np.zeros(self.state_doubles)
        weights[self._weights_out] = carry[: len(self._weights_out)]
        sums = carry[len(self._weights_out) :][: self._sum_doubles]
        signals = len(outputs) - 2 * (len(self.products) + len(self.correlations))
        factors = iter(outputs[signals:])
        for product in self.products:
            self._add(product, next(factors), next(factors), sums)
        for correlation in self.correlations:
            sums[correlation.targets] += correlation.total(
                next(factors), next(factors), first_state, parts[0]
            )
        of_parameters = self.closing.once(sums, constants)
        return weights, of_parameters, [x[::-1] for x in outputs[:signals]]

    def _sum(self, k: int, sums: Array) -> Array:
        """A flat view of one of the sums."""
        kind, start = self.sums[k], sum(x.doubles for x in self.sums[:k])
        return sums[start : start + kind.doubles].view(kind.dtype)

    def _add(self, product: Product, left: Array, right: Array, sums: Array) -> None:
        """Add the postponed weights of all periods to the sums, in place."""
        rows = right.reshape(-1, right.shape[-1])
        if product.is_scatter:
            weight = np.zeros((product.height, rows.shape[1]), rows.dtype)
            places = left.ravel().astype(np.intp)
            for column, values in zip(weight.T, rows.T, strict=True):
                np.add.at(column, places, values)
        else:
            weight = left.reshape(len(rows), product.height).T @ rows
        for k, places, entries in product.targets:
            values = weight.ravel()[places]
            np.add.at(
                self._sum(k, sums), entries, values if self.sums[k].is_complex else values.real
            )


_both_ways = functools.lru_cache(maxsize=128)(_BothWays)


class _Piece(NamedTuple):
    """Periods of one stretch, whose kept states fit into memory together."""

    stretch: Stretch
    loops: _BothWays
    first: int
    periods: int
    signals: list[int]  # those whose weights are wanted


class Passes:
    """Differentiates a recorded run by its first ``parameters``, and by the samples of some inputs."""

    def __init__(
        self,
        course: Course,
        parameters: Mapping[str, Token],
        inputs: Collection[str],
        *,
        guarded: bool,
    ) -> None:
        self._course, self._inputs = course, inputs
        self._kinds = tuple(map(Type.of, parameters.values()))
        self._doubles, moving = sum(kind.doubles for kind in self._kinds), frozenset[int]()
        starts = itertools.accumulate((kind.doubles for kind in self._kinds), initial=0)
        self._places = [
            state.Place(False, *each) for each in zip(starts, self._kinds, strict=False)
        ]
        self._pieces: list[_Piece] = []
        for stretch in course.stretches:
            if len(course.stretches) == 1 and list(stretch.before) == stretch.program.carry_types:
                stretch = stretch._replace(program=without_echoes(stretch.program, course.carry))
            signals = [k for k, x in enumerate(stretch.sources) if x.origin in inputs]
            wanted = Wanted(self._doubles, moving, frozenset(signals))
            loops = _both_ways(stretch.program, stretch.before, wanted, self._kinds, guarded)
            moving = loops.moving
            count = math.ceil(stretch.periods / max(1, MOST_KEPT // loops.bytes_a_period))
            cuts = [stretch.periods * k // count for k in range(count + 1)]
            self._pieces += [
                _Piece(stretch, loops, a, b - a, signals) for a, b in itertools.pairwise(cuts)
            ]
        sizes = (x.periods * x.loops.bytes_a_period for x in reversed(self._pieces))
        fitting = sum(size <= MOST_KEPT for size in itertools.accumulate(sizes))
        self._first_kept = len(self._pieces) - max(1, fitting)

    def slopes(self, inputs: Mapping[str, Stages], parameters: Mapping[str, Token]) -> Slopes:
        """Run both passes, on values of the shapes and types that were recorded."""
        constants = state.pack([*parameters.values(), self._course.coefficients])

        def samples(piece: _Piece) -> list[Array]:
            return piece.stretch.samples(inputs, piece.first, piece.periods)

        def forward(piece: _Piece, carry: Array) -> Outcome:
            return piece.loops.forward.run(piece.periods, carry, constants, samples(piece))

        carry, total, failed = self._course.carry, 0.0, False
        trail: list[_Trip | Array] = []  # for a piece that is not kept, its first state
        for k, piece in enumerate(self._pieces):
            ended = forward(piece, carry)
            trail.append(_Trip(carry, ended) if k >= self._first_kept else carry)
            carry, failed = ended.carry, failed or ended.failed_a_check
            total += float(ended.outputs[0].sum())
            del ended

        weights, of_parameters = np.zeros(len(carry)), np.zeros(self._doubles)
        of_inputs = {name: np.zeros_like(inputs[name].runs[0]) for name in self._inputs}
        for piece in reversed(self._pieces):
            mark = trail.pop()
            mark = mark if isinstance(mark, _Trip) else _Trip(mark, forward(piece, mark))
            weights, share, signals = piece.loops.back(
                piece.periods, mark, weights, constants, samples(piece)
            )
            of_parameters += share
            for k, signal in zip(piece.signals, signals, strict=True):
                name, start = piece.stretch.sources[k]
                start += piece.first * piece.stretch.program.inputs[k].rate
                of_inputs[str(name)][start : start + len(signal)] = signal
        found = (place.within(of_parameters)[()] for place in self._places)
        return Slopes(total, dict(zip(parameters, found, strict=False)), of_inputs, failed)
