"""`fit`: its arguments, its result, and what it says of a search that did not end well."""

from __future__ import annotations

import contextlib
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from flowgraph.algorithms.estimation.filtering import kalman_filter, loglikelihood
from flowgraph.algorithms.estimation.fitting.family import Family, checked_result
from flowgraph.algorithms.estimation.fitting.landscape import Landscape
from flowgraph.algorithms.estimation.fitting.score import Filtered, Series
from flowgraph.algorithms.estimation.fitting.search import Ending, Search, Summit
from flowgraph.model.errors import (
    AccuracyWarning,
    DataError,
    listing,
    suggestion,
    warn_of_lost_digits,
)
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.tokens.intake import Signal
from flowgraph.systems.covariance import dependent_rows, is_singular
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import GaussianModel, sketching
from flowgraph.systems.observations import read_signals

_CANCELLING = 1e3
"""A pivot this far below the terms that it came from has cost the covariance six digits."""

_AGREEING = 1e-4
"""An error in the log-likelihood that moves its top by about a hundredth of a standard error."""

_BLURRED = 1e-2
"""A relative error of the standard errors that a reader of the table would mind."""

_RESTATE = (
    "Choose states that are far from dependent, put inf on the diagonal of P0 in place of a huge "
    "variance, and give exact outputs a little noise."
)

