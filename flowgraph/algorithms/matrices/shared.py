"""Graphs that serve every long system of some sizes, since its matrices are their inputs.

A graph keeps what the scheduler has learnt of it. To build and record a new one takes as long as
tens of thousands of compiled stages do.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable

from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.scheduler.results import stages_of
from flowgraph.scheduler.run import run
from flowgraph.systems.matrices import transposed

LONG = 512
"""Stages that are compiled at once. Fewer get a new graph, or a later call would change engines."""

_COSTLY_COPY = 50_000  # stages, from which copying takes long enough for code that needs no copy


def shared_outputs(
    build: Callable[..., Graph], *settings: Hashable, engine: str, **inputs: Stages
) -> dict[str, Stages]:
    """The outputs of the graph ``build(*settings)``, whose inputs are matrices by stage."""
    turned = frozenset(name for name, stages in inputs.items() if _lies_transposed(stages))
    is_long = max(map(len, inputs.values())) >= LONG
    graph = _kept(build, settings, turned) if is_long else build(*settings)
    stored = {name: x.map(transposed) if name in turned else x for name, x in inputs.items()}
    result = run(graph, stored, engine=engine)
    return {name: stages_of(result, name) for name in result}


def _lies_transposed(stages: Stages) -> bool:
    """Whether it holds the transposes of packed matrices, as the ``.T`` of a system does."""
    longest = max(stages.runs, key=len)
    if len(longest) < _COSTLY_COPY or longest.ndim != 3:
        return False
    return bool(longest[0].flags.f_contiguous and not longest[0].flags.c_contiguous)


@functools.lru_cache(maxsize=64)
def _kept(
    build: Callable[..., Graph], settings: tuple[Hashable, ...], turned: frozenset[str]
) -> Graph:
    """The graph, taking the transposes of some inputs. Compiled code reads only packed samples."""
    inner = build(*settings)
    if not turned:
        return inner
    g = Graph(inner.name)
    placed = g.add(inner, *(g.input(n).T if n in turned else g.input(n) for n in inner.inputs))
    for name in inner.outputs:
        g.output(name, placed[name])
    return g
