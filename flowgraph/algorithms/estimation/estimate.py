"""What a filter or smoother returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from flowgraph.algorithms.estimation.accuracy import lost_in_means, lost_in_parts, warn_of
from flowgraph.architectures.kalman.filter import OUTPUTS
from flowgraph.model import frames
from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.hooks import Displayed
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import GaussianModel
from flowgraph.systems.matrices import first_stage


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Displayed):
    """What a Kalman filter found, for N samples, n states and m outputs.

    Where n or m changes, a field is a list of arrays. What has no prior yet has infinite variance.
    For signals from pandas, the fields with two axes are DataFrames on the same index.

    Examples
    --------
    >>> import flowgraph as fg
    >>> estimate = fg.kalman_filter(fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1), [1, 2])
    >>> estimate.filtered[:, 0], estimate.filtered_cov[:, 0, 0]
    (array([0.5, 1.4]), array([0.5, 0.6]))
    """

    predicted: Array
    """(N, n): the mean of ``x[k]`` given ``y[0..k-1]``."""
    predicted_cov: Array
    """(N, n, n): its covariance."""
    filtered: Array
    """(N, n): the mean of ``x[k]`` given ``y[0..k]``."""
    filtered_cov: Array
    """(N, n, n): its covariance."""
    expected: Array
    """(N, m): the mean of ``y[k]`` given ``y[0..k-1]``."""
    innovations: Array
    """(N, m): ``y[k]`` less that mean; NaN where it is missing."""
    innovation_cov: Array
    """(N, m, m): their covariance."""
    filter_gain: Array
    """(N, n, m): what the innovation adds to the filtered state."""
    predictor_gain: Array
    """(N, n, m): what it adds to the next predicted state."""
    loglikelihood: float
    """The log-density of all of ``y``. For a batch, it is an array with one for each series."""
    graphs: Mapping[str, Graph]
    """Each graph that ran, by name."""
    engine: str
    """``"native"`` or ``"tokens"``."""
    smoothed: Array | None = None
    """(N, n), from the smoother: the mean of ``x[k]`` given all of ``y``."""
    smoothed_cov: Array | None = None
    """(N, n, n): its covariance."""

    def __repr__(self) -> str:
        if np.ndim(self.loglikelihood):
            return f"<Estimate: a batch of {len(self.filtered):,}, on the {self.engine} engine>"
        return (
            f"<Estimate: {counted(len(self.filtered), 'sample')}, "
            f"log-likelihood {self.loglikelihood:.6f}, on the {self.engine} engine>"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SmoothedEstimate(Estimate):
    """An `Estimate` whose smoothed fields are sure to be there."""

    smoothed: Array
    smoothed_cov: Array


_Estimate = TypeVar("_Estimate", bound=Estimate)


def with_index(estimate: _Estimate, y: object, *inputs: object) -> _Estimate:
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
    model: GaussianModel,
    outputs: Mapping[str, Array],
    engine: str,
    graphs: Mapping[str, Graph],
    batch: bool = False,
) -> Estimate:
    """Name the outputs of a filter, and warn if rounding has spoilt them."""
    fields = {name: outputs[name] for name in OUTPUTS}
    if not len(fields["filtered"]):
        m, n = first_stage(model.C).shape
        fields = {
            name: np.zeros((0, *(m if axis == "m" else n for axis in axes)))
            for name, axes in OUTPUTS.items()
        }
    warn_of(lost_in_parts(outputs, batch) | lost_in_means(fields))
    terms = fields.pop("loglikelihood")
    total = cast("float", _sums(terms)) if batch else float(terms.sum())
    return Estimate(**fields, loglikelihood=total, graphs=graphs, engine=engine)


def _sums(terms: Array) -> Array:
    """The total of each series of a batch, which is a list if they differ in length."""
    return np.asarray([each.sum() for each in terms] if isinstance(terms, list) else terms.sum(1))
