"""When to compile, and how the token engine's state enters and leaves a compiled loop."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import lazy_loader
import numpy as np

from flowgraph.model.errors import EngineError, counted
from flowgraph.model.netlist import Pin
from flowgraph.model.stages import Settings, VaryingTokens
from flowgraph.model.tokens import Array
from flowgraph.model.traceable import Refusal
from flowgraph.scheduler.intake import Intake
from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.record import Counting, Feed, Recording, Unsteady, record

if TYPE_CHECKING:
    from flowgraph.scheduler.native import jit
else:
    jit = lazy_loader.load("flowgraph.scheduler.native.jit", suppress_warning=True)

MOST_FIRINGS, MOST_CARRIED = 50_000, 10_000
"""The largest period that is compiled: its firings, and the tokens that rest between periods."""

_COMPILE_COST = 10_000, 100  # as long as this many firings, and this many periods, of tokens
_EAGER_KERNELS = 8  # engine="native" compiles this many shapes whether it pays or not
_SECONDS_A_CALL = 0.05  # between calls, Python can answer Ctrl-C


class Driver:
    """Runs whole periods of a machine as compiled code, and leaves it as if it had fired them."""

    def __init__(self, intake: Intake, engine: str) -> None:
        self._intake, self._machine = intake, intake.machine
        self._engine = engine
        rates = intake.pacing.rates
        self._firings = {actor: rates.firings(actor) for actor in self._machine.cells}
        total = max(1, sum(self._firings.values()))
        self._worthwhile = _COMPILE_COST[0] // total + _COMPILE_COST[1]
        self._feeds = [
            Feed(None, n, intake.pacing.input_rates[n]) for n in intake.pacing.timed_inputs
        ]
        self._settings: list[Feed] = []
        for actor, cell in self._machine.cells.items():
            for name, cursor in cell.cursors.items():
                if rate := rates.per_period(Pin(actor, name)):
                    kind = self._settings if isinstance(cursor.values, Settings) else self._feeds
                    kind.append(Feed(actor, name, rate))
        self._loops: dict[Hashable, tuple[jit.Kernel, Recording]] = {}
        self._seen: Counter[Hashable] = Counter()
        self._failures = 0
        self._periods_a_call = 16
        self._note = "too few periods for compiling to pay"
        self.pause = 1
        """After a burst of no periods: how many the token engine should run before the next."""
        self.depends_on_data = None in rates.rhythms.values()
        self._refusal = "engine='tokens' was asked for" if engine == "tokens" else self._obstacle()
        self.raise_if_refused()

    def _obstacle(self) -> str | None:
        rates = self._intake.pacing.rates
        for actor in self._machine.cells:
            if actor.behaviour.pattern is None:
                return f"{actor} chooses its functions from the data, and only patterns compile"
        for link in rates.loose:
            if rates.per_cycle(link.target) or (link.source.actor and rates.per_cycle(link.source)):
                return f"only one end of the edge {link} is in use once the traces repeat"
        if sum(self._firings.values()) > MOST_FIRINGS:
            busiest = max(self._firings, key=self._firings.__getitem__)
            return (
                f"one period has {sum(self._firings.values()):,} firings, the most of them in "
                f"{busiest}, and at most {MOST_FIRINGS:,} compile"
            )
        return None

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

    def burst(self, periods: int, outputs: Mapping[str, list[Array]]) -> int:
        """Run up to ``periods`` periods, adding to ``outputs``. Return how many ran."""
        self.pause = periods
        if self._refusal is not None:
            return 0
        alike = self._alike(periods)
        self.pause = max(1, alike)
        if not alike:
            return 0
        samples = [self._samples(feed, alike) for feed in self._feeds]
        key = (
            state.layout(self._machine),
            tuple(Type.of(block[0]) for block in samples),
            repr([self._cursor(feed)[0] for feed in self._settings]),
        )
        if key not in self._loops:
            self._seen[key] += alike
            eager = self._engine == "native" and len(self._loops) < _EAGER_KERNELS
            if not (eager or self._seen[key] >= self._worthwhile) or not self._compile(
                key, samples
            ):
                return 0
        self.pause = 1  # if no period runs, a check has failed, and the token engine will say why
        return self._run(*self._loops[key], alike, samples, outputs)

    def _cursor(self, feed: Feed) -> Any:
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
        values: VaryingTokens = cursor.values
        return values.block(cursor.stage, periods * feed.rate)

    def _compile(self, key: Hashable, samples: list[Array]) -> bool:
        try:
            if len(state.carried(self._machine)) > MOST_CARRIED:
                fullest = max(self._machine.queues.items(), key=lambda item: len(item[1]))[0]
                raise Refusal(f"over {MOST_CARRIED:,} tokens rest on edges, the most on {fullest}")
            recording = record(self._machine, self._feeds, samples)
            self._loops[key] = jit.compile_program(recording.program), recording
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
    ) -> int:
        program = recording.program
        carry = state.pack(state.carried(self._machine))
        results: list[Array] = [
            np.empty((periods * n, *kind.shape), kind.dtype) for kind, n in program.outputs
        ]
        done = 0
        while done < periods:
            count = min(periods - done, self._periods_a_call)
            inputs, written = (
                [x[done * s.rate : (done + count) * s.rate] for x, s in zip(*pair, strict=True)]
                for pair in ((samples, program.inputs), (results, program.outputs))
            )
            inputs = [
                x if x[:1].flags.c_contiguous and x.flags.aligned else x.copy() for x in inputs
            ]
            start = time.perf_counter()
            finished = kernel(count, carry, recording.constants, inputs + written)
            done += finished
            if finished < count:
                break
            if count == self._periods_a_call and time.perf_counter() - start < _SECONDS_A_CALL / 4:
                self._periods_a_call *= 4
        kinds = (program.ops[step].type for step in program.carries)
        state.replace_carried(self._machine, state.unpack(carry, kinds))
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
