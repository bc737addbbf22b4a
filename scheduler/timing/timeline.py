"""Exact time inside a SimPy environment that counts in floats."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import cast

import simpy

from flowgraph.scheduler.timing.durations import Grains, Timing
from flowgraph.scheduler.timing.exact_times import Time, exact_span, exact_time


class Timeline:
    """Events happen in ``inner``, which counts grains, and ``outer``, the user's, calls for them.

    Floats would break ties by their rounding. This way the order of events is exact, and a user's
    processes still meet each of them at its time in ticks.
    """

    def __init__(self, outer: simpy.Environment, timing: Timing) -> None:
        self.outer, self.inner, self.timing = outer, simpy.Environment(), timing
        self.origin = exact_time(_plain(outer.now))
        self.is_paused = False
        """Set it during an event to hand control back to ``outer`` after that event."""
        self._alarm: simpy.Event | None = None

    @property
    def now(self) -> Grains:
        """The time of the last event."""
        return cast("Grains", self.inner.now)

    def after(self, delay: Grains) -> simpy.Event:
        """An event of ``inner``. SimPy only adds and compares times, so fractions stay exact."""
        return self.inner.timeout(cast("int", delay))

    def moment(self, grains: Grains) -> float:
        """What the user's clock shows at a time in grains."""
        if not self.origin:
            return self.timing.ticks(grains)
        return float(self.origin + grains * self.timing.grain)

    def grains_at(self, moment: Time) -> Grains:
        """Undo `moment`."""
        grains = exact_span(self.origin, _plain(moment), self.timing.grain)
        return grains.numerator if grains.denominator == 1 else grains

    def catch_up(self) -> None:
        """Bring ``inner`` to the user's time, before something comes in from there.

        What is due at that very time goes first, so that rounding does not decide the tie.
        """
        now = max(self.now, self.grains_at(self.outer.now))
        if now > self.now or self.outer.active_process is not None:
            self.after(now - self.now)
            while self.inner.peek() <= now:
                self.inner.step()

    def set_alarm(self) -> None:
        """Have ``outer`` call when the next event is due. An earlier alarm no longer counts."""
        self._alarm = None
        if (due := self.inner.peek()) < math.inf:
            delay = self.moment(cast("Grains", due)) - self.outer.now
            self._alarm = self.outer.timeout(max(0.0, delay))
            self._alarm.callbacks.append(self._ring)

    def _ring(self, alarm: simpy.Event) -> None:
        if alarm is not self._alarm:
            return
        due, self.is_paused = self.inner.peek(), False
        try:
            while self.inner.peek() == due and not self.is_paused:
                self.inner.step()
        finally:
            self.set_alarm()

    def run(self, until: Time) -> None:
        """Step ``outer`` through all that is due by a time in ticks, whatever its rounding."""
        last = until if math.isinf(until) else self.grains_at(until)
        while (due := self.outer.peek()) < math.inf:
            if last < math.inf and self.grains_at(due) > last:
                return
            self.outer.step()


def _plain(time: Time) -> Time:
    """One of numpy's numbers as Python's."""
    return time if isinstance(time, int | Fraction) else float(time)
