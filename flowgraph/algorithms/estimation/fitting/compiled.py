"""The covariance form's graph as compiled code, which all fits of one outline and length share."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping

from flowgraph.architectures.kalman.covariance_form import Outline, covariance_form
from flowgraph.model.errors import DataError
from flowgraph.model.paths import Choice
from flowgraph.model.stages import Stages
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.reverse.loops import Loop
from flowgraph.scheduler.reverse.passes import Passes
from flowgraph.scheduler.reverse.periods import Subject
from flowgraph.scheduler.reverse.stretches import Course, Recorder
from flowgraph.scheduler.tokens.machine import machine_of


class CompiledFilter:
    """It serves series of one ``kind``. Each pass is recorded on the first numbers that it gets."""

    def __init__(self, outline: Outline, kind: Hashable) -> None:
        self.outline, self._graph = outline, covariance_form(outline)
        self._names = [name for name, _ in outline.shapes if name not in outline.varying]
        self._forward: tuple[Course, Loop] | None = None
        self._passes: dict[frozenset[str], tuple[list[str], Passes]] = {}

    def innovations(
        self, series: Mapping[str, Stages], matrices: Mapping[str, Array]
    ) -> list[Array]:
        """The outputs ``E``, ``pivots`` and ``terms``."""
        inputs = self._inputs(series, matrices)
        if self._forward is None:
            values = {name: matrices[name] for name in self._names}
            course = self._course(("E", "pivots", "terms"), inputs, values)
            self._forward = course, Loop(course.stretches[0].program, course.stretches[0].before)
        course, loop = self._forward
        (stretch,) = course.stretches
        constants = state.pack([*(matrices[name] for name in self._names), course.coefficients])
        samples = stretch.samples(inputs, 0, stretch.periods)
        return loop.run(stretch.periods, course.carry, constants, samples).outputs

    def of_deviance(
        self, series: Mapping[str, Stages], matrices: Mapping[str, Array], wanted: frozenset[str]
    ) -> dict[str, Array]:
        """The derivatives of the total ``deviance`` by the ``wanted`` matrices."""
        inputs = self._inputs(series, matrices)
        if wanted not in self._passes:
            names = sorted(self._names, key=lambda name: name not in wanted)
            course = self._course(("deviance",), inputs, {name: matrices[name] for name in names})
            first = {name: matrices[name] for name in names if name in wanted}
            passes = Passes(course, first, wanted & self.outline.varying, guarded=False)
            self._passes[wanted] = names, passes
        names, passes = self._passes[wanted]
        found = passes.slopes(inputs, {name: matrices[name] for name in names})
        return found.parameters | found.inputs

    def _inputs(
        self, series: Mapping[str, Stages], matrices: Mapping[str, Array]
    ) -> Mapping[str, Stages]:
        return {**series, **{x: Stages.of_runs([matrices[x]]) for x in self.outline.varying}}

    def _course(
        self, outputs: tuple[str, ...], inputs: Mapping[str, Stages], values: Mapping[str, Array]
    ) -> Course:
        machine = machine_of(self._graph, choice=Choice(outputs))
        try:
            return Recorder(Subject(machine, inputs, values, summed=len(outputs) == 1)).course()
        except Refusal as refusal:  # of the numbers, such as a covariance without a root
            raise DataError(str(refusal)) from None


compiled_filter = functools.lru_cache(maxsize=32)(CompiledFilter)
