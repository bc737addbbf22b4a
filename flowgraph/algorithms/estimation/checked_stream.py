"""Filtering block by block, with the warnings that a run over the whole series would give."""

from __future__ import annotations

from collections.abc import Mapping

from flowgraph.algorithms.estimation import accuracy
from flowgraph.architectures.kalman.filter import filter_graph
from flowgraph.architectures.wiring import only
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.stream import Stream
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel

_WANTED = ("predicted", "filtered", "filtered_cov", "loglikelihood", *accuracy.CAUSES)


class CheckedStream:
    """A `Stream` of the filter that notes what rounding has cost. Call `warn` after the last block."""

    def __init__(self, model: GaussianModel, engine: str) -> None:
        self._model = factored(model)
        self._stream = _stream(self._model, engine)
        self._second: Stream | None = None
        if accuracy.needs_a_second_run(self._model):
            self._second = _stream(accuracy.nudged(self._model), engine)
        self._so_far: accuracy.Losses = {}
        self._at_the_end: accuracy.Losses = {}

    def feed(self, signals: Mapping[str, Array]) -> Result:
        """``filtered``, ``filtered_cov`` and the terms of the ``loglikelihood``, for a block."""
        found = self._stream.feed(signals)
        losses = [self._so_far, accuracy.lost_in_means(found)]
        if self._second is not None:
            losses.append(accuracy.lost_in_prior(self._model, found, self._second.feed(signals)))
        self._so_far, self._at_the_end = accuracy.worst(*losses), accuracy.lost_in_parts(found)
        return found

    def warn(self) -> None:
        """Issue an `AccuracyWarning` for each cause that has left too few digits."""
        accuracy.warn_of(self._at_the_end | self._so_far)


def _stream(model: Factored, engine: str) -> Stream:
    graph = filter_graph(model, "block", more=tuple(accuracy.CAUSES))
    return Stream(only(graph, [name for name in graph.outputs if name in _WANTED]), engine=engine)
