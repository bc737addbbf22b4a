"""Running a model's graph through the plan of an earlier one that differed only in its numbers.

That spares a short series, or a search over parameters, from building and recording it again.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import TypeAlias

from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.scheduler.native.batch import Job, Plan
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.run import run, run_together
from flowgraph.systems.gaussian import Factored, GaussianModel, factored

Builder: TypeAlias = Callable[[Factored, str], Graph]


@functools.lru_cache(maxsize=64)
def _shelf(key: Hashable) -> list[tuple[tuple[str, ...], Plan]]:
    """The place for the outputs and the plan of one structure."""
    return []


def run_by_plan(
    build: Builder,
    models: list[GaussianModel],
    signals: list[dict[str, Stages]],
    level: str,
    engine: str,
    batch: bool,
) -> Result:
    """What `run` gives for the graph that ``build`` makes of each model."""
    one_of("engine", engine, ENGINES)
    used = []

    def job(model: GaussianModel, inputs: dict[str, Stages]) -> Job | None:
        parts = factored(model)
        if parts.structure is None or any(len(signal.runs) != 1 for signal in inputs.values()):
            return None
        arrays = {name: signal.runs[0] for name, signal in inputs.items()}
        shelf = _shelf((build, level, parts.structure, *[x.dtype for x in arrays.values()]))
        if not shelf:
            graph = build(parts, level)
            shelf.append((graph.outputs, Plan(graph, arrays)))
        used.append(shelf[0])
        return shelf[0][1].job(arrays, parts.values)

    def alone(k: int) -> Result:
        return run(build(factored(models[k]), level), signals[k], engine=engine)

    result = run_together(map(job, models, signals), len(models), alone, lambda: used[0], engine)
    if batch:
        return result
    runs = {
        name: [token[None] for token in x] if isinstance(x, list) else [x]
        for name, (x,) in result.items()
    }
    return Result(runs, result.engine, result.reason, result.waiting)


class GraphsOnDemand(Mapping[str, Graph]):
    """The graphs of a model by name. Each is built when it is first asked for."""

    def __init__(self, model: GaussianModel, level: str, **builders: Builder) -> None:
        self._model, self._level, self._builders = model, level, builders
        self._built: dict[str, Graph] = {}

    def __getitem__(self, name: str) -> Graph:
        if name not in self._built:
            self._built[name] = self._builders[name](factored(self._model), self._level)
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._builders)

    def __len__(self) -> int:
        return len(self._builders)

    def __repr__(self) -> str:
        return repr(dict(self))
