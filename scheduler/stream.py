"""Running a graph for its outputs: on the token engine, and in compiled bursts where it can."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, GraphError, listing, one_of
from flowgraph.model.graph import Graph
from flowgraph.model.paths import (
    ALL_OUTPUTS,
    Choice,
    Parameters,
    checked_parameters,
    choice_of,
    parameters_of,
)
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.scheduler.native.driver import ENGINES, Driver
from flowgraph.scheduler.progress import Report
from flowgraph.scheduler.records import Marking
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.tokens.intake import Inputs, Intake
from flowgraph.scheduler.tokens.machine import machine_of

_PERIODS_AT_A_TIME = 1024  # on the token engine, where each sample is a Python object


class Stream:
    """A run that keeps its state between blocks of input, and no history.

    Parameters
    ----------
    graph : Graph
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles once that pays.
    parameters, probe, outputs
        As in `run`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("late")
    >>> g.output("y", g.input("u").delay())
    >>> stream = fg.Stream(g)
    >>> stream.feed({"u": [1, 2]})["y"]
    array([0., 1.])
    >>> stream.feed({"u": [3]})["y"]
    array([2.])
    >>> float(stream.push(u=4)["y"])
    3.0
    """

    core: Runner
    """The machine and its compiled code.

    :meta private:
    """

    def __init__(
        self,
        graph: Graph,
        *,
        engine: str = "auto",
        parameters: Parameters | None = None,
        probe: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
    ) -> None:
        self.graph, self.core = graph, Runner(graph, engine, choice_of(outputs, probe))
        self.core.set_parameters(parameters)

    def feed(
        self,
        inputs: Inputs | None = None,
        *,
        steps: int | None = None,
        parameters: Parameters | None = None,
    ) -> Result:
        """Go on with a block of samples. If the call raises, the stream stays as it was.

        Parameters
        ----------
        inputs : mapping or DataFrame, optional
            The next samples of some inputs, with time along axis 0.
        steps : int, optional
            How many more periods may run. A graph without inputs needs it.
        parameters : mapping, optional
            New values of parameters, which hold from this block on. The state is kept, and
            nothing is compiled again.

        Returns
        -------
        Result
            The samples that the outputs have gained.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph()
        >>> g.output("y", g.parameter("volume", 1.0) * g.input("u"))
        >>> stream = fg.Stream(g)
        >>> stream.feed({"u": [1, 2]}, parameters={"volume": 10})["y"]
        array([10., 20.])
        >>> stream.feed({"u": [3]})["y"]
        array([30.])
        """
        return self.core.feed(inputs, steps, parameters=parameters)

    def push(self, /, **samples: ArrayLike) -> dict[str, Token]:
        """Give each input one sample, and return one of each output. Neither has a time axis."""
        self.core.check_one_in_one_out(samples)
        signals = {
            name: as_token(sample, f"input {name!r}")[None] for name, sample in samples.items()
        }
        result = self.core.feed(signals, None if samples else 1)
        return {name: signal[0] for name, signal in result.items()}

    def __repr__(self) -> str:
        return f"<Stream of {self.graph.name!r}>"


class Runner:
    """Takes a machine through its input, as compiled code wherever the driver can."""

    def __init__(self, graph: Graph, engine: str, choice: Choice = ALL_OUTPUTS) -> None:
        self.engine, self.choice = one_of("engine", engine, ENGINES), choice
        self.machine = machine_of(graph, choice=choice)
        self._defaults = parameters_of(graph)
        self.intake = Intake(self.machine)
        self.driver = Driver(self.intake, engine)
        # An empty run keeps the shape of the samples, for a later block that brings none.
        self.no_samples: dict[str, list[Array]] = {name: [] for name in self.machine.outputs}

    def set_parameters(self, parameters: Parameters | None) -> None:
        """Change some parameters, and keep the others as they are."""
        if parameters is not None:
            changed = checked_parameters(self._defaults, parameters)
            self.machine.set_parameters({**self.machine.parameters, **changed})

    def check_one_in_one_out(self, names: Collection[str]) -> None:
        """Refuse unless a sample for each of these inputs is sure to give one of each output."""
        machine, rates = self.machine, self.machine.pacing.rates
        if missing := [name for name in machine.netlist.inputs if name not in names]:
            raise DataError(f"push got no sample for {listing(missing)}. Give every input one.")
        exits = (link.source for link in machine.exits.values())
        counts = {*machine.pacing.input_rates.values(), *map(rates.per_period, exits)}
        is_behind = len(set(machine.fed.values())) > 1 or self.intake.held_back()
        if counts - {1} or rates.loose or is_behind:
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
        with intake.all_or_nothing(), np.errstate(all="ignore"):
            self.set_parameters(parameters)
            indexes = intake.accept(inputs, steps)
            intake.refuse_if_endless()
            compiled, periods = self._advance(outputs, report)
            intake.detach()
        self.no_samples = {n: [run[:0].copy() for run in runs[-1:]] for n, runs in outputs.items()}
        waiting = Marking({**intake.held_back(), **self.machine.surplus()})
        engine = "native" if compiled else "tokens"
        return Result(outputs, engine, self.driver.reason(compiled, periods), waiting, indexes)

    def _advance(self, outputs: dict[str, list[Array]], report: Report | None) -> tuple[int, int]:
        """Use up the intake. Return the periods that ran compiled, and those in all."""
        intake, driver = self.intake, self.driver
        if intake.level() or self.machine.agenda.cells:
            self._fire(outputs)
        periods, compiled = intake.whole_periods(), 0
        if report is not None:
            report(0, periods)
        while (left := intake.whole_periods()) and not driver.depends_on_data:
            done = driver.burst(left, outputs, report)
            compiled += done
            if not done:
                intake.release(min(driver.pause, _PERIODS_AT_A_TIME))
                self._fire(outputs)  # first, so that a fault in the data is reported as that
                driver.raise_if_refused()
                if report is not None:
                    report(left - intake.whole_periods())
        if compiled == 0 or not intake.is_empty:
            intake.release()
            self._fire(outputs)
        return compiled, periods

    def _fire(self, outputs: dict[str, list[Array]]) -> None:
        if not self.machine.run(self.intake.firing_budget()):
            raise self.intake.out_of_budget()
        for name, queue in self.machine.outputs.items():
            if queue:
                outputs[name] += as_runs(queue, name)
                queue.clear()
