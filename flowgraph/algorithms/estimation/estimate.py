"""What a filter or smoother returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowgraph.architectures.kalman.filter import OUTPUTS
from flowgraph.model import frames
from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.hooks import Displayed
from flowgraph.scheduler.results import Result
from flowgraph.systems.gaussian import (
    GaussianModel,
)
from flowgraph.systems.matrices import first_stage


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


def estimate_of(
    model: GaussianModel, result: Result, graphs: Mapping[str, Graph], batch: bool = False
) -> Estimate:
    """Name the outputs of a filter."""
    fields: dict[str, Any] = {name: result[name] for name in OUTPUTS}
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
