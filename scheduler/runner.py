"""Running a graph for its outputs: on the token engine, and in compiled bursts where it can."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import (
    DataError,
    GraphError,
    listing,
    one_of,
)
from flowgraph.model.netlist import Actor
from flowgraph.model.paths import Parameters, checked_parameters
from flowgraph.model.tokens import Array
from flowgraph.scheduler.loops import Loops, keeps_count, only_loops_decide
from flowgraph.scheduler.native.borrowing import FEWEST_PERIODS
from flowgraph.scheduler.native.driver import ENGINES, PERIODS_AT_A_TIME, Driver, Outputs, fire_into
from flowgraph.scheduler.native.live import Live
from flowgraph.scheduler.native.plan import Plan, Values
from flowgraph.scheduler.native.recording.record import Recording
from flowgraph.scheduler.native.regions import Regions
from flowgraph.scheduler.native.uneven import Phase, Uneven, common_rate, filled_up, phases_of
from flowgraph.scheduler.progress import Report
from flowgraph.scheduler.records import Marking
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.tokens.intake import Inputs, Intake
from flowgraph.scheduler.tokens.machine import Machine, Snapshot

_FIRINGS_A_TURN = 2**15  # of one node between regions, so that its tokens stay in the cache
_LONGEST_AWAY = 5  # doublings of the calls before a stream tries again to stay compiled


class _Saved(NamedTuple):
    """What a copy of a runner is made from."""

    engine: str
    plan: Plan
    snapshot: Snapshot
    steps: int | None
    waiting: dict[str, list[Array]]
    no_samples: dict[str, list[Array]]


class _Begun(NamedTuple):
    """A period that a block has ended within: the state at its start, and its samples so far."""

    start: Snapshot
    samples: list[Array]


class Runner:
    """Takes a machine through its input, as compiled code wherever the driver can.

    While there is a ``live``, that holds the state. Asking for the machine or the intake ends it.
    """

    def __init__(self, plan: Plan, engine: str, values: Values) -> None:
        self.engine, self._plan = one_of("engine", engine, ENGINES), plan
        machine = plan.machine(values)
        self._intake = Intake(machine)
        self._loops: Loops | None = None
        if engine != "tokens" and only_loops_decide(plan.pacing.rates):
            # The engine that was asked for goes to the passes, where the time is spent.
            self._loops = Loops(machine, plan, engine, lambda part: Runner(part, engine, {}))
        self._insists = engine == "native" and self._loops is None
        self.driver = Driver(self._intake, "auto" if self._loops else engine, plan)
        self.driver.raise_if_refused()
        self.live: Live | None = None
        self._regions: Regions | None = None
        self._depends_on_data = None in plan.pacing.rates.rhythms.values()
        self._rate = 1  # the `common_rate`, once this is known to be a stream
        self._begun: _Begun | None = None
        self._phases: tuple[Recording, list[Phase]] | None = None
        self._in_vain = 0  # how often in a row the next call did not fit the `live`
        self._calls_away = 0  # before there is one again
        self._has_been_fed = False
        self._is_compiled_ahead = False
        # An empty run keeps the shape of the samples, for a later block that brings none.
        self.no_samples: dict[str, list[Array]] = {name: [] for name in machine.outputs}

    @property
    def intake(self) -> Intake:
        if self.live is not None:
            live, resident, self.live = self.live, self.live.resident, None
            if resident.periods or isinstance(live, Uneven):
                signals = resident.recording.program.outputs
                for name, (kind, _) in zip(self.no_samples, signals, strict=True):
                    self.no_samples[name] = [np.empty((0, *kind.shape), kind.dtype)]
                self._intake.note_periods(resident.periods)
            if type(live) is Live:
                self._in_vain = 0 if resident.periods else self._in_vain + 1
                self._calls_away = (
                    2 ** min(self._in_vain - 1, _LONGEST_AWAY) if self._in_vain > 1 else 0
                )
            live.leave()
        return self._intake

    @property
    def machine(self) -> Machine:
        return self.intake.machine

    def __getstate__(self) -> _Saved:
        intake, machine = self.intake, self.machine
        waiting = {name: list(backlog.runs) for name, backlog in intake.backlogs.items()}
        state = machine.snapshot(), intake.steps, waiting, dict(self.no_samples)
        return _Saved(self.engine, self._plan, *state)

    def __setstate__(self, saved: _Saved) -> None:
        Runner.__init__(self, saved.plan, saved.engine, {})
        machine = self.machine
        self._intake.steps = machine.most_demanded = saved.steps
        machine.restore(saved.snapshot)
        for name, runs in saved.waiting.items():
            self._intake.backlogs[name].extend(runs)
        self.no_samples = saved.no_samples

    def set_parameters(self, parameters: Parameters | None) -> None:
        """Change some parameters, and keep the others as they are."""
        if parameters is not None:
            changed = checked_parameters(self._plan.defaults, parameters)
            self.machine.set_parameters({**self.machine.parameters, **changed})

    def check_one_in_one_out(self, names: Collection[str]) -> None:
        """Refuse unless a sample for each of these inputs is sure to give one of each output."""
        machine, rates = self.machine, self.machine.pacing.rates
        if missing := [name for name in machine.netlist.inputs if name not in names]:
            raise DataError(f"push got no sample for {listing(missing)}. Give every input one.")
        exits = (link.source for link in machine.exits.values())
        counts = {*machine.pacing.input_rates.values(), *map(rates.per_period, exits)}
        is_behind = len(set(machine.fed.values())) > 1 or self.intake.held_back()
        if counts - {1} or not keeps_count(rates) or is_behind:
            raise GraphError(
                f"{machine.netlist.name!r} would not give one sample for each that it takes: it has "
                "several rates, or its inputs were fed unevenly. Use feed."
            )

    def feed(
        self,
        inputs: Inputs | None,
        steps: int | None,
        report: Report | None = None,
        parameters: Parameters | None = None,
    ) -> Result:
        """`Stream.feed`, which also reports its progress."""
        intake = self.intake
        outputs = {name: list(runs) for name, runs in self.no_samples.items()}
        with intake.all_or_nothing(), self.driver.forgiving(), np.errstate(all="ignore"):
            self.set_parameters(parameters)
            indexes = intake.accept(inputs, steps)
            intake.refuse_if_endless()
            engine, reason = self._advance(outputs, report)
            intake.detach()
        self.no_samples = {n: [run[:0].copy() for run in runs[-1:]] for n, runs in outputs.items()}
        waiting = Marking({**intake.held_back(), **self.machine.surplus()})
        return Result(outputs, engine, reason, waiting, indexes)

    def feed_and_stay(
        self, inputs: Inputs | None, steps: int | None, parameters: Parameters | None
    ) -> Result:
        """`feed`, after which the state stays in compiled code if more blocks are likely."""
        self._begun, self._rate = None, common_rate(self.machine)
        result = self.feed(inputs, steps, parameters=parameters)
        if self._calls_away:
            self._calls_away -= 1
        elif self._has_been_fed or self.engine == "native":
            if self._begun is not None:
                self._go_live_at(self._begun)
            elif result.engine == "native" or self._rate > 1:
                self._go_live()
        self._has_been_fed = True
        return result

    def feed_quickly(self, inputs: Inputs) -> Result:
        """`feed_and_stay`, by the short way if the state is in compiled code."""
        result = None if self.live is None else self.live.feed(inputs, None, None)
        return self.feed_and_stay(inputs, None, None) if result is None else result

    def _go_live(self, recording: Recording | None = None, kept: Sequence[Array] = ()) -> None:
        machine, rate = self.machine, common_rate(self.machine)
        if not self.intake.is_level or any(count % rate for count in machine.fed.values()):
            return
        if (resident := self.driver.resident(recording)) is None:
            return
        if rate == 1:
            self.live = Live(resident, self._plan.defaults)
            return
        if self._phases is None or self._phases[0] is not resident.recording:
            self._phases = resident.recording, phases_of(machine)
        self.live = Uneven(resident, self._plan.defaults, self._phases[1], kept)

    def _go_live_at(self, begun: _Begun) -> None:
        """Go back to the start of the present period, if that can enter compiled code."""
        machine = self.machine
        now = machine.snapshot()
        machine.restore(begun.start)
        try:
            self._go_live(kept=begun.samples)
        finally:
            if self.live is None:
                machine.restore(now)

    def _note_begun_period(self) -> None:
        """Before the token engine begins a period that it cannot end, note how to come back."""
        rests = [list(backlog.runs) for backlog in self.intake.backlogs.values()]
        if self.intake.steps is not None or any(len(runs) != 1 for runs in rests):
            return
        samples = [runs[0].copy() for runs in rests]
        is_at_start = not any(count % self._rate for count in self.machine.fed.values())
        if is_at_start and len(set(map(len, samples))) == 1 and len(samples[0]) < self._rate:
            self.driver.look_ahead([filled_up(x, self._rate) for x in samples])
            self._begun = _Begun(self.machine.snapshot(), samples)

    def start_in(self, recording: Recording) -> None:
        """Go live in a loop that has been compiled ahead, or as soon as the periods fit it."""
        self._is_compiled_ahead = self._has_been_fed = True
        self._go_live(recording)

    def _advance(self, outputs: Outputs, report: Report | None) -> tuple[str, str]:
        """Use up the intake. Return the engine that ran, and why."""
        intake, driver = self.intake, self.driver
        fire = functools.partial(self._fire, outputs)
        if self._loops is not None:
            self._loops.start_count()
        if (
            intake.level(ends_period=self._is_compiled_ahead or self._rate > 1)
            or self.machine.agenda.cells
        ):
            fire()
        periods = intake.whole_periods()
        if report is not None:
            report(0, periods)
        compiled = driver.advance(outputs, report, fire)
        if self._insists and driver.refusal is not None:
            intake.release(1)
            fire()  # first, so that a fault in the data is reported as that
            driver.raise_if_refused()
        reason = self._advance_regions(outputs, report)
        while not self._depends_on_data and (left := intake.whole_periods()):
            intake.release(PERIODS_AT_A_TIME)
            fire()
            if report is not None:
                report(left - intake.whole_periods())
        if self._rate > 1 and driver.refusal is None:
            self._note_begun_period()
        if not (compiled or reason) or not intake.is_empty:
            intake.release()
            fire()
        return self._engine_and_reason(reason, compiled, periods)

    def _engine_and_reason(
        self, regions: str | None, compiled: int, periods: int
    ) -> tuple[str, str]:
        """``regions`` is the reason that they gave, if any ran compiled."""
        if (loops := self._loops) is not None and loops.passes and (loops.compiled or not regions):
            return "native" if loops.compiled else "tokens", loops.reason()
        if regions is not None:
            return "native", regions
        return "native" if compiled else "tokens", self.driver.reason(compiled, periods)

    def _fire(self, outputs: Outputs, *, in_sprees: bool = False) -> None:
        if self._loops is not None:
            self._loops.run(self.intake.firing_budget())
        fire_into(self.intake, outputs, in_sprees=in_sprees)

    def _advance_regions(self, outputs: Outputs, report: Report | None) -> str | None:
        """Run whole periods of a graph that was refused. If parts of it compile, say which."""
        intake, refusal = self.intake, self.driver.refusal
        if self.engine == "tokens" or refusal is None or intake.whole_periods() < FEWEST_PERIODS:
            return None
        regions = self._regions or Regions(self.machine, self._plan, refusal)
        self._regions = None  # if the block raises, forget the refusals that its samples caused
        rates = intake.pacing.rates
        widest = max(map(rates.firings, self.machine.cells), default=1)
        fire = functools.partial(self._fire, outputs, in_sprees=True)
        compiled: set[Actor] = set()
        while left := intake.whole_periods():
            intake.release(max(FEWEST_PERIODS, _FIRINGS_A_TURN // max(1, widest)))
            compiled |= regions.run(fire)
            if report is not None:
                report(left - intake.whole_periods())
        self._regions = regions
        return regions.reason(len(compiled)) if compiled else None
