"""Running the graphs that keep no state, each of which serves all live filters of its sizes."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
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


class Bench:
    """The compiled code of a plain step, which one call at a time may use."""

    __slots__ = ("call", "fixed", "given", "next", "ports", "report", "sound", "state")

    def __init__(self, ports: Ports) -> None:
        self.ports, self.call, self.state = ports, ports.call, ports.inputs["state"]
        self.next, self.report = ports.outputs["next"], ports.outputs.get("report")
        self.sound = ports.outputs.get("sound", True)
        self.fixed: Mapping[str, Token] | None = None
        self.given: list[Array] = []

    def prepare(self, fixed: Mapping[str, Token], names: Sequence[str]) -> None:
        """Load the ``fixed`` inputs, and find the places of the others."""
        inputs = self.ports.inputs
        for name, token in fixed.items():
            inputs[name][...] = token
        self.fixed, self.given = fixed, [inputs[name] for name in names]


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
        self.benches: list[Bench] = []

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

    def add_bench(self) -> None:
        """Take the compiled code of a stream that has just run, if it has any."""
        if self._engine == "native":
            with contextlib.suppress(IndexError):  # another thread has taken the stream
                if (live := self._idle.pop().core.live) is not None:
                    self.benches.append(Bench(live.ports()))


class Route:
    """The way through a plain step, for arguments whose shapes and types have been checked.

    It goes round `Stream.push`, whose checks take several times as long as a small update. The
    graph itself checks the values. Without a ``step``, every such call needs a closer look.
    """

    __slots__ = ("fixed", "names", "step")

    def __init__(self, step: Step | None, fixed: dict[str, Token], names: Sequence[str]) -> None:
        self.step, self.fixed, self.names = step, fixed, names

    def tokens(self, given: Sequence[Array]) -> dict[str, Token]:
        """The arguments by name, with the model's matrices that complete them."""
        return self.fixed | dict(zip(self.names, given, strict=True))

    def attempt(self, state: Array, given: Sequence[Array]) -> tuple[Array, Array] | None:
        """The next state and the report, or None if the call needs a closer look."""
        if (step := self.step) is None:
            return None
        try:
            bench = step.benches.pop()
        except IndexError:
            return self._attempt_by_stream(step, self.tokens(given) | {"state": state})
        if bench.fixed is not self.fixed:
            bench.prepare(self.fixed, self.names)
        for k, place in enumerate(bench.given):
            place[...] = given[k]
        bench.state[...] = state
        found = None
        if bench.call() and bench.sound:
            found = bench.next.copy(), NO_REPORT if bench.report is None else bench.report.copy()
        step.benches.append(bench)
        return found

    @staticmethod
    def _attempt_by_stream(step: Step, tokens: Mapping[str, Token]) -> tuple[Array, Array] | None:
        try:
            found = step.run(tokens)
        except FlowgraphError:
            return None
        step.add_bench()
        return (found["next"], found.get("report", NO_REPORT)) if found.get("sound", True) else None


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
