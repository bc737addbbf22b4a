"""`KalmanFilter`: which graph a call runs, and what the filter keeps between calls."""

from __future__ import annotations

import math
import numbers
import weakref
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.accuracy import NOTICEABLE, Losses, warn_of
from flowgraph.algorithms.estimation.live.arguments import (
    Tokens,
    as_numbers,
    from_model,
    read_measurement,
    read_time_step,
    with_stage,
)
from flowgraph.algorithms.estimation.live.guarded import Guarded, Outcome
from flowgraph.algorithms.estimation.live.steps import NO_REPORT, Route, Step, step_for
from flowgraph.architectures.kalman.opened import Guards
from flowgraph.architectures.kalman.steps import (
    LARGEST_ROOT,
    Belief,
    measurement_update,
    packed,
    time_update,
)
from flowgraph.model.errors import DataError, counted, one_of
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import MATRICES, GaussianModel
from flowgraph.systems.matrices import first_stage, is_ragged

_PREDICT, _UPDATE = "uAQBG", "yCRuD"  # the names of their arguments
_NUMBERS = (float, int, numbers.Real)  # the first two are quick to check
_REAL = np.dtype(float)


class Checkpoint(NamedTuple):
    """All that a `KalmanFilter` needs to go on."""

    model: GaussianModel
    engine: str
    stage: int
    state: Array
    report: Array
    guards: Guards | None
    guard_states: dict[str, Token]


_ROUTES: weakref.WeakKeyDictionary[GaussianModel, dict[str, dict[Hashable, Route]]]
_ROUTES = weakref.WeakKeyDictionary()
"""By model and engine, so that a new track starts at full speed."""


