"""Running the Kalman filter, for its estimates or for the likelihood alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flowgraph.algorithms.estimation.accuracy import (
    CAUSES,
    Losses,
    Outcome,
    checking_priors,
    lost_in_likelihood,
    lost_in_parts,
    needs_a_second_run,
    nudged,
    warn_of,
)
from flowgraph.algorithms.estimation.estimate import Estimate, estimate_of, with_index
from flowgraph.algorithms.estimation.handover import HANDOVER, LONGEST_HEAD, hand_over, joined
from flowgraph.algorithms.estimation.plans import GraphsOnDemand, Runs
from flowgraph.algorithms.estimation.quick_start import quick_start
from flowgraph.algorithms.estimation.series import Series, read_inputs, read_runs
from flowgraph.architectures.kalman.filter import OUTPUTS, filter_graph
from flowgraph.architectures.kalman.likelihood import plain_likelihood
from flowgraph.architectures.wiring import only
from flowgraph.model.graph import Graph
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel
from flowgraph.systems.observations import Signals

_SAMPLES_AT_A_TIME = 131_072
"""Their terms of the log-likelihood take a megabyte, and longer to compute than a stream to start."""

_TRIANGLES_FROM = 12
"""With fewer states, a triangular ``Mf`` has too few whole vectors of zeros to save any time."""


def kalman_filter(
    model: GaussianModel | Sequence[GaussianModel],
    y: Signal,
    *,
    u: Signal | None = None,
    level: str = "block",
    engine: str = "auto",
    batch: bool = False,
) -> Estimate:
    """Estimate each state from the observations so far, by running `architectures.kalman`.

    Parameters
    ----------
    model : GaussianModel
        With ``batch``, it may be a list with a model for each series.
    y : array_like
        The observations, of shape (N, m), or (N,) where m is 1. NaN, or a mask, marks what is
        missing. A Series or DataFrame gives its index to the results.
    u : array_like, optional
        The known input of a model with ``B`` or ``D``, a row for each sample.
    level : {"block", "rotor"}
        Whether each factorization is one node, or an array of rotors.
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles the filter once that pays.
    batch : bool
        ``y``, ``u`` and every field have one more axis in front, of independent series.

    Returns
    -------
    Estimate
        The means, covariances and gains at each sample, and the log-likelihood.

    Warns
    -----
    AccuracyWarning
        If rounding has left fewer than four digits.

    Examples
    --------
    >>> import flowgraph as fg
    >>> model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)
    >>> fg.kalman_filter(model, [1, 2, float("nan")]).filtered[:, 0]
    array([0.5, 1.4, 1.4])
    """
    runs = Runs(level, engine)
    models, series = read_runs(model, y, u, batch)

    def run(models: Sequence[Factored]) -> Outcome:
        if not batch:
            return _filter_series(runs, models[0], series[0])
        result = runs.batch(_checked_filter, models, series)
        return result, result.engine

    outputs, used = checking_priors(run, models, batch)
    graphs = GraphsOnDemand(models[0], level, kalman=_filter)
    return with_index(estimate_of(models[0].model, outputs, used, graphs, batch), y, u)


def _filter_series(runs: Runs, model: Factored, signals: Signals) -> Outcome:
    parts = hand_over(runs, _starting_filter, model, signals)
    if parts is None:
        result = runs.one(_starting_filter, model, signals)
        return result, result.engine
    result = runs.one(_starting_filter, parts.model, parts.signals)
    return joined(parts.head, result), result.engine


def loglikelihood(
    model: GaussianModel,
    y: Signal,
    *,
    u: Signal | None = None,
    level: str = "block",
    engine: str = "auto",
) -> float:
    """The log-likelihood alone, in memory that does not grow with the samples.

    Parameters
    ----------
    model : GaussianModel
        Models that differ only in their numbers share their compiled code, so a search is quick.
    y, u, level, engine
        As for `kalman_filter`.

    Returns
    -------
    float
        The log-density of all of ``y``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)
    >>> round(fg.loglikelihood(model, [1, 2, 3]), 4)
    -5.2316
    """
    runs = Runs(level, engine, is_search=True)
    first = factored(model)
    signals = read_inputs(first, y, u)
    total, losses = _total(runs, first, signals)
    if needs_a_second_run(first):
        losses |= lost_in_likelihood(total, _total(runs, nudged(first), signals)[0])
    warn_of(losses)
    return total


def _total(runs: Runs, model: Factored, signals: Series) -> tuple[float, Losses]:
    """The log-likelihood, and what the parts of the filter have lost."""
    if (start := quick_start(runs, model, signals)) is not None:
        return start.loglikelihood + (_summed(runs, *start.rest)[0] if start.rest else 0.0), {}
    parts = hand_over(runs, _likelihood, model, signals)
    if parts is None:
        return _summed(runs, model, signals)
    tail, losses = _summed(runs, parts.model, parts.signals)
    return float(parts.head["loglikelihood"].sum()) + tail, losses


def _summed(runs: Runs, model: Factored, signals: Series) -> tuple[float, Losses]:
    count, sums = len(signals["y"]), []
    at_a_time = LONGEST_HEAD if model.is_diffuse else _SAMPLES_AT_A_TIME
    if count <= at_a_time:
        found = runs.one(_likelihood, model, signals)
        sums.append(found["loglikelihood"].sum())
    else:
        feed = runs.stream(_likelihood, model)
        for start in range(0, count, at_a_time):
            block = slice(start, start + at_a_time)
            found = feed({name: signal[block] for name, signal in signals.items()})
            sums.append(found["loglikelihood"].sum())
    return math.fsum(sums), lost_in_parts(found)


def _filter(model: Factored, level: str, more: Sequence[str] = ()) -> Graph:
    is_plain = not (model.is_diffuse or model.has_exact_outputs)
    pays = is_plain and level == "block" and model.n >= _TRIANGLES_FROM
    return filter_graph(model, level, more=more, roots="lower" if pays else "book")


def _checked_filter(model: Factored, level: str) -> Graph:
    return _filter(model, level, tuple(CAUSES))


def _starting_filter(model: Factored, level: str) -> Graph:
    return _filter(model, level, (*CAUSES, *HANDOVER))


def _likelihood(model: Factored, level: str) -> Graph:
    if not (model.is_diffuse or model.has_exact_outputs):
        return plain_likelihood(model, level)
    graph = _starting_filter(model, level)
    wanted = ["loglikelihood", "predicted"] if model.is_diffuse else ["loglikelihood"]
    return only(graph, wanted + [name for name in graph.outputs if name not in OUTPUTS])
