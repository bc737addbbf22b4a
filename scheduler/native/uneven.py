"""The short way for blocks that end within a period, as when a decimator gets blocks of any length.

The state stays at the last whole period, and the samples since then are kept. What the outputs owe
for those comes from a trial of the next period, filled up with samples that those outputs cannot
depend on, after which the state is put back.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.node import Function
from flowgraph.model.paths import Parameters
from flowgraph.model.tokens import Array, State, Token, frozen
from flowgraph.scheduler.native.live import Live, converted
from flowgraph.scheduler.native.resident import Feeds, Mark, Resident
from flowgraph.scheduler.records import LazyMarking
from flowgraph.scheduler.results import Result, compiled_result
from flowgraph.scheduler.tokens.machine import Machine

_BLANK = np.zeros(())


class Phase(NamedTuple):
    """How things stand once each input has had some samples of a period."""

    due: tuple[int, ...]  # the samples of the period that each output has given
    has_waiting: bool


def common_rate(machine: Machine) -> int:
    """The samples that each input takes in a period, if all take equally many. Otherwise 1."""
    rates = set(machine.pacing.input_rates.values())
    return rates.pop() if len(rates) == 1 and not machine.pacing.rates.loose else 1


def phases_of(machine: Machine) -> list[Phase]:
    """Each phase of the next period, found by firing a copy of the machine on blank tokens."""
    twin = Machine(machine.netlist, machine.pacing)
    twin.restore(machine.snapshot())
    for cell in twin.cells.values():
        cell.is_plain = False
        for action in cell.actions.values():
            action.body = functools.partial(_blanks, action.function)
    phases = []
    for _ in range(common_rate(machine)):
        phases.append(Phase(tuple(map(len, twin.outputs.values())), bool(twin.surplus())))
        twin.feed({name: [_BLANK] for name in twin.fed})
        while twin.agenda.cells:
            twin.fire()
    return phases


def _blanks(function: Function, *arguments: State) -> object:
    """What a function returns, as far as its form goes."""
    parts: list[object] = [*arguments[: function.stateful]]
    parts += [[_BLANK] * use.tokens if use.bundled else _BLANK for use in function.writes]
    return tuple(parts) if len(parts) > 1 else next(iter(parts), None)


def filled_up(samples: Array, length: int) -> Array:
    """The samples, with the last one repeated. Unlike a zero, it is unlikely to fail a check."""
    full = np.empty((length, *samples.shape[1:]), samples.dtype)
    full[: len(samples)], full[len(samples) :] = samples, samples[-1]
    return full


class Uneven(Live):
    """A `Live` of a graph that has a `common_rate` above 1. ``kept`` has samples for each input."""

    def __init__(
        self,
        resident: Resident,
        defaults: Mapping[str, Token],
        phases: Sequence[Phase],
        kept: Sequence[Array],
    ) -> None:
        super().__init__(resident, defaults)
        self._phases, self._kept = phases, list(kept)
        self._entry = resident.machine.snapshot()

    def feed(self, inputs: object, steps: object, parameters: Parameters | None) -> Result | None:
        if not self._kept and (result := super().feed(inputs, steps, parameters)) is not None:
            return result
        blocks = self._after_those_kept(inputs) if steps is None else []
        if not blocks or self.resident.recording.is_outdated():
            return None
        if parameters is None:
            return self._run_uneven(blocks)
        if self._kept:
            return None  # the period that has begun keeps the old values for a while
        return self._with(parameters, functools.partial(self._run_uneven, blocks))

    def _after_those_kept(self, inputs: object) -> list[Array]:
        """All the samples since the last whole period. Empty, if the call is not plain."""
        if type(inputs) is not dict or len(inputs) != len(self._inputs):
            return []
        blocks: list[Array] = []
        for name, _, shape, dtype in self._inputs:
            block = converted(inputs.get(name), dtype)
            if block is None or not block.ndim or not len(block):
                return []
            blocks.append(block)
            if block.shape != (len(blocks[0]), *shape):
                return []
        return list(map(np.concatenate, zip(self._kept, blocks, strict=False))) or blocks

    def _run_uneven(self, blocks: list[Array]) -> Result | None:
        resident, rate = self.resident, len(self._phases)
        whole, phase = divmod(len(blocks[0]), rate)
        given = self._phases[len(self._kept[0]) if self._kept else 0].due
        due, has_waiting = self._phases[phase]
        kept = [block[whole * rate :].copy() for block in blocks] if phase else []
        turns = [(whole, [block[: whole * rate] for block in blocks])] if whole else []
        turns += [(1, [filled_up(block, rate) for block in kept])] if kept else []
        marks, results = [resident.mark()], []
        try:
            for periods, samples in turns:
                if (result := self._run(periods, samples)) is None:
                    return None
                results.append(result)
                marks.append(resident.mark())
        finally:
            mark = marks[1 if whole and len(results) == len(turns) else 0]
            resident.go_back(mark)
        self._kept = kept
        outputs, signals = {}, resident.recording.program.outputs
        for k, name in enumerate(self._outputs):
            joined = np.concatenate([part[name] for part in results])
            outputs[name] = joined[given[k] : whole * signals[k].rate + due[k]]
        result = compiled_result(whole + bool(kept), outputs)
        if has_waiting:
            result.waiting = LazyMarking(self._waiting_at(mark, kept))
        return result

    def _waiting_at(
        self, mark: Mark, kept: list[Array]
    ) -> Callable[[], Mapping[str, tuple[Token, ...]]]:
        """What finds the tokens that wait now, whenever it is called."""
        resident, entry = self.resident, self._entry

        def find() -> Mapping[str, tuple[Token, ...]]:
            twin = Machine(resident.machine.netlist, resident.machine.pacing)
            twin.restore(entry)
            for cursor, rate in Feeds(twin).cursors:
                cursor.stage += mark.periods * rate
            resident.put(twin, mark)
            _fire_again(twin, kept)
            return twin.surplus()

        return find

    def leave(self) -> None:
        super().leave()
        if self._kept:
            _fire_again(self.resident.machine, self._kept)


def _fire_again(machine: Machine, samples: Sequence[Array]) -> None:
    """Give a machine samples whose outputs have been returned already."""
    machine.feed({name: list(frozen(x)) for name, x in zip(machine.fed, samples, strict=True)})
    with np.errstate(all="ignore"):
        machine.run()
    for queue in machine.outputs.values():
        queue.clear()
