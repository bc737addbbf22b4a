"""Saying so when rounding has spoilt an estimate."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.architectures.kalman.rounding import EPSILON
from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.tokens import Array

NOTICEABLE = 1e-4
"""The relative error that gives a warning: a table of four digits would show it."""

CAUSES = {
    "error": "The outputs hardly tell the states without a prior apart. Take the origin off a "
    "regressor such as a date, or leave out a state that the others nearly repeat.",
    "drift": "The exact outputs make the filter unstable, so its rounding grows. Give R a small "
    "variance for each of them.",
}
"""The wires on which parts of a filter give their relative error, and what a large one means."""


def check_parts(outputs: Mapping[str, Array], batch: bool = False) -> None:
    """Warn of each error among the outputs that is large at the last sample."""
    for name, cause in CAUSES.items():
        if name in outputs:
            series = outputs[name] if batch else [outputs[name]]
            error = float(np.max([each[-1] for each in series if len(each)], initial=0.0))
            if not error <= NOTICEABLE:
                warn_of_lost_digits(cause, error)


def check_means(predicted: Array, filtered: Array, filtered_cov: Array) -> None:
    """Warn if a measurement has cancelled a prediction that was too large to leave any digits."""
    if not isinstance(filtered_cov, np.ndarray) or not filtered_cov.size:
        return
    variances = np.diagonal(filtered_cov, axis1=-2, axis2=-1).real
    at_the_ends = variances[..., [0, -1], :]
    smallest = np.sqrt(at_the_ends[at_the_ends > 0].min(initial=np.inf))
    largest = max(predicted.real.max(), -predicted.real.min())
    if EPSILON * largest <= NOTICEABLE * smallest < np.inf:  # as usual, and quickly found
        return
    # A state that is known exactly has no deviation to compare with.
    scale = np.where(variances > 0, np.abs(filtered) + np.sqrt(variances), np.inf)
    error = float(np.max(EPSILON * np.abs(predicted) / scale))
    if error > NOTICEABLE:
        warn_of_lost_digits(
            "A predicted state is so far from its measurement that their difference is mostly "
            "rounding. Give a nearer x0, or start anew after a long gap in an unstable model.",
            error,
        )
