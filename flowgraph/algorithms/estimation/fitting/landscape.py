"""The log-likelihood as a function of the parameters, with its slopes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.estimation.fitting.family import NO_MODEL, Family
from flowgraph.algorithms.estimation.fitting.score import Filtered, Series
from flowgraph.model.tokens import Array

_COVARIANCES = ("W", "R", "P0")

_ROUNDING = 1e-10
"""How far below zero an eigenvalue of a correlation matrix may lie, as for any model."""


class Spot(NamedTuple):
    """A point, and what the filter found there. Where there is no model, that is None."""

    point: Array
    numbers: Array
    filtered: Filtered | None

    @property
    def height(self) -> float:
        """The log-likelihood."""
        return -math.inf if self.filtered is None else self.filtered.loglikelihood


class Landscape:
    """The likelihood of a series under a family of models."""

    def __init__(self, family: Family, series: Series, start: Array, is_positive: Array) -> None:
        self.family, self.series, self.is_positive = family, series, is_positive
        self.typical = np.where(start == 0, 1.0, np.abs(start))
        """The size of each parameter that may pass through zero. A search corrects it."""
        self._first = family.numbers(start)
        self._is_noise, self._is_variance = np.zeros((2, len(self._first)), bool)
        for name in family.spans.keys() & _COVARIANCES:
            shape, span = family.shapes[name], family.spans[name]
            self._is_noise[span] = True
            self._is_variance[span].reshape(shape)[...] = np.eye(shape[-1])
        self._moving: set[str] = set()  # it only grows, since each set is compiled anew
        self._is_still = np.ones(len(self._first), bool)
        self._latest: tuple[Spot, Array] | None = None
        self._number_slopes(start, self._first)

    def sizes(self, point: Array) -> Array:
        """For each parameter, a change that is large."""
        return np.where(self.is_positive, point, np.maximum(np.abs(point), self.typical))

    def at(self, point: Array) -> Spot:
        """Filter the series with the model of a point."""
        try:
            numbers = self.family.numbers(point)
            if (point[self.is_positive] > 0).all() and self._makes_a_model(numbers):
                matrices = self.family.matrices(numbers)
                filtered = self.series.filtered(matrices, "P0" not in self._moving)
                if math.isfinite(filtered.loglikelihood):
                    return Spot(point, numbers, filtered)
        except NO_MODEL:
            pass
        return Spot(point, np.zeros(0), None)

    def _makes_a_model(self, numbers: Array) -> bool:
        if numbers.shape != self._first.shape or not np.isfinite(numbers).all():
            return False
        positive = np.count_nonzero(numbers[self._is_variance].real > 0)
        if positive == np.count_nonzero(numbers[self._is_noise]):  # all are diagonal
            return True
        matrices = self.family.matrices(numbers)
        return all(_is_a_covariance(matrices[name]) for name in matrices.keys() & _COVARIANCES)

    def _number_slopes(self, point: Array, numbers: Array) -> Array:
        slopes = self.family.slopes(point, numbers, self.sizes(point))
        if slopes[:, self._is_still].any():
            for name, span in self.family.spans.items():
                if slopes[:, span].any():
                    self._moving.add(name)
                    self._is_still[span] = False
        return slopes

    def slopes(self, spot: Spot) -> Array:
        """The derivatives of the log-likelihood by the parameters; NaN where there is no model."""
        if spot.filtered is None:
            return np.full(len(spot.point), np.nan)
        if self._latest is None or self._latest[0] is not spot:
            of_numbers = self._number_slopes(spot.point, spot.numbers)
            weights = np.zeros(len(spot.numbers), spot.filtered.matrices["A"].dtype)
            if self._moving:
                for name, slope in self.series.slopes(spot.filtered, self._moving).items():
                    weights[self.family.spans[name]] = slope.ravel()
            self._latest = spot, (of_numbers @ weights.conj()).real
        return self._latest[1]

    def louder(self, spot: Spot) -> Array:
        """The rates at which the parameters move when all the noise grows in proportion."""
        slopes = self._number_slopes(spot.point, spot.numbers).real
        sizes, numbers = self.sizes(spot.point), spot.numbers.real
        usable = ~slopes[:, ~self._is_noise].any(1)
        moved = slopes[usable].any(0) & (numbers != 0)
        relative = sizes[usable, None] * slopes[usable][:, moved] / numbers[moved]
        rates = np.zeros(len(sizes))
        if relative.size and np.isfinite(relative).all():
            rates[usable] = np.linalg.lstsq(relative.T, np.ones(relative.shape[1]))[0]
        return rates * sizes


def _is_a_covariance(matrices: Array) -> bool:
    variances = matrices.diagonal(0, -2, -1).real
    if (variances < 0).any():
        return False
    deviations = np.sqrt(np.where(variances > 0, variances, np.finfo(float).tiny))
    correlations = matrices / deviations[..., None] / deviations[..., None, :]
    return bool(np.linalg.eigvalsh(correlations).min() >= -_ROUNDING)
