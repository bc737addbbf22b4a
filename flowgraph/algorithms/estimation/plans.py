"""Running a model as the graph of an earlier one that differed only in its numbers.

The scheduler keeps what it has learnt of a graph, and takes other numbers for it as it takes
parameters. So a search over models builds, records and compiles nothing after the first.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from flowgraph.algorithms.estimation.accuracy import CAUSES
from flowgraph.algorithms.estimation.series import Series, rows_of
from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.scheduler.batches import run_by_run, run_together
from flowgraph.scheduler.native import batch
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.scheduler.native.plan import Plan, Values, plan_of
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.run import run_plan
from flowgraph.scheduler.runner import Runner
from flowgraph.systems.factored import Factored
from flowgraph.systems.observations import Signals

Builder: TypeAlias = Callable[[Factored, str], Graph]


@functools.lru_cache(maxsize=64)
def _kept_for(structure: Hashable) -> list[Plan]:
    """A list that is empty, or holds the plan of the first graph with this structure."""
    return []


class Runs:
    """Runs the graphs that a `Builder` makes of models, at one level and on one engine.

    ``is_search`` tells that a second run is likely to be followed by thousands.
    """

    def __init__(self, level: str, engine: str, *, is_search: bool = False) -> None:
        self.level, self.engine = level, one_of("engine", engine, ENGINES)
        self.is_search = is_search

    def _kept(self, build: Builder, model: Factored) -> list[Plan]:
        return _kept_for((build, self.level, model.structure))

    def has_met(self, build: Builder, model: Factored) -> bool:
        """Whether the graph has run before, perhaps with other numbers."""
        return bool(self._kept(build, model))

    def _plan(self, build: Builder, model: Factored) -> tuple[Plan, Values]:
        """A plan, and the numbers that make it the model's. The reference runs its own graph."""
        if model.structure is None or self.engine == "tokens":
            return plan_of(build(model, self.level)), {}
        kept = self._kept(build, model)
        if not kept:
            kept.append(plan_of(build(model, self.level)))
            kept[0].is_for_a_search = self.is_search
        return kept[0], model.values

    def one(self, build: Builder, model: Factored, signals: Series) -> Result:
        """What `run` gives."""
        plan, values = self._plan(build, model)
        return run_plan(plan, signals, values, self.engine)

    def stream(self, build: Builder, model: Factored) -> Callable[[Series], Result]:
        """What the ``feed`` of a new `Stream` is."""
        plan, values = self._plan(build, model)
        runner = Runner(plan, self.engine, values)
        return lambda signals: runner.feed(signals, None)

    def batch(
        self, build: Builder, models: Sequence[Factored], series: Sequence[Signals]
    ) -> Result:
        """What `run` gives for a batch."""
        result = self._together(build, models, series)
        if result is not None:
            return result
        return run_by_run(
            len(models), lambda k: _with_every_cause(self.one(build, models[k], series[k]))
        )

    def _together(
        self, build: Builder, models: Sequence[Factored], series: Sequence[Signals]
    ) -> Result | None:
        distinct, structure = set(models), models[0].structure
        if self.engine == "tokens" or structure is None or (rows := rows_of(series)) is None:
            return None
        if any(model.structure != structure for model in distinct):
            return None
        plan, values = self._plan(build, models[0])
        runs = batch.Runs(len(models), rows, values, {})
        if len(distinct) > 1:
            by_run = {name: [model.values[name] for model in models] for name in values}
            runs = runs._replace(shared={}, by_run=by_run)
        return run_together([(plan, runs)], self.engine)


def _with_every_cause(result: Result) -> Result:
    """The models of a batch may differ in the parts that report an error. One that is absent has none."""
    runs = {name: x for name, x in result.runs.items() if name not in CAUSES}
    length = sum(map(len, next(iter(runs.values()))))
    runs |= {name: result.runs.get(name, [np.zeros(length)]) for name in CAUSES}
    return Result(runs, result.engine, result.reason, result.waiting)


class GraphsOnDemand(Mapping[str, Graph]):
    """The graphs of a model by name. Each is built when it is first asked for."""

    def __init__(self, model: Factored, level: str, **builders: Builder) -> None:
        self._model, self._level, self._builders = model, level, builders
        self._built: dict[str, Graph] = {}

    def __getitem__(self, name: str) -> Graph:
        if name not in self._built:
            self._built[name] = self._builders[name](self._model, self._level)
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._builders)

    def __len__(self) -> int:
        return len(self._builders)

    def __repr__(self) -> str:
        return repr(dict(self))
