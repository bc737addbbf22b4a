"""Running the Kalman filter, for its estimates or for the likelihood alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from flowgraph.algorithms.estimation.estimate import Estimate, estimate_of, with_index
from flowgraph.algorithms.estimation.plans import GraphsOnDemand, run_by_plan
from flowgraph.architectures.kalman.filter import filter_graph
from flowgraph.architectures.wiring import only
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import as_array
from flowgraph.scheduler.run import batch_size
from flowgraph.scheduler.stream import Stream
from flowgraph.systems.gaussian import (
    Factored,
    GaussianModel,
    check_model,
    factored,
)
from flowgraph.systems.observations import read_signals

_SAMPLES_AT_A_TIME = 16_384


def kalman_filter(
    model: GaussianModel | Sequence[GaussianModel],
    y: Any,
    *,
    u: Any = None,
    level: str = "block",
    engine: str = "auto",
    batch: bool = False,
) -> Estimate:
    """Filter the observations ``y``, of shape (N, m), or (N,) where m is 1.

    NaN, or a mask, marks what is missing. ``u`` is the known input of a model with ``B`` or ``D``.
    The numbers come from the graph `architectures.kalman`, at ``level="block"`` or ``"rotor"``.

    With ``batch``, ``y``, ``u`` and every field have one more axis in front, of independent
    series, and ``model`` may be a list with a model for each.
    """
    models, signals = read_series(model, y, u, batch)
    result = run_by_plan(filter_graph, models, signals, level, engine, batch)
    graphs = GraphsOnDemand(models[0], level, kalman=filter_graph)
    return with_index(estimate_of(models[0], result, graphs, batch), y, u)


def _likelihood(model: Factored, level: str) -> Graph:
    return only(filter_graph(model, level), ["loglikelihood"])


def read_series(
    model: Any, y: Any, u: Any, batch: bool
) -> tuple[list[GaussianModel], list[dict[str, Stages]]]:
    """A model and the checked signals for each series."""
    if not batch:
        check_model(model)
        return [model], [read_signals(model, y, u)]
    several = {"the list of models": model} if isinstance(model, list | tuple) else {}
    count = batch_size(y=y, **({} if u is None else {"u": u}), **several)
    models = list(model) if several else [model] * count
    for each in models if several else [model]:
        check_model(each)
    if (
        not several
        and u is None
        and isinstance(y, np.ndarray)
        and y.ndim in (2, 3)
        and factored(model).structure
    ):
        read_signals(model, y[0], None)
        joint = np.ma.filled(y * 1.0, np.nan) if np.ma.isMaskedArray(y) else as_array(y, "y")
        if not np.isinf(joint).any():  # one check for all
            return models, [{"y": Stages.of_runs([each])} for each in np.atleast_3d(joint)]
    return models, [
        read_signals(models[k], y[k], None if u is None else u[k]) for k in range(count)
    ]


def loglikelihood(
    model: GaussianModel, y: Any, *, u: Any = None, level: str = "block", engine: str = "auto"
) -> float:
    """The log-likelihood alone, in memory that does not grow with the samples."""
    _, (signals,) = read_series(model, y, u, False)
    if len(signals["y"]) <= _SAMPLES_AT_A_TIME:
        return float(
            run_by_plan(_likelihood, [model], [signals], level, engine, False)[
                "loglikelihood"
            ].sum()
        )
    stream = Stream(_likelihood(factored(model), level), engine=engine)
    blocks = (
        {name: signal[start : start + _SAMPLES_AT_A_TIME] for name, signal in signals.items()}
        for start in range(0, len(signals["y"]), _SAMPLES_AT_A_TIME)
    )
    return math.fsum(stream.feed(block)["loglikelihood"].sum() for block in blocks)
