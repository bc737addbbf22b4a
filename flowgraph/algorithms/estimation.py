"""State estimation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowgraph import architectures
from flowgraph.model.errors import DataError, counted
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.scheduler.stream import run
from flowgraph.systems.gaussian import MATRICES, GaussianModel, first_stage, input_size


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate:
    """What a Kalman filter found, for N samples, n states and m outputs."""

    predicted: Array
    """(N, n): the mean of ``x[k]`` given ``y[0..k-1]``."""
    predicted_cov: Array
    """(N, n, n): its covariance."""
    filtered: Array
    """(N, n): the mean of ``x[k]`` given ``y[0..k]``."""
    filtered_cov: Array
    """(N, n, n): its covariance."""
    innovations: Array
    """(N, m): ``y[k]`` less its prediction."""
    loglikelihood: float
    """The log-density of all of ``y``."""
    graphs: Mapping[str, Graph]
    """Each graph that ran, by name."""
    engine: str
    """``"native"`` or ``"tokens"``."""

    def __repr__(self) -> str:
        samples, states = self.filtered.shape
        return (
            f"<Estimate: {counted(samples, 'sample')} of {counted(states, 'state')}, "
            f"log-likelihood {self.loglikelihood:.6f}, on the {self.engine} engine>"
        )


def kalman_filter(
    model: GaussianModel, y: Any, *, u: Any = None, level: str = "block", engine: str = "auto"
) -> Estimate:
    """Filter the observations ``y``, of shape (N, m), or (N,) where m is 1.

    ``u`` is the known input of a model with ``B`` or ``D``. The numbers come from the graph
    `architectures.kalman`, at ``level="block"`` or ``"rotor"``.
    """
    graph = architectures.kalman(model, level=level)
    m, n = first_stage(model.C).shape
    signals = {"y": _read_signal(y, "y", m)}
    count, inputs = len(signals["y"]), input_size(model)
    if inputs is None and u is not None:
        raise DataError("u is given, but the model has neither B nor D. Add one, or leave u out.")
    if inputs is not None:
        if u is None:
            raise DataError(f"the model has a known input. Pass u=, of shape ({count}, {inputs}).")
        signals["u"] = _read_signal(u, "u", inputs)
        if len(signals["u"]) != count:
            raise DataError(f"u has {len(signals['u'])} samples, and y has {count}. Give as many.")
    for name in MATRICES:
        matrices = getattr(model, name)
        if isinstance(matrices, Stages) and len(matrices) < count:
            raise DataError(
                f"{name} has {counted(len(matrices), 'stage')}, and y has "
                f"{counted(count, 'sample')}. Give one matrix a sample."
            )
    result = run(graph, signals, engine=engine)
    for name, signal in result.items():
        if (stage := _first_non_finite(signal)) is not None:
            raise DataError(
                f"the filter overflows: {name}[{stage}] is beyond 1e308. Rescale the model, and "
                "check that A has no unstable mode which C does not see."
            )
    shapes: dict[str, tuple[int, ...]] = {"predicted": (n,), "filtered": (n,), "innovations": (m,)}
    shapes |= {"predicted_cov": (n, n), "filtered_cov": (n, n)}
    return Estimate(
        **{name: result[name].reshape(count, *shape) for name, shape in shapes.items()},
        loglikelihood=float(result["loglikelihood"].sum()),
        graphs={graph.name: graph},
        engine=result.engine,
    )


def _read_signal(value: Any, name: str, size: int) -> Array:
    signal = as_array(value, name)
    if signal.ndim == 1 and (size == 1 or not len(signal)):
        signal = signal.reshape(len(signal), size)
    if signal.shape[1:] != (size,):
        raise DataError(
            f"{name} has shape {signal.shape}, and the model takes {counted(size, 'number')} a "
            f"sample. Give shape (N, {size}), with time along axis 0."
        )
    if (stage := _first_non_finite(signal)) is not None:
        raise DataError(f"{name}[{stage}] holds NaN or infinity. Give finite numbers.")
    return signal


def _first_non_finite(signal: Array) -> int | None:
    finite = np.isfinite(signal)
    return None if finite.all() else int(np.argwhere(~finite)[0, 0])
