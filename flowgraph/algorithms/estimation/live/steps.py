"""Running the graphs that keep no state, each of which serves all live filters of its sizes."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from flowgraph.architectures.kalman.steps import Shapes
from flowgraph.model.errors import EngineError, FlowgraphError
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.live import Ports
from flowgraph.scheduler.stream import Stream

Builder: TypeAlias = Callable[[int, Shapes], Graph]

NO_REPORT = np.zeros(1)
"""What is `reported` of no measurement."""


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


class _Bench:
    """Compiled code that one call at a time may use, and the matrices that it was last given."""

    def __init__(self, ports: Ports) -> None:
        self.ports = ports
        self.fixed: Mapping[str, Token] | None = None


class PlainStep(Step):
    """A `time_update` or a `measurement_update`, with a way round the checks of `Stream.push`.

    Those take several times as long as a small update does.
    """

    def __init__(self, graph: Graph, engine: str) -> None:
        super().__init__(graph, engine)
        self._benches: list[_Bench] = []

    def attempt(
        self, state: Array, fixed: Mapping[str, Token], given: Mapping[str, Token]
    ) -> tuple[Array, Array] | None:
        """The next state and the report, or None if the values need a closer look.

        The shapes and types must be those of the step. ``fixed`` never changes, so it is copied
        only if the last call had another.
        """
        try:
            bench = self._benches.pop()
        except IndexError:
            return self._attempt_by_stream({**fixed, **given, "state": state})
        inputs, outputs, call, _ = bench.ports
        if bench.fixed is not fixed:
            for name, token in fixed.items():
                inputs[name][...] = token
            bench.fixed = fixed
        for name, token in given.items():
            inputs[name][...] = token
        inputs["state"][...] = state
        found = None
        if call() and outputs.get("sound", True):
            found = outputs["next"].copy(), outputs["report"].copy() if "y" in given else NO_REPORT
        self._benches.append(bench)
        return found

    def _attempt_by_stream(self, tokens: Mapping[str, Token]) -> tuple[Array, Array] | None:
        """The long way. If that compiles, its code becomes a bench."""
        try:
            outputs = self.run(tokens)
        except FlowgraphError:
            return None
        if self._engine == "native":
            with contextlib.suppress(IndexError):  # another thread has taken the stream
                if (live := self._idle.pop().core.live) is not None:
                    self._benches.append(_Bench(live.ports()))
        return (
            (outputs["next"], outputs.get("report", NO_REPORT))
            if outputs.get("sound", True)
            else None
        )


def step_for(build: Builder, n: int, tokens: Mapping[str, Token], engine: str) -> PlainStep:
    """The step of n states that takes inputs like these."""
    kinds = tuple((name, x.shape, x.dtype.kind == "c") for name, x in sorted(tokens.items()))
    return _step(build, n, kinds, engine)


@functools.lru_cache(maxsize=256)
def _step(
    build: Builder, n: int, kinds: tuple[tuple[str, tuple[int, ...], bool], ...], engine: str
) -> PlainStep:
    graph = build(n, {name: shape for name, shape, _ in kinds})
    for name, _, _ in kinds:
        if name not in graph.inputs:  # such as a u that only the other update takes
            graph.input(name)
    return PlainStep(graph, engine)
