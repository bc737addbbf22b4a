"""Running the Kalman smoother: the filter forward, then the sweep back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flowgraph.algorithms.estimation.estimate import Estimate, estimate_of, with_index
from flowgraph.algorithms.estimation.filtering import read_series
from flowgraph.algorithms.estimation.plans import GraphsOnDemand, run_by_plan
from flowgraph.architectures.kalman.filter import OUTPUTS, filter_graph
from flowgraph.architectures.kalman.smoother import smoothing_array
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import as_signal
from flowgraph.systems.gaussian import (
    Factored,
    GaussianModel,
    factored,
)
from flowgraph.systems.matrices import as_stages


def kalman_smoother(
    model: GaussianModel | Sequence[GaussianModel],
    y: Any,
    *,
    u: Any = None,
    level: str = "block",
    engine: str = "auto",
    batch: bool = False,
) -> Estimate:
    """`kalman_filter`, and then a sweep back that fills ``smoothed`` and ``smoothed_cov``."""
    models, signals = read_series(model, y, u, batch)
    if len({factored(each).is_diffuse for each in models}) > 1:
        raise DataError(
            "some models of the batch are diffuse, and some are not. Smooth them apart."
        )
    first = run_by_plan(_forward, models, signals, level, engine, batch)
    names = [name for name in first if name not in OUTPUTS]
    series = [{n: first[n][k] for n in names} for k in range(len(models))] if batch else [first]
    backward = [{name: Stages.of_runs([each[name][::-1]]) for name in names} for each in series]
    second = run_by_plan(smoothing_array, models, backward, level, engine, batch)
    graphs = GraphsOnDemand(models[0], level, kalman=_forward, smoother=smoothing_array)
    estimate = estimate_of(models[0], first, graphs, batch)
    means: Any  # of a batch, an array or a list
    covariances: Any
    means, covariances = (second[name] for name in ("smoothed", "smoothed_cov"))
    if not batch:
        means, covariances = _in_time_order(models[0], means, covariances, estimate)
    elif isinstance(means, np.ndarray) and factored(models[0]).structure is not None:
        means, covariances = means[:, ::-1], covariances[:, ::-1]
    else:
        pairs = [
            _in_time_order(*each, estimate) for each in zip(models, means, covariances, strict=True)
        ]
        means, covariances = map(list, zip(*pairs, strict=True))
    return with_index(replace(estimate, smoothed=means, smoothed_cov=covariances), y, u)


def _forward(model: Factored, level: str) -> Graph:
    return filter_graph(model, level, smoothing=True)


def _in_time_order(
    model: GaussianModel, means: Array, covariances: Array, like: Estimate
) -> tuple[Any, Any]:
    """The outputs of the way back, reversed and without their padding."""
    if not len(means):
        return like.filtered, like.filtered_cov
    if factored(model).structure is not None:
        return means[::-1], covariances[::-1]
    sizes = [C.shape[1] for C in as_stages(model.C, len(means))]
    return (
        as_signal([x[None, :n] for x, n in zip(means[::-1], sizes, strict=True)]),
        as_signal([P[None, :n, :n] for P, n in zip(covariances[::-1], sizes, strict=True)]),
    )
