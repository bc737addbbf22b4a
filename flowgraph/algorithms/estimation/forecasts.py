"""Forecasts beyond the data, and random samples of a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowgraph.algorithms.estimation.filtering import kalman_filter
from flowgraph.architectures.kalman.plant import plant
from flowgraph.model import frames
from flowgraph.model.errors import whole
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.run import run
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.systems.gaussian import (
    GaussianModel,
    check_length,
    check_model,
)
from flowgraph.systems.matrices import as_stages
from flowgraph.systems.observations import read_input, read_signal


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """The means and covariances of the n states and m outputs that follow the observations."""

    states: Array
    """(steps, n): the mean of each state."""
    states_cov: Array
    """(steps, n, n): its covariance."""
    outputs: Array
    """(steps, m): the mean of each output."""
    outputs_cov: Array
    """(steps, m, m): its covariance, with the noise of the sensors."""


def forecast(
    model: GaussianModel,
    y: Signal,
    steps: int,
    *,
    u: Signal | None = None,
    level: str = "block",
    engine: str = "auto",
) -> Forecast:
    """Predict the states and outputs beyond the observations.

    Parameters
    ----------
    model : GaussianModel
        Matrices that vary with time have to cover the samples ahead too.
    y : array_like
        The observations so far, as for `kalman_filter`.
    steps : int
        How many samples to predict.
    u : array_like, optional
        The known input, for the samples of ``y`` and for those ahead.
    level, engine
        As for `kalman_filter`.

    Returns
    -------
    Forecast
        For signals from pandas, the means are DataFrames. Their index is the rest of that of
        ``u``, or continues that of ``y`` if it is regular, or else counts the steps ahead.

    Examples
    --------
    >>> import flowgraph as fg
    >>> line = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=1, P0="diffuse")
    >>> fg.forecast(line, [1, 3], 2).outputs[:, 0].round(6)
    array([5., 7.])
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
    u: Signal | None = None,
    seed: int | None = None,
    engine: str = "auto",
) -> tuple[Array, Array]:
    """Draw ``(x, y)`` for ``steps`` samples, by running `architectures.plant`.

    Parameters
    ----------
    model : GaussianModel
        A model with a finite ``P0``.
    steps : int
        The number of samples.
    u : array_like, optional
        The known input of a model with ``B`` or ``D``.
    seed : int, optional
        The same seed gives the same samples, on either engine.
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles the model once that pays.

    Returns
    -------
    x, y : ndarray
        The states, of shape (steps, n), and the outputs, of shape (steps, m).

    Examples
    --------
    >>> import flowgraph as fg
    >>> x, y = fg.sample(fg.GaussianModel(A=0.9, C=[[1], [2]], Q=1, R=1, P0=1), 50, seed=1)
    >>> x.shape, y.shape
    ((50, 1), (50, 2))
    """
    graph = plant(model, seed=seed)
    check_length(model, whole("steps", steps, 1))
    result = run(graph, read_input(model, u, steps), steps=steps, engine=engine)
    return result["x"], result["y"]
