"""Running the graphs that keep no state, each of which serves all live filters of its sizes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TypeAlias

from flowgraph.architectures.kalman.steps import Shapes
from flowgraph.model.errors import EngineError
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Token
from flowgraph.scheduler.stream import Stream

Builder: TypeAlias = Callable[[int, Shapes], Graph]


class Step:
    """A graph without states, as a function of its inputs. Several threads may call it at once.

    With ``at_once``, ``engine="auto"`` compiles at the first call. No later call then has to wait
    for the compiler, and equal arguments always give equal bits.
    """

    def __init__(self, graph: Graph, engine: str, *, at_once: bool = True) -> None:
        self.graph = graph
        self._is_hopeful = at_once and engine == "auto"
        self._engine = "native" if self._is_hopeful else engine
        self._idle: list[Stream] = []

    def run(self, tokens: Mapping[str, Token]) -> dict[str, Token]:
        """The outputs for these inputs."""
        try:
            stream = self._idle.pop()
        except IndexError:
            stream = Stream(self.graph, engine=self._engine)
        try:
            return stream.push(**tokens)
        except EngineError:
            if not self._is_hopeful:
                raise
            self._engine, stream = "tokens", Stream(self.graph, engine="tokens")  # it is too large
            return stream.push(**tokens)
        finally:
            self._idle.append(stream)


def step_for(build: Builder, n: int, tokens: Mapping[str, Token], engine: str) -> Step:
    """The step of n states that takes inputs like these."""
    kinds = tuple((name, x.shape, x.dtype.kind == "c") for name, x in sorted(tokens.items()))
    return _step(build, n, kinds, engine)


@functools.lru_cache(maxsize=256)
def _step(
    build: Builder, n: int, kinds: tuple[tuple[str, tuple[int, ...], bool], ...], engine: str
) -> Step:
    graph = build(n, {name: shape for name, shape, _ in kinds})
    for name, _, _ in kinds:
        if name not in graph.inputs:  # such as a u that only the other update takes
            graph.input(name)
    return Step(graph, engine)
