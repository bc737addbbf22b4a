"""The short way through a stream whose state stays in its compiled loop between calls.

It takes only calls that are plainly right: whole periods of every input, with the shapes and types
that were compiled. For any other, and if a check fails, it changes nothing and returns None. The
stream then goes the long way, through its machine, which alone knows what is an error.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.paths import Parameters, checked_parameters
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.program import Signal
from flowgraph.scheduler.native.resident import Resident
from flowgraph.scheduler.results import CompiledResult, Extent, Result, compiled_result

_STAGE_BYTES = 2**16
"""A block of up to this size is copied in and out, which is quicker than finding its addresses."""

_MOST_FRAMES = 512  # lengths of blocks that are remembered
_PLAIN = frozenset({float, int, bool, complex, np.ndarray, list, tuple, *np.sctypeDict.values()})
"""The types that mean no more than their numbers, unlike a masked array or a pandas Series."""


class _Frame(NamedTuple):
    """The places on the stage of a block of one length, and the call that runs it."""

    inputs: list[Array]
    coefficients: list[Array]
    outputs: list[Array]
    written: Array  # the bytes of all the outputs
    extents: dict[str, Extent]  # of each output, among those bytes
    call: Callable[[], int]
    owners: object


class Ports(NamedTuple):
    """Where compiled code reads and writes one sample of each signal, and the call that runs it.

    An input keeps its sample from call to call. The call gives 0 if a check has failed.
    """

    inputs: dict[str, Array]
    outputs: dict[str, Array]
    call: Callable[[], int]
    owners: object


class Live:
    """Feeds a `Resident`. ``defaults`` has the graph's own value of each parameter."""

    def __init__(self, resident: Resident, defaults: Mapping[str, Token]) -> None:
        self.resident, self._defaults = resident, defaults
        program, feeds = resident.recording.program, resident.feeds
        resident.workspace.kernel.take_care()
        self._signals = program.inputs + program.outputs
        self._inputs = [
            (feed.name, feed.rate, kind.shape, np.dtype(kind.dtype))
            for feed, (kind, _) in zip(feeds.inputs, program.inputs, strict=False)
        ]
        self._outputs = tuple(resident.machine.outputs)
        self._places = resident.parameter_places() if defaults else {}
        self._can_fail = any(step.operation.checks for step in program.steps)
        self._is_watched = bool(resident.recording.surroundings)
        self._has_cursors = bool(feeds.cursors)
        self._settings = feeds.present_settings()
        period = max(1, sum(map(_bytes_a_period, self._signals)))
        self._most_staged = max(1, _STAGE_BYTES // period)
        self._stage = np.zeros(self._most_staged * period, np.uint8)
        self._frames: dict[int, _Frame] = {}
        self._one = one = self._frame(1)
        rates = [*(rate for _, rate, _, _ in self._inputs), *(x.rate for x in program.outputs)]
        can_push = set(rates) <= {1} and not resident.machine.pacing.rates.loose
        self._pushed_inputs = len(self._inputs) if can_push else None
        self._is_plain = not (self._is_watched or self._has_cursors)
        self._slots = [
            (name, slot[0, ...], shape, dtype, not shape and dtype.kind == "f")
            for (name, _, shape, dtype), slot in zip(self._inputs, one.inputs, strict=True)
        ]
        self._blank: dict[str, Token] = dict.fromkeys(self._outputs, self._stage)
        written = zip(self._outputs, one.outputs, strict=True) if can_push else ()
        self._readers: list[tuple[str, Callable[[], Token]]] = [
            (name, x[0].copy if x.ndim > 1 else functools.partial(x.__getitem__, 0))
            for name, x in written
        ]

    def push(self, samples: Mapping[str, object]) -> dict[str, Token] | None:
        """`Stream.push`."""
        if len(samples) != self._pushed_inputs:
            return None
        for name, slot, shape, dtype, is_real_scalar in self._slots:
            sample = samples.get(name)
            if (is_real_scalar and isinstance(sample, float)) or (
                type(sample) is np.ndarray and sample.dtype is dtype and sample.shape == shape
            ):
                slot[()] = sample
            elif (array := converted(sample, dtype)) is not None and array.shape == shape:
                slot[()] = array
            else:
                return None
        if self._is_plain and self._one.call():
            self.resident.periods += 1
        elif self._is_plain or self._is_outdated() or not self._run_staged(self._one, 1):
            return None
        outputs = self._blank.copy()  # quicker than a dict that grows
        for name, read in self._readers:
            outputs[name] = read()
        return outputs

    def _is_outdated(self) -> bool:
        return self._is_watched and self.resident.recording.is_outdated()

    def ports(self) -> Ports:
        """`push` without its checks and copies, for a graph that has no state and no stages."""
        one = self._one
        inputs = {name: slot for name, slot, *_ in self._slots}
        outputs = {name: x[0, ...] for name, x in zip(self._outputs, one.outputs, strict=True)}
        return Ports(inputs, outputs, one.call, one.owners)

    def feed(self, inputs: object, steps: object, parameters: Parameters | None) -> Result | None:
        """`Stream.feed`."""
        periods, blocks = self._blocks(inputs, steps)
        if not periods or self._is_outdated():
            return None
        if parameters is None:
            return self._run(periods, blocks)
        return self._with(parameters, functools.partial(self._run, periods, blocks))

    def leave(self) -> None:
        """Bring the machine up to date."""
        self.resident.leave()

    def _with(self, parameters: Parameters, run: Callable[[], Result | None]) -> Result | None:
        """Run with new values of parameters, which last if that succeeds."""
        try:
            changed = checked_parameters(self._defaults, parameters)
        except DataError:
            return None
        resident, result = self.resident, None
        before, resident.parameters = resident.parameters, {**resident.parameters, **changed}
        try:
            result = run() if self._write(changed) else None
        finally:
            if result is None:
                resident.parameters = before
                old = {**self._defaults, **resident.machine.parameters, **before}
                self._write({path: old[path] for path in changed})
        return result

    def _blocks(self, inputs: object, steps: object) -> tuple[int, list[Array]]:
        """The periods of a call and the block of each input. No periods, if it is not plain."""
        if not self._inputs:
            is_empty = inputs is None or (type(inputs) is dict and not inputs)
            return (max(0, steps) if is_empty and type(steps) is int else 0), []
        if steps is not None or type(inputs) is not dict or len(inputs) != len(self._inputs):
            return 0, []
        periods, blocks = 0, list[Array]()
        for name, rate, shape, dtype in self._inputs:
            block = inputs.get(name)
            if type(block) is not np.ndarray or block.dtype is not dtype:
                block = converted(block, dtype)
            if block is None or not (found := block.shape):
                return 0, []
            if not blocks:
                periods = found[0] // rate
            if found != (periods * rate, *shape):
                return 0, []
            blocks.append(block)
        return periods, blocks

    def _write(self, values: Mapping[str, Token]) -> bool:
        """Put values of parameters among the constants, as long as they are of the same type."""
        for path, value in values.items():
            for place in self._places.get(path, ()):
                if place.dtype != value.dtype:
                    return False
                place[...] = value
        return True

    def _run(self, periods: int, blocks: list[Array]) -> Result | None:
        if periods > self._most_staged:
            return self._run_in_place(periods, blocks)
        frame = self._frames.get(periods) or self._frame(periods)
        for k, block in enumerate(blocks):
            frame.inputs[k][...] = block
        if not self._run_staged(frame, periods):
            return None
        return CompiledResult(periods, frame.written.copy(), frame.extents)

    def _run_staged(self, frame: _Frame, periods: int) -> bool:
        resident = self.resident
        if self._has_cursors:
            if (stages := self._stages(periods)) is None:
                return False
            for slot, block in zip(frame.coefficients, stages, strict=True):
                slot[...] = block
        before = self._at_stake(periods).copy() if self._can_fail and periods > 1 else None
        if frame.call() == periods:
            resident.count(periods)
            return True
        if before is not None:
            resident.workspace.carry[: len(before)] = before
        return False

    def _run_in_place(self, periods: int, blocks: list[Array]) -> Result | None:
        """A long block, which may also be interrupted."""
        resident = self.resident
        if (stages := self._stages(periods)) is None:
            return None
        before, done = self._at_stake(periods).copy(), 0
        try:
            done, results = resident.run(periods, blocks + stages)
        finally:
            if done < periods:
                resident.workspace.carry[: len(before)] = before
        if done < periods:
            return None
        resident.count(periods)
        return compiled_result(periods, dict(zip(self._outputs, results, strict=True)))

    def _at_stake(self, periods: int) -> Array:
        workspace = self.resident.workspace
        return workspace.kernel.storage.at_stake(workspace.carry, periods)

    def _stages(self, periods: int) -> list[Array] | None:
        """The varying coefficients of some periods, if they are of the kind that was compiled."""
        feeds = self.resident.feeds
        if feeds.alike(periods) < periods:
            return None
        if feeds.settings and feeds.present_settings() != self._settings:
            return None
        stages = feeds.stages(periods)
        for block, (kind, _) in zip(stages, self._signals[len(self._inputs) :], strict=False):
            if block.shape[1:] != kind.shape or block.dtype != kind.dtype:
                return None
        return stages

    def _frame(self, periods: int) -> _Frame:
        """Lay the signals of a block end to end on the stage. All frames share that memory."""
        if len(self._frames) == _MOST_FRAMES:
            self._frames.clear()
        first_output = len(self._signals) - len(self._outputs)
        read, written = self._signals[:first_output], self._signals[first_output:]
        middle = periods * sum(map(_bytes_a_period, read))
        end = middle + periods * sum(map(_bytes_a_period, written))
        extents = _extents(written, periods)
        inputs = [extent.within(self._stage) for extent in _extents(read, periods)]
        outputs = [extent.within(self._stage[middle:end]) for extent in extents]
        frame = self._frames[periods] = _Frame(
            inputs[: len(self._inputs)],
            inputs[len(self._inputs) :],
            outputs,
            self._stage[middle:end],
            dict(zip(self._outputs, extents, strict=True)),
            *self.resident.workspace.bind(self.resident.locate(periods, inputs + outputs)),
        )
        return frame


def _bytes_a_period(signal: Signal) -> int:
    return 8 * signal.type.doubles * signal.rate


def _extents(signals: Sequence[Signal], periods: int) -> list[Extent]:
    extents, offset = [], 0
    for kind, rate in signals:
        extents.append(Extent((periods * rate, *kind.shape), np.dtype(kind.dtype), offset))
        offset += periods * _bytes_a_period(Signal(kind, rate))
    return extents


def converted(value: object, dtype: np.dtype[np.generic]) -> Array | None:
    """Python's numbers and lists, or an array of other numbers, if they would become ``dtype``."""
    if type(value) not in _PLAIN:
        return None
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if array.dtype.kind not in ("c" if dtype.kind == "c" else "biuf"):
        return None
    return array.astype(dtype, copy=False)
