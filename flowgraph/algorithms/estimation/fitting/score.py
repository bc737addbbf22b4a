"""The log-likelihood of one series as a function of a model's matrices, and its exact derivatives."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.algorithms.estimation.fitting.compiled import CompiledFilter, compiled_filter
from flowgraph.algorithms.estimation.fitting.start import Start
from flowgraph.architectures.kalman.covariance_form import Outline
from flowgraph.model.errors import DataError
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array

_LIKE = 16.0
"""While the innovations change by less than this factor, the same stand-ins for a prior serve."""

_NEARLY_ONE = 1 - 2.0**-30
"""The largest pole of a stationary model."""

_WRITTEN_OUT = 6
"""Up to so many states, a Lyapunov equation is solved soonest as one linear system."""


class Filtered(NamedTuple):
    """What a pass over the series has found."""

    loglikelihood: float
    misfit: float
    """The mean square of the white innovations, which is near 1 if the noise has the right size."""
    pivots: Array
    terms: Array
    is_determined: bool
    """Whether the outputs tell all of a diffuse start."""
    code: CompiledFilter
    matrices: dict[str, Array]
    """Those of the graph. ``X0`` has the mean of the start, and then a root of its covariance."""


class _Setup(NamedTuple):
    """What serves all models that are alike."""

    kind: tuple[bool, bool]  # whether they are complex, and whether their prior is fixed
    start: Start
    code: CompiledFilter
    spread: float | None  # the mean logarithm of the pivots, in the model that it was made for


class Series:
    """Observations with NaN for gaps, and known inputs, for models whose ``unknown`` has no prior."""

    def __init__(self, y: Array, u: Array | None, unknown: Array, is_stationary: bool) -> None:
        self.y, self.seen = y, ~np.isnan(y)
        self._count = int(self.seen.sum())
        self._unknown, self._is_stationary = unknown, is_stationary
        signals = {"y": y} if u is None else {"y": y, "u": u}
        self._stages = {name: Stages.of_runs([x]) for name, x in signals.items()}
        self._kind = tuple((x.shape, x.dtype) for x in signals.values())
        self._is_complex = any(map(np.iscomplexobj, signals.values()))
        self._setup: _Setup | None = None

    def filtered(self, model: Mapping[str, Array], is_prior_fixed: bool) -> Filtered:
        """Raises a ``ValueError`` for matrices that make no model."""
        is_complex = self._is_complex or model["A"].dtype.kind == "c"
        if is_complex:
            model = {name: x + 0j for name, x in model.items()}
        if self._is_stationary:
            model = {**model, "P0": _stationary(model["A"], model["W"])}
        setup, self._setup = self._setup, None
        if setup is None or setup.kind != (is_complex, is_prior_fixed):
            setup = self._set_up(model, is_complex, is_prior_fixed)
        matrices = setup.start.matrices(model)
        E, pivots, terms = setup.code.innovations(self._stages, matrices)
        log_pivots = float(np.log(pivots).sum())
        spread = log_pivots / self._count
        if setup.spread is not None and not abs(spread - setup.spread) < math.log(_LIKE):
            return self.filtered(model, is_prior_fixed)
        if math.isfinite(spread):
            self._setup = setup._replace(spread=spread) if setup.spread is None else setup

        d = setup.start.knowledge(E.reshape(-1, E.shape[-1]))
        matrices["X0"] = matrices["X0"] @ d.columns
        deviance = 2 * log_pivots + d.log_volume + d.squares
        deviance += self._count * math.log(math.pi if is_complex else 2 * math.pi)
        misfit = d.squares / max(1, self._count - setup.start.count)
        height = -deviance / (1 if is_complex else 2)
        return Filtered(height, misfit, pivots, terms, d.is_determined, setup.code, matrices)

    def _set_up(self, model: Mapping[str, Array], is_complex: bool, is_prior_fixed: bool) -> _Setup:
        start = Start(model, self._unknown, is_prior_fixed and not self._is_stationary)
        matrices = start.matrices(model)
        outline = Outline(
            tuple((name, x.shape[-2:]) for name, x in matrices.items()),
            frozenset(name for name, x in matrices.items() if x.ndim == 3),
            is_complex,
        )
        return _Setup(
            (is_complex, is_prior_fixed), start, compiled_filter(outline, self._kind), None
        )

    def slopes(self, filtered: Filtered, wanted: Collection[str]) -> dict[str, Array]:
        """The derivatives of the log-likelihood by the ``wanted`` matrices.

        They are those of the plain likelihood, averaged over all that ``d`` may be, given the data.
        That likelihood is quadratic in ``d``, so the average is a sum over the columns of ``X0``.
        """
        matrices, code = filtered.matrices, filtered.code
        names = frozenset("X0" if name == "x0" else name for name in wanted)
        moves_prior = self._is_stationary and not names.isdisjoint("AW")
        slopes = code.of_deviance(self._stages, matrices, names | {"P0"} if moves_prior else names)
        if "X0" in slopes:
            slopes["x0"] = slopes["X0"][:, 0]
        if moves_prior:
            A = matrices["A"]
            of_noise = _lyapunov(A.conj().T, slopes["P0"])
            slopes["W"] = slopes.get("W", 0) + of_noise
            slopes["A"] = slopes.get("A", 0) + 2 * of_noise @ A @ matrices["P0"]
        share = -1.0 if code.outline.is_complex else -0.5
        return {name: share * slopes[name] for name in wanted}


def _stationary(A: Array, W: Array) -> Array:
    if not np.abs(np.linalg.eigvals(A)).max() < _NEARLY_ONE:
        raise DataError("A is not stable.")
    return _lyapunov(A, W)


def _lyapunov(A: Array, W: Array) -> Array:
    """The Hermitian part of the solution of ``P = A P A' + W``."""
    n = len(A)
    if n > _WRITTEN_OUT:
        P: Array = scipy.linalg.solve_discrete_lyapunov(A, W)
    else:
        products = (A[:, None, :, None] * A.conj()[:, None]).reshape(n * n, n * n)
        P = np.linalg.solve(np.eye(n * n) - products, W.ravel()).reshape(n, n)
    hermitian: Array = (P + P.conj().T) / 2
    return hermitian
