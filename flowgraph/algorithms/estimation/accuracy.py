"""Saying so when rounding has spoilt an estimate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from flowgraph.architectures.kalman.rounding import EPSILON, MARGIN
from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.tokens import Array
from flowgraph.systems.factored import Factored

NOTICEABLE = 1e-4
"""The relative error that gives a warning: a table of four digits would show it."""

CAUSES = {
    "error": "The outputs hardly tell the states without a prior apart. Take the origin off a "
    "regressor such as a date, or leave out a state that the others nearly repeat.",
    "lost_volume": "The log-likelihood may be off by a constant; the estimates are not affected. "
    "Some combination of the states without a prior is never determined, and a gap has mixed it "
    "with the others. Give those states a finite prior, or leave out the gap at the start.",
    "drift": "The exact outputs make the filter unstable, so its rounding grows. Give R a small "
    "variance for each of them.",
}
"""The wires on which parts of a filter give their relative error, and what a large one means."""

_FAR_PREDICTION = (
    "A predicted state is so far from its measurement that their difference is mostly "
    "rounding. Give a nearer x0, or start anew after a long gap in an unstable model."
)
_VAGUE_PRIOR = (
    "P0 is so large that its rounding shows beside the noise. Put inf on its diagonal for each "
    'state of which nothing is known, or give P0="diffuse".'
)

_NUDGE = 1 + 1e-9
"""A factor that changes every rounding of a root, and no result by anything `NOTICEABLE`."""

Losses: TypeAlias = dict[str, float]
"""Relative errors, by the sentences that give their cause."""

Outcome: TypeAlias = tuple[Mapping[str, Array], str]
"""The outputs of a filter or smoother, and the engine that ran it."""


def warn_of(losses: Losses) -> None:
    """Issue a warning for each loss that is `NOTICEABLE`."""
    for cause, error in losses.items():
        if not error <= NOTICEABLE:
            warn_of_lost_digits(cause, error)


def _is_noticeable(losses: Losses) -> bool:
    return not all(error <= NOTICEABLE for error in losses.values())


def worst(*found: Losses) -> Losses:
    """The largest error of each cause."""
    causes = dict.fromkeys(cause for losses in found for cause in losses)
    return {cause: float(np.max([each.get(cause, 0.0) for each in found])) for cause in causes}


def lost_in_parts(outputs: Mapping[str, Array], batch: bool = False) -> Losses:
    """The errors that the parts of a filter give for the last sample."""
    losses = {}
    for name, cause in CAUSES.items():
        if name in outputs:
            series = outputs[name] if batch else [outputs[name]]
            losses[cause] = float(np.max([each[-1] for each in series if len(each)], initial=0.0))
    return losses


def lost_in_means(outputs: Mapping[str, Array]) -> Losses:
    """The error where a measurement has cancelled a prediction that was far larger."""
    predicted, filtered, filtered_cov = (
        outputs[name] for name in ("predicted", "filtered", "filtered_cov")
    )
    if not isinstance(filtered_cov, np.ndarray) or not filtered_cov.size:
        return {}
    variances = _variances(filtered_cov)
    at_the_ends = variances[..., [0, -1], :]
    smallest = np.sqrt(at_the_ends[at_the_ends > 0].min(initial=np.inf))
    largest = max(predicted.real.max(), -predicted.real.min())
    if EPSILON * largest <= NOTICEABLE * smallest < np.inf:  # as usual, and quickly found
        return {}
    # A state that is known exactly has no deviation to compare with.
    scale = np.where(variances > 0, np.abs(filtered) + np.sqrt(variances), np.inf)
    return {_FAR_PREDICTION: float(np.max(EPSILON * np.abs(predicted) / scale))}


def needs_a_second_run(model: Factored) -> bool:
    """Whether the prior is so far above the noise that its rounding could be `NOTICEABLE`.

    Often it is not, since rotations keep small columns apart from large ones. No cheap bound
    tells these cases apart, so the error is measured, by a second run with the `nudged` model.
    """
    has_prior = model.diffuse_states < model.n
    return has_prior and bool(MARGIN * EPSILON * model.vagueness.max() > NOTICEABLE)


def nudged(model: Factored) -> Factored:
    """A model with the same results, but with other rounding in all that its prior touches."""
    return model.with_root(model.root * _NUDGE)


def lost_in_likelihood(total: float, again: float) -> Losses:
    """How far a log-likelihood is from that of the `nudged` model."""
    return {_VAGUE_PRIOR: 0.0 if total == again else abs(total - again) / (1 + abs(total))}


def lost_in_prior(
    model: Factored, outputs: Mapping[str, Array], again: Mapping[str, Array]
) -> Losses:
    """How far the outputs for one series are from those of the `nudged` model."""
    found = [lost_in_likelihood(*(float(np.sum(x["loglikelihood"])) for x in (outputs, again)))]
    for name in ("filtered", "smoothed"):
        if name in outputs and not model.is_padded and len(outputs[name]):
            fields = (each[field] for each in (outputs, again) for field in (name, f"{name}_cov"))
            found.append({_VAGUE_PRIOR: _distance(model.visibility, *fields)})
    return worst(*found)


def checking_priors(
    run: Callable[[Sequence[Factored]], Outcome], models: Sequence[Factored], batch: bool
) -> Outcome:
    """``run(models)``, with a warning if a vague prior has spoilt it. One series has one model."""
    outputs, engine = run(models)
    # A far prediction also makes two runs differ, and has a warning of its own.
    if any(map(needs_a_second_run, set(models))) and not _is_noticeable(lost_in_means(outputs)):
        again, _ = run([nudged(model) for model in models])

        def series(found: Mapping[str, Array], k: int) -> Mapping[str, Array]:
            return {name: signal[k] for name, signal in found.items()} if batch else found

        each = (
            lost_in_prior(m, series(outputs, k), series(again, k)) for k, m in enumerate(models)
        )
        warn_of(worst(*each))
    return outputs, engine


def _distance(
    visibility: Array, mean: Array, cov: Array, other_mean: Array, other_cov: Array
) -> float:
    """The largest relative difference in a mean or a deviation. Below the noise, it is absolute."""
    deviation, other = np.sqrt(_variances(cov)), np.sqrt(_variances(other_cov))
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = deviation + 1 / visibility
        errors = np.maximum(
            np.abs(deviation - other) / scale, np.abs(mean - other_mean) / (np.abs(mean) + scale)
        )
    return float(np.max(errors, where=np.isfinite(deviation + other), initial=0.0))


def _variances(covariances: Array) -> Array:
    return np.diagonal(covariances, axis1=-2, axis2=-1).real
