"""Running the Kalman smoother: the filter forward, then the sweep back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from flowgraph.algorithms.estimation.accuracy import CAUSES, Outcome, checking_priors
from flowgraph.algorithms.estimation.estimate import (
    Estimate,
    SmoothedEstimate,
    estimate_of,
    with_index,
)
from flowgraph.algorithms.estimation.handover import HANDOVER, Handover, hand_over, joined
from flowgraph.algorithms.estimation.plans import GraphsOnDemand, Runs
from flowgraph.algorithms.estimation.series import Stacked, read_runs
from flowgraph.architectures.kalman.filter import OUTPUTS
from flowgraph.architectures.kalman.smoother import forward_graph, smoothing_array
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import as_signal
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.systems.factored import Factored
from flowgraph.systems.gaussian import GaussianModel
from flowgraph.systems.matrices import as_stages
from flowgraph.systems.observations import Signals

_SMOOTHED = ("smoothed", "smoothed_cov")
_CHECKS = (*CAUSES, *HANDOVER)


def kalman_smoother(
    model: GaussianModel | Sequence[GaussianModel],
    y: Signal,
    *,
    u: Signal | None = None,
    level: str = "block",
    engine: str = "auto",
    batch: bool = False,
) -> SmoothedEstimate:
    """Estimate each state from all observations: `kalman_filter`, and then a sweep back.

    Parameters
    ----------
    model : GaussianModel
        With ``batch``, it may be a list with a model for each series.
    y, u, level, engine, batch
        As for `kalman_filter`.

    Returns
    -------
    Estimate
        That of the filter, with ``smoothed`` and ``smoothed_cov``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> line = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=1, P0="diffuse")
    >>> fg.kalman_smoother(line, [1, float("nan"), 5]).smoothed.round(6)
    array([[1., 2.],
           [3., 2.],
           [5., 2.]])
    """
    runs = Runs(level, engine)
    models, series = read_runs(model, y, u, batch)

    def run(models: Sequence[Factored]) -> Outcome:
        if batch:
            return _smooth_batch(runs, models, series)
        return _smooth_series(runs, models[0], series[0])

    outputs, used = checking_priors(run, models, batch)
    first = models[0]
    graphs = GraphsOnDemand(first, level, kalman=forward_graph, smoother=smoothing_array)
    found = estimate_of(first.model, outputs, used, graphs, batch)
    return with_index(with_smoothed(found, outputs), y, u)


def with_smoothed(found: Estimate, outputs: Mapping[str, Array]) -> SmoothedEstimate:
    """A filter's estimate, with the fields that the way back has given."""
    smoothed = {name: outputs[name] for name in _SMOOTHED}
    if not len(found.filtered):
        smoothed = {"smoothed": found.filtered, "smoothed_cov": found.filtered_cov}
    fields = vars(found).copy()
    fields.update(smoothed)
    return SmoothedEstimate(**fields)


def way_back(runs: Runs, model: Factored, forward: Mapping[str, Array]) -> dict[str, Array]:
    """``smoothed`` and ``smoothed_cov``, from the outputs of a `forward_graph`."""
    return _in_time_order(model, runs.one(smoothing_array, model, _last_first(forward)))


def _smooth_series(runs: Runs, model: Factored, signals: Signals) -> Outcome:
    """The outputs of both sweeps, and the engine."""
    parts = hand_over(runs, _forward, model, signals)
    if parts is None:
        forward = runs.one(_forward, model, signals)
        return {**forward, **way_back(runs, model, forward)}, forward.engine

    forward = runs.one(_forward, parts.model, parts.signals)
    back = runs.one(_back_with_its_state, parts.model, _last_first(forward))
    head = _knowing_the_tail(parts, back["mean"][-1], back["root"][-1])
    head |= way_back(runs, model, head)
    tail = {name: forward[name] for name in OUTPUTS} | _in_time_order(model, back)
    return joined(head, tail), forward.engine


def _knowing_the_tail(parts: Handover, mean: Array, root: Array) -> dict[str, Array]:
    """The head's outputs, from whose last sample the way back goes on where the tail's ended.

    ``mean`` and ``root`` describe the tail's first white vector, given all samples.
    """
    last_mean, last_root = parts.head["last_mean"], parts.head["last_root"]
    seen_later, not_seen = np.hsplit(last_root[-1] @ parts.turn, [len(mean)])
    mean, root = last_mean[-1] + seen_later @ mean, np.hstack([seen_later @ root, not_seen])
    return parts.head | {
        "last_mean": np.concatenate([last_mean[:-1], [mean]]),
        "last_root": np.concatenate([last_root[:-1], [root]]),
    }


def _smooth_batch(runs: Runs, models: Sequence[Factored], series: Sequence[Signals]) -> Outcome:
    if len({each.is_diffuse for each in models}) > 1:
        raise DataError(
            "some models of the batch are diffuse, and some are not. Smooth them apart."
        )
    forward = runs.batch(_forward, models, series)
    each_run = range(len(models))
    back = runs.batch(smoothing_array, models, _each_last_first(forward, len(models)))
    if isinstance(back["smoothed"], np.ndarray) and not models[0].is_padded:
        smoothed = {name: back[name][:, ::-1] for name in _SMOOTHED}
    else:
        found = [_in_time_order(models[k], {n: back[n][k] for n in _SMOOTHED}) for k in each_run]
        smoothed = {name: cast("Array", [each[name] for each in found]) for name in _SMOOTHED}
    return {**forward, **smoothed}, forward.engine


def _forward(model: Factored, level: str) -> Graph:
    return forward_graph(model, level, _CHECKS)


def _back_with_its_state(model: Factored, level: str) -> Graph:
    return smoothing_array(model, level, with_state=True)


def _passed(forward: Mapping[str, Array]) -> dict[str, Array]:
    return {name: forward[name] for name in forward if name not in OUTPUTS and name not in _CHECKS}


def _last_first(forward: Mapping[str, Array]) -> Signals:
    """The inputs of the way back."""
    return {name: Stages.of_runs([x[::-1]]) for name, x in _passed(forward).items()}


def _each_last_first(forward: Mapping[str, Array], count: int) -> Sequence[Signals]:
    """`_last_first` for each series of a batch."""
    passed = _passed(forward)
    if all(isinstance(x, np.ndarray) for x in passed.values()):
        return Stacked({name: x[:, ::-1] for name, x in passed.items()})
    return [_last_first({name: x[k] for name, x in passed.items()}) for k in range(count)]


def _in_time_order(model: Factored, back: Mapping[str, Array]) -> dict[str, Array]:
    """The outputs of the way back, reversed and without their padding."""
    means, covariances = (back[name][::-1] for name in _SMOOTHED)
    if model.is_padded and len(means):
        sizes = [C.shape[1] for C in as_stages(model.model.C, len(means))]
        means = as_signal([x[None, :n] for x, n in zip(means, sizes, strict=True)])
        covariances = as_signal([P[None, :n, :n] for P, n in zip(covariances, sizes, strict=True)])
    return {"smoothed": means, "smoothed_cov": covariances}
