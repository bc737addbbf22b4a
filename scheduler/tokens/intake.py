"""The way in: checking a caller's signals, and handing them to a machine at the right pace."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, GraphError, advised, listing, suggestion, whole
from flowgraph.model.frames import check_aligned, index_of, unlabelled
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import Array, Token, frozen
from flowgraph.scheduler.tokens.machine import Machine

if TYPE_CHECKING:
    from pandas import Index

Signal: TypeAlias = ArrayLike | Iterable[ArrayLike]
"""Samples along axis 0: an array, a pandas object, or tokens whose shapes may differ."""

Inputs: TypeAlias = Mapping[str, Signal]
"""A signal for each input by name. A DataFrame with a column for each serves too."""

FIRINGS_WITHOUT_INPUT, FIRINGS_A_SAMPLE = 100_000, 1_000
"""Where control depends on data, a run that outlasts these is taken to be endless."""


class Backlog:
    """Samples of one input that the machine has not been given yet, as runs of one shape."""

    def __init__(self) -> None:
        self.runs: deque[Array] = deque()
        self.length = 0

    def extend(self, runs: Iterable[Array]) -> None:
        for run in filter(len, runs):
            self.runs.append(run)
            self.length += len(run)

    def drop(self, count: int) -> None:
        """Forget samples from the first run."""
        self.length -= count
        rest = self.runs.popleft()[count:]
        if len(rest):
            self.runs.appendleft(rest)

    def take(self, count: int) -> list[Token]:
        """Remove up to ``count`` samples, as tokens."""
        tokens: list[Token] = []
        while self.runs and len(tokens) < count:
            part = self.runs[0][: count - len(tokens)]
            tokens.extend(frozen(part))
            self.drop(len(part))
        return tokens


class Intake:
    """Input and steps that have been granted to a machine, and how much of them it has had."""

    def __init__(self, machine: Machine) -> None:
        self.machine, self.pacing = machine, machine.pacing
        self.backlogs = {name: Backlog() for name in machine.netlist.inputs}
        self.steps: int | None = None  # all the periods granted so far; None sets no bound
        self._natural = self.pacing.natural_steps()

    def accept(self, inputs: Inputs | None, steps: int | None) -> list[Index]:
        """Check everything, then take it in. The backlog shares memory until `detach`.

        Return the indexes of the signals from pandas, if the outputs to come can carry them.
        """
        names = self.machine.netlist.inputs
        if inputs is not None and (not hasattr(inputs, "items") or getattr(inputs, "ndim", 2) == 1):
            example = ", ".join(f"{name!r}: ..." for name in names)
            raise DataError(f"the inputs are a {type(inputs).__name__}. Pass {{{example}}}.")
        runs, indexes = {}, {}
        for name, signal in () if inputs is None else inputs.items():
            if name not in names:
                raise DataError(
                    f"{self.machine.netlist.name!r} has no input {name!r}. Its inputs are "
                    f"{listing(names)}.{suggestion(name, names)}"
                )
            if name in runs:
                raise DataError(f"there are two columns {name!r}. Keep one.")
            what = f"input {name!r}"
            if (index := index_of(signal)) is not None:
                indexes[name], signal = index, unlabelled(signal, what)
            runs[name] = as_runs(signal, what)
        labels = self._labels(indexes) if indexes else []
        if steps is not None:
            done = self._periods_done() if self.steps is None else self.steps
            self.steps = done + whole("steps", steps)
        elif self.pacing.timed_inputs:
            self.steps = None
        self.machine.most_demanded = self.steps
        for name, signal in runs.items():
            self.backlogs[name].extend(signal)
        return labels

    def _labels(self, indexes: Mapping[str, Index]) -> list[Index]:
        """Check the indexes of inputs of one rate, or of one length, against each other."""
        timed, rates = self.pacing.timed_inputs, self.pacing.input_rates
        groups: dict[tuple[str, int], dict[str, Index]] = {}
        for name, index in indexes.items():
            groups.setdefault(("length", len(index)), {})[repr(name)] = index
            if name in timed:
                groups.setdefault(("rate", rates[name]), {})[repr(name)] = index
        for group in groups.values():
            check_aligned(group)
        # Outputs that are owed to earlier samples must not get the labels of these.
        is_behind = (
            any(backlog.length for backlog in self.backlogs.values())
            or any(self.machine.fed[name] % rates[name] for name in timed)
            or self.machine.surplus()
        )
        return [] if is_behind else list(indexes.values())

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If the block raises, put this intake and its machine back as they were."""
        snapshot, steps = self.machine.snapshot(), self.steps
        runs = {name: list(backlog.runs) for name, backlog in self.backlogs.items()}
        try:
            yield
        except BaseException:
            self.machine.restore(snapshot)
            self.steps = self.machine.most_demanded = steps
            for name, saved in runs.items():
                self.backlogs[name] = Backlog()
                self.backlogs[name].extend(saved)
            raise

    def detach(self) -> None:
        """Copy what is left of the caller's arrays."""
        for backlog in self.backlogs.values():
            backlog.runs = deque(map(frozen, backlog.runs))

    def _periods_done(self) -> int:
        timed = self.pacing.timed_inputs
        fed = (self.machine.fed[name] // self.pacing.input_rates[name] for name in timed)
        return min(fed, default=math.floor(self.machine.steps))

    @property
    def is_endless(self) -> bool:
        """Whether a source has neither input, nor steps, nor a last stage to stop it."""
        return not self.pacing.timed_inputs and self.steps is None and self._natural is None

    def refuse_if_endless(self) -> None:
        if self.is_endless:
            clock = next(clock for clock in self.pacing.clocks if clock.is_free)
            source = min(clock.gates, key=lambda actor: len(actor.behaviour.inputs))
            raise GraphError(
                f"{source} would run for ever: no input of the graph sets its pace. "
                f"Pass {advised('steps', 'steps=N')}, or give the graph an input."
            )

    def _steps_left(self) -> Fraction:
        if self.pacing.timed_inputs:
            return Fraction(0)
        granted = self._natural if self.steps is None else self.steps
        return max(Fraction(0), (granted or 0) - self.machine.steps)

    def _samples_left(self, name: str) -> int:
        waiting = self.backlogs[name].length
        if self.steps is None or name not in self.pacing.timed_inputs:
            return waiting
        room = self.steps * self.pacing.input_rates[name] - self.machine.fed[name]
        return max(0, min(waiting, room))

    @property
    def is_empty(self) -> bool:
        """Whether the machine has had all that was granted."""
        return not self._steps_left() and not any(map(self._samples_left, self.backlogs))

    def whole_periods(self) -> int:
        """For how many whole periods every input has samples."""
        rates = self.pacing.input_rates
        counts = (self._samples_left(name) // rates[name] for name in self.pacing.timed_inputs)
        return min(counts, default=math.floor(self._steps_left()))

    def release(self, periods: int | None = None) -> None:
        """Give the machine some periods of what has been granted, or all of it."""
        counts = {name: self._samples_left(name) for name in self.backlogs}
        steps = self._steps_left()
        if periods is not None:
            steps = min(steps, Fraction(periods))
            for name in self.pacing.timed_inputs:
                counts[name] = min(counts[name], periods * self.pacing.input_rates[name])
        self._give(counts, steps)

    @property
    def is_level(self) -> bool:
        """Whether all inputs have been fed equally far, and none of their samples waits."""
        machine, rates = self.machine, self.pacing.input_rates
        times = {Fraction(machine.fed[name], rates[name]) for name in self.pacing.timed_inputs}
        is_waiting = any(backlog.length for backlog in self.backlogs.values()) or machine.surplus()
        return len(times) <= 1 and not is_waiting and not (self.steps and self._steps_left())

    def note_periods(self, periods: int) -> None:
        """Grant periods that have run without passing through here."""
        if self.pacing.timed_inputs:
            self.steps = None
        else:
            self.steps = (self._periods_done() if self.steps is None else self.steps) + periods
        self.machine.most_demanded = self.steps

    def level(self, *, ends_period: bool = False) -> bool:
        """Let lagging inputs catch up with the foremost. Return whether any was given samples.

        With ``ends_period``, they go on to the end of a period that has begun.
        """
        rates, fed = self.pacing.input_rates, self.machine.fed
        timed = self.pacing.timed_inputs
        rounded = math.ceil if ends_period else math.floor
        front = rounded(max((Fraction(fed[name], rates[name]) for name in timed), default=0))
        counts = {
            name: min(self._samples_left(name), max(0, front * rates[name] - fed[name]))
            for name in timed
        }
        if any(counts.values()):
            self._give(counts, Fraction(0))
        return any(counts.values())

    def _give(self, counts: Mapping[str, int], steps: Fraction) -> None:
        self.machine.feed({name: self.backlogs[name].take(n) for name, n in counts.items()}, steps)

    def firing_budget(self) -> float:
        """How many firings one run may take. Fixed rates bound themselves."""
        rhythms = self.pacing.rates.rhythms
        if None not in rhythms.values():
            return math.inf
        samples = sum(self.machine.fed.values()) + (self.steps or 0) + math.ceil(self._natural or 0)
        samples += sum(math.ceil(clock.stages or 0) for clock in self.machine.times)
        passes = sum(actor.behaviour.traits.most_passes for actor in rhythms)
        in_loops = passes and passes * (len(rhythms) + sum(map(self.pacing.rates.firings, rhythms)))
        a_sample = max(FIRINGS_A_SAMPLE, 10 * len(rhythms)) + 2 * in_loops
        return FIRINGS_WITHOUT_INPUT + a_sample * samples

    def out_of_budget(self) -> GraphError:
        rhythms = self.pacing.rates.rhythms
        cells = [cell for actor, cell in self.machine.cells.items() if rhythms[actor] is None]
        busiest = max(cells, key=lambda cell: cell.fired)
        return GraphError(
            f"{busiest.actor} has fired {busiest.fired:,} times, and seems to run for ever: it "
            "chooses its functions from the data, and no input holds it back. Let choose() return "
            f"None to halt it, or pass {advised('steps', 'steps=N')}, which bounds sources and "
            "allows a longer run."
        )

    def held_back(self) -> dict[str, tuple[Token, ...]]:
        """The samples that lie beyond ``steps``, by input."""
        return {
            name: tuple(token for run in backlog.runs for token in run)
            for name, backlog in self.backlogs.items()
            if backlog.length
        }
