"""When to compile a machine that rounds, and which of its periods run in integers."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, NamedTuple

from flowgraph.loading import LazyModule
from flowgraph.model.errors import one_of
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer.built_in import next_period
from flowgraph.scheduler.integer.conversion import converted
from flowgraph.scheduler.integer.recording import in_own_names
from flowgraph.scheduler.integer.registers import too_wide_to_store
from flowgraph.scheduler.native.driver import EAGER_KERNELS, ENGINES, Driver, Outputs
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.recording.packing import Packing
from flowgraph.scheduler.native.recording.record import Unsteady
from flowgraph.scheduler.native.resident import count_periods
from flowgraph.scheduler.tokens.intake import Intake

if TYPE_CHECKING:
    from flowgraph.scheduler.integer import kernel
else:
    kernel = LazyModule("flowgraph.scheduler.integer.kernel")

# Both in the time of one firing that computes with fractions.
_TO_START = 1_000  # compiling the smallest loop
_TO_COMPILE_A_FIRING = 20


class _Compiled(NamedTuple):
    kernel: kernel.Kernel
    packing: Packing


class IntegerDriver(Driver):
    """A `Driver` whose code computes in integers. ``overflows`` has those of its periods, by node."""

    def __init__(self, intake: Intake, engine: str, plan: Plan) -> None:
        super().__init__(intake, one_of("engine", engine, ENGINES), plan)
        self.overflows = Counter[str]()
        self._kernels: dict[Hashable, _Compiled] = {}
        firings = max(1, sum(map(intake.pacing.rates.firings, intake.machine.cells)))
        self._worthwhile = _TO_COMPILE_A_FIRING + _TO_START // firings

    def advance(
        self, outputs: Outputs, report: Callable[[int], None] | None, fire: Callable[[], None]
    ) -> int:
        compiled = super().advance(outputs, report, fire)
        self._note = in_own_names(self._note, self._machine)
        if self.refusal is not None:
            self.refusal = Refusal(in_own_names(self.refusal, self._machine))
        if self._engine == "native" and self.refusal is not None:
            self._intake.release(1)
            fire()  # first, so that a fault in the data is reported as that
            self.raise_if_refused()
        return compiled

    def _run_compiled(
        self, periods: int, samples: list[Array], report: Callable[[int], None] | None
    ) -> tuple[int, list[Array]] | None:
        if (compiled := self._compiled_for(samples, periods)) is None:
            return None
        machine, (code, packing) = self._machine, compiled
        fits = code.take_state(packing.carries(machine))
        done, results = code.run(periods if fits else 0, samples, self.overflows)
        if done:
            kinds = [Type(register.shape, False) for register in code.program.registers]
            packing.unpack(machine, code.state(), kinds)
            self.feeds.skip(done)
            count_periods(machine, self.feeds, done)
        return done, results

    def _pace(self, done: int, tried: int) -> None:
        super()._pace(done, tried)
        self._note = "every period met NaN or infinity, which no integer stands for"

    def _compiled_for(self, samples: list[Array], periods: int) -> _Compiled | None:
        types = [Type.of(block[0]) for block in samples]
        if (known := self._kernels.get(self._key(types))) is not None:
            return known
        is_eager = self._engine == "native" and len(self._kernels) < EAGER_KERNELS
        if not is_eager and periods < self._worthwhile:
            return None
        try:
            if any(kind.is_complex for kind in types):
                raise Refusal("a signal is complex")
            convert = functools.partial(converted, for_engine=True)
            program, packing = next_period(self._machine, self.feeds.tokens, samples, convert)
            if (reason := too_wide_to_store(program)) is not None:
                raise Refusal(reason)
        except Refusal as refusal:
            self.refusal = refusal
            return None
        except Unsteady as unsteady:
            self._wait_to_settle(unsteady)
            return None
        self._plan.counters = packing.counters
        found = self._kernels[self._key(types)] = _Compiled(kernel.Kernel(program), packing)
        return found
