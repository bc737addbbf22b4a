"""State estimation: filtering, smoothing, forecasts, the likelihood and samples."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowgraph.algorithms.plans import GraphsOnDemand, run_by_plan
from flowgraph.algorithms.signals import read_input, read_signal, read_signals
from flowgraph.architectures.estimators import OUTPUTS, filter_graph, fixed_gain_filter, plant
from flowgraph.architectures.kalman_arrays import smoothing_array
from flowgraph.architectures.wiring import only
from flowgraph.model import frames
from flowgraph.model.display import Displayed
from flowgraph.model.errors import DataError, counted, whole
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.scheduler.results import Result, as_signal
from flowgraph.scheduler.run import batch_size, run
from flowgraph.scheduler.stream import Stream
from flowgraph.systems.gaussian import (
    MATRICES,
    Factored,
    GaussianModel,
    check_length,
    check_model,
    factored,
)
from flowgraph.systems.matrices import as_stages, first_stage
from flowgraph.systems.spectra import Wording, riccati_root

_SAMPLES_AT_A_TIME = 16_384


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Displayed):
    """What a Kalman filter found, for N samples, n states and m outputs.

    Where n or m changes, a field is a list of arrays. What has no prior yet has infinite variance.
    For signals from pandas, the fields with two axes are DataFrames on the same index.
    """

    predicted: Any
    """(N, n): the mean of ``x[k]`` given ``y[0..k-1]``."""
    predicted_cov: Any
    """(N, n, n): its covariance."""
    filtered: Any
    """(N, n): the mean of ``x[k]`` given ``y[0..k]``."""
    filtered_cov: Any
    """(N, n, n): its covariance."""
    expected: Any
    """(N, m): the mean of ``y[k]`` given ``y[0..k-1]``."""
    innovations: Any
    """(N, m): ``y[k]`` less that mean; NaN where it is missing."""
    innovation_cov: Any
    """(N, m, m): their covariance."""
    filter_gain: Any
    """(N, n, m): what the innovation adds to the filtered state."""
    predictor_gain: Any
    """(N, n, m): what it adds to the next predicted state."""
    loglikelihood: Any
    """The log-density of all of ``y``."""
    graphs: Mapping[str, Graph]
    """Each graph that ran, by name."""
    engine: str
    """``"native"`` or ``"tokens"``."""
    smoothed: Any = None
    """(N, n), from the smoother: the mean of ``x[k]`` given all of ``y``."""
    smoothed_cov: Any = None
    """(N, n, n): its covariance."""

    def __repr__(self) -> str:
        if np.ndim(self.loglikelihood):
            return f"<Estimate: a batch of {len(self.filtered):,}, on the {self.engine} engine>"
        return (
            f"<Estimate: {counted(len(self.filtered), 'sample')}, "
            f"log-likelihood {self.loglikelihood:.6f}, on the {self.engine} engine>"
        )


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
    models, signals = _series(model, y, u, batch)
    result = run_by_plan(filter_graph, models, signals, level, engine, batch)
    graphs = GraphsOnDemand(models[0], level, kalman=filter_graph)
    return with_index(estimate_of(models[0], result, graphs, batch), y, u)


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
    models, signals = _series(model, y, u, batch)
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


def with_index(estimate: Estimate, y: Any, *inputs: Any) -> Estimate:
    """The vectors of an estimate as DataFrames, if a signal came from pandas."""
    indexes = [index for x in (y, *inputs) if (index := frames.index_of(x)) is not None]
    if not indexes:
        return estimate
    columns = dict.fromkeys(("predicted", "filtered", "smoothed"))
    columns |= dict.fromkeys(("expected", "innovations"), frames.columns_of(y))
    fields = {
        name: frames.labelled(getattr(estimate, name), indexes, columns=names)
        for name, names in columns.items()
    }
    return replace(estimate, **fields)


def _forward(model: Factored, level: str) -> Graph:
    return filter_graph(model, level, smoothing=True)


def _likelihood(model: Factored, level: str) -> Graph:
    return only(filter_graph(model, level), ["loglikelihood"])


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


def _series(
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


def estimate_of(
    model: GaussianModel, result: Result, graphs: Mapping[str, Graph], batch: bool = False
) -> Estimate:
    """Name the outputs of a filter."""
    fields = {name: result[name] for name in OUTPUTS}
    if not len(fields["filtered"]):
        m, n = first_stage(model.C).shape
        fields = {
            k: np.zeros((0, *(m if a == "m" else n for a in axes))) for k, axes in OUTPUTS.items()
        }
    terms = fields["loglikelihood"]
    fields["loglikelihood"] = (
        np.array([each.sum() for each in terms]) if batch else float(terms.sum())
    )
    return Estimate(**fields, graphs=graphs, engine=result.engine)


def loglikelihood(
    model: GaussianModel, y: Any, *, u: Any = None, level: str = "block", engine: str = "auto"
) -> float:
    """The log-likelihood alone, in memory that does not grow with the samples."""
    _, (signals,) = _series(model, y, u, False)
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


@dataclass(frozen=True, kw_only=True, eq=False)
class SteadyFilter:
    """The limits of the matrices of `Estimate`, and the ``graph`` of a filter with that gain."""

    predicted_cov: Array
    filtered_cov: Array
    innovation_cov: Array
    filter_gain: Array
    predictor_gain: Array
    graph: Graph


_NO_STEADY_FILTER = Wording(
    "the model is not detectable: C does not see the mode {}, which does not decay. Measure it.",
    "no noise drives the mode {}, which lies on the unit circle, so the gain only tends to zero. "
    "Give Q some variance there.",
)


def steady_kalman(model: GaussianModel) -> SteadyFilter:
    """The stable filter to which that of a time-invariant model settles."""
    parts = factored(model)
    for name in MATRICES:
        if isinstance(getattr(model, name), Stages):
            raise DataError(f"{name} has stages. Give a time-invariant model.")
    dual = (x.conj().T for x in (parts.A, parts.C, parts.noise, parts.sensor_noise))
    root = riccati_root(*dual, _NO_STEADY_FILTER)  # type: ignore[call-arg]
    settled = replace(model, P0=root.conj().T @ root, B=None, D=None)
    found = kalman_filter(settled, np.zeros((3, parts.m)))
    names = "predicted_cov", "filtered_cov", "innovation_cov", "filter_gain", "predictor_gain"
    limits = {name: getattr(found, name)[-1] for name in names}
    return SteadyFilter(**limits, graph=fixed_gain_filter(model, limits["filter_gain"]))
