"""Running a model's graph through the plan of an earlier one that differed only in its numbers.

That spares a short series, or a search over parameters, from building and recording it again.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TypeAlias

from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.scheduler.native.batch import Job, Plan
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.run import run, run_together
from flowgraph.systems.factored import Factored
from flowgraph.systems.observations import Signals

Builder: TypeAlias = Callable[[Factored, str], Graph]


@functools.lru_cache(maxsize=64)
def _kept_for(structure: Hashable) -> list[tuple[tuple[str, ...], Plan]]:
    """A list that is empty, or holds the outputs and the plan of graphs with this structure."""
    return []


class Runs:
    """Runs the graphs that a `Builder` makes of models, at one level and on one engine."""

    def __init__(self, level: str, engine: str) -> None:
        self.level, self.engine = level, one_of("engine", engine, ENGINES)

    def one(self, build: Builder, model: Factored, signals: Signals) -> Result:
        """What `run` gives."""
        result = self.batch(build, [model], [signals])
        runs = {
            name: [token[None] for token in x] if isinstance(x, list) else [x]
            for name, (x,) in result.items()
        }
        return Result(runs, result.engine, result.reason, result.waiting)

    def batch(self, build: Builder, models: Sequence[Factored], series: list[Signals]) -> Result:
        """What `run` gives for a batch."""
        used = []

        def job(model: Factored, signals: Signals) -> Job | None:
            if model.structure is None or any(len(x.runs) != 1 for x in signals.values()):
                return None
            arrays = {name: signal.runs[0] for name, signal in signals.items()}
            types = tuple(x.dtype for x in arrays.values())
            kept = _kept_for((build, self.level, model.structure, types))
            if not kept:
                graph = build(model, self.level)
                kept.append((graph.outputs, Plan(graph, arrays)))
            used.append(kept[0])
            return kept[0][1].job(arrays, model.values)

        def alone(k: int) -> Result:
            return run(build(models[k], self.level), series[k], engine=self.engine)

        jobs = map(job, models, series)
        return run_together(jobs, len(models), alone, lambda: used[0], self.engine)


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
