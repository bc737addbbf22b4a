"""A batch of whole runs straight from a plan's buffers, with no machine: in lanes and on threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.launches import (
    buffers_with,
    kind_of,
    launch_of,
    stages_of,
    whole_periods,
)
from flowgraph.scheduler.native.pages import room_for
from flowgraph.scheduler.native.plan import Launch, Plan, Value, Values
from flowgraph.scheduler.native.program import Program, Signal
from flowgraph.scheduler.native.recording.record import Feed
from flowgraph.scheduler.native.threads import Turns, cores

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

    One is made if it pays for a batch of ``together`` runs.
    """
    inputs, values = {name: rows[0] for name, rows in runs.inputs.items()}, runs.values(0)
    periods = whole_periods(plan, inputs, runs.steps)
    lists = (each for each in runs.by_run.values() if not isinstance(each, np.ndarray))
    if not periods or any(len(set(map(kind_of, each))) > 1 for each in lists):
        return None
    launch = launch_of(plan, inputs, values, engine, periods * together)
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
    buffers = buffers_with(plan, launch, runs.values(0))
    carry, constants = buffers.carry.repeat(runs.size, 0), buffers.constants.repeat(runs.size, 0)
    launch.idle.append(buffers)
    for name, each in runs.by_run.items():
        for actor in plan.holders.get(name, ()):
            for place in launch.places[actor]:
                place.within(carry if place.is_carried else constants)[...] = each
    return carry, constants


def _rows(plan: Plan, runs: Runs, feed: Feed, periods: int) -> Rows | None:
    """What a feed brings in each run."""
    if feed.actor is None:
        return runs.inputs[feed.name]
    if feed.actor.path[-1] in runs.by_run:
        blocks = [stages_of(plan, runs.values(k), feed, periods) for k in range(runs.size)]
    else:
        blocks = [stages_of(plan, runs.shared, feed, periods)] * runs.size
    found = [block for block in blocks if block is not None]
    return found if len(found) == runs.size else None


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
    program, periods, count = job.program, job.periods, len(job.carry)
    strides = [{x.strides[0] for x in rows} for rows in job.samples if isinstance(rows, list)]
    lanes = jit.lanes_for(count) if all(len(each) == 1 for each in strides) else 1
    kernel = jit.compile_program(program, lanes)
    kernel.expect_a_whole_run()
    outputs = room_for(program.outputs, periods, count).arrays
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
    workers = min(len(groups), cores())
    if workers == 1 or count * periods * len(program.steps) < _WORTH_THREADS:
        return outputs if run_groups(iter(groups)) else None
    waiting = Turns(len(groups), workers)
    with ThreadPoolExecutor(workers - 1) as pool:
        try:
            futures = [pool.submit(run_groups, waiting.of(k)) for k in range(1, workers)]
            if not run_groups(waiting.of(0)):  # a caller that only waited would hold up the start
                return None
            while wait(futures, timeout=0.1).not_done:  # an endless wait could miss Ctrl-C
                pass
            return outputs if all(future.result() for future in futures) else None
        finally:
            stopped = True
