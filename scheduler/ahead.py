"""Compiling a stream before its first sample."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from flowgraph.model.errors import DataError, EngineError, FlowgraphError
from flowgraph.model.tokens import Token
from flowgraph.scheduler.native.driver import Driver, fire_into
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.record import Recording
from flowgraph.scheduler.runner import Runner
from flowgraph.scheduler.tokens.machine import Machine

_MOST_TO_SETTLE = 256  # periods that are tried, in search of one that compiles
_MOST_GUESSES = 16  # at the shapes of the samples; with more to choose from, only scalars are tried


def compile_ahead(runner: Runner, samples: Mapping[str, Token]) -> None:
    """`Stream.compile`. A copy of the runner fires periods of such samples until one compiles."""
    twin = copy.copy(runner)
    if (recording := _settle(twin, samples)) is None:
        raise _failure(twin)
    runner.start_in(recording)


def compile_on_a_guess(runner: Runner) -> None:
    """Compile for real scalars or, if the graph rejects those, for the shortest vectors it takes."""
    for samples in _guesses(runner.machine):
        twin = copy.copy(runner)
        try:
            recording = _settle(twin, samples)
        except FlowgraphError:
            return
        if recording is not None:
            runner.start_in(recording)
        if not isinstance(_error_behind(twin.driver), ValueError):
            return


def _guesses(machine: Machine) -> Iterator[dict[str, Token]]:
    """Scalars, and then vectors as long as some axis of a state or a coefficient."""
    yield {}
    constants = [x for cell in machine.cells.values() for (x,) in cell.constants.values()]
    lengths = sorted({n for token in constants + state.held(machine) for n in token.shape})
    shapes, names = [(), *((n,) for n in lengths)], machine.netlist.inputs
    if len(shapes) ** len(names) <= _MOST_GUESSES:
        for guess in itertools.islice(itertools.product(shapes, repeat=len(names)), 1, None):
            yield dict(zip(names, map(np.zeros, guess), strict=True))


def _settle(runner: Runner, samples: Mapping[str, Token]) -> Recording | None:
    intake, driver, machine = runner.intake, runner.driver, runner.machine
    given = dict.fromkeys(machine.fed, np.zeros(())) | dict(samples)
    rates = machine.pacing.input_rates
    period = {name: np.broadcast_to(x, (rates.get(name, 1), *x.shape)) for name, x in given.items()}
    timed = {feed.name: period[feed.name] for feed in driver.feeds.inputs}
    first = {name: x for name, x in period.items() if name in timed or not machine.fed.get(name)}
    with np.errstate(all="ignore"):
        for k in range(_MOST_TO_SETTLE):
            intake.accept(timed if k else first, None if timed else 1)
            if driver.refusal is None and driver.feeds.alike(1):
                blocks = [*timed.values(), *driver.feeds.stages(1)]
                if (recording := driver.compile_ahead(blocks)) is not None:
                    return recording
            if driver.refusal is not None:
                break
            intake.release()
            fire_into(intake, {name: [] for name in machine.outputs})
    return None


def _error_behind(driver: Driver) -> BaseException | None:
    """What a node raised while it was recorded, if that is why the driver was refused."""
    return None if driver.refusal is None else driver.refusal.__cause__


def _failure(runner: Runner) -> Exception:
    """The error that a node raised about its sample, or else why the graph does not compile."""
    error = _error_behind(runner.driver)
    if isinstance(error, DataError) and isinstance(error.__cause__, FlowgraphError):
        return error
    return EngineError(
        f"{runner.machine.netlist.name!r} cannot be compiled ahead: {runner.driver.reason(0, 0)}. "
        "Give compile a sample like those to come, or run the stream without it."
    )
