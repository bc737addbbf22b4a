"""Forecasts beyond the data, and random samples of a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowgraph.algorithms.estimation.filtering import kalman_filter
from flowgraph.architectures.kalman.plant import plant
from flowgraph.model import frames
from flowgraph.model.errors import whole
from flowgraph.model.stages import Stages
from flowgraph.scheduler.run import run
from flowgraph.systems.gaussian import (
    GaussianModel,
    check_length,
    check_model,
)
from flowgraph.systems.matrices import as_stages
from flowgraph.systems.observations import read_input, read_signal


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """The means and covariances of the states and outputs that follow the observations."""

    states: Any
    states_cov: Any
    outputs: Any
    outputs_cov: Any


def forecast(
    model: GaussianModel,
    y: Any,
    steps: int,
    *,
    u: Any = None,
    level: str = "block",
    engine: str = "auto",
) -> Forecast:
    """Predict ``steps`` samples beyond ``y``. Stages and ``u`` have to cover those too.

    For signals from pandas, the means are DataFrames. Their index is the rest of that of ``u``, or
    continues that of ``y`` if it is regular, or else counts the steps ahead.
    """
    check_model(model)
    past = read_signal(y, "y", model.C, 0, missing=True)
    count = len(past) + whole("steps", steps, 1)
    check_length(model, count)
    future = as_stages(model.C, count)[len(past) :].map(lambda run: np.full(run.shape[:2], np.nan))
    whole_signal = Stages.of_runs([*past.runs, *future.runs])
    found = kalman_filter(
        model, whole_signal, u=frames.unlabelled(u, "u"), level=level, engine=engine
    )
    fields = found.predicted, found.predicted_cov, found.expected, found.innovation_cov
    states, states_cov, outputs, outputs_cov = (field[len(past) :] for field in fields)
    index, ahead = frames.index_of(y), frames.index_of(u)
    if ahead is not None:
        frames.check_aligned({"y": index, "the start of u": ahead[: len(past)]})
        ahead = ahead[len(past) :]
    elif index is not None:
        ahead = frames.continued(index, steps)
    states = frames.labelled(states, [ahead])
    outputs = frames.labelled(outputs, [ahead], columns=frames.columns_of(y))
    return Forecast(states=states, states_cov=states_cov, outputs=outputs, outputs_cov=outputs_cov)


def sample(
    model: GaussianModel,
    steps: int,
    *,
    u: Any = None,
    seed: int | None = None,
    engine: str = "auto",
) -> tuple[Any, Any]:
    """Draw ``(x, y)`` for ``steps`` samples, by running `architectures.plant`."""
    graph = plant(model, seed=seed)
    check_length(model, whole("steps", steps, 1))
    result = run(graph, read_input(model, u, steps), steps=steps, engine=engine)
    return result["x"], result["y"]