class KalmanFilter:
    """A square-root Kalman filter that takes measurements and time steps one at a time.

    Call `update` and `predict` in any order. A matrix that a call gives holds for that call alone,
    and the others are the model's. A call that raises leaves the filter as it was. `save`,
    ``copy.copy`` and ``pickle`` keep a checkpoint.

    Parameters
    ----------
    model : GaussianModel
        Its ``x0`` and ``P0`` are the first `mean` and `cov`. Where it has a matrix for each sample,
        `predict` moves on to the next.
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles each update when it is first used with its sizes, once for all filters.

    Examples
    --------
    >>> import flowgraph as fg
    >>> live = fg.KalmanFilter(fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1))
    >>> live.update(1.0)
    True
    >>> live.predict(Q=0.5)
    >>> live.update(40.0, gate=9)  # more than three deviations off
    False
    >>> live.mean.round(6), live.cov.round(6)
    (array([0.5]), array([[1.]]))
    """

    _state: Array  # see `packed`
    _guarded: Guarded | None  # while the plain steps will not do

    def __init__(self, model: GaussianModel, *, engine: str = "auto") -> None:
        self._set_up(model, engine)
        parts = factored(model)
        self._state = packed(0.0, parts.x0, parts.root, model.P0)
        if parts.is_diffuse:
            self._guarded = Guarded.starting(parts, engine, is_exact=False)

    def _set_up(self, model: GaussianModel, engine: str) -> None:
        self._n = factored(model).n
        if is_ragged(model.A) or first_stage(model.A).shape != (self._n, self._n):
            raise DataError(
                "the model has no state, or one whose size changes. Keep a fixed number of states, "
                "or use fg.kalman_filter."
            )
        self._model, self._engine = model, one_of("engine", engine, ENGINES)
        self._varies = any(isinstance(getattr(model, name), Stages) for name in MATRICES)
        self._places = Belief.of(self._n)
        self._routes = _ROUTES.setdefault(model, {}).setdefault(engine, {})
        self._stage, self._report = 0, NO_REPORT
        self._guarded = None
        self._losses: Losses = {}

    @property
    def model(self) -> GaussianModel:
        """The model that the filter was made with."""
        return self._model

    @property
    def mean(self) -> Array:
        """(n,): the mean of the state, given all measurements so far."""
        if self._losses:
            warn_of(self._losses)
        return self._state[self._places.x].copy()

    @property
    def cov(self) -> Array:
        """(n, n): its covariance. What has no prior yet has infinite variance."""
        if self._losses:
            warn_of(self._losses)
        return self._state[self._places.P].reshape(self._n, self._n).copy()

    @property
    def loglikelihood(self) -> float:
        """The log-density of all the measurements that were used."""
        return float(self._state[0].real)

    @property
    def innovation(self) -> Array:
        """(m,): the last ``y``, used or not, less its expected value. It is NaN in a gap."""
        return self._report[1 : 1 + self._outputs].copy()

    @property
    def innovation_cov(self) -> Array:
        """(m, m): the covariance of that innovation."""
        m = self._outputs
        return self._report[1 + m :].reshape(m, m).copy()

    @property
    def nis(self) -> float:
        """Its normalized square, ``v' S^-1 v``: chi-squared, with a degree for each entry seen."""
        return float(self._report[0].real)

    @property
    def _outputs(self) -> int:
        return math.isqrt(len(self._report) - 1)  # of m + m²

    def predict(
        self,
        u: ArrayLike | None = None,
        A: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        *,
        B: ArrayLike | None = None,
        G: ArrayLike | None = None,
    ) -> None:
        """Take a step in time: ``x' = A x + B u + G w``, with ``cov w = Q``.

        Parameters
        ----------
        u : array_like, optional
            The known input, if there is a ``B``.
        A, Q, B, G : array_like, optional
            The matrices of this step, as in `GaussianModel`. By default they are the model's.

        Examples
        --------
        >>> import flowgraph as fg
        >>> model = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=1, P0=1, x0=[0, 2])
        >>> live = fg.KalmanFilter(model)
        >>> live.predict(A=[[1, 0.25], [0, 1]])
        >>> live.mean
        array([0.5, 2. ])
        """
        route, given = self._route(_PREDICT, (u, A, Q, B, G))
        if self._guarded is None and (found := route.attempt(self._state, given)):
            self._state = found[0]
        else:
            self._keep(self._predict_with_care(route.tokens(given)))
        self._stage += 1

    def update(
        self,
        y: ArrayLike | None,
        C: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        u: ArrayLike | None = None,
        D: ArrayLike | None = None,
        gate: float | None = None,
    ) -> bool:
        """Use a measurement of the present state: ``y = C x + D u + v``, with ``cov v = R``.

        Parameters
        ----------
        y : array_like or None
            One sample, of shape (m,). NaN or a mask marks what is missing, and None all of it.
        C, R, D : array_like, optional
            The matrices of this sensor, which may have any size. By default they are the model's,
            except that a ``C`` without a ``u`` takes no ``D``.
        u : array_like, optional
            The known input, if there is a ``D``.
        gate : float, optional
            The largest `nis` at which the measurement is used. Beyond it, only `innovation`,
            `innovation_cov` and `nis` change.

        Returns
        -------
        bool
            False if the gate has kept the measurement out.

        Examples
        --------
        >>> import flowgraph as fg
        >>> live = fg.KalmanFilter(fg.GaussianModel(A=1, C=1, Q=1, R=1, P0="diffuse"))
        >>> live.update([1, 4], C=[[1], [1]], R=[[1, 0], [0, 2]])
        True
        >>> live.mean.round(6)
        array([2.])
        """
        if gate is not None and not (isinstance(gate, _NUMBERS) and gate >= 0):
            raise DataError(f"gate is {gate!r}. Give the largest nis to accept, such as 9.")
        if y is None:
            self._report = NO_REPORT
            return True
        route, given = self._route(_UPDATE, (y, C, R, u, D))
        if self._guarded is None and (found := route.attempt(self._state, given)):
            state, self._report = found
            if is_used := gate is None or self.nis <= float(gate):
                self._state = state
        else:
            outcome, self._report = self._update_with_care(route.tokens(given))
            if is_used := gate is None or self.nis <= float(gate):
                self._keep(outcome)
        return is_used

    def _route(self, names: str, values: Sequence[object]) -> tuple[Route, list[Array]]:
        """The route for the shapes and types of a call, and the arguments that it gave, as arrays."""
        if self._varies:
            values = with_stage(self._model, self._stage, names, values)
        given: list[Array] = []
        kinds: list[object] = [names, self._state.itemsize]
        for value in values:
            if value is None:
                kinds.append(None)
            elif type(value) is np.ndarray and value.dtype is _REAL:
                given.append(value)
                kinds.append(value.shape)
            else:
                given.append(array := as_numbers(value, names[len(kinds) - 2]))
                kinds.append((array.shape, array.dtype))
        if (route := self._routes.get(key := tuple(kinds))) is None:
            present = (name for name, x in zip(names, values, strict=True) if x is not None)
            route = self._routes[key] = self._new_route(dict(zip(present, given, strict=True)))
        return route, given

    def _new_route(self, given: Tokens) -> Route:
        """Check the first arguments of their shapes."""
        fixed = from_model(self._model, given)
        tokens = fixed | given
        is_plain = all(array.size for array in tokens.values())
        if "y" in given:
            _, noiseless = read_measurement(self._model, self._n, tokens)
            is_plain &= len(noiseless) <= LARGEST_ROOT if "R" in given else not noiseless.any()
        else:
            sources = read_time_step(self._model, self._n, tokens)["noise"].shape[1]
            is_plain &= sources <= LARGEST_ROOT or "Q" not in tokens
        return Route(self._step(tokens) if is_plain else None, fixed, list(given))

    def _step(self, tokens: Tokens) -> Step:
        build = measurement_update if "y" in tokens else time_update
        return step_for(build, self._n, {**tokens, "state": self._state}, self._engine)

    def _predict_with_care(self, tokens: Tokens) -> Outcome:
        step = read_time_step(self._model, self._n, tokens)
        if self._guarded is not None:
            return self._guarded.predict(self._state[0], step)
        found = self._step(step).run(step | {"state": self._state})
        return Outcome(found["next"], None, self._losses)

    def _update_with_care(self, tokens: Tokens) -> tuple[Outcome, Array]:
        measurement, noiseless = read_measurement(self._model, self._n, tokens)
        guarded = self._guarded
        if not len(noiseless):
            return Outcome(self._state, guarded, self._losses), NO_REPORT
        if noiseless.any():
            guarded = self._guarded_from_here() if guarded is None else guarded.with_exact_sensors()
        if guarded is not None:
            return guarded.update(self._state[0], measurement, noiseless)
        found = self._step(measurement).run(measurement | {"state": self._state})
        return Outcome(found["next"], None, self._losses), found["report"]

    def _guarded_from_here(self) -> Guarded:
        x, M = self._state[self._places.x], self._state[self._places.M].reshape(self._n, self._n)
        here = factored(self._model).from_sample(0, x, M)
        return Guarded.starting(here, self._engine, is_exact=True)

    def _keep(self, outcome: Outcome) -> None:
        self._state, self._guarded, losses = outcome
        self._losses = {cause: error for cause, error in losses.items() if not error <= NOTICEABLE}

    def __copy__(self) -> KalmanFilter:
        other = object.__new__(type(self))
        vars(other).update(vars(self))  # no array is ever changed in place
        return other

    def __getstate__(self) -> Checkpoint:
        guards, states = None, {}
        if self._guarded is not None:
            guards, states = self._guarded.guards, dict(self._guarded.states)
        held = self._stage, self._state, self._report
        return Checkpoint(self._model, self._engine, *held, guards, states)

    def __setstate__(self, saved: Checkpoint) -> None:
        self._set_up(saved.model, saved.engine)
        self._stage, self._state, self._report = saved.stage, saved.state, saved.report
        if saved.guards is not None:
            parts = factored(saved.model)
            self._guarded = Guarded(parts, saved.engine, saved.guards, saved.guard_states)

    def __repr__(self) -> str:
        return f"<KalmanFilter: {counted(self._n, 'state')}, after {counted(self._stage, 'step')}>"
