"""Running a graph for its outputs: on the token engine, and in compiled bursts where it can."""

from __future__ import annotations

import numpy as np

from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import Array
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

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("late")
    >>> _ = g.output("y", g.add(fg.nodes.Delay(0.0), g.input("u")).out)
    >>> stream = fg.Stream(g)
    >>> stream.feed({"u": [1, 2]})["y"]
    array([0., 1.])
    >>> stream.feed({"u": [3]})["y"]
    array([2.])
    """

    core: Runner
    """The machine and its compiled code.

    :meta private:
    """

    def __init__(self, graph: Graph, *, engine: str = "auto") -> None:
        self.graph, self.core = graph, Runner(graph, engine)

    def feed(self, inputs: Inputs | None = None, *, steps: int | None = None) -> Result:
        """Add samples to some inputs, or allow ``steps`` more periods, and return the new outputs.

        If the call raises, the stream stays as it was before it.
        """
        return self.core.feed(inputs, steps)

    def __repr__(self) -> str:
        return f"<Stream of {self.graph.name!r}>"


class Runner:
    """Takes a machine through its input, as compiled code wherever the driver can."""

    def __init__(self, graph: Graph, engine: str) -> None:
        self.engine = one_of("engine", engine, ENGINES)
        self.machine = machine_of(graph)
        self.intake = Intake(self.machine)
        self.driver = Driver(self.intake, engine)
        # An empty run keeps the shape of the samples, for a later block that brings none.
        self.no_samples: dict[str, list[Array]] = {name: [] for name in graph.outputs}

    def feed(
        self, inputs: Inputs | None, steps: int | None, report: Report | None = None
    ) -> Result:
        """`Stream.feed`, which also reports its progress."""
        intake = self.intake
        outputs = {name: list(runs) for name, runs in self.no_samples.items()}
        with intake.all_or_nothing(), np.errstate(all="ignore"):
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
