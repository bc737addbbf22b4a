"""When to compile, and which periods of a machine run as compiled code."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.collecting import uncollected
from flowgraph.model.errors import EngineError
from flowgraph.model.stages import as_runs
from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import costs
from flowgraph.scheduler.native.plan import Launch, Plan
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.record import (
    Counting,
    Culpable,
    Recording,
    Unsteady,
    record,
)
from flowgraph.scheduler.native.resident import Feeds, Resident
from flowgraph.scheduler.results import compiled_share
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine

Outputs: TypeAlias = dict[str, list[Array]]
"""The samples that each output has gained, as arrays that follow one another."""

MOST_FIRINGS = 150_000
"""The firings of the largest period that is compiled."""

ENGINES = ("auto", "tokens", "native")
PERIODS_AT_A_TIME = 1024  # on the token engine, where each sample is a Python object
EAGER_KERNELS = 8  # engine="native" compiles this many shapes whether it pays or not
_SHORTEST_BURST = 64  # periods that are prepared for after a failed check
_LONGEST_PAUSE = 8  # doublings of the token engine's turn while checks keep failing


def obstacle(machine: Machine) -> str | None:
    """Why the graph cannot compile, as far as its structure tells."""
    rates = machine.pacing.rates
    for actor in machine.cells:
        if actor.behaviour.pattern is None:
            return f"{actor} chooses its functions from the data, and only patterns compile"
    if (link := rates.one_ended()) is not None:
        return f"only one end of the edge {link} is in use once the traces repeat"
    if (firings := rates.all_firings) > MOST_FIRINGS:
        return (
            f"one period has {firings:,} firings, the most of them in "
            f"{max(machine.cells, key=rates.firings)}, and at most {MOST_FIRINGS:,} compile"
        )
    return None


def fire_into(intake: Intake, outputs: Outputs, *, in_sprees: bool = False) -> None:
    """Run the token engine on what it has been given, and add what comes out to ``outputs``."""
    if not intake.machine.run(intake.firing_budget(), in_sprees=in_sprees):
        raise intake.out_of_budget()
    for name, queue in intake.machine.outputs.items():
        if queue:
            outputs[name] += as_runs(queue, name)
            queue.clear()


class Driver:
    """Runs whole periods of a machine as compiled code, and leaves it as if it had fired them."""

    def __init__(self, intake: Intake, engine: str, plan: Plan) -> None:
        self._intake, self._machine = intake, intake.machine
        self._engine, self._plan = engine, plan
        self.feeds = Feeds(self._machine)
        self._latest: Recording | None = None
        self._compiled = 0  # the recordings that this driver has made
        self._failures = 0
        self._misses = 0  # the bursts in a row whose first period failed a check
        self._longest_burst = sys.maxsize
        self._note = "too few periods for compiling to pay"
        self._pause = 1  # the periods that the token engine runs after a burst of none
        self.refusal = (
            Refusal("engine='tokens' was asked for") if engine == "tokens" else self._obstacle()
        )

    @cached_property
    def _worthwhile(self) -> int:
        return costs.worthwhile(self._machine)

    def _obstacle(self) -> Refusal | None:
        reason = obstacle(self._machine)
        return None if reason is None else Refusal(reason)

    def raise_if_refused(self) -> None:
        if self.refusal is not None and self._engine == "native":
            raise EngineError(
                f"the native engine cannot run {self._machine.netlist.name!r}: {self.refusal}. "
                "Use engine='auto' or engine='tokens'."
            )

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """If the block raises, forget any refusal that its samples have caused."""
        refusal = self.refusal
        try:
            yield
        except BaseException:
            self.refusal = refusal
            raise

    def reason(self, compiled: int, periods: int) -> str:
        """Why the engine that ran did."""
        if compiled:
            return compiled_share(compiled, periods)
        return self._note if self.refusal is None else str(self.refusal)

    def advance(
        self, outputs: Outputs, report: Callable[[int], None] | None, fire: Callable[[], None]
    ) -> int:
        """Run the intake's whole periods, until any refusal. Return how many ran compiled.

        ``fire`` runs the token engine, for the periods that compiled code leaves to it.
        """
        intake, compiled = self._intake, 0
        while self.refusal is None and (left := intake.whole_periods()):
            done = self._burst(left, outputs, report)
            compiled += done
            if not done and self.refusal is None:
                intake.release(min(self._pause, PERIODS_AT_A_TIME))
                fire()
                if report is not None:
                    report(left - intake.whole_periods())
        return compiled

    def _burst(self, periods: int, outputs: Outputs, report: Callable[[int], None] | None) -> int:
        """Run up to ``periods`` periods, adding to ``outputs``. Return how many ran."""
        backlogs, inputs = self._intake.backlogs, self.feeds.inputs
        counts = (len(backlogs[feed.name].runs[0]) // feed.rate for feed in inputs)
        alike = self.feeds.alike(min(periods, self._longest_burst, *counts))
        self._pause = max(1, alike)
        if not alike:
            return 0
        samples = [backlogs[feed.name].runs[0][: alike * feed.rate] for feed in inputs]
        samples += self.feeds.stages(alike)
        if (ran := self._run_compiled(alike, samples, report)) is None:
            return 0
        done, results = ran
        for feed in inputs:
            backlogs[feed.name].drop(done * feed.rate)
        for runs, result in zip(outputs.values(), results, strict=True):
            runs.append(result)
        self._pace(done, alike)
        return done

    def _run_compiled(
        self, periods: int, samples: list[Array], report: Callable[[int], None] | None
    ) -> tuple[int, list[Array]] | None:
        """If there is code for the next periods: how many of them have run, and their outputs."""
        with uncollected():
            if (recording := self.recording_for(samples, periods)) is None:
                return None
            resident = Resident(self._machine, self.feeds, recording)
        done, results = resident.run(periods, samples, report)
        resident.count(done)
        resident.leave()
        resident.workspace.kernel.give_back(resident.workspace)
        return done, results

    def _pace(self, done: int, tried: int) -> None:
        """A failed check leaves a period to the token engine. Keep that cheap if it happens often."""
        self._failures = 0
        self._misses = 0 if done else self._misses + 1
        self._pause = 2 ** min(max(0, self._misses - 2), _LONGEST_PAUSE)
        if done < tried:
            self._longest_burst = _SHORTEST_BURST + 2 * done
            self._note = "compiled code left every period to numpy, as for a nearly singular matrix"
        elif tried == self._longest_burst:
            self._longest_burst *= 8

    def _key(self, types: Iterable[Type]) -> Hashable:
        """All that tells the next period from others, given the types of its samples."""
        return (
            state.layout(self._machine, self._plan.counters),
            tuple(types),
            tuple(Type.of(cell.constants["value"][0]) for cell in self._machine.parameter_cells),
            self.feeds.present_settings(),
        )

    def recording_for(self, samples: list[Array], periods: int) -> Recording | None:
        """The recording of the next period, if there is one or so many periods pay for one."""
        key, known = self._key(Type.of(block[0]) for block in samples), self._plan
        recording = self._known(key)
        if (unsteady := known.unsteady.get(key)) is not None:
            self._wait_to_settle(unsteady)
        elif recording is None:
            known.forget_if_full()
            known.seen[key] += periods
            eager = self._engine == "native" and self._compiled < EAGER_KERNELS
            if eager or known.seen[key] >= known.repaid_after.get(key, self._worthwhile):
                recording = self._record(key, samples, sys.maxsize if eager else known.seen[key])
        self._latest = recording
        return recording

    def launch(self, inputs: Mapping[str, Array], periods: int) -> tuple[Launch | None, bool]:
        """The launch of a machine that has not fired yet, and whether that answer will last.

        So many ``periods`` count towards recording it.
        """
        machine, feeds = self._machine, self.feeds
        if self.refusal is not None or feeds.settings or not feeds.alike(1):
            return None, False
        samples = [inputs[feed.name] for feed in feeds.inputs] + feeds.stages(1)
        key = self._key(Type.of(block[0]) for block in samples)
        with np.errstate(all="ignore"):
            found = self.recording_for(samples, periods) if periods else self._known(key)
        if found is None:
            return None, key in self._plan.unsteady
        buffers = found.packing.pack(machine), state.constants(machine)
        places = state.places(machine, found.program.carry_types)
        return Launch(found, feeds.tokens, *buffers, places, []), True

    def _known(self, key: Hashable) -> Recording | None:
        recording = self._plan.recordings.get(key)
        if recording is not None and recording.is_outdated():
            self._plan.recordings.pop(key, None)
            return None
        return recording

    def look_ahead(self, inputs: list[Array]) -> None:
        """Count a period that the token engine is about to begin, on samples like these."""
        if self.refusal is None and self.feeds.alike(1):
            self.recording_for([*inputs, *self.feeds.stages(1)], 1)
            self.refusal = None  # since the samples are made up

    def compile_ahead(self, samples: list[Array]) -> Recording | None:
        """The recording of the next period, whose code is then compiled with care."""
        recording = self.recording_for(samples, sys.maxsize)
        if recording is not None:
            Resident(self._machine, self.feeds, recording).workspace.kernel.take_care()
        return recording

    def _record(self, key: Hashable, samples: list[Array], periods: int) -> Recording | None:
        """A new recording, if the period has one and so many periods pay for compiling it."""
        self._plan.seen.pop(key, None)
        try:
            if (refusal := self._obstacle()) is not None:
                raise refusal
            recording = record(self._machine, self.feeds.tokens, samples)
        except Refusal as refusal:
            self.refusal = refusal
        except Unsteady as unsteady:
            if not isinstance(unsteady, Counting):  # which the user may mend from outside
                self._plan.unsteady[key] = unsteady.with_traceback(None)
            self._wait_to_settle(unsteady)
        else:
            if periods >= (needed := costs.repaid_after(self._machine, recording.program)):
                self._keep(recording)
                return recording
            self._plan.seen[key], self._plan.repaid_after[key] = periods, needed
            if needed == sys.maxsize:
                self._note = "numpy is quicker than compiled code on arrays so large"
        return None

    def _keep(self, recording: Recording) -> None:
        """File a recording under this period's key, and under that of the periods which follow."""
        self._compiled += 1
        self._plan.counters = recording.packing.counters
        program, packing, machine = recording.program, recording.packing, self._machine
        self._plan.recordings[self._key(x.type for x in program.inputs)] = recording
        if packing.widened or packing.spread:
            before = machine.snapshot()
            packing.unpack(machine, packing.pack(machine), program.carry_types)
            self._plan.recordings[self._key(x.type for x in program.inputs)] = recording
            machine.restore(before)

    def _wait_to_settle(self, unsteady: Unsteady) -> None:
        self._note = str(unsteady)
        self._pause = min(self._pause, 2 ** max(0, self._failures - 2))
        self._failures += 1
        if isinstance(unsteady, Counting) and self._failures > 1:
            self.refusal = Culpable(self._note, unsteady.actor)

    def resident(self, recording: Recording | None = None) -> Resident | None:
        """Move the state into a loop, by default the latest, if the next period may run there."""
        recording = recording or self._latest
        if recording is None or self.refusal is not None or not self.feeds.alike(1):
            return None
        key = self._key(signal.type for signal in recording.program.inputs)
        if self._plan.recordings.get(key) is not recording:
            return None
        return Resident(self._machine, self.feeds, recording)
