"""A machine's state inside a compiled loop: how it gets there, runs on, and comes back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.netlist import Pin
from flowgraph.model.stages import Settings, VaryingTokens
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.record import Feed, Recording
from flowgraph.scheduler.tokens.cells import Cursor
from flowgraph.scheduler.tokens.machine import Machine

if TYPE_CHECKING:
    from flowgraph.scheduler.native.lowering import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.lowering.jit")


class Feeds:
    """What enters a machine in each period: the ``tokens``, and the plain ``settings``."""

    def __init__(self, machine: Machine) -> None:
        self._machine, pacing = machine, machine.pacing
        self.inputs = [Feed(None, name, pacing.input_rates[name]) for name in pacing.timed_inputs]
        self.coefficients: list[Feed] = []
        self.settings: list[Feed] = []
        for actor, cell in machine.cells.items():
            for name, cursor in cell.cursors.items():
                if rate := pacing.rates.per_period(Pin(actor, name)):
                    is_plain = isinstance(cursor.values, Settings)
                    group = self.settings if is_plain else self.coefficients
                    group.append(Feed(actor, name, rate))
        self.tokens = self.inputs + self.coefficients
        self.cursors = [(self._cursor(x), x.rate) for x in self.coefficients + self.settings]

    def _cursor(self, feed: Feed) -> Cursor:
        assert feed.actor is not None
        return self._machine.cells[feed.actor].cursors[feed.name]

    def alike(self, periods: int) -> int:
        """For how many of the next periods no coefficient changes its shape, nor any setting."""
        for cursor, rate in self.cursors:
            periods = min(periods, cursor.values.alike(cursor.stage, periods * rate) // rate)
        return periods

    def stages(self, periods: int) -> list[Array]:
        """The values of each coefficient in the next periods, which are `alike`."""
        return [
            cursor.values.block(cursor.stage, periods * rate)
            for cursor, rate in self.cursors
            if isinstance(cursor.values, VaryingTokens)
        ]

    def present_settings(self) -> str:
        """The settings of the next period, as text."""
        return repr([self._cursor(feed)[0] for feed in self.settings])

    def skip(self, periods: int) -> None:
        """Move the coefficients and settings on."""
        for cursor, rate in self.cursors:
            cursor.stage += periods * rate


class Mark(NamedTuple):
    """The state in a loop, with the periods run and the parameters set since it was entered."""

    carry: Array
    periods: int
    parameters: Mapping[str, Token]


class Resident:
    """A machine whose tokens and states lie in a loop's buffers. It is out of date until `leave`."""

    def __init__(self, machine: Machine, feeds: Feeds, recording: Recording) -> None:
        self.machine, self.feeds, self.recording = machine, feeds, recording
        self.workspace = jit.compile_program(recording.program, 1).workspace()
        self.workspace.take_state(recording.packing.pack(machine)[:, None])
        self.workspace.constants[:, 0] = state.constants(machine)
        self.periods = 0  # that have run since the machine was left
        self.parameters: Mapping[str, Token] = {}  # that have been set since then

    def run(
        self, periods: int, samples: Sequence[Array], report: Callable[[int], None] | None = None
    ) -> tuple[int, list[Array]]:
        """Run until a check fails. Return how many periods ran, and their outputs.

        The caller then decides whether to `count` them.
        """
        signals = self.recording.program.outputs
        results: list[Array] = [np.empty((periods * n, *x.shape), x.dtype) for x, n in signals]
        inputs = [x if jit.is_loadable(x) else x.copy() for x in samples]
        done = self.workspace.run(self.locate(periods, inputs + results), report=report)
        return done, [x[: done * signal.rate] for x, signal in zip(results, signals, strict=True)]

    def locate(self, periods: int, signals: Sequence[Array]) -> jit.Located:
        """The addresses of an array for each input, and then for each output."""
        return self.workspace.kernel.locate([[x] for x in signals], 1, periods)

    def count(self, periods: int) -> None:
        """Note that so many periods have run."""
        self.periods += periods
        self.feeds.skip(periods)

    def parameter_places(self) -> Mapping[str, list[Array]]:
        """The tokens among the constants that hold each parameter, as views."""
        constants = self.workspace.constants[:, 0]
        places = state.places(self.machine, self.recording.program.carry_types)
        views: dict[str, list[Array]] = {}
        for cell, path in self.machine.parameter_cells.items():
            views.setdefault(path, []).extend(x.within(constants) for x in places[cell.actor])
        return views

    def mark(self) -> Mark:
        """Where the loop stands."""
        return Mark(self.workspace.carry.copy(), self.periods, self.parameters)

    def go_back(self, mark: Mark) -> None:
        """Undo the periods since a mark."""
        self.workspace.carry[:] = mark.carry
        self.count(mark.periods - self.periods)

    def leave(self) -> None:
        """Put the machine where it would be if it had fired all those periods itself."""
        self.put(self.machine, Mark(self.workspace.carry, self.periods, self.parameters))
        self.periods = 0

    def put(self, machine: Machine, mark: Mark) -> None:
        """Bring a machine from where this one entered the loop to a mark, but for its cursors."""
        if mark.periods:  # or else a real state would come back as the complex one of the loop
            carried = self.workspace.kernel.packed(mark.carry)[:, 0]
            self.recording.packing.unpack(machine, carried, self.recording.program.carry_types)
        if mark.parameters:
            machine.set_parameters({**machine.parameters, **mark.parameters})
        count_periods(machine, self.feeds, mark.periods)


def count_periods(machine: Machine, feeds: Feeds, periods: int) -> None:
    """Move a machine's clocks on by periods that have run elsewhere."""
    firings = machine.pacing.rates.firings_of
    for actor, cell in machine.cells.items():
        cell.fired += periods * firings[actor]
    for feed in feeds.inputs:
        machine.fed[feed.name] += periods * feed.rate
    if not feeds.inputs:
        machine.steps += periods
    machine.update()
