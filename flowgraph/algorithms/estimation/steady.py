"""The filter to which that of a time-invariant model settles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flowgraph.algorithms.estimation.filtering import kalman_filter
from flowgraph.algorithms.lti.control_costs import cost_output
from flowgraph.algorithms.matrices.endless.riccati import Wording, solve_riccati
from flowgraph.architectures.kalman.filter import fixed_gain_filter
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import MATRICES, GaussianModel
from flowgraph.systems.matrices import constant
from flowgraph.systems.numerics.invariant import Invariant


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


def steady_kalman(model: GaussianModel, *, engine: str = "auto") -> SteadyFilter:
    """The stable filter to which that of a time-invariant model settles.

    Parameters
    ----------
    model : GaussianModel
        A model without stages. Its ``P0`` does not matter.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    SteadyFilter
        The limits ``predicted_cov``, ``filtered_cov``, ``innovation_cov``, ``filter_gain`` and
        ``predictor_gain``, and the ``graph`` of a filter with that gain.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.steady_kalman(fg.GaussianModel(A=1, C=1, Q=1, R=2, P0=1)).filter_gain.round(6)
    array([[0.5]])
    """
    parts = factored(model)
    for name in MATRICES:
        if isinstance(getattr(model, name), Stages):
            raise DataError(f"{name} has stages. Give a time-invariant model.")
    A, B, weight, effort = (
        constant(x).conj().T for x in (parts.A, parts.C, parts.noise, parts.sensor_noise)
    )
    C, D = map(constant, cost_output(weight, effort, cross=None))
    root = solve_riccati(Invariant(A, B, C, D), _NO_STEADY_FILTER, engine=engine).root
    settled = replace(model, P0=root.conj().T @ root, B=None, D=None)
    found = kalman_filter(settled, np.zeros((3, parts.m)), engine=engine)
    names = "predicted_cov", "filtered_cov", "innovation_cov", "filter_gain", "predictor_gain"
    limits = {name: getattr(found, name)[-1] for name in names}
    return SteadyFilter(**limits, graph=fixed_gain_filter(model, limits["filter_gain"]))
