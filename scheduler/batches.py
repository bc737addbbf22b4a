"""A batch of runs from the initial state: together as compiled code, or else one by one."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Sized
from typing import cast

import numpy as np

from flowgraph.model.errors import DataError, FlowgraphError, counted
from flowgraph.model.frames import refuse_as_batch
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.batch import Runs, job_of, joined, run_job
from flowgraph.scheduler.native.plan import Plan
from flowgraph.scheduler.progress import Report
from flowgraph.scheduler.records import Marking
from flowgraph.scheduler.results import Result


def batch_size(**members: object) -> int:
    """The one length of all that has an entry for each run."""
    for name, value in members.items():
        refuse_as_batch(value, name)
    try:
        lengths = {name: len(cast("Sized", value)) for name, value in members.items()}
    except TypeError:
        raise DataError("a signal has no batch axis. Give shape (runs, samples, ...).") from None
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(
            f"the batch has no one size: {found or 'nothing varies'}. Give each as many runs, at least one."
        )
    return next(iter(lengths.values()))


def run_together(
    parts: Sequence[tuple[Plan, Runs]], engine: str, report: Report | None = None
) -> Result | None:
    """A batch as compiled code, if its runs differ only in their numbers and that pays."""
    count, names, jobs = sum(runs.size for _, runs in parts), parts[0][0].netlist.outputs, []
    for plan, runs in parts:
        if engine == "tokens" or plan.netlist.outputs != names:
            return None
        if (job := job_of(plan, runs, engine, together=count)) is None:
            return None
        jobs.append(job)
    if (job := joined(jobs)) is None:
        return None
    periods = job.periods
    outputs = run_job(job, report and (lambda done: report(done, count * periods)))
    if outputs is None:
        return None
    reason = f"{counted(count, 'run')} of {counted(periods, 'period')} ran as compiled code"
    return Result(
        {n: [x] for n, x in zip(names, outputs, strict=True)}, "native", reason, Marking({})
    )


def run_by_run(count: int, alone: Callable[[int], Result], report: Report | None = None) -> Result:
    """A batch of the results that ``alone`` gives for each run."""
    results = []
    for k in range(count):
        try:
            results.append(alone(k))
        except FlowgraphError as error:
            if count > 1:
                error.args = (f"in run {k} of the batch: {error}",)
            raise
        if report is not None:
            report(1, count)
    return _stacked(results)


def _stacked(results: list[Result]) -> Result:
    first = results[0]
    if any(tuple(result) != tuple(first) for result in results):
        raise DataError("the graphs of the batch have different outputs. Give them the same.")
    signals = {name: _stack([result[name] for result in results]) for name in first}
    waiting = {
        f"{edge} in run {k}": x
        for k, result in enumerate(results)
        for edge, x in result.waiting.items()
    }
    reason = f"run by run; {first.reason}"
    runs: dict[str, list[Array]] = {name: [] for name in first}
    return Result(runs, first.engine, reason, Marking(waiting), signals=signals)


def _stack(signals: list[Array]) -> Array:
    """One array with the runs along axis 0, or the list itself where their shapes differ."""
    shapes = {getattr(signal, "shape", None) for signal in signals}
    return np.stack(signals) if len(shapes) == 1 and None not in shapes else cast("Array", signals)
