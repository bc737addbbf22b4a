"""Whole runs straight from a plan's buffers, with no machine: one, or many in lanes and on threads."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.stages import VaryingTokens
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.driver import Driver
from flowgraph.scheduler.native.pages import fetching_pages, room_for
from flowgraph.scheduler.native.plan import Buffers, Launch, Plan, Value, Values
from flowgraph.scheduler.native.program import Program, Signal
from flowgraph.scheduler.native.recording.record import Feed
from flowgraph.scheduler.native.threads import Turns, cores
from flowgraph.scheduler.tokens.intake import Intake

if TYPE_CHECKING:
    from flowgraph.scheduler.native.lowering import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.lowering.jit")

_WORTH_THREADS = 2_000_000  # operations in all; fewer are done before a thread has started

Rows: TypeAlias = Array | Sequence[Array]
"""A signal for each run."""


class Runs(NamedTuple):
    """Runs of one graph from its initial state."""

    size: int
    inputs: Mapping[str, Rows]
    shared: Values
    by_run: Mapping[str, Array | Sequence[Value]]
    steps: int | None = None

    def values(self, k: int) -> Values:
        """Those of one run."""
        return {**self.shared, **{name: each[k] for name, each in self.by_run.items()}}


class Job(NamedTuple):
    """Runs as compiled code takes them. All that follows ``periods`` has a row for each."""

    program: Program
    periods: int
    carry: Array
    constants: Array
    samples: list[Rows]


def job_of(plan: Plan, runs: Runs, engine: str, together: int) -> Job | None:
    """The job, if the runs are whole periods of one kind and there is a recording of that kind.

    One is made if it pays for a batch of ``together`` runs. With none, it has to be there already.
    """
    periods = _periods(plan, runs)
    launch = _launch(plan, runs, engine, periods * together) if periods else None
    if launch is None:
        return None
    program = launch.recording.program
    samples: list[Rows] = []
    for feed, signal in zip(launch.feeds, program.inputs, strict=True):
        rows = _loadable(_rows(plan, runs, feed, periods), signal, periods)
        if rows is None:
            return None
        samples.append(rows)
    return Job(program, periods, *_numbers(plan, launch, runs), samples)


def _numbers(plan: Plan, launch: Launch, runs: Runs) -> tuple[Array, Array]:
    """The carried tokens and the constants that each run starts from."""
    try:
        buffers = launch.idle.pop()
    except IndexError:
        buffers = Buffers(plan, launch, [*runs.shared, *runs.by_run])
    for name, given in runs.shared.items():
        for view in buffers.views[name]:
            view[...] = given
    carry, constants = buffers.carry.repeat(runs.size, 0), buffers.constants.repeat(runs.size, 0)
    launch.idle.append(buffers)
    for name, each in runs.by_run.items():
        for actor in plan.holders.get(name, ()):
            for place in launch.places[actor]:
                place.within(carry if place.is_carried else constants)[...] = each
    return carry, constants


def _periods(plan: Plan, runs: Runs) -> int:
    """The length of the first run, if that is a whole number of periods for every input."""
    rates = plan.pacing.input_rates
    if runs.inputs.keys() != rates.keys() or len(plan.pacing.timed_inputs) < len(rates):
        return 0
    spans = {divmod(len(rows[0]), rates[name]) for name, rows in runs.inputs.items()}
    if runs.steps is not None:
        spans.add((runs.steps, 0))
    periods, rest = spans.pop() if len(spans) == 1 else (0, 0)
    return 0 if rest else max(0, periods)


def _kind(value: Value) -> Hashable:
    if not isinstance(value, np.ndarray) and isinstance(value, VaryingTokens):
        return "varying", value.alike(0, 1) and _kind(value.at(0))
    return value.shape, value.dtype


def _launch(plan: Plan, runs: Runs, engine: str, periods: int) -> Launch | None:
    """The launch for numbers of these types. So many ``periods`` count towards making one."""
    if not (periods or plan.recordings):
        return None
    for each in runs.by_run.values():
        if not isinstance(each, np.ndarray) and len(set(map(_kind, each))) > 1:
            return None
    values = runs.values(0) if runs.by_run else runs.shared
    key = (
        *[(name, rows[0].shape[1:], rows[0].dtype) for name, rows in runs.inputs.items()],
        *values,
        *map(_kind, values.values()),
    )
    if key in plan.launches:
        launch = plan.launches[key]
        if launch is None or not launch.recording.is_outdated():
            return launch
    driver = Driver(Intake(plan.machine(values)), engine, plan)
    launch, is_settled = driver.launch({n: rows[0] for n, rows in runs.inputs.items()}, periods)
    if is_settled:
        plan.launches[key] = launch
    return launch


def _rows(plan: Plan, runs: Runs, feed: Feed, periods: int) -> Rows | None:
    """What a feed brings in each run."""
    if feed.actor is None:
        return runs.inputs[feed.name]
    name, count = feed.actor.path[-1], periods * feed.rate
    is_given = name not in plan.defaults
    if is_given and name in runs.by_run:
        blocks = [_stages(each, count) for each in runs.by_run[name]]
    else:
        own = feed.actor.behaviour.coefficients[feed.name]
        blocks = [_stages(runs.shared.get(name, own) if is_given else own, count)] * runs.size
    found = [block for block in blocks if block is not None]
    return found if len(found) == runs.size else None


def _stages(varying: object, count: int) -> Array | None:
    """The first stages of a varying coefficient, if they make one array."""
    assert isinstance(varying, VaryingTokens)
    blocks, start = [], 0
    while start < count and (alike := varying.alike(start, count - start)):
        blocks.append(varying.block(start, alike))
        start += alike
        if len(blocks) > 1 and start < count:
            return None  # drawn as it is needed, which the driver does in little memory
    if len({block.shape[1:] for block in blocks}) != 1:
        return None
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def _loadable(rows: Rows | None, signal: Signal, periods: int) -> Rows | None:
    """The rows as compiled code can read them, if each is that signal for so many periods."""
    if rows is None:
        return None
    kind = (periods * signal.rate, *signal.type.shape), np.dtype(signal.type.dtype)
    if isinstance(rows, np.ndarray):
        if (rows.shape[1:], rows.dtype) != kind:
            return None
        return rows if jit.is_loadable(rows[0]) and rows.flags.aligned else rows.copy()
    if any((row.shape, row.dtype) != kind for row in rows):
        return None
    return [row if jit.is_loadable(row) else row.copy() for row in rows]


def joined(jobs: Sequence[Job]) -> Job | None:
    """One job for all, if they have one program and one length."""
    first = jobs[0]
    if len(jobs) == 1 or any(job[:2] != first[:2] for job in jobs):
        return first if len(jobs) == 1 else None
    signals = zip(*(job.samples for job in jobs), strict=True)
    return first._replace(
        carry=np.concatenate([job.carry for job in jobs]),
        constants=np.concatenate([job.constants for job in jobs]),
        samples=[[row for rows in parts for row in rows] for parts in signals],
    )


def run_job(job: Job, report: Callable[[int], None] | None = None) -> list[Array] | None:
    """The outputs, with a row for each run. None if a check failed."""
    if len(job.carry) == 1:
        return _run_alone(job, report)
    program, periods, count = job.program, job.periods, len(job.carry)
    strides = [{x.strides[0] for x in rows} for rows in job.samples if isinstance(rows, list)]
    lanes = jit.lanes_for(count) if all(len(each) == 1 for each in strides) else 1
    kernel = jit.compile_program(program, lanes)
    kernel.expect_a_whole_run()
    outputs = room_for(program.outputs, count, periods)
    signals = kernel.locate([*job.samples, *outputs], count, periods)
    stopped = False

    def run_groups(groups: Iterator[int]) -> bool:
        def check_in(done: int) -> None:
            if stopped:
                raise InterruptedError
            if report is not None:
                report(done * min(lanes, count - group * lanes))

        workspace = kernel.workspace()
        for group in groups:
            members = signals.members[group]
            workspace.take_state(job.carry.take(members, 0).T)
            workspace.constants[:] = job.constants.take(members, 0).T
            if workspace.run(signals, group, check_in) < periods:
                return False
        kernel.give_back(workspace)
        return True

    groups = range(len(signals.members))
    if len(groups) == 1 or count * periods * len(program.steps) < _WORTH_THREADS:
        return outputs if run_groups(iter(groups)) else None
    workers = min(len(groups), cores())
    waiting = Turns(len(groups), workers)
    with ThreadPoolExecutor(workers) as pool:
        try:
            futures = [pool.submit(run_groups, waiting.of(k)) for k in range(workers)]
            while wait(futures, timeout=0.1).not_done:  # an endless wait could miss Ctrl-C
                pass
            return outputs if all(future.result() for future in futures) else None
        finally:
            stopped = True


def _run_alone(job: Job, report: Callable[[int], None] | None) -> list[Array] | None:
    kernel = jit.compile_program(job.program, 1)
    kernel.expect_a_whole_run()
    workspace = kernel.workspace()
    workspace.take_state(job.carry.T)
    workspace.constants[:] = job.constants.T
    if (own := workspace.own_signals(job.periods)) is not None:
        for room, rows in zip(own.inputs, job.samples, strict=True):
            room[0] = rows[0]
        done = workspace.run(own.located, 0, report)
        outputs = [room.copy() for room in own.outputs]
    else:
        outputs = room_for(job.program.outputs, 1, job.periods)
        signals = kernel.locate([*job.samples, *outputs], 1, job.periods)
        with fetching_pages(outputs):
            done = workspace.run(signals, 0, report)
    kernel.give_back(workspace)
    return outputs if done == job.periods else None