_FAILURES = {
    Ending.EXACT_FIT: "The fit has not converged: the model can follow the data exactly, so the "
    "likelihood grows without end as the noise shrinks. Fix a variance, or give more data.",
    Ending.EDGE: "The fit has not converged: the likelihood still rises where the parameters cease "
    "to make a model, as at a negative variance or an unstable A. List each variance in positive=, "
    "or try another start.",
    Ending.STALLED: "The fit has not converged: the search has found no top of the likelihood. Try "
    "another start, or fewer parameters.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """The parameters of largest likelihood that `fit` found. Printed, it is a table.

    Examples
    --------
    >>> import flowgraph as fg
    >>> noise = lambda r: fg.GaussianModel(A=0, C=0, Q=0, R=r, P0=0)
    >>> print(fg.fit(noise, [1, -3, 1, 3], {"r": 1.0}, positive=["r"]))
    parameter  estimate  std error
    r                 5      3.536
    The fit has converged.
    """

    parameters: dict[str, float]
    """The estimates, by name."""
    std_errors: dict[str, float]
    """Their standard errors, from the curvature of the log-likelihood.

    One is infinite where the data do not determine the parameter. It is NaN for a parameter at
    zero, and for all if the fit has not converged.
    """
    model: GaussianModel
    """What ``build`` gives for the estimates."""
    loglikelihood: float
    """That of the data under this model."""
    converged: bool
    """Whether the estimates are a local maximum."""
    message: str
    """How the search ended, and which parameters lie at zero or are not identifiable."""

    def __str__(self) -> str:
        rows = [("parameter", "estimate", "std error")]
        rows += [(k, f"{x:.6g}", f"{self.std_errors[k]:.4g}") for k, x in self.parameters.items()]
        a, b, c = (max(map(len, column)) for column in zip(*rows, strict=True))
        return "\n".join([*(f"{x:<{a}}  {y:>{b}}  {z:>{c}}" for x, y, z in rows), self.message])

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        ending = "" if self.converged else ", not converged"
        return f"<Fit: {values}, log-likelihood {self.loglikelihood:.6g}{ending}>"


def fit(
    build: Callable[..., GaussianModel],
    y: Signal,
    start: Mapping[str, float],
    *,
    u: Signal | None = None,
    positive: Iterable[str] = (),
) -> Fit:
    """Find the parameters of a Gaussian model that make the observations most likely.

    Parameters
    ----------
    build : callable
        Takes each parameter by name, as a float, and returns a `GaussianModel`. It is any smooth
        Python function. It may raise a ``ValueError`` for values that make no model.
    y, u
        As for `kalman_filter`.
    start : mapping
        A first value for each parameter. A variance need not be of the right size.
    positive : list of str
        The parameters that must stay above zero, such as variances.

    Returns
    -------
    Fit
        The estimates with their standard errors, their model and its log-likelihood.

    Warns
    -----
    AccuracyWarning
        If the search has not converged, or the data do not determine a parameter.

    Examples
    --------
    >>> import flowgraph as fg
    >>> from flowgraph.data import nile
    >>> def level(q, r):
    ...     return fg.GaussianModel(A=1, C=1, Q=q, R=r, P0="diffuse")
    >>> years, flow = nile()
    >>> fg.fit(level, flow, {"q": 1.0, "r": 1.0}, positive=["q", "r"])
    <Fit: q=1469.18, r=15098.5, log-likelihood -633.465>
    """
    first = _checked_start(build, start)
    names, point = list(first), np.array(list(first.values()))
    is_positive = _checked_positive(positive, first)
    with sketching():
        model = checked_result(build(**first))
    signals = read_signals(model, y, u)
    if not len(signals["y"]):
        raise DataError("y has no samples, so there is nothing to fit. Give some.")
    family = Family(build, names, model, len(signals["y"]))
    series, has_known_outputs = _series(family, model, signals)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
        landscape = Landscape(family, series, point, is_positive)
        spot = landscape.at(point)
        if spot.filtered is None:
            raise _bad_start(build(**first), y, u)
        summit = Search(landscape, spot).summit()

    parameters = dict(zip(names, summit.spot.point.tolist(), strict=True))
    model, height = build(**parameters), summit.spot.height
    assert summit.spot.filtered is not None
    has_cancelled = _may_have_lost_digits(summit.spot.filtered, series)
    message = _message(summit, names, has_cancelled)
    if summit.ending is not Ending.TOP or np.isinf(summit.std_errors).any():
        warn_of_lost_digits(message, math.nan)
    elif summit.blur > _BLURRED:
        warn_of_lost_digits(f"Rounding has blurred the standard errors. {_RESTATE}", summit.blur)
    if has_known_outputs or has_cancelled:
        height = _confirmed(height, loglikelihood(model, y, u=u), summit)
    return Fit(
        parameters=parameters,
        std_errors=dict(zip(names, summit.std_errors.tolist(), strict=True)),
        model=model,
        loglikelihood=height,
        converged=summit.ending is Ending.TOP,
        message=message,
    )


def _checked_start(build: object, start: Mapping[str, float]) -> dict[str, float]:
    if not callable(build):
        raise DataError(
            f"build is a {type(build).__name__}. Give a function that makes the model from its "
            "parameters, such as lambda q, r: fg.GaussianModel(A=1, C=1, Q=q, R=r, P0=1)."
        )
    if not hasattr(start, "items") or not len(start):
        raise DataError(f'start is {start!r}. Give a first value by name, as in {{"q": 1.0}}.')
    for name, value in start.items():
        is_real = isinstance(value, numbers.Real) and math.isfinite(value)
        if not (isinstance(name, str) and is_real):
            raise DataError(
                f"start has {value!r} for {name!r}. Give each name one finite real number, and "
                "each entry of a vector a name of its own."
            )
    first = {name: float(value) for name, value in start.items()}
    try:
        inspect.signature(build).bind(**first)
    except TypeError as error:
        raise DataError(
            f"build does not take the parameters {listing(first)}: {error}. Give start a value for "
            "each of its arguments, and for no others."
        ) from None
    return first


def _checked_positive(positive: Iterable[str], first: Mapping[str, float]) -> Array:
    names = (
        list(positive) if np.iterable(positive) and not isinstance(positive, str) else [positive]
    )
    for name in names:
        if not isinstance(name, str) or name not in first:
            raise DataError(
                f"positive names {name!r}, and the parameters are {listing(first)}. Give a list of "
                f"some of these.{suggestion(name, first)}"
            )
        if first[name] <= 0:
            raise DataError(
                f"{name!r} is to be positive, and starts at {first[name]}. Start it at 1."
            )
    return np.array([name in names for name in first])


def _bad_start(model: GaussianModel, y: Signal, u: Signal | None) -> DataError:
    """The square-root filter tells whether the model is at fault, or the covariance's rounding."""
    with contextlib.suppress(DataError), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        if math.isfinite(loglikelihood(model, y, u=u)):
            return DataError(
                "the model is too ill-conditioned for fit: at the start, rounding leaves its "
                f"covariance no digit. {_RESTATE} Or give fg.loglikelihood to an optimizer that "
                "needs no derivatives."
            )
    return DataError(
        "the data have no finite likelihood at the start. Start with more noise, and with an A "
        "that does not overflow."
    )


def _series(
    family: Family, model: GaussianModel, signals: Mapping[str, Stages]
) -> tuple[Series, bool]:
    """The data at the family's sizes, and whether the model knows some outputs beforehand."""
    observed = _filled(signals["y"], family.shapes["R"][-1], np.nan)
    if np.isnan(observed).all():
        raise DataError("all of y is missing, so there is nothing to fit. Give some numbers.")
    inputs = family.shapes.get("B") or family.shapes.get("D")
    known = None if inputs is None else _filled(signals["u"], inputs[-1], 0.0)
    is_exact = is_singular(model.R) and factored(model).has_exact_outputs
    if is_exact:
        observed = _without_foregone_outputs(model, signals, observed)
    return Series(observed, known, family.unknown, family.is_stationary), is_exact


def _filled(signal: Stages, width: int, filler: float) -> Array:
    """The samples as one array, with the filler where one is shorter."""
    if len(signal.runs) == 1 and signal.runs[0].shape[1] == width:
        return signal.runs[0]
    pads = ([(0, 0), (0, width - run.shape[1])] for run in signal.runs)
    runs = zip(signal.runs, pads, strict=True)
    return np.concatenate([np.pad(run, pad, constant_values=filler) for run, pad in runs])


def _without_foregone_outputs(
    model: GaussianModel, signals: Mapping[str, Stages], observed: Array
) -> Array:
    """A gap for each output that the earlier ones settle. It adds nothing to the likelihood."""
    modest = replace(model, P0=np.where(np.isinf(model.P0), 1.0, model.P0))
    covariances = np.zeros((len(observed), observed.shape[1], observed.shape[1]), complex)
    found = kalman_filter(modest, signals["y"], u=signals.get("u")).innovation_cov
    for padded, covariance in zip(covariances, found, strict=True):
        padded[: len(covariance), : len(covariance)] = covariance
    seen = ~np.isnan(observed)
    return np.where(dependent_rows(covariances * seen[:, None] * seen[..., None]), np.nan, observed)


def _message(summit: Summit, names: Sequence[str], has_cancelled: bool) -> str:
    if summit.ending is Ending.STALLED and has_cancelled:
        return f"{_FAILURES[summit.ending]} Rounding may be the cause. {_RESTATE}"
    if summit.ending is not Ending.TOP:
        return _FAILURES[summit.ending]
    sentences = ["The fit has converged."]
    if at_zero := [names[k] for k in summit.at_zero]:
        sentences.append(
            f"The likelihood is largest on the boundary, with {listing(at_zero)} at zero, where a "
            "standard error has no meaning."
        )
    if loose := [name for name, x in zip(names, summit.std_errors, strict=True) if x == np.inf]:
        sentences.append(
            f"But {listing(loose)} {'is' if len(loose) == 1 else 'are'} not identifiable: other "
            f"values fit the data as well. Fix {'it' if len(loose) == 1 else 'one of them'}."
        )
    return " ".join(sentences)


def _may_have_lost_digits(filtered: Filtered, series: Series) -> bool:
    """Whether the covariance has cancelled, or a rank was decided."""
    smallest = np.where(series.seen, filtered.pivots, np.inf).min(0)
    return not filtered.is_determined or bool(
        (filtered.terms.max(0) > _CANCELLING * smallest).any()
    )


def _confirmed(height: float, by_roots: float, summit: Summit) -> float:
    """The square-root filter's log-likelihood, with a warning if the search has seen another."""
    if summit.ending is Ending.TOP and not abs(height - by_roots) <= _AGREEING:
        warn_of_lost_digits(
            f"The search saw the log-likelihood {height:.10g} where the filter finds {by_roots:.10g}"
            f", so it may have missed the top. {_RESTATE}",
            math.sqrt(abs(height - by_roots)),
        )
    return by_roots
