"""Events inside a solver's steps: resets, and states that reach or leave a limit."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.continuous.inputs import Drives
from flowgraph.architectures.continuous.equations import Equations
from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Array
from flowgraph.scheduler.stream import Stream

_LOOKS = np.linspace(0, 1, 9)[1:]
"""Where in each step the conditions are read, beside the times of the samples."""

_SOON_AFTER = 0.5 ** np.arange(1, 48)
"""And where in the time since the last event, since a low bounce is far shorter than a step."""

_CLOSER = np.linspace(0, 1, 33)[1:-1]
_ROUNDS = 11  # each leaves 1/32 of the interval, so these leave the last bit of a step's length

_CROWDED, _CROWD = 1e-5, 20
"""Zeno behaviour: so many intervals in a row, each below this share of the longest one before."""

_DWINDLED = 1e-2  # the share of the longest interval below which a missing event counts as lost
_INSTANT = 1e-13  # of the whole run: an interval in which rounding leaves time standing still


class Stop(Exception):
    """The solution cannot be followed beyond a ``time``, counted from the start."""

    def __init__(self, time: float, reason: str) -> None:
        self.time, self.reason = time, reason


class Event(NamedTuple):
    """The first time at which a switch has changed, and the state then."""

    time: float
    x: Array


class _Rhythm:
    """The intervals between the events of one switch, which show whether they pile up."""

    def __init__(self) -> None:
        self.last, self._longest, self._crowded = 0.0, 0.0, 0
        self._intervals: list[float] = []

    def note(self, time: float, instant: float) -> None:
        interval, self.last = time - self.last, time
        self._intervals = [*self._intervals[-2:], interval]
        self._longest = max(self._longest, interval)
        is_crowded = interval <= max(_CROWDED * self._longest, instant)
        self._crowded = self._crowded + 1 if is_crowded else 0

    def piles_up(self) -> bool:
        return self._crowded >= _CROWD

    def is_overdue(self, time: float) -> bool:
        """Whether the events came ever sooner, and the next one has not come."""
        if len(self._intervals) < 3:
            return False
        first, second, third = self._intervals
        dwindled = first > second > third and third < _DWINDLED * self._longest
        return (dwindled or self._crowded > 1) and time > self.last + 2 * third


class Switches:
    """Follows the conditions along a solution. Its times count from ``times[0]``."""

    def __init__(
        self, equations: Equations, drives: Drives, times: Array, atol: Array, engine: str
    ) -> None:
        self._equations, self._drives, self._origin = equations, drives, float(times[0])
        self._instant = _INSTANT * float(times[-1] - times[0])
        self._resets = sum(span.stop - span.start for span in equations.conditions.values())
        self._now = np.ones(self._resets + len(equations.limited), bool)
        self._stuck = np.zeros(self._resets, bool)  # the conditions that held ever since they fired
        self._rhythms = [_Rhythm() for _ in self._now]
        self._last, self._settled, self._atol = 0.0, equations.start, atol
        self.times: dict[Actor, list[float]] = {reset: [] for reset in equations.conditions}
        if len(self._now):
            self._switches = Stream(equations.graph(equations.switches), engine=engine)
        if self._resets:
            self._jump = Stream(equations.graph(equations.jump), engine=engine)

    def __bool__(self) -> bool:
        return bool(len(self._now))

    @property
    def held(self) -> Array:
        """The entries of ``x`` that stand still at a limit."""
        return self._equations.limited[self._now[self._resets :]]

    def _read(self, times: Array, states: Array, k: int) -> Array:
        inputs = {"x": states, **self._drives.over(self._origin + times, k)}
        return np.asarray(self._switches.feed(inputs)["switches"] != 0)

    def _scan(self, times: Array, states: Array, k: int) -> int:
        """Follow the switches up to an event, and return its row; without one, the number of rows."""
        rows = np.vstack([self._now, self._read(times, states, k)])
        is_event = rows[1:] != rows[:-1]
        is_event[:, : self._resets] &= rows[1:, : self._resets]
        first = int(np.argmax(np.append(is_event.any(axis=1), True)))
        self._now = rows[first]
        self._stuck &= rows[: first + 1, : self._resets].all(axis=0)
        return first

    def find(
        self, start: float, end: float, samples: Array, path: Callable[[Array], Array], k: int
    ) -> Event | None:
        """The first event in a step. ``path`` gives a row of ``x`` for each of some times in it."""
        soon = self._last + (end - self._last) * _SOON_AFTER
        times = np.unique(np.concatenate([start + (end - start) * _LOOKS, samples, soon]))
        times = np.append(times[(start < times) & (times < end)], end)
        event = None
        for _ in range(1 + _ROUNDS):
            states = path(times)
            row = self._scan(times, states, k)
            if row < len(times):
                event = Event(float(times[row]), states[row])
            if event is None:
                break
            start = float(times[row - 1]) if row else start
            times = start + (event.time - start) * _CLOSER
        self._check_none_is_lost(*(event or (end, states[-1])))
        return event

    def _check_none_is_lost(self, time: float, x: Array) -> None:
        """A bounce that is lower than the tolerance goes unseen, and the ball falls through.

        Its condition then never ends, and yet its speed changes, unlike that of a ball at rest.
        """
        for entry in map(int, np.flatnonzero(self._stuck)):
            if self._rhythms[entry].is_overdue(time):
                _, k = self._equations.reset_by(entry)
                if abs(x[k] - self._settled[k]) > self._atol[k]:
                    raise self._zeno(entry)

    def settle(self, time: float, x: Array, k: int) -> Array:
        """The state after all that happens at one instant. One jump may set off another."""
        equations, n = self._equations, self._resets
        x, self._last = np.clip(x, equations.lowest, equations.highest), time
        while self:
            before, self._now = self._now, self._read(np.array([time]), x[None], k)[0]
            fired = self._now & ~before
            self._stuck = (self._stuck | fired[:n]) & self._now[:n]
            for entry in np.flatnonzero(fired):
                self._rhythms[entry].note(time, self._instant)
                if self._rhythms[entry].piles_up():
                    raise self._zeno(int(entry))
            if not fired[:n].any():
                break
            for reset, span in equations.conditions.items():
                if fired[span].any():
                    self.times[reset].append(time)
            inputs = self._drives.at(self._origin + time, k)
            x = np.asarray(self._jump.push(x=x, fired=1.0 * fired[:n], **inputs)["after"])
        self._settled = x
        return x

    def _zeno(self, entry: int) -> Stop:
        equations = self._equations
        if entry < self._resets:
            reset, _ = equations.reset_by(entry)
            what = f"the reset of {equations.diagram.resets[reset].name!r} ({reset.location})"
        else:
            what = f"the limit of {equations.holder(equations.limited[entry - self._resets])}"
        return Stop(
            self._rhythms[entry].last,
            f"the events of {what} come ever sooner, and pile up there (Zeno behaviour). End the "
            "times before then, or give the diagram a state of rest, which a slow enough event "
            "switches to",
        )
