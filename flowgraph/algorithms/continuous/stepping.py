"""Taking one of scipy's solvers from sample to sample, and starting it anew at each event."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.integrate

from flowgraph.algorithms.continuous.events import Stop, Switches
from flowgraph.algorithms.continuous.right_hand_side import RightHandSide
from flowgraph.model.tokens import Array

EXPLICIT, IMPLICIT = ("RK23", "RK45", "DOP853"), ("LSODA", "Radau", "BDF")

_BLINK = 256 * np.finfo(float).eps
"""A share of the elapsed time that is too short for a solver to take steps in."""

_NEAR = 1e-7  # the share of the elapsed time to which the first NaN is located
_MOST_BLINKS = 8  # in a row; a jump in the slope is crossed in fewer, and a pole never is
_PATIENCE, _CRAWL = 10_000, 1e-6
"""A solver has stalled if so many steps cover less than this share of the run."""


class Stalled(Stop):
    """The solver's steps have become too short, which a looser tolerance might mend."""


class Settings(NamedTuple):
    """What scipy's solver is made with."""

    method: str
    rtol: float
    atol: Array
    max_step: float
    has_jacobian: bool = False
    most_steps: float = np.inf


class Stepper:
    """One pass over the times. Its own times count from the first, which keeps their digits."""

    def __init__(
        self, rhs: RightHandSide, switches: Switches, times: Array, settings: Settings
    ) -> None:
        self._rhs, self.switches, self._settings = rhs, switches, settings
        self._origin, self._times = float(times[0]), times - times[0]
        self.states = np.empty((len(times), len(settings.atol)))
        self.done = 0
        """The number of samples in `states`."""
        self.steps, self.peak = 0, 0.0
        self._k, self._held = 0, switches.held
        self._blinks, self._milestone = 0, 0.0
        self._raised: BaseException | None = None
        self._not_finite: tuple[float, Array] | None = None  # the first such point of a step

    def run(self, start: Array, changes: list[int]) -> None:
        """Fill `states`. The inputs take new values at the samples ``changes``."""
        x = self.states[0] = start
        self.done = 1
        for first, last in itertools.pairwise([*changes, len(self._times) - 1]):
            self._k, time, end = first, float(self._times[first]), float(self._times[last])
            while time < end:
                x = self.switches.settle(time, x, self._k)
                self._held = self.switches.held
                time, x = self._follow(time, x, end)

    def _slope(self, time: float, x: Array) -> Array:
        slope = self._guarded(self._rhs.slope, time, x, x.shape)
        if self._not_finite is None and not np.isfinite(slope).all():
            self._not_finite = time, x.copy()
        return slope

    def _jacobian(self, time: float, x: Array) -> Array:
        return self._guarded(self._rhs.jacobian, time, x, x.shape * 2)

    def _guarded(
        self,
        function: Callable[[float, Array, int], Array],
        time: float,
        x: Array,
        shape: tuple[int, ...],
    ) -> Array:
        """An exception is kept until the step is over, since it cannot pass through LSODA."""
        if self._raised is None:
            try:
                value = function(self._origin + time, x, self._k)
            except BaseException as error:
                error.add_note(f"This happened at time {self._origin + time:g}.")
                self._raised = error
            else:
                if len(self._held):
                    value = value.copy()
                    value[self._held] = 0.0
                return value
        return np.zeros(shape)

    def _raise_if_kept(self) -> None:
        if self._raised is not None:
            raise self._raised

    def _follow(self, time: float, x: Array, end: float) -> tuple[float, Array]:
        """Go on to ``end`` or to an event, and return the time and the state there."""
        self._not_finite = None
        slope = self._slope(time, x)
        self._raise_if_kept()
        if self._not_finite is not None or not np.isfinite(x).all():
            raise Stop(time, self._rhs.culprit(self._origin + time, x, self._k))
        if end - time <= _BLINK * end:
            return self._blink(time, x, slope, end)
        method, rtol, atol, max_step, has_jacobian, _ = self._settings
        options = {"jac": self._jacobian} if has_jacobian else {}
        solver = getattr(scipy.integrate, method)(
            self._slope, time, x.copy(), end, rtol=rtol, atol=atol, max_step=max_step, **options
        )
        while time < end:
            if not self._step(solver, time):
                return self._recover(time, x, end)
            before, time, pinned = time, float(solver.t), x[self._held]
            x = solver.y.copy()
            x[self._held] = pinned
            if self.switches or self._times[self.done] <= time:
                path = _path(solver.dense_output(), self._held, pinned)
                self._raise_if_kept()
                if (event := self._record(before, time, path)) is not None:
                    return event
            self._count(before, time, x)
        return time, x

    def _step(self, solver: scipy.integrate.OdeSolver, time: float) -> bool:
        """Take a step, and return whether it has led anywhere."""
        self._not_finite = None
        try:
            solver.step()
        except ValueError:  # from the linear algebra of an implicit method
            if self._not_finite is None:
                raise
        self._raise_if_kept()
        return bool(solver.status != "failed" and solver.t > time and np.isfinite(solver.y).all())

    def _record(
        self, start: float, end: float, path: Callable[[Array], Array]
    ) -> tuple[float, Array] | None:
        """Keep the samples in a step, as far as its first event, and return that."""
        due = self._times[self.done : np.searchsorted(self._times, end, "right")]
        event = self.switches.find(start, end, due, path, self._k) if self.switches else None
        due = due if event is None else due[due <= event.time]
        if len(due):
            self.states[self.done : self.done + len(due)] = path(due)
            self.done += len(due)
        return event

    def _blink(self, time: float, x: Array, slope: Array, end: float) -> tuple[float, Array]:
        """Cross an interval in the last digits of the time, along a straight line."""

        def line(times: Array) -> Array:
            return x + np.outer(times - time, slope)

        return self._record(time, end, line) or (end, x + (end - time) * slope)

    def _recover(self, time: float, x: Array, end: float) -> tuple[float, Array]:
        """Go on after a failed step, unless the solution itself ends here.

        LSODA does not shorten a step that has met a NaN. And any solver fails where the slope
        jumps, if no step is short enough for its tolerance.
        """
        failure, slope = self._not_finite, self._slope(time, x)
        if failure is not None and failure[0] - time > _NEAR * (time or _NEAR * self._times[-1]):
            return self._follow(time, x, (time + failure[0]) / 2)
        self._blinks += 1
        if self._blinks <= _MOST_BLINKS and np.isfinite(slope).all():
            return self._blink(time, x, slope, min(end, time + _BLINK * (time or end)))
        if failure is not None:
            raise Stop(time, self._rhs.culprit(self._origin + failure[0], failure[1], self._k))
        raise self._stalled(time, x)

    def _count(self, before: float, time: float, x: Array) -> None:
        self.steps += 1
        self.peak = max(self.peak, float(np.abs(x).max()))
        if time - before > _CRAWL * time:
            self._blinks = 0
        if not self.steps % _PATIENCE:
            is_crawling = time - self._milestone < _CRAWL * self._times[-1]
            if is_crawling or self.steps > self._settings.most_steps:
                raise self._stalled(time, x)
            self._milestone = time

    def _stalled(self, time: float, x: Array) -> Stalled:
        slope, (method, rtol, atol, *_) = self._slope(time, x), self._settings
        hurry = np.abs(slope) / (atol + rtol * np.abs(x))
        entry = np.argmax(hurry)
        stiff = "; if the diagram is stiff, use method='LSODA'" if method in EXPLICIT else ""
        return Stalled(
            time,
            f"the steps of {method} shrink to nothing. The integrator {self._rhs.holder(hurry)} "
            f"is at {x[entry]:.3g}, with the derivative {slope[entry]:.3g}. Either the solution "
            "escapes to infinity, or a derivative jumps to and fro, as np.sign does, and needs a "
            f"smooth form such as np.tanh{stiff}",
        )


def _path(dense: Callable[[Array], Array], held: Array, pinned: Array) -> Callable[[Array], Array]:
    """A solver's interpolant by rows, without the rounding that would lift a state off its limit."""

    def path(times: Array) -> Array:
        states = np.ascontiguousarray(dense(times).T)
        states[:, held] = pinned
        return states

    return path


def silence_solvers() -> None:
    """Within ``warnings.catch_warnings``: a failure is reported by us, in the diagram's terms."""
    warnings.filterwarnings("ignore", module=r"scipy\.integrate")
    warnings.filterwarnings("ignore", message="lsoda")
