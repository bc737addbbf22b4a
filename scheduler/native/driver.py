"""When to compile, and how the token engine's state enters and leaves a compiled loop."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.errors import EngineError, counted
from flowgraph.model.netlist import Pin
from flowgraph.model.stages import Settings, VaryingTokens
from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.record import Counting, Feed, Recording, Unsteady, record
from flowgraph.scheduler.tokens.cells import Cursor
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine

if TYPE_CHECKING:
    from flowgraph.scheduler.native import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.jit")

MOST_FIRINGS, MOST_CARRIED = 50_000, 10_000
"""The largest period that is compiled: its firings, and the tokens that rest between periods."""

ENGINES = ("auto", "tokens", "native")
_EAGER_KERNELS = 8  # engine="native" compiles this many shapes whether it pays or not
_SHORTEST_BURST = 64  # periods that are prepared for after a failed check
_LONGEST_PAUSE = 8  # doublings of the token engine's turn while checks keep failing


def worthwhile(firings: int) -> int:
    """The periods, of so many firings each, for which the token engine takes as long as compiling."""
    return 30 + 1_500 // max(1, firings)


def feeds_of(machine: Machine) -> tuple[list[Feed], list[Feed]]:
    """What enters in each period: the tokens, and the plain settings."""
    pacing = machine.pacing
    feeds = [Feed(None, name, pacing.input_rates[name]) for name in pacing.timed_inputs]
    settings: list[Feed] = []
    for actor, cell in machine.cells.items():
        for name, cursor in cell.cursors.items():
            if rate := pacing.rates.per_period(Pin(actor, name)):
                group = settings if isinstance(cursor.values, Settings) else feeds
                group.append(Feed(actor, name, rate))
    return feeds, settings


def obstacle(machine: Machine) -> str | None:
    """Why the graph cannot compile, as far as its structure tells."""
    rates = machine.pacing.rates
    for actor in machine.cells:
        if actor.behaviour.pattern is None:
            return f"{actor} chooses its functions from the data, and only patterns compile"
    if (link := rates.one_ended()) is not None:
        return f"only one end of the edge {link} is in use once the traces repeat"
    if (firings := sum(map(rates.firings, machine.cells))) > MOST_FIRINGS:
        return (
            f"one period has {firings:,} firings, the most of them in "
            f"{max(machine.cells, key=rates.firings)}, and at most {MOST_FIRINGS:,} compile"
        )
    if len(state.carried(machine)) > MOST_CARRIED:
        return f"over {MOST_CARRIED:,} tokens rest in the graph between periods"
    return None


class Driver:
    """Runs whole periods of a machine as compiled code, and leaves it as if it had fired them."""

    def __init__(self, intake: Intake, engine: str) -> None:
        self._intake, self._machine = intake, intake.machine
        self._engine = engine
        rates = intake.pacing.rates
        self._firings = {actor: rates.firings(actor) for actor in self._machine.cells}
        self._worthwhile = worthwhile(sum(self._firings.values()))
        self._feeds, self._settings = feeds_of(self._machine)
        self._loops: dict[Hashable, tuple[jit.Kernel, Recording]] = {}
        self._seen: Counter[Hashable] = Counter()
        self._failures = 0
        self._misses = 0  # the bursts in a row whose first period failed a check
        self._longest_burst = sys.maxsize
        self._note = "too few periods for compiling to pay"
        self.pause = 1
        """After a burst of no periods: how many the token engine should run before the next."""
        self.depends_on_data = None in rates.rhythms.values()
        self._refusal = (
            "engine='tokens' was asked for" if engine == "tokens" else obstacle(self._machine)
        )
        self.raise_if_refused()

    def raise_if_refused(self) -> None:
        if self._refusal is not None and self._engine == "native":
            raise EngineError(
                f"the native engine cannot run {self._machine.netlist.name!r}: {self._refusal}. "
                "Use engine='auto' or engine='tokens'."
            )

    def reason(self, compiled: int, periods: int) -> str:
        """Why the engine that ran did."""
        if compiled:
            return f"{compiled:,} of {counted(periods, 'period')} ran as compiled code"
        return self._refusal or self._note

    def burst(
        self, periods: int, outputs: Mapping[str, list[Array]], report: Callable[[int], None] | None
    ) -> int:
        """Run up to ``periods`` periods, adding to ``outputs``. Return how many ran."""
        self.pause = periods
        if self._refusal is not None:
            return 0
        alike = self._alike(min(periods, self._longest_burst))
        self.pause = max(1, alike)
        if not alike:
            return 0
        samples = [self._samples(feed, alike) for feed in self._feeds]
        key = (
            state.layout(self._machine),
            tuple(Type.of(block[0]) for block in samples),
            tuple(Type.of(cell.constants["value"][0]) for cell in self._machine.parameter_cells),
            repr([self._cursor(feed)[0] for feed in self._settings]),
        )
        if key in self._loops and self._loops[key][1].is_outdated():
            del self._loops[key], self._seen[key]
        if key not in self._loops:
            self._seen[key] += alike
            eager = self._engine == "native" and len(self._loops) < _EAGER_KERNELS
            is_wanted = eager or self._seen[key] >= self._worthwhile
            if not (is_wanted and self._compile(key, samples)):
                return 0
        done = self._run(*self._loops[key], alike, samples, outputs, report)
        self._pace(done, alike)
        return done

    def _pace(self, done: int, tried: int) -> None:
        """A failed check leaves a period to the token engine. Keep that cheap if it happens often."""
        self._misses = 0 if done else self._misses + 1
        self.pause = 2 ** min(max(0, self._misses - 2), _LONGEST_PAUSE)
        if done < tried:
            self._longest_burst = _SHORTEST_BURST + 2 * done
            self._note = "compiled code left every period to numpy, as for a nearly singular matrix"
        elif tried == self._longest_burst:
            self._longest_burst *= 8

    def _cursor(self, feed: Feed) -> Cursor:
        assert feed.actor is not None
        return self._machine.cells[feed.actor].cursors[feed.name]

    def _alike(self, periods: int) -> int:
        """For how many periods no sample that enters changes its shape."""
        for feed in self._feeds + self._settings:
            if feed.actor is None:
                count = len(self._intake.backlogs[feed.name].runs[0])
            else:
                cursor = self._cursor(feed)
                count = cursor.values.alike(cursor.stage, periods * feed.rate)
            periods = min(periods, count // feed.rate)
        return periods

    def _samples(self, feed: Feed, periods: int) -> Array:
        if feed.actor is None:
            return self._intake.backlogs[feed.name].runs[0][: periods * feed.rate]
        cursor = self._cursor(feed)
        assert isinstance(cursor.values, VaryingTokens)
        return cursor.values.block(cursor.stage, periods * feed.rate)

    def _compile(self, key: Hashable, samples: list[Array]) -> bool:
        try:
            if (reason := obstacle(self._machine)) is not None:
                raise Refusal(reason)
            recording = record(self._machine, self._feeds, samples)
            self._loops[key] = jit.compile_program(recording.program, 1), recording
        except Refusal as refusal:
            self._refusal, self.pause = str(refusal), 1
        except Unsteady as unsteady:
            self._note = str(unsteady)
            self.pause = min(self.pause, 2 ** max(0, self._failures - 2))
            self._failures += 1
            if isinstance(unsteady, Counting) and self._failures > 1:
                self._refusal, self.pause = self._note, 1
        return key in self._loops

    def _run(
        self,
        kernel: jit.Kernel,
        recording: Recording,
        periods: int,
        samples: list[Array],
        outputs: Mapping[str, list[Array]],
        report: Callable[[int], None] | None,
    ) -> int:
        program = recording.program
        carry = state.pack(state.carried(self._machine))
        results: list[Array] = [
            np.empty((periods * n, *kind.shape), kind.dtype) for kind, n in program.outputs
        ]
        inputs = [x if jit.is_loadable(x) else x.copy() for x in samples]
        signals = [[x] for x in inputs + results]
        has_parameters = bool(self._machine.parameter_cells)
        constants = state.constants(self._machine) if has_parameters else recording.constants
        done = kernel(periods, carry[:, None], constants[:, None], signals, report)
        state.replace_carried(self._machine, state.unpack(carry, program.carry_types))
        self._skip(done)
        for runs, result, signal in zip(outputs.values(), results, program.outputs, strict=True):
            runs.append(result[: done * signal.rate])
        self._failures = 0
        return done

    def _skip(self, periods: int) -> None:
        """Move the machine's counters on by whole periods."""
        machine = self._machine
        for actor, cell in machine.cells.items():
            cell.fired += periods * self._firings[actor]
        for feed in self._feeds + self._settings:
            if feed.actor is None:
                self._intake.backlogs[feed.name].drop(periods * feed.rate)
                machine.fed[feed.name] += periods * feed.rate
            else:
                self._cursor(feed).stage += periods * feed.rate
        if not self._intake.pacing.timed_inputs:
            machine.steps += periods
        machine.update()
