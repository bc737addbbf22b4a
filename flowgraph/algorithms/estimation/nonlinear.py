"""What the extended and the unscented filter share: their arguments, and their way to an estimate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.angles import warn_of_wrapped_innovations
from flowgraph.algorithms.estimation.estimate import Estimate, estimate_of
from flowgraph.algorithms.estimation.plans import Runs
from flowgraph.algorithms.estimation.plants import (
    Call,
    Evaluated,
    Formula,
    PlantLike,
    read_plant,
    state_of,
)
from flowgraph.algorithms.estimation.smoothing import way_back, with_smoothed
from flowgraph.architectures.kalman.residuals import Nonlinear
from flowgraph.architectures.kalman.smoother import smoothing_array
from flowgraph.model.errors import DataError, counted, listing
from flowgraph.model.frames import check_aligned, index_of, unlabelled
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages, as_runs
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.scheduler.tokens.machine import machine_of
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel, MatrixLike, read_state
from flowgraph.systems.observations import Signals, read_signals


class Problem(NamedTuple):
    """The checked arguments of a nonlinear filter."""

    graph: Graph
    plant: Nonlinear
    model: Factored
    """The noise and the prior. Its ``A`` and ``C`` only give the sizes."""
    signals: Signals
    inputs: Mapping[str, object]
    """The plant's inputs as they were given, with any labels."""

    @property
    def first_arguments(self) -> list[Token]:
        """The mean of the first state, and the first sample of each input."""
        return [self.model.model.x0, *(self.signals[port][0] for port in self.plant.inputs)]


def read_problem(
    plant: PlantLike,
    y: object,
    u: object,
    *,
    Q: MatrixLike,
    R: MatrixLike,
    P0: ArrayLike,
    x0: ArrayLike | None,
    residual: Formula | None,
) -> Problem:
    """Check the arguments against each other, by one period of the plant."""
    graph, f, h = read_plant(plant, x0, u is not None)
    inputs = _inputs_by_name(graph, u)
    check_aligned({"y": index_of(y), **{f"input {n!r}": index_of(x) for n, x in inputs.items()}})
    known = {n: Stages.of_runs(as_runs(unlabelled(inputs[n], n), n)) for n in graph.inputs}
    start = state_of(machine_of(graph))
    n = len(start)
    start = start if x0 is None else read_state(x0, "x0", n)
    after, expected = _first_period(graph, start, known)
    if np.iscomplexobj(after) or np.iscomplexobj(expected):
        start = start + 0j
    if isinstance(P0, str) and P0 == "stationary":
        raise DataError('P0 is "stationary", which only a linear model can be. Give a covariance.')
    # The true C is not known yet, so nothing may rely on what it sees.
    model = GaussianModel(A=np.eye(n), C=np.zeros((len(expected), n)), Q=Q, R=R, P0=P0, x0=start)
    if np.isinf(model.P0).any():
        raise DataError("P0 is diffuse, and gives no point to linearize at. Give a finite P0.")
    signals = read_signals(model, y, None)
    for name, signal in known.items():
        if len(signal) != len(signals["y"]):
            raise DataError(
                f"the input {name!r} has {len(signal)} samples. Give it {len(signals['y'])}, as y has."
            )
        signals[f"u {name}"] = signal
    compare = None if residual is None else _read_residual(residual, expected)
    nonlinear = Nonlinear(f, h, compare, [f"u {name}" for name in known])
    return Problem(graph, nonlinear, factored(model), signals, inputs)


def _inputs_by_name(graph: Graph, u: object) -> Mapping[str, object]:
    if len(graph.inputs) > 1 and index_of(u) is not None and hasattr(u, "columns"):
        u = dict(cast("Mapping[str, object]", u).items())  # the columns of a DataFrame
    inputs = u if isinstance(u, Mapping) else {} if u is None else {(*graph.inputs, "u")[0]: u}
    if set(inputs) != set(graph.inputs):
        raise DataError(
            f"u has signals for {listing(inputs)}. Give one for each of {listing(graph.inputs)}."
        )
    return inputs


def _first_period(graph: Graph, start: Token, known: Signals) -> tuple[Token, Token]:
    """The next state and the output."""
    if not all(map(len, known.values())):
        raise DataError("u is empty. Give it a sample for each of y.")
    samples = [signal[0] for signal in known.values()]
    with np.errstate(all="ignore"):
        after = Evaluated(graph, advances=True).evaluate(start, *samples)
        expected = Evaluated(graph, advances=False).evaluate(start, *samples)
    if len(after) != len(start):
        raise DataError(
            f"the plant turns a state of size {len(start)} into one of size {len(after)}. "
            "Keep its size."
        )
    return after, expected


def _read_residual(residual: Formula, expected: Token) -> Call:
    mend = "Give a function of y and its expected value, such as lambda y, expected: y - expected."
    if not callable(residual):
        raise DataError(f"residual is a {type(residual).__name__}. {mend}")
    try:
        with np.errstate(all="ignore"):
            nothing = residual(as_token(expected), as_token(expected))
    except Exception as error:
        raise DataError(f"residual(y, expected) raised {error!r}. {mend}") from error
    shape = np.atleast_1d(as_token(nothing, "the result of residual")).shape
    if shape != expected.shape:
        raise DataError(
            f"residual gives shape {shape}, and y has {counted(len(expected), 'number')} a sample. "
            "Return a difference for each of them."
        )
    return Call(residual, ["y", "expected"], "residual")


def estimate_from(
    problem: Problem,
    estimator: Graph,
    outputs: Mapping[str, Array],
    engine: str,
    smoothing: Runs | None,
) -> Estimate:
    """Name the outputs of a filter that ran on this ``engine``, and go back if it is ``smoothing``."""
    model, graphs = problem.model, {estimator.name: estimator}
    if smoothing is not None:
        graphs["smoother"] = smoothing_array(model, smoothing.level)
    found = estimate_of(model.model, outputs, engine, graphs)
    warn_of_wrapped_innovations(found)
    return found if smoothing is None else with_smoothed(found, way_back(smoothing, model, outputs))
