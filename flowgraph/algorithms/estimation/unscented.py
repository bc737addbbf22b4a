"""Running the unscented Kalman filter, which tries its plant at points round each estimate."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.accuracy import warn_of
from flowgraph.algorithms.estimation.angles import (
    WRAPPED_OUTPUT,
    WRAPPED_STATE,
    warn_of_parted_points,
)
from flowgraph.algorithms.estimation.estimate import Estimate, with_index
from flowgraph.algorithms.estimation.nonlinear import estimate_from, read_problem
from flowgraph.algorithms.estimation.plans import Runs
from flowgraph.algorithms.estimation.plants import Formula, PlantLike
from flowgraph.architectures.kalman.rounding import EPSILON
from flowgraph.architectures.kalman.sigma_points import SigmaPoints
from flowgraph.architectures.kalman.unscented import IMAGES, unscented_graph
from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.scheduler.run import run
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.systems.factored import Factored
from flowgraph.systems.gaussian import MatrixLike
from flowgraph.systems.matrices import Matrices, runs_of

_CROWDED = (
    "The sigma points are so close to their mean that their differences are mostly rounding. Take "
    "the origin off a state or an output that is far larger than its deviation, or raise alpha."
)


def unscented_kalman_filter(
    plant: PlantLike,
    y: Signal,
    *,
    Q: MatrixLike,
    R: MatrixLike,
    P0: ArrayLike,
    x0: ArrayLike | None = None,
    u: Signal | Mapping[str, Signal] | None = None,
    residual: Formula | None = None,
    smooth: bool = False,
    alpha: float = 1.0,
    beta: float = 2.0,
    kappa: float = 0.0,
    level: str = "block",
    engine: str = "auto",
) -> Estimate:
    """The Kalman filter of ``x' = f(x, u) + w``, ``y = h(x, u) + v``, by sigma points.

    It needs no derivatives, and follows the curvature of the plant. The points are drawn anew for
    ``f`` and for ``h``, so on a linear plant it gives what `kalman_filter` gives.

    Parameters
    ----------
    plant, y, Q, R, P0, x0, u, smooth
        As for `extended_kalman_filter`.
    residual : function, optional
        ``residual(y, expected)`` takes the place of ``y - expected``. It also gives the differences
        between the outputs of the sigma points, so the mean of an angle is right too.
    alpha, beta, kappa : float
        Van der Merwe's scaling. With n states, the points lie ``alpha √(n + kappa)`` deviations
        from the mean. The centre may have a negative weight, while ``alpha² kappa + n beta >= 0``.
    level, engine
        As for `kalman_filter`.

    Returns
    -------
    Estimate
        The means and covariances are those of the sigma points.

    Warns
    -----
    AccuracyWarning
        If an angle seems to wrap round between the points, or rounding hardly tells them apart.

    Examples
    --------
    >>> import flowgraph as fg
    >>> plant = (lambda x: x, lambda x: x**2)
    >>> found = fg.unscented_kalman_filter(plant, [10], Q=0, R=1, P0=4, x0=[3])
    >>> found.expected.round(9)  # the mean of a square is 3² + 4
    array([[13.]])
    """
    runs = Runs(level, engine)
    problem = read_problem(plant, y, u, Q=Q, R=R, P0=P0, x0=x0, residual=residual)
    model = problem.model
    if model.is_padded:
        raise DataError("the plant has no state or no output. Give it at least one of each.")
    is_complex = model.is_complex or any(map(np.iscomplexobj, problem.signals["y"].runs))
    points = _read_scaling(model.n, is_complex, alpha=alpha, beta=beta, kappa=kappa)
    estimator = unscented_graph(model, problem.plant, points, level, smoothing=smooth)
    probes = [path for pair in IMAGES.values() for path in pair]
    result = run(estimator, problem.signals, engine=engine, probe=probes)
    measured = result["expected"] + result["innovations"]
    for name, message, data in (("h", WRAPPED_OUTPUT, measured), ("f", WRAPPED_STATE, None)):
        centre, steps = IMAGES[name]
        warn_of_parted_points(result[centre], result[steps], message, data)
    outputs = {name: result[name] for name in estimator.outputs}
    found = estimate_from(problem, estimator, outputs, result.engine, runs if smooth else None)
    warn_of({_CROWDED: _lost_in_points(model, points, found)})
    return with_index(found, y, *problem.inputs.values())


def _read_scaling(n: int, is_complex: bool, **given: float) -> SigmaPoints:
    for name, value in given.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise DataError(f"{name} is {value!r}. Give a real number.")
    points = SigmaPoints(n, is_complex, **{name: float(value) for name, value in given.items()})
    alpha, beta, kappa, count = points.alpha, points.beta, points.kappa, points.pairs
    if not alpha > 0:
        raise DataError(f"alpha is {alpha:g}. Give a positive number, such as 1.")
    if not count + kappa > 0:
        raise DataError(
            f"kappa is {kappa:g}, so the points have no spread. Keep it above {-count}."
        )
    if beta < (least := -(alpha**2) * kappa / count):
        raise DataError(
            f"with kappa={kappa:g} and beta={beta:g}, the sigma points can give a negative "
            f"variance. Raise beta above {least:.3g}; 2 is right for Gaussian noise."
        )
    return points


def _lost_in_points(model: Factored, points: SigmaPoints, found: Estimate) -> float:
    """The rounding of a mean, in deviations. What has no noise may rightly have no deviation."""

    def lost(mean: Array, cov: Array, noise: Matrices) -> float:
        is_noisy = np.all([run.any(axis=2).all(axis=0) for run in runs_of(noise)], axis=0)
        deviation = np.sqrt(np.diagonal(cov, axis1=1, axis2=2).real)
        sizes = np.abs(mean) / np.where(is_noisy & (deviation > 0), deviation, np.inf)
        return float(EPSILON * points.amplification * sizes.max(initial=0.0))

    return max(
        lost(found.predicted, found.predicted_cov, model.noise),
        lost(found.expected, found.innovation_cov, model.sensor_noise),
    )
